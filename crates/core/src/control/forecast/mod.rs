//! Forecasts a limit's present usage from a late reading and what we have admitted since, and
//! plans how much more to admit. `docs/capacity-control.md` explains the model as a whole.
//!
//! ```text
//! admissions ─► History ─┐            ┌─► learner ─┬─► Planner ─► a rate for each account
//!                        ├─► Lesson ──┤      ▼     │
//!              reading ──┘            └─► Trust ───┘
//! ```
//!
//! Every time constant is a multiple of the source's lag.

mod accounts;
mod arrivals;
mod bank;
mod disturbance;
mod estimator;
mod format_1;
mod guess;
mod history;
mod hypothesis;
mod kernel;
mod learn;
mod member;
mod misfit;
mod onset;
mod pace;
mod plan;
mod probe;
mod rise;
mod seed;
mod stored;
mod stored_bank;
mod trail;
mod trust;

use serde::{Deserialize, Serialize};

pub(super) use self::accounts::Account;
use self::bank::Bank;
pub(super) use self::format_1::OldModel;
use self::history::History;
use self::kernel::KERNELS;
pub(super) use self::learn::ABSURD;
use self::learn::Oddity;
use self::member::Lesson;
use self::misfit::Misfit;
use self::onset::Onset;
use self::pace::Planned;
use self::rise::Rise;
pub(super) use self::seed::{Seed, SeedOrigin};
pub use self::stored::Model;
pub(super) use self::trust::Suspicion;
use self::trust::Trust;

/// Four workloads, and the rest.
pub(super) const MAX_ACCOUNTS: usize = 5;
pub(super) type ByAccount = [f64; MAX_ACCOUNTS];

/// A reading, placed in time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) value: f64,
    pub(super) window_end: f64,
    pub(super) window: f64,
    /// How much earlier the window may have been, since a poll sees a value only after a while.
    pub(super) slack: f64,
    pub(super) percentile: Option<f64>,
}

/// The levels that the forecast is held to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Goal {
    pub(super) setpoint: f64,
    pub(super) hard: f64,
    /// Seconds from an admission until a reading shows all of it.
    pub(super) lag: f64,
}

