//! Which workloads of admission have a cost and a stay of their own.
//!
//! There are a few accounts, however many services there are. The last to be opened is for the
//! rest, which a workload leaves when it takes off.

use serde::{Deserialize, Serialize};

use super::kernel::{KERNELS, Kernel};
use super::member::Lesson;
use super::seed::{Seed, SeedOrigin};
use super::{Demand, Forecaster, Goal, MAX_ACCOUNTS, Plan};
use crate::tables::flows::Workload;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::control) struct Account {
    pub(in crate::control) workload: Workload,
    pub(in crate::control) origin: SeedOrigin,
    pub(super) opened: f64,
    pub(super) trial: Option<Trial>,
    /// When it was last given a seed.
    pub(super) sown: f64,
    /// The most of the hard limit that it has had in a reading that answered.
    pub(super) measured: Option<f64>,
}

/// An account's first admissions have yet to show. They may be very cheap, or the source may be
/// later than it says; so readings that stay flat open it only part of the way at first.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Trial {
    /// What its seed allows, per second, of the whole limit.
    seed_rate: f64,
    /// When the first reading that should have shown them was taken.
    due_since: Option<f64>,
    /// The part of its demand that it may have. After some lags it doubles with each.
    part: f64,
    /// Set once readings have answered, if the trial must go on even so.
    ends: Option<f64>,
}

impl Forecaster {
    pub(in crate::control) fn accounts(&self) -> &[Account] {
        &self.accounts
    }

    /// The account that counts a workload, if any does yet.
    pub(in crate::control) fn account_of(&self, workload: Workload) -> Option<usize> {
        let find = |workload| self.accounts.iter().position(|account| account.workload == workload);
        find(workload).or_else(|| find(Workload::REST))
    }

    /// The workload under which to open an account for one that has none.
    pub(in crate::control) fn name_for(&self, workload: Workload) -> Workload {
        if self.accounts.len() + 1 < MAX_ACCOUNTS { workload } else { Workload::REST }
    }

    /// Opens an account. When all are taken, the lightest that has had its time joins the rest;
    /// and if none has, nothing changes.
    pub(in crate::control) fn open(
        &mut self,
        workload: Workload,
        seed: &Seed,
        goal: Goal,
        now: f64,
    ) {
        let account = Account::new(workload, seed, goal, now);
        if self.accounts.len() < MAX_ACCOUNTS {
            self.history.add_account();
            for bank in [&mut self.learner, &mut self.trust.bank] {
                bank.add_account(seed, &self.history.past, goal.lag);
            }
            self.accounts.push(account);
            self.planned = None;
        } else if let (Some(lightest), Some(rest)) =
            (self.lightest(goal, now), self.account_of(Workload::REST))
        {
            for bank in [&mut self.learner, &mut self.trust.bank] {
                bank.merge(lightest, rest, &self.history.past);
            }
            self.history.merge(lightest, rest);
            self.trust.forget_reference();
            self.last = None;
            self.accounts[lightest] = account;
            self.sow(lightest, seed, goal);
        }
    }

    /// Starts an account anew from a better seed.
    pub(in crate::control) fn sow(&mut self, at: usize, seed: &Seed, goal: Goal) {
        for bank in [&mut self.learner, &mut self.trust.bank] {
            bank.sow(at, seed, &self.history.past, goal.lag);
        }
        let Account { workload, opened, .. } = self.accounts[at];
        (self.accounts[at], self.planned) = (
            Account { sown: self.history.live.at, ..Account::new(workload, seed, goal, opened) },
            None,
        );
    }

    /// What it has learned about a workload, for another limit to start from.
    pub(in crate::control) fn lend(
        &self,
        is_wanted: impl Fn(Workload) -> bool,
    ) -> impl Iterator<Item = Seed> {
        let accounts = self.accounts.iter().enumerate();
        let lenders =
            accounts.filter(move |(_, it)| it.is_well_measured() && is_wanted(it.workload));
        lenders.filter_map(|(at, _)| self.trust.bank.seed_of(at))
    }

