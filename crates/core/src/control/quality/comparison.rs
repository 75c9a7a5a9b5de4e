//! How far a dCDN is behind the others, in one cohort and by one signal.

use std::collections::BTreeMap;

use serde::Serialize;

use super::tuning::{CONFIDENCE, LARGEST_PRIOR, PRIOR_VIEWERS};
use crate::DcdnId;

/// A kind of evidence. Each is compared only with its own kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum QualitySignal {
    /// What players have measured.
    Throughput,
    /// How many of them have stalled.
    Stalls,
    /// What an outside system says.
    Score,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Comparison {
    /// The logarithm of the others' quality over its own, and the standard error of that.
    pub(super) deficit: f64,
    pub(super) error: f64,
    /// Its own, on which this rests.
    pub(super) viewers: f64,
    /// `None` when it is compared mostly with its own past, or with perfection.
    pub(super) against: Option<DcdnId>,
}

pub(super) type Comparisons = BTreeMap<(DcdnId, QualitySignal), Comparison>;

impl Comparison {
    /// The deficit that there almost surely is.
    pub(super) fn sure_deficit(&self) -> f64 {
        self.deficit - CONFIDENCE * self.error
    }

    /// Shrinks it towards a prior, the more the fewer `viewers` bear it out.
    pub(super) fn shrunk(self, viewers: f64, prior: Self) -> Self {
        let own = viewers / (viewers + PRIOR_VIEWERS);
        Self {
            deficit: own * self.deficit + (1.0 - own) * prior.deficit,
            // The two rest partly on the same viewers, so their errors do not cancel.
            error: own * self.error + (1.0 - own) * prior.error,
            viewers: self.viewers,
            against: if own >= 0.5 { self.against } else { prior.against },
        }
    }

    /// A cohort's own, leaning on its parent's.
    pub(super) fn under(self, parent: Self) -> Self {
        let deficit = parent.deficit.clamp(-LARGEST_PRIOR, LARGEST_PRIOR);
        self.shrunk(self.viewers, Self { deficit, ..parent })
    }

    /// A parent's, from its children's: the lower median. So one network, however large or loud, cannot
    /// speak for a country that has others.
    pub(super) fn pooled(mut all: Vec<Self>) -> Option<Self> {
        all.sort_by(|a, b| a.deficit.total_cmp(&b.deficit));
        let median = *all.get(all.len().checked_sub(1)? / 2)?;
        let error = median.error / (all.len().div_ceil(2) as f64).sqrt();
        Some(Self { error, viewers: all.iter().map(|it| it.viewers).sum(), ..median })
    }
}
