//! Passes one limit's readings and counts through the stages. `docs/control-algorithm.md` has the
//! equations.
//!
//! ```text
//! reading ─► Screen ─► Estimator ─► SourceHealth ─► Planner ─► a rate for each workload
//!                          ▲                           ▲
//!                      admissions                    demand
//! ```

pub(crate) mod account;
mod announcements;
mod opening;
mod surges;

use self::account::Account;
use super::demand::flow::Counts;
use super::estimator::Estimator;
use super::estimator::bank::Bank;
use super::estimator::kalman::BASE;
use super::estimator::observation::Observation;
use super::estimator::prior::PriorOrigin;
use super::planner::goal::{Demand, Goal, NewSurge};
use super::planner::{Beliefs, Planner};
use super::renames::Renames;
use super::source_health::SourceHealth;
use super::telemetry::sample::Sample;
use super::telemetry::screening::{Period, Screen, Verdict};
use super::tuning::TUNING;
use crate::tables::flows::Workload;

#[derive(Clone, Debug)]
pub(crate) struct Forecaster {
    /// That of a workload comes before those of its surges.
    pub(crate) accounts: Vec<Account>,
    pub(crate) screen: Screen,
    pub(crate) estimator: Estimator,
    pub(crate) health: SourceHealth,
    /// `None` until there is a plan for the present accounts.
    pub(crate) planner: Option<Planner>,
    /// Until when admissions have been counted.
    pub(crate) now: f64,
    /// That of its source, when it was last planned for.
    pub(crate) lag: f64,
    /// Seconds by which the source seems to be later than that.
    delay: f64,
    /// Whether its last plan turned viewers away.
    was_shedding: bool,
    /// Viewers per second without a hint, in its first lag.
    opening_demand: f64,
    /// Lower goals that hold from some time on.
    later_goals: Vec<(f64, Goal)>,
}

impl Forecaster {
    /// We have admitted nobody since `started`. It needs an account before anything else.
    pub(crate) fn new(started: f64, now: f64, lag: f64) -> Self {
        Self {
            accounts: Vec::new(),
            screen: Screen::default(),
            estimator: Estimator::new(started),
            health: SourceHealth::default(),
            planner: None,
            now,
            lag,
            delay: 0.0,
            was_shedding: false,
            opening_demand: 0.0,
            later_goals: Vec::new(),
        }
    }

    pub(crate) fn has_learned(&self) -> bool {
        self.estimator.readings >= 2
    }

    /// Whether admissions pass for next to free only because no reading has ever shown them.
    pub(crate) fn is_unanswered(&self) -> bool {
        self.workloads().any(|(_, it)| {
            let is_unseen = it.measured.is_none() && it.workload != Workload::HOT;
            it.origin == PriorOrigin::Default
                && it.warm_up.is_none()
                && (is_unseen || !self.health.has_responded)
        })
    }

    /// What one admission of an account adds, and for how many seconds.
    pub(crate) fn cost_and_stay(&self, account: usize) -> (f64, f64) {
        let best = self.believed().best_of(account);
        (best.kalman.cost(account).mean, best.stay(account))
    }

    pub(crate) fn base(&self) -> f64 {
        self.believed().best().kalman.get(BASE).mean
    }

    /// Takes the viewers of the whole fleet for the workload of an account, since the last tick.
    pub(crate) fn count(&mut self, account: usize, viewers: Counts, from: f64, until: f64) {
        for (at, part) in self.mix(account).into_iter().enumerate().filter(|(_, it)| *it > 0.0) {
            self.estimator.histories[at].add(from, until, part * viewers.admitted);
            self.accounts[at].surge.iter_mut().for_each(|it| it.viewers += viewers.times(part));
        }
        self.planner.iter_mut().for_each(|it| it.count(account, viewers.admitted));
        self.now = until;
    }

