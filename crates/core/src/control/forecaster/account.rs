//! The viewers who are taken to cost and stay alike.

use crate::control::demand::flow::Counts;
use crate::control::demand::surge::SurgeDetector;
use crate::control::estimator::prior::{Prior, PriorOrigin};
use crate::control::fleet::part::WorkloadPart;
use crate::control::planner::goal::Goal;
use crate::control::telemetry::sample::Sample;
use crate::control::tuning::TUNING;
use crate::tables::flows::Workload;

/// The usual viewers of a workload, or those of one of its surges.
#[derive(Clone, Debug)]
pub(crate) struct Account {
    pub(crate) workload: Workload,
    pub(crate) origin: PriorOrigin,
    pub(crate) opened: f64,
    /// When it was last given a prior.
    pub(crate) reset_at: f64,
    /// The most of the hard limit that it has had in a reading that responded.
    pub(crate) measured: Option<f64>,
    pub(crate) warm_up: Option<WarmUp>,
    /// Idle in the account of a surge.
    pub(crate) detector: SurgeDetector,
    pub(crate) surge: Option<Surge>,
    pub(crate) tally: Tally,
    /// In a workload's own account: from when to when an audience is announced for it now.
    pub(crate) announced: Option<(f64, Option<f64>)>,
    /// When its viewers will have left, if they were announced.
    pub(crate) gone_by: Option<f64>,
    /// In a workload's own account: what its last announcement said.
    pub(crate) known_cost: Option<KnownCost>,
}

/// The most that an announced viewer costs, for the accounts that were opened between two times.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KnownCost {
    pub(crate) cost: f64,
    pub(crate) from: f64,
    pub(crate) until: f64,
}

/// This router's part in a workload.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// Its viewers since the start.
    pub(crate) total: Counts,
    /// The workload's part of what this router was last offered.
    pub(crate) part: Option<f64>,
    /// The fleet's report of it.
    pub(crate) fleet: Option<WorkloadPart>,
}

/// Nobody can tell a surge's viewers from the others. But of each admission, it has the part that
/// it has of demand.
#[derive(Clone, Debug)]
pub(crate) struct Surge {
    /// It has the demand above this many viewers a second, up to the next surge. Infinite once it
    /// is over.
    pub(crate) above: f64,
    /// The viewers of the whole fleet since it began.
    pub(crate) viewers: Counts,
    /// For a rollback, until the checkpoint has learned from it.
    pub(crate) prior: Option<Prior>,
}

/// An account's first admissions have yet to show. They may be very cheap, or the source may be
/// later than it says; so readings that stay flat open it only gradually.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WarmUp {
    /// What its prior allows, per second.
    pub(crate) least_rate: f64,
    /// When the first reading that should have shown them was taken.
    pub(crate) due_since: Option<f64>,
    /// The part of its demand that it may have.
    pub(crate) part: f64,
}

impl Account {
    pub(super) fn new(workload: Workload, prior: &Prior, goal: Goal, now: f64) -> Self {
        let least_rate =
            goal.setpoint / (prior.most_cost() * TUNING.horizon_lags * goal.lag).max(1e-12);
        let warm_up = WarmUp { least_rate, due_since: None, part: TUNING.warm_up_share };
        Self {
            workload,
            origin: prior.origin,
            opened: now,
            reset_at: now,
            measured: None,
            warm_up: (prior.origin == PriorOrigin::Default).then_some(warm_up),
            detector: SurgeDetector::default(),
            surge: None,
            tally: Tally::default(),
            announced: None,
            gone_by: None,
            known_cost: None,
        }
    }

    /// The demand above which it has viewers.
    pub(super) fn above(&self) -> f64 {
        self.surge.as_ref().map_or(f64::MIN, |it| it.above)
    }

    pub(super) fn end_surge(&mut self) {
        self.surge.iter_mut().for_each(|it| it.above = f64::INFINITY);
    }

    /// Whether it is of a surge to which no reading has responded.
    pub(super) fn is_unseen_surge(&self) -> bool {
        self.surge.is_some() && self.measured.is_none()
    }

    /// Whether readings have had their say on its cost.
    pub(crate) fn is_learned(&self) -> bool {
        self.measured.is_some() || (self.origin == PriorOrigin::Default && self.warm_up.is_none())
    }

    pub(crate) fn is_well_measured(&self) -> bool {
        self.measured.is_some_and(|part| part >= TUNING.well_measured)
    }

    /// A source that responds has shown it at this part of the hard limit.
    pub(super) fn measure(&mut self, part: f64, sample: Sample) {
        self.measured = Some(part.max(self.measured.unwrap_or(0.0)));
        // A small response that was long in coming may be a late one to far fewer admissions.
        let is_prompt = sample.window_end - self.reset_at < TUNING.settling_lags * sample.lag;
        if is_prompt || self.is_well_measured() {
            self.warm_up = None;
        }
        self.surge.iter_mut().for_each(|it| it.prior = None);
    }

    /// Takes a reading that should have shown it, from a source that seems `delay` seconds late.
    pub(super) fn go_on_waiting(&mut self, sample: Sample, delay: f64, is_repeat: bool) {
        self.warm_up.take_if(|warm_up| {
            // The wait is for a source that is late, not for one that has stopped.
            warm_up.due_since.take_if(|_| is_repeat);
            let waited = sample.window_end - *warm_up.due_since.get_or_insert(sample.window_end);
            let doublings = (waited - TUNING.settling_lags * sample.lag) / (sample.lag + delay);
            warm_up.part = doublings.max(0.0).exp2() * TUNING.warm_up_share;
            warm_up.part > 2.0
        });
    }
}
