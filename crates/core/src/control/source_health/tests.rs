use super::{SourceHealth, Suspicion};
use crate::control::estimator::tests::Plant;

struct Watched {
    plant: Plant,
    health: SourceHealth,
    rng: fastrand::Rng,
}

impl Watched {
    /// The source has responded, and reads 30.
    fn new() -> Self {
        let plant = Plant::new(0.0);
        let health = SourceHealth::resumed(plant.estimator.bank.pruned(), false, None);
        let mut watched = Self { plant, health, rng: fastrand::Rng::with_seed(1) };
        [2.0, 8.0, 5.0].into_iter().for_each(|rate| watched.play(rate, 0.01, |it| it));
        watched
    }

    /// Three minutes. `noise` is a part of each reading.
    fn play(&mut self, rate: f64, noise: f64, source: impl Fn(f64) -> f64) {
        for _ in 0..18 {
            let factor = 1.0 + noise * (2.0 * self.rng.f64() - 1.0);
            let seen = self.plant.step(rate, |usage| factor * source(usage));
            self.health.judge(&seen, &self.plant.estimator.bank, true);
        }
    }

    /// What the checkpoint expects of one admission a second. The truth is 6.
    fn gain(&self) -> f64 {
        self.health.checkpoint.posterior(0).gain()
    }
}

#[test]
fn a_source_that_responds_moves_the_checkpoint_even_to_a_lower_cost() {
    let mut watched = Watched::new();
    assert!(watched.health.has_responded && (5.5..6.5).contains(&watched.gain()));
    [9.0, 3.0, 9.0].into_iter().for_each(|rate| watched.play(rate, 0.01, |it| it / 2.0));
    assert!((2.5..3.5).contains(&watched.gain()), "{}", watched.gain());
    assert_eq!(watched.health.suspicion(), None);
}

#[test]
fn a_dead_source_is_suspect_and_leaves_the_checkpoint_alone() {
    for (noise, suspicion) in [(0.0, Suspicion::Frozen), (0.01, Suspicion::TooLow)] {
        let mut watched = Watched::new();
        watched.play(12.0, noise, |_| 30.0);
        assert_eq!(watched.health.suspicion(), Some(suspicion));
        assert!((5.0..7.0).contains(&watched.gain()), "{}", watched.gain());
    }
}

#[test]
fn a_source_that_keeps_falling_is_believed_and_one_that_steps_down_is_not() {
    let gain_after = |factors: [f64; 5]| {
        let mut watched = Watched::new();
        for factor in factors.into_iter().chain([0.3; 6]) {
            let noise = 1.0 + 0.01 * watched.rng.f64();
            let seen = watched.plant.step(5.0, |usage| noise * factor * usage);
            watched.health.judge(&seen, &watched.plant.estimator.bank, false);
        }
        watched.health.checkpoint.best().last_usage(0).mean
    };
    let [falling, stepped] = [[0.8, 0.65, 0.5, 0.4, 0.3], [0.3; 5]].map(gain_after);
    assert!(falling < 0.8 * stepped, "{falling} and {stepped}");
}

#[test]
fn a_probe_dips_only_while_the_checkpoint_holds_traffic_back() {
    let health = &mut Watched::new().health;
    let mut lowest = |holds_back, seconds: std::ops::Range<u32>| {
        let factors = seconds.map(f64::from).map(|now| {
            health.note_plan(holds_back, now, 10.0);
            health.probe_factor(now, 0.01)
        });
        factors.fold(1.0, f64::min)
    };
    assert_eq!(
        [lowest(false, 0..500), lowest(true, 500..1000), lowest(false, 2000..2500)],
        [1.0, 0.9, 1.0]
    );
}