    /// Takes a reading. A value that has not changed should come no more than once in two periods.
    pub(crate) fn learn(&mut self, mut sample: Sample) {
        let Estimator { started, learned_until, .. } = self.estimator;
        // A first reading is taken as it is. One from just after our first admissions cannot be
        // expected to show them, and would teach that they are free.
        let opened = self.accounts[0].opened;
        if learned_until.is_none() && sample.window_end < opened + 1.0 {
            sample.window_end = sample.window_end.min(opened - 0.1);
        }
        let (delay, is_repeat) = (self.delay, self.screen.last_value == Some(sample.value));
        let Some(period) = self.screen.place(sample, started, learned_until, delay) else { return };
        self.planner.iter_mut().for_each(|it| it.is_outdated = true);
        let usual_demand = self.workloads().map(|(_, it)| it.detector.usual()).sum();
        let mut seen = self.estimator.observe(sample, usual_demand);
        match period {
            Period::BeforeStart => {
                self.estimator.start_from(&seen);
                return self.health.start_from(&seen, &self.estimator.bank);
            }
            // Only what is too high cannot be put down to viewers who left.
            Period::Disturbed
                if self.estimator.bank.nearest(&seen).size() < TUNING.outlier_deviations =>
            {
                return;
            }
            Period::AfterDisturbance => {
                self.health.checkpoint.keep_only(self.estimator.count_survivors(&seen));
                self.health.start_over();
                seen = self.estimator.observe(sample, usual_demand);
            }
            Period::Usual | Period::Disturbed => {}
        }
        let missed = self.estimator.bank.nearest(&seen);
        let verdict = self.screen.judge(sample, missed.error, missed.size());
        let may_have_revived = match verdict {
            Verdict::Outlier => missed.error > 0.0 && self.health.suspicion().is_some(),
            _ => verdict == Verdict::LevelShift,
        };
        if may_have_revived && !is_repeat && self.health.calls_for_rollback(&seen, missed.error) {
            self.roll_back();
        } else if verdict == Verdict::Outlier {
            return;
        } else {
            seen.is_level_shift = verdict == Verdict::LevelShift;
        }
        self.estimator.learn(&seen);
        self.bound_announced_costs(sample);
        self.delay = self.estimator.hidden_delay(sample.lag);
        self.judge_source(&seen);
        self.close_surges(sample);
    }

    pub(crate) fn expect_goals(&mut self, goals: impl Iterator<Item = (f64, Goal)>) {
        let goals = Vec::from_iter(goals);
        if goals != self.later_goals {
            self.later_goals = goals;
            self.planner.iter_mut().for_each(|it| it.is_outdated = true);
        }
    }

    /// Makes a new plan, unless the last still holds. `demand` says what the flows offer.
    pub(crate) fn plan(&mut self, goal: Goal, demand: &mut [Demand], is_unread: bool) {
        self.lag = goal.lag;
        let is_blind = is_unread || self.health.suspicion().is_some();
        demand.iter_mut().for_each(|it| self.describe(it, goal));
        // Nothing will show what a newcomer costs, so caution about it must not starve the others.
        if is_blind && demand.iter().any(|it| it.is_measured && !it.goes_last) {
            demand.iter_mut().for_each(|it| it.goes_last |= !it.is_measured);
        }
        if self.planner.as_ref().is_some_and(|it| it.holds(self.now, goal, demand)) {
            return;
        }
        // What a hint says does not depend on how late the source is.
        let unhinted =
            demand.iter().filter(|it| self.accounts[it.account].origin != PriorOrigin::Hint);
        let offered: f64 = unhinted.map(|it| it.offered).sum();
        if self.now - self.accounts[0].opened < goal.lag {
            self.opening_demand = offered;
        }
        let beliefs = Beliefs {
            now: self.now,
            estimator: &self.estimator,
            checkpoint: &self.health.checkpoint,
            is_suspect: self.health.suspicion().is_some(),
            is_blind,
            has_surge: self.accounts.iter().any(|it| it.surge.is_some()),
            has_unseen_surge: self.accounts.iter().any(Account::is_unseen_surge),
            was_shedding: self.was_shedding,
            has_grown: offered > TUNING.surge_factors[0] * self.opening_demand,
            unexplained: self.screen.unexplained(),
            later_goals: &self.later_goals,
            gone_by: std::array::from_fn(|at| {
                self.accounts.get(at).and_then(|it| it.gone_by).unwrap_or(f64::INFINITY)
            }),
            probe_factor: self.health.probe_factor(self.now, self.estimator.noise),
        };
        let plan = self.planner.insert(Planner::new(&beliefs, goal, demand)).plan(goal);
        self.was_shedding = plan.is_shedding;
        self.health.note_plan(plan.is_guarded, self.now, goal.lag);
    }

