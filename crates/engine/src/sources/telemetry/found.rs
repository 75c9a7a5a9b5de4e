//! What a source has to say about one metric.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

/// The series that make up one metric.
#[derive(Clone, Default)]
pub(super) struct Found {
    /// Each with a [`fingerprint`] of what tells it from the others.
    pub(super) series: Vec<(u64, f64)>,
    pub(super) sampled_at: Option<Duration>,
    pub(super) is_counter: bool,
}

impl Found {
    pub(super) fn total(&self) -> f64 {
        self.series.iter().fold(0.0, |total, (_, value)| total + value)
    }
}

pub(super) fn fingerprint(labels: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    labels.hash(&mut hasher);
    hasher.finish()
}
