//! What all random worlds are drawn with.

use std::ops::Range;

use fastrand::Rng;

pub(super) struct Random(pub(super) Rng);

impl Random {
    pub(super) fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    pub(super) fn within(&mut self, range: Range<f64>) -> f64 {
        range.start + self.0.f64() * (range.end - range.start)
    }

    pub(super) fn shape(&mut self) -> &'static str {
        self.one_of(&["exponential", "log-normal", "fixed"])
    }

    /// The keys of an audience that comes through resolvers.
    pub(super) fn resolvers(&mut self) -> String {
        let (resolvers, skew) = (self.within(500.0..10_000.0).round(), self.within(0.6..1.0));
        format!("mode = \"dns\"\nresolvers = {resolvers}\nresolver-skew = {skew:.2}\n")
    }

    /// The keys that describe a limit's readings.
    pub(super) fn source(&mut self, (granularity, latency): (u32, u32)) -> String {
        let summary = self.one_of(&["", "percentile = 50\n", "percentile = 95\n"]);
        let noise = self.within(0.01..0.04);
        format!("granularity = {granularity}\nlatency = {latency}\n{summary}noise = {noise:.3}\n")
    }
}

/// Granularities and latencies, in seconds.
pub(super) const LAGS: &[(u32, u32)] = &[(10, 10), (60, 60), (60, 300), (300, 300), (300, 1500)];
/// As parts of the hard limit.
pub(super) const SOFT_LIMITS: &[f64] = &[0.7, 0.8, 0.9];
pub(super) const HOUR: f64 = 3600.0;
