//! Detects that demand has left the range in which costs and stays were learned, by a CUSUM test.

use super::rates::RecentRate;
use crate::control::tuning::TUNING;

/// Watches the viewers that one workload offers to one limit.
#[derive(Clone, Debug, Default)]
pub(crate) struct SurgeDetector {
    rate: RecentRate<100, 20>,
    /// Per second, over minutes: the usual demand.
    usual: f64,
    /// The same over a longer time, which shows a trend.
    earlier: f64,
    /// The one of those that demand is compared with.
    reference: f64,
    /// The seconds that those rest on.
    age: f64,
    /// The viewers who have come beyond the tolerance.
    excess: f64,
}

impl SurgeDetector {
    /// Demand was `usual` until `idle` seconds ago, and nothing since.
    pub(crate) fn resumed(usual: f64, idle: f64) -> Self {
        let usual = usual * (-idle.max(0.0) / TUNING.usual_demand_seconds[0]).exp();
        Self { usual, earlier: usual, reference: usual, age: f64::INFINITY, ..Self::default() }
    }

    pub(crate) fn add(&mut self, viewers: f64, seconds: f64, lag: f64, is_hinted: bool) {
        self.rate.add(viewers, seconds);
        self.age += seconds;
        // Where readings are prompt, what they have taught is as recent.
        let scale = (20.0 * lag / TUNING.usual_demand_seconds[0]).min(1.0);
        let [short, long] = TUNING.usual_demand_seconds.map(|it| self.age.min(scale * it));
        self.usual += (viewers / seconds - self.usual) * (seconds / short).min(1.0);
        self.earlier += (viewers / seconds - self.earlier) * (seconds / long).min(1.0);
        // Demand that has been rising is expected to go on. That misses a crowd which builds over
        // an hour. But with a hint a false alarm turns few away, so any rise can count.
        let is_expected = self.is_rising() && !self.has_detected() && !is_hinted;
        self.reference = if is_hinted { self.usual.min(self.earlier) } else { self.usual };
        let most = self.reference * TUNING.surge_factors[usize::from(is_expected)];
        self.excess = (self.excess + viewers - most * seconds).max(0.0);
    }

    /// Whether more have come than chance or a batch would bring.
    pub(crate) fn has_detected(&self) -> bool {
        self.excess > TUNING.surge_viewers.max(3.0 * self.usual)
    }

    /// Viewers per second now.
    pub(crate) fn rate(&self) -> f64 {
        self.rate.per_second()
    }

    pub(crate) fn usual(&self) -> f64 {
        self.usual
    }

    /// The rate above which viewers are a surge.
    pub(crate) fn reference(&self) -> f64 {
        self.reference
    }

    /// Takes this rate for usual, if it is more, and starts the test anew. A step is no trend.
    pub(crate) fn accept(&mut self, rate: f64) {
        self.earlier += (rate - self.reference).max(0.0);
        (self.usual, self.excess) = (self.usual.max(rate), 0.0);
        self.reference = self.usual;
    }

    /// Whether demand is back at about a rate.
    pub(crate) fn is_back_at(&self, rate: f64) -> bool {
        self.usual <= TUNING.surge_factors[0].sqrt() * rate
    }

    pub(crate) fn is_rising(&self) -> bool {
        !self.is_back_at(self.earlier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first second at which it detects a surge in chance arrivals, with a lag of a minute.
    fn detected_at(rate: impl Fn(f64) -> f64) -> Option<u32> {
        let (mut detector, mut rng) = (SurgeDetector::default(), fastrand::Rng::with_seed(1));
        (0..86_400).find(|&second| {
            let chance = rate(second.into()) / 200.0;
            detector.add((0..200).filter(|_| rng.f64() < chance).count() as f64, 1.0, 60.0, false);
            detector.has_detected()
        })
    }

    #[test]
    fn neither_chance_nor_a_daily_cycle_is_a_surge() {
        assert_eq!(detected_at(|_| 0.5), None);
        assert_eq!(detected_at(|time| 10.0 + 5.0 * (time / 13_751.0).sin()), None);
    }

    #[test]
    fn a_jump_is_found_within_seconds_even_if_demand_was_as_high_an_hour_ago() {
        let after = |jump: f64| detected_at(|time| if time < 9000.0 { 5.0 } else { jump });
        assert!(matches!([after(100.0), after(10.0)], [Some(9000), Some(9003..9020)]));
        let again = detected_at(|time| if (5400.0..9000.0).contains(&time) { 5.0 } else { 10.0 });
        assert!(matches!(again, Some(9003..9020)), "{again:?}");
    }
}