    /// Whether another limit may know more about an account: it has hardly been measured, and
    /// has either borrowed nothing, or been idle since it did.
    pub(in crate::control) fn would_borrow(&self, at: usize, lag: f64) -> bool {
        let (account, past) = (&self.accounts[at], &self.history.past);
        let is_idle = past.accounts[at].present(&KERNELS[Kernel::nearest(lag)]) < 1.0;
        let has_little = match account.origin {
            SeedOrigin::Cautious => true,
            SeedOrigin::Lent => is_idle && past.at - account.sown > TENURE * lag,
            SeedOrigin::Hint => false,
        };
        has_little && !account.is_well_measured()
    }

    /// Notes which accounts a reading should show, and returns whether any of them is on trial.
    pub(super) fn note_trials(&mut self, lesson: &Lesson, now: f64, is_repeat: bool) -> bool {
        let mut is_trying = false;
        for (at, account) in self.accounts.iter_mut().enumerate() {
            let Some(trial) = account.trial.as_mut().filter(|_| is_shown(lesson, at)) else {
                continue;
            };
            if let Some(ends) = trial.ends {
                account.trial.take_if(|_| now > ends);
                continue;
            }
            is_trying = true;
            // The wait is for a source that is late, not for one that has stopped.
            trial.due_since.take_if(|_| is_repeat);
            let lags = (now - *trial.due_since.get_or_insert(now)) / lesson.evidence.lag;
            trial.part = (lags - TRIAL_LAGS).max(0.0).exp2() / MOST_OVERLOAD;
            account.trial.take_if(|trial| trial.part > 2.0);
        }
        is_trying
    }

    /// Ends the trials of the accounts that a reading should show.
    pub(super) fn end_trials(&mut self, lesson: &Lesson) {
        for (at, account) in self.accounts.iter_mut().enumerate() {
            account.trial.take_if(|_| is_shown(lesson, at));
        }
    }

    /// Holds each account that is on trial to its part of its demand.
    pub(super) fn bound_trials(&self, plan: &mut Plan, goal: Goal, demand: &[Demand]) {
        let free = (1.0 - self.progress.last_value.unwrap_or(0.0) / goal.setpoint).max(0.0);
        let trials = self.accounts.iter().enumerate().filter_map(|(at, it)| Some((at, it.trial?)));
        for (at, trial) in trials {
            let most =
                trial.seed_rate.max(trial.part * demand[at].offered * (free / 0.75).min(1.0));
            // A flood of tiny requests fills the limit, by its seed, before a share can be set.
            // Some must still go on coming, or the first readings would show nothing.
            let is_first = trial.due_since.is_none()
                && self.accounts.len() == 1
                && self.trust.suspicion.is_none();
            let least = if is_first { free * trial.seed_rate } else { 0.0 };
            plan.rates[at] = plan.rates[at].clamp(least, most);
            plan.peaks[at] = plan.peaks[at].min(most);
            plan.is_full &= !is_first;
        }
    }

    pub(super) fn note_answer(&mut self, lesson: &Lesson, goal: Goal, now: f64) {
        let (value, Goal { setpoint, hard, lag }) = (lesson.evidence.value, goal);
        for (at, account) in
            self.accounts.iter_mut().enumerate().filter(|(at, _)| is_shown(lesson, *at))
        {
            let leader = self.learner.leader_of(at).hypothesis;
            let usage = leader.estimator.cost(at).times(leader.anchor.present(at) / hard);
            account.measured = Some(usage.least().max(account.measured.unwrap_or(0.0)));
            let Some(trial) = account.trial.as_mut().filter(|it| it.ends.is_none()) else {
                continue;
            };
            // An answer that was slow to come may be a late one to the very first admissions, which
            // were far fewer. Unless that makes demand absurd, the later ones are waited for too.
            let waited = trial.due_since.map_or(0.0, |since| now - since);
            let rate_if_late = trial.seed_rate * ((setpoint - value) / hard).max(0.0)
                / (usage.mean + f64::EPSILON);
            match SLOW_ANSWER.contains(&(waited / lag))
                && rate_if_late > self.offered / ABSURD_OVERLOAD
            {
                true => {
                    (trial.seed_rate, trial.ends) =
                        (rate_if_late.max(trial.seed_rate), Some(now + waited))
                }
                false => account.trial = None,
            }
        }
    }

