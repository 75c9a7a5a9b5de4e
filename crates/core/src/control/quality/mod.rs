//! Quality steering: estimates how good each dCDN is for each cohort, and demotes the poor ones.
//!
//! ```text
//! reports ─► viewers (one vote each) ─► measure ─┐
//!                                outside scores ─┴─► estimate ─► response ─► QualitySteering
//! ```
//!
//! It shares no state with capacity control, and may run on a thread of its own.

mod comparison;
mod estimate;
mod measure;
mod report;
mod response;
mod scores;
mod trimmed_mean;
mod tuning;
mod view;
mod viewer;
mod viewers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub use self::comparison::QualitySignal;
use self::estimate::Estimate;
use self::measure::{Past, measure};
pub use self::report::{Activity, Playback, SharedReport, ViewerReport};
pub use self::scores::OutsideScore;
use self::scores::Scores;
pub use self::view::{CohortQuality, QualityState, QualityView};
pub use self::viewer::ReportOutcome;
use self::viewers::Viewers;
use crate::{Cohort, CohortMap, DcdnId, QualitySteering};

/// Takes in reports and scores. Call [`assess`](Self::assess) once in each [`INTERVAL`](Self::INTERVAL).
#[derive(Debug)]
pub struct QualityEstimator {
    /// Bits per second beyond which a viewer gains nothing.
    sufficient: f64,
    viewers: Viewers,
    scores: Scores,
    /// As of the last assessment.
    view: QualityView,
    assessed_at: Option<f64>,
    /// For the other routers; `None` until they have been asked for.
    unshared: Option<Vec<SharedReport>>,
}

impl Default for QualityEstimator {
    fn default() -> Self {
        let (viewers, scores, view, assessed_at, unshared) = Default::default();
        Self {
            sufficient: Self::SUFFICIENT_THROUGHPUT,
            viewers,
            scores,
            view,
            assessed_at,
            unshared,
        }
    }
}

impl QualityEstimator {
    /// Between two assessments.
    pub const INTERVAL: Duration = Duration::from_secs(2);
    /// By default, in bits per second.
    pub const SUFFICIENT_THROUGHPUT: f64 = 100e6;

    /// Says which dCDNs there are. Votes about any other are left out.
    pub fn set_dcdns<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) {
        self.view.names = names.into_iter().map(|it| (DcdnId::of(it), it.to_owned())).collect();
    }

    /// Locates the viewers who come from now on.
    pub fn set_cohorts(&mut self, cohorts: Arc<CohortMap>) {
        self.view.cohorts = cohorts;
    }

    /// Throughput beyond so many bits per second counts as that much.
    pub fn set_sufficient_throughput(&mut self, bits: f64) {
        self.sufficient = bits;
    }

    /// Takes in a report that has come to this router.
    pub fn report(&mut self, report: ViewerReport, now: Duration) -> ReportOutcome {
        let (report, now) = (report.located(&self.view.cohorts), now.as_secs_f64());
        let viewer = match self.viewers.of(&report) {
            Ok(viewer) => viewer,
            Err(outcome) => return outcome,
        };
        let pause = if viewer.is_changed_by(&report.contents) { 0.0 } else { SHARING_INTERVAL };
        if let Some(unshared) = self.unshared.as_mut().filter(|it| it.len() < MOST_UNSHARED)
            && now - viewer.shared_at >= pause
        {
            if report.contents.playback.is_some() {
                viewer.shared_at = now;
            }
            unshared.push(report);
        }
        viewer.take(&report.contents, self.sufficient, now)
    }

    /// Takes in one that has come to another router.
    pub fn merge(&mut self, report: &SharedReport, now: Duration) {
        if let Ok(viewer) = self.viewers.of(report) {
            viewer.take(&report.contents, self.sufficient, now.as_secs_f64());
        }
    }

    /// Some of the reports since the last call, for the other routers. Those of small cohorts go
    /// first, since each router has enough of its own in a large one.
    pub fn take_unshared(&mut self, most: usize) -> Vec<SharedReport> {
        let mut reports = self.unshared.replace(Vec::new()).unwrap_or_default();
        reports.sort_by_cached_key(|it| (self.viewers.in_cohort(it.cohort), it.address));
        reports.truncate(most);
        reports
    }

    /// Takes in all of some scores, or returns false if there is no room for them.
    pub fn add_scores(&mut self, scores: &[OutsideScore]) -> bool {
        self.scores.add(scores)
    }

    /// Estimates every cohort anew.
    pub fn assess(&mut self, now: Duration) -> QualitySteering {
        let now = now.as_secs_f64();
        let seconds = self.assessed_at.replace(now).map_or(0.0, |then| (now - then).max(0.0));
        let names = self.view.names.clone();
        let is_known = |dcdn| names.iter().any(|it| it.0 == dcdn);
        self.viewers.forget_the_silent(now);
        self.scores.retain(|it| it.until > now && is_known(it.dcdn));
        let votes = self.viewers.votes(is_known, now);
        let audience = votes.iter().map(|it| it.weight).sum();
        let before = &self.view.estimates;
        let past = Past { of: &|cohort| Some(&before.get(&cohort)?.own), seconds };
        let mut measurements = measure(&votes, &past);

        let (mut estimates, mut steering) =
            (BTreeMap::new(), QualitySteering::new(self.view.cohorts.clone()));
        let evidenced = measurements.keys().copied().chain(self.scores.cohorts());
        for cohort in BTreeSet::from_iter(evidenced.chain(apart_from_parents(before))) {
            let estimate = Estimate::new(
                measurements.remove(&cohort).unwrap_or_default(),
                self.scores.of(cohort),
                nearest(&estimates, cohort),
                nearest(before, cohort),
                seconds,
            );
            steering.set(cohort, estimate.demotions().collect());
            estimates.insert(cohort, estimate);
        }
        let is_degraded = |cohort, dcdn| {
            nearest(&estimates, cohort)
                .and_then(|it| it.demotion(dcdn))
                .is_some_and(|it| it.is_degraded)
        };
        steering.starved = self.viewers.starved(audience, is_degraded, now);
        (self.view.viewers, self.view.starved) = (self.viewers.len(), steering.starved.len());
        self.view.estimates = Arc::new(estimates);
        steering
    }

    /// As of the last assessment.
    pub fn view(&self) -> &QualityView {
        &self.view
    }
}

/// That of a cohort, or else of the smallest that holds it.
fn nearest(estimates: &BTreeMap<Cohort, Estimate>, cohort: Cohort) -> Option<&Estimate> {
    cohort.lineage().find_map(|it| estimates.get(&it))
}

/// The cohorts with a demotion of their own, which runs its course even if their viewers have gone.
fn apart_from_parents(estimates: &BTreeMap<Cohort, Estimate>) -> impl Iterator<Item = Cohort> {
    let is_apart = |(cohort, own): &(&Cohort, &Estimate)| {
        let parent = cohort.parent().and_then(|it| nearest(estimates, it));
        own.demotions().any(|it| parent.is_none_or(|parent| parent.demotion(it.dcdn).is_none()))
    };
    estimates.iter().filter(is_apart).map(|(cohort, _)| *cohort)
}

/// Seconds between two reports of one viewer that are passed on, unless they say more than a throughput.
const SHARING_INTERVAL: f64 = 4.0;
const MOST_UNSHARED: usize = 50_000;