/// What is asked of one account, in admissions per second.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Demand {
    pub(super) offered: f64,
    /// As much of it as the dCDN's other limits let in.
    pub(super) takeable: f64,
    /// It gets only what the others leave.
    pub(super) goes_last: bool,
    pub(super) is_hot: bool,
    /// Readings have shown roughly what it costs.
    pub(super) is_measured: bool,
    /// The TTL, if it has large resolvers to fit in.
    pub(super) burst: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub(super) usage: f64,
    /// Admissions per second, and how many for as long as a burst lasts.
    pub(super) rates: ByAccount,
    pub(super) peaks: ByAccount,
    /// Whether usage is forecast to be at the hard limit, so that nobody may come.
    pub(super) is_full: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Forecaster {
    accounts: Vec<Account>,
    history: History,
    /// Learns from every reading that is not a lone outlier.
    learner: Bank,
    trust: Trust,
    progress: Progress,
    /// The first reading with the present value.
    last: Option<Lesson>,
    /// By how many deviations the leader missed the last one.
    last_miss: f64,
    misfit: Misfit,
    /// The usage that we started with, for as long as readings stay at it.
    opening_value: Option<f64>,
    rise: Rise,
    onset: Onset,
    /// Per second, to all accounts.
    offered: f64,
    /// The same at the end of the first lag.
    opening_offered: f64,
    oddity: Option<Oddity>,
    /// When a high outlier last came with a leap in admissions.
    surge: Option<f64>,
    planned: Option<Planned>,
    /// When viewers left, or may have, for a reason of ours or for a fault.
    disturbed: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Progress {
    /// The scatter of readings, relative to their value.
    noise: f64,
    /// Readings that have described admissions of ours.
    lessons: u32,
    /// When the window of the last one ended.
    last_window_end: Option<f64>,
    last_value: Option<f64>,
}

impl Forecaster {
    /// We have admitted nobody since `started`. It needs an account before anything else.
    pub(super) fn new(started: f64, now: f64) -> Self {
        Self::with(History::new(started, now))
    }

    fn with(history: History) -> Self {
        Self {
            accounts: Vec::new(),
            history,
            learner: Bank::default(),
            trust: Trust::default(),
            progress: Progress {
                noise: INITIAL_NOISE,
                lessons: 0,
                last_window_end: None,
                last_value: None,
            },
            last: None,
            last_miss: 0.0,
            opening_value: None,
            rise: Rise::default(),
            onset: Onset::default(),
            offered: 0.0,
            opening_offered: 0.0,
            misfit: Misfit::default(),
            oddity: None,
            surge: None,
            planned: None,
            disturbed: None,
        }
    }

    pub(super) fn has_learned(&self) -> bool {
        self.progress.lessons >= LESSONS_NEEDED
    }

    /// Whether admissions pass for next to free only because no reading has ever shown them.
    pub(super) fn is_unanswered(&self) -> bool {
        let is_unproven = |it: &Account| it.origin == SeedOrigin::Cautious && it.trial.is_none();
        let is_unmeasured = |it: &Account| {
            !self.trust.has_answered
                || (it.measured.is_none() && it.workload != crate::tables::flows::Workload::HOT)
        };
        self.accounts.iter().any(|it| is_unproven(it) && is_unmeasured(it))
    }

    pub(super) fn suspicion(&self) -> Option<Suspicion> {
        self.trust.suspicion
    }

    /// What one admission of an account adds, and for how many seconds.
    pub(super) fn cost_and_stay(&self, account: usize) -> (f64, f64) {
        let leader = self.believed().leader_of(account);
        (leader.hypothesis.estimator.cost(account).mean, KERNELS[leader.guess.kernel].stay)
    }

    /// A plan's usage, without any reading that has yet to be borne out.
    pub(super) fn believed_usage(&self, plan: Plan) -> f64 {
        plan.usage - self.oddity.map_or(0.0, |oddity| oddity.excess)
    }

    pub(super) fn base(&self) -> f64 {
        self.believed().leader().hypothesis.estimator.get(estimator::BASE).mean
    }

    pub(super) fn count(&mut self, now: f64, admitted: ByAccount) {
        if admitted.iter().any(|&count| count > 0.0) {
            self.onset.note_admission(now);
        }
        self.history.count(admitted);
    }

    /// Lets time pass, with what has been counted spread evenly over it.
    pub(super) fn advance(&mut self, now: f64, lag: f64) {
        if self.history.advance(now, lag) {
            self.planned = None;
        }
    }

    fn believed(&self) -> &Bank {
        if self.trust.suspicion.is_some() { &self.trust.bank } else { &self.learner }
    }
}

impl Sample {
    pub(super) fn window_start(self) -> f64 {
        self.window_end - self.window
    }
}

impl Goal {
    /// With the setpoint this part of the way up to the hard limit.
    fn raised(self, part: f64) -> Self {
        Self { setpoint: self.setpoint + part * (self.hard - self.setpoint), ..self }
    }

    fn times(self, factor: f64) -> Self {
        Self { setpoint: self.setpoint * factor, hard: self.hard * factor, ..self }
    }

    /// What even an estimate that is off by its margin stays under.
    fn ceiling(self) -> f64 {
        self.raised(0.75).setpoint
    }
}

const LESSONS_NEEDED: u32 = 2;

/// The part of the hard limit below which a load, or a change in it, proves nothing.
const LEAST_LEVEL: f64 = 0.02;
const INITIAL_NOISE: f64 = 0.03;
const LEAST_NOISE: f64 = 0.01;
const MOST_NOISE: f64 = 0.3;