    /// Keeps in doubt the cost of each account that only readings beside larger ones vouch for.
    pub(super) fn doubt_small_accounts(&mut self) {
        for (at, account) in self.accounts.iter().enumerate() {
            if account.origin == SeedOrigin::Cautious && !account.is_well_measured() {
                self.learner.rows.iter_mut().flatten().for_each(|it| it.doubt_split(at));
            }
        }
    }

    fn lightest(&self, goal: Goal, now: f64) -> Option<usize> {
        let usage = |&at: &usize| {
            let leader = self.learner.leader_of(at);
            let present = self.history.live.accounts[at].present(&KERNELS[leader.guess.kernel]);
            leader.hypothesis.estimator.cost(at).mean * present
        };
        // One that merely asked before the rest has no claim to its place.
        let first_come = self.accounts[self.account_of(Workload::REST)?].opened;
        let may_go = |&at: &usize| {
            let Account { workload, opened, .. } = self.accounts[at];
            workload != Workload::REST
                && (opened <= first_come
                    || now - opened > TENURE * goal.lag
                    || usage(&at) < 0.01 * goal.hard)
        };
        (0..self.accounts.len()).filter(may_go).min_by(|a, b| usage(a).total_cmp(&usage(b)))
    }
}

impl Account {
    fn new(workload: Workload, seed: &Seed, goal: Goal, opened: f64) -> Self {
        let seed_rate = goal.setpoint / seed.dearest_load(goal.lag).max(1e-12);
        let trial = (seed.origin == SeedOrigin::Cautious).then_some(Trial {
            seed_rate,
            due_since: None,
            ends: None,
            part: 1.0 / MOST_OVERLOAD,
        });
        Self { workload, origin: seed.origin, opened, trial, sown: opened, measured: None }
    }

    pub(super) fn later_by(&self, seconds: f64) -> Self {
        let later = |time: f64| time + seconds;
        let trial = self.trial.map(|it| Trial {
            due_since: it.due_since.map(later),
            ends: it.ends.map(later),
            ..it
        });
        Self { opened: later(self.opened), sown: later(self.sown), trial, ..*self }
    }

    pub(super) fn is_sound(&self) -> bool {
        let is_rate = |it: Trial| it.seed_rate >= 0.0 && it.seed_rate.is_finite() && it.part >= 0.0;
        self.opened.is_finite() && self.sown.is_finite() && self.trial.is_none_or(is_rate)
    }

    /// Whether readings have had their say on its cost.
    pub(in crate::control) fn is_learned(&self) -> bool {
        self.measured.is_some() || (self.origin == SeedOrigin::Cautious && self.trial.is_none())
    }

    pub(in crate::control) fn is_well_measured(&self) -> bool {
        self.measured.is_some_and(|part| part >= WELL_MEASURED)
    }
}

/// Whether an account had admitted anybody by the time of a reading.
fn is_shown(lesson: &Lesson, account: usize) -> bool {
    lesson.window.present(account, 0, Kernel::nearest(lesson.evidence.lag)).count >= 0.5
}

/// In lags: how much later than it says a source may be, and still be waited for.
const TRIAL_LAGS: f64 = 3.0;
/// In lags after it was due. A later one is to the admissions that have doubled since.
const SLOW_ANSWER: std::ops::Range<f64> = 1.2..TRIAL_LAGS + 0.5;
/// During a trial, demand is taken to be at most this many times the limit.
const MOST_OVERLOAD: f64 = 8.0;
const ABSURD_OVERLOAD: f64 = 24.0;
/// A smaller part of the limit than this is easily mistaken for something else.
const WELL_MEASURED: f64 = 0.08;
/// In lags: the time that an account has to be learned.
const TENURE: f64 = 4.0;
