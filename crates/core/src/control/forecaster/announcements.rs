//! Gives the viewers who come during an announcement an account of their own.

use super::Forecaster;
use super::account::KnownCost;
use crate::control::estimator::prior::Prior;
use crate::control::planner::goal::Goal;
use crate::control::telemetry::sample::Sample;
use crate::control::tuning::TUNING;

impl Forecaster {
    /// An announcement for the workload of an account begins or changes. All of its demand from now on
    /// is a surge that starts from `prior`, since nothing else may show that the viewers differ.
    pub(crate) fn announce(
        &mut self,
        usual: usize,
        times: (f64, Option<f64>),
        prior: &Prior,
        goal: Goal,
    ) {
        let workload = self.accounts[usual].workload;
        self.accounts[usual].announced = Some(times);
        self.accounts[usual].known_cost =
            Some(KnownCost { cost: prior.most_cost(), from: times.0, until: f64::INFINITY });
        // As after a restart, or when only its end has changed.
        let mut own =
            self.accounts.iter_mut().filter(|it| it.workload == workload && it.opened >= times.0);
        let mut has_account = false;
        for account in &mut own {
            (account.gone_by, has_account) = (times.1, true);
        }
        if !has_account && self.has_free_account() {
            self.open_surge(workload, prior, 0.0, goal);
        }
    }

    /// Those who come from now on are the workload's usual viewers again. The audience leaves at about
    /// this time, however long it has stayed, so the next reading is to show how many are left.
    pub(crate) fn end_announcement(&mut self, usual: usize, prior: &Prior, goal: Goal) {
        let (workload, now) = (self.accounts[usual].workload, self.now);
        let Some((from, _)) = self.accounts[usual].announced.take() else { return };
        let known_cost = self.accounts[usual].known_cost.map(|it| KnownCost { until: now, ..it });
        // It has known no other viewers than the audience.
        if self.accounts[usual].opened >= from {
            self.reset(usual, prior, goal);
        }
        self.accounts[usual].known_cost = known_cost;
        self.screen.disturb(now - goal.lag, now);
        for account in self.accounts.iter_mut().filter(|it| it.workload == workload) {
            if account.surge.is_none() || account.gone_by.is_some_and(|until| until > now + 1.0) {
                account.gone_by = None;
            }
            if account.opened >= from && account.above() == 0.0 {
                account.end_surge();
            }
        }
        self.planner = None;
    }

    /// An announced cost counts until readings have shown the last of the audience leave.
    pub(super) fn bound_announced_costs(&mut self, sample: Sample) {
        for at in 0..self.accounts.len() {
            let Some(known) = self.accounts[self.usual_of(at)].known_cost else { continue };
            let is_shown = self.now > known.until + TUNING.horizon_lags * sample.lag;
            if !is_shown && (known.from..known.until).contains(&self.accounts[at].opened) {
                self.estimator.bank.bound_cost(at, known.cost);
            }
        }
    }
}
