//! The estimator on a dCDN whose truth is known. The other stages' tests use it too.

use super::Estimator;
use super::history::History;
use super::kalman::BASE;
use super::observation::Observation;
use super::prior::Prior;
use crate::control::telemetry::sample::Sample;

/// Each viewer costs 0.1 of a limit of 100 for a minute. A reading comes every ten seconds.
pub(crate) struct Plant {
    pub(crate) estimator: Estimator,
    /// Admissions per second, in each period.
    rates: Vec<f64>,
    /// The periods by which readings are later than they say.
    pub(crate) delay: usize,
    pub(crate) base: f64,
}

impl Plant {
    pub(crate) fn new(base: f64) -> Self {
        let mut estimator = Estimator::new(0.0);
        estimator.histories.push(History::default());
        estimator.bank.add_like(0);
        estimator.bank.reset(0, 0, &Prior::default_for("widgets", 100.0, 10.0));
        estimator.start_from(&estimator.observe(Sample::example(base, -1.0), 0.0));
        Self { estimator, rates: Vec::new(), delay: 0, base }
    }

    pub(crate) fn now(&self) -> f64 {
        10.0 * self.rates.len() as f64
    }

    /// Admits at a rate for one period, and learns what `source` makes of the true usage.
    pub(crate) fn step(&mut self, rate: f64, source: impl FnOnce(f64) -> f64) -> Observation {
        let now = self.now();
        self.estimator.histories[0].add(now, now + 10.0, 10.0 * rate);
        self.rates.push(rate);
        let present =
            self.rates.iter().rev().skip(self.delay).zip([0.5, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5]);
        let usage = self.base + present.map(|(rate, part)| rate * part).sum::<f64>();
        let seen = self.estimator.observe(Sample::example(source(usage), now + 10.0), rate);
        self.estimator.learn(&seen);
        seen
    }

    /// Demand goes up and down, every two minutes.
    pub(crate) fn excite(&mut self) {
        [3.0, 8.0, 2.0, 6.0, 4.0]
            .into_iter()
            .flat_map(|rate| [rate; 12])
            .for_each(|it| _ = self.step(it, |it| it));
    }
}

#[test]
fn changing_demand_shows_the_cost_the_stay_and_the_base() {
    let mut plant = Plant::new(20.0);
    plant.excite();
    let best = plant.estimator.bank.best();
    let found =
        [best.kalman.cost(0).mean / 0.1, best.stay(0) / 60.0, best.kalman.get(BASE).mean / 20.0];
    assert!(found.iter().all(|it| (0.9..1.1).contains(it)), "{found:?}");
}

#[test]
fn a_source_that_is_later_than_it_says_is_found_out() {
    for (delay, seconds) in [(0, 0.0), (3, 30.0)] {
        let mut plant = Plant { delay, ..Plant::new(0.0) };
        plant.excite();
        assert_eq!(plant.estimator.hidden_delay(10.0), seconds);
    }
}

#[test]
fn a_surge_may_stay_for_hours_and_cost_more_than_the_viewers_before_it() {
    let mut plant = Plant::new(0.0);
    plant.excite();
    let bank = &mut plant.estimator.bank;
    let usual = bank.posterior(0);
    bank.add_like(0);
    bank.reset(1, 0, &Prior::default_for("widgets", 100.0, 10.0).for_surge(&usual, Some(&usual)));
    let longest = bank.rows[1].iter().find(|it| it.is_plausible() && it.stay(1) > 7200.0).unwrap();
    assert!(longest.kalman.cost(1).most() >= 0.25 && longest.stay(0) < 70.0);
    assert_eq!(bank.best_of(1).stay(1), bank.best_of(0).stay(0));
}
