//! Finds the first admissions in many readings together, where other load hides them in any one.

use super::hypothesis::Evidence;

/// Readings from before our first admissions, and since.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rise {
    before: Mean,
    since: Mean,
}

#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    weight: f64,
}

impl Rise {
    /// `weight` is below 1 for a window that overlaps the last.
    pub(super) fn add_before(&mut self, value: f64, weight: f64) {
        self.before.add(value, weight);
    }

    /// Returns whether readings have stood clearly higher since.
    pub(super) fn add_since(&mut self, evidence: Evidence) -> bool {
        self.since.add(evidence.value, evidence.weight);
        let spread = (self.before.weight.recip() + self.since.weight.recip()).sqrt();
        self.since.value() - self.before.value() > CLEAR * evidence.noise * evidence.level * spread
    }
}

impl Mean {
    fn add(&mut self, value: f64, weight: f64) {
        (self.sum, self.weight) = (self.sum + weight * value, self.weight + weight);
    }

    fn value(self) -> f64 {
        self.sum / self.weight
    }
}

/// In standard deviations.
const CLEAR: f64 = 2.0;
