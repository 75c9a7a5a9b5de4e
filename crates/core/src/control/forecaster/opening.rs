//! Opens and closes accounts.
//!
//! A limit has a few, however many services there are. One is for the rest, which a workload leaves
//! when it takes off.

use super::Forecaster;
use super::account::Account;
use crate::control::estimator::history::History;
use crate::control::estimator::prior::{Posterior, Prior, PriorOrigin};
use crate::control::planner::goal::Goal;
use crate::control::tuning::TUNING;
use crate::tables::flows::{MAX_ACCOUNTS, Workload};

impl Forecaster {
    /// Whether a workload that has no account can have one without another losing its own.
    pub(crate) fn has_free_account(&self) -> bool {
        self.accounts.iter().filter(|it| !is_rest(it)).count() + 1 < MAX_ACCOUNTS
    }

    /// Opens an account. When all are taken, the lightest that has had its time joins the rest;
    /// and if none has, nothing changes.
    pub(crate) fn open(&mut self, workload: Workload, prior: &Prior, goal: Goal) {
        if workload != Workload::REST && !self.has_free_account() {
            // One that merely asked before the rest has no claim to its place.
            let rest_opened =
                self.account_of(Workload::REST).map_or(0.0, |at| self.accounts[at].opened);
            let may_go = |at: usize| {
                let opened = self.accounts[at].opened;
                opened <= rest_opened
                    || self.now - opened > TUNING.settling_lags * goal.lag
                    || self.most_usage(at) < TUNING.least_level / 2.0 * goal.hard
            };
            let Some(lightest) = self.lightest(may_go) else { return };
            self.close(lightest, prior, goal);
        }
        self.push(Account::new(workload, prior, goal, self.now), 0);
        self.reset(self.accounts.len() - 1, prior, goal);
    }

    /// Starts an account anew from a better prior.
    pub(crate) fn reset(&mut self, at: usize, prior: &Prior, goal: Goal) {
        self.estimator.bank.reset(at, at, prior);
        self.health.checkpoint.reset(at, at, prior);
        let Account { workload, opened, detector, tally, .. } = self.accounts[at].clone();
        self.accounts[at] =
            Account { opened, detector, tally, ..Account::new(workload, prior, goal, self.now) };
        self.planner = None;
    }

    /// What it has learned about some accounts, for another account to start from.
    pub(crate) fn known(
        &self,
        is_wanted: impl Fn(&Account) -> bool,
    ) -> impl Iterator<Item = Posterior> {
        let accounts = self.accounts.iter().enumerate();
        let known = accounts.filter(move |(_, it)| it.is_well_measured() && is_wanted(it));
        known.map(|(at, _)| self.believed().posterior(at))
    }

    /// Whether another limit may know more about an account: it has hardly been measured, and
    /// has either borrowed nothing, or been idle since it did.
    pub(crate) fn would_borrow(&self, at: usize, lag: f64) -> bool {
        let (account, since) = (&self.accounts[at], self.now - TUNING.settling_lags * lag);
        let is_idle = || self.estimator.histories[at].between(since, self.now - lag) < 1.0;
        let has_little = match account.origin {
            PriorOrigin::Default => true,
            PriorOrigin::Lent => account.reset_at < since && is_idle(),
            PriorOrigin::Hint => false,
        };
        has_little && !account.is_well_measured() && self.bands(at).count() == 1
    }

    pub(super) fn push(&mut self, account: Account, like: usize) {
        self.estimator.bank.add_like(like);
        self.health.checkpoint.add_like(like);
        self.estimator.histories.push(History::default());
        self.accounts.push(account);
        self.planner = None;
    }

    /// Gives a surge's viewers to its workload, and a workload's to the rest.
    pub(super) fn close(&mut self, at: usize, prior: &Prior, goal: Goal) {
        let (workload, usual) = (self.accounts[at].workload, self.accounts[at].detector.usual());
        if self.accounts[at].surge.is_some() {
            return self.merge(at, self.usual_of(at));
        }
        if self.account_of(Workload::REST).is_none() {
            self.open(Workload::REST, prior, goal);
        }
        while let Some(at) = self.accounts.iter().rposition(|it| it.workload == workload) {
            let Some(rest) = self.account_of(Workload::REST) else { return };
            if self.accounts[at].surge.is_none() {
                let detector = &mut self.accounts[rest].detector;
                detector.accept(detector.usual() + usual);
            }
            self.merge(at, rest);
        }
    }

    pub(super) fn merge(&mut self, from: usize, into: usize) {
        let present = self.estimator.merge(from, into);
        self.health.checkpoint.merge(from, into, &present);
        self.accounts.remove(from);
        self.planner = None;
    }

    /// A workload's account counts with those of its surges.
    pub(super) fn lightest(&self, may_go: impl Fn(usize) -> bool) -> Option<usize> {
        let usage = |at: usize| {
            let goes = |&it: &usize| it == at || self.usual_of(it) == at;
            (0..self.accounts.len()).filter(goes).map(|it| self.most_usage(it)).sum::<f64>()
        };
        let all = (0..self.accounts.len()).filter(|&at| !is_rest(&self.accounts[at]) && may_go(at));
        all.min_by(|&a, &b| usage(a).total_cmp(&usage(b)))
    }

    /// The most that any plausible filter puts down to an account now.
    pub(super) fn most_usage(&self, at: usize) -> f64 {
        let present = self.estimator.present(at, self.now);
        let filters = self.estimator.bank.rows[at].iter().filter(|it| it.is_plausible());
        let usages = filters.map(|it| it.kalman.cost(at).mean * f64::from(present[it.kernel(at)]));
        usages.fold(0.0, f64::max)
    }
}

fn is_rest(account: &Account) -> bool {
    account.workload == Workload::REST && account.surge.is_none()
}