    pub(crate) fn follow_renames(&mut self, renames: &Renames) {
        let usual = Vec::from_iter((0..self.accounts.len()).map(|at| self.usual_of(at)));
        let workloads = self.accounts.iter_mut().filter(|it| it.surge.is_none());
        renames.apply(workloads.map(|it| &mut it.workload));
        for (at, usual) in usual.into_iter().enumerate() {
            self.accounts[at].workload = self.accounts[usual].workload;
        }
    }

    /// The accounts that are not those of surges.
    pub(crate) fn workloads(&self) -> impl Iterator<Item = (usize, &Account)> {
        self.accounts.iter().enumerate().filter(|(_, it)| it.surge.is_none())
    }

    /// The account that counts a workload, if any does yet.
    pub(crate) fn account_of(&self, workload: Workload) -> Option<usize> {
        let find = |workload| self.accounts.iter().position(|it| it.workload == workload);
        find(workload).or_else(|| find(Workload::REST))
    }

    /// The account itself, or for that of a surge, that of its workload.
    pub(crate) fn usual_of(&self, account: usize) -> usize {
        self.account_of(self.accounts[account].workload).unwrap_or(account)
    }

    fn describe(&self, demand: &mut Demand, goal: Goal) {
        let (account, bands) = (&self.accounts[demand.account], || self.bands(demand.account));
        let mix = self.mix(demand.account);
        // A warm-up takes the dCDN to be about empty, and its source to be alive.
        let free = 1.0 - self.screen.last_value.unwrap_or(0.0) / goal.setpoint;
        let free = if self.health.is_repeating() { 0.0 } else { (free / 0.75).min(1.0) };
        let new_surge = bands().next_back().and_then(|at| {
            let Account { opened, surge, .. } = &self.accounts[at];
            let Counts { offered, admitted } = surge.as_ref()?.viewers;
            let is_new = self.now - opened < TUNING.settling_lags * goal.lag + self.delay;
            is_new.then_some(NewSurge { account: at, offered, admitted })
        });
        let is_unseen = |at: usize| mix[at] > 0.2 && self.accounts[at].is_unseen_surge();
        let is_measured = |at: usize| self.accounts[at].is_well_measured();
        *demand = Demand {
            mix,
            goes_last: account.workload == Workload::HOT,
            is_measured: bands().any(is_measured) && !bands().any(is_unseen),
            cap: account.warm_up.map(|it| it.least_rate.max(it.part * demand.offered * free)),
            new_surge,
            ..*demand
        };
    }

    fn judge_source(&mut self, seen: &Observation) {
        let is_settled = !self.was_shedding && !self.accounts.iter().any(Account::is_unseen_surge);
        let (bank, hard) = (&self.estimator.bank, seen.sample.hard);
        let has_responded = self.health.judge(seen, bank, is_settled);
        for at in 0..self.accounts.len() {
            let usual = self.usual_of(at);
            let (account, health) = (&mut self.accounts[at], &mut self.health);
            let part = bank.best_of(at).last_usage(at).least() / hard;
            // A source may respond to the others alone, while a surge is still too small to judge.
            let expected = bank.best_of(usual).load_if_like(at, usual, seen) / hard;
            if account.is_unseen_surge() && part.max(expected) < TUNING.least_level {
                if has_responded {
                    health.checkpoint.make_like(at, usual);
                }
            } else if seen.shows(at) {
                if has_responded || account.measured.is_some() {
                    account.measure(part, seen.sample);
                }
                account.go_on_waiting(seen.sample, self.delay, health.is_repeating());
            }
        }
    }

    fn roll_back(&mut self) {
        self.screen = Screen::resumed(self.screen.last_value);
        self.health.start_over();
        self.estimator.bank = self.health.checkpoint.completed(&self.estimator.last_present());
        for (at, account) in self.accounts.iter().enumerate() {
            if let Some(prior) = account.surge.as_ref().and_then(|it| it.prior.as_ref()) {
                let usual = self.usual_of(at);
                self.estimator.bank.reset(at, usual, prior);
            }
        }
    }

    fn believed(&self) -> &Bank {
        self.health.suspicion().map_or(&self.estimator.bank, |_| &self.health.checkpoint)
    }
}
