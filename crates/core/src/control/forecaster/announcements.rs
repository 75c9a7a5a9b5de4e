//! Gives the viewers who come during an announcement an account of their own.

use super::Forecaster;
use crate::control::estimator::prior::Prior;
use crate::control::planner::goal::Goal;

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

    /// Those who come from now on are the workload's usual viewers again.
    pub(crate) fn end_announcement(&mut self, usual: usize) {
        let (workload, now) = (self.accounts[usual].workload, self.now);
        let Some((from, _)) = self.accounts[usual].announced.take() else { return };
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
}
