//! How viewers fared in a run with `[quality]`, and in several runs beside other rules.

use serde::Serialize;

use super::rules::QualityRule;

/// All figures are of true playback, not of reports. A list by dCDN is in the order of the scenario.
#[derive(Clone, Debug, Default, Serialize)]
pub struct QualityOutcome {
    /// The rule.
    pub rule: QualityRule,
    /// The seconds that steered players spent on dCDNs, and those of them in which they stalled.
    pub watched: f64,
    /// See `watched`.
    pub stalled: f64,
    /// Each dCDN's part of the watched seconds.
    pub watched_shares: Vec<f64>,
    /// For each region, each dCDN's part of the newcomers, as a mean over the run.
    pub newcomer_shares: Vec<Vec<f64>>,
    /// The seconds from the first slowdown until 90% of its regions' newcomers went elsewhere.
    pub reaction: Option<f64>,
    /// The mean part of them that did, from a minute into it until its end.
    pub elsewhere: Option<f64>,
    /// In the second half of the run, the widest range of a dCDN's part of the viewers.
    pub load_swing: f64,
    /// The same for its part of the newcomers.
    pub newcomer_swing: f64,
}

/// Each dCDN's part of something over the time that it is watched.
#[derive(Default)]
pub(super) struct Swing(Vec<(f64, f64)>);

impl Swing {
    pub(super) fn add(&mut self, parts: &[f64]) {
        self.0.resize(parts.len(), (1.0, 0.0));
        for ((least, most), part) in self.0.iter_mut().zip(parts) {
            (*least, *most) = (least.min(*part), most.max(*part));
        }
    }

    pub(super) fn widest(&self) -> f64 {
        self.0.iter().map(|(least, most)| most - least).fold(0.0, f64::max)
    }
}

/// Each one's part of their sum.
pub(super) fn parts(amounts: &[f64]) -> Vec<f64> {
    let sum = amounts.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    amounts.iter().map(|it| it / sum).collect()
}
