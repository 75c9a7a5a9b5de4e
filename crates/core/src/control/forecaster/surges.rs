//! Gives demand beyond the usual an account of its own.
//!
//! A workload's demand is cut into *bands*: the usual at the bottom, and one for each surge above.

use super::Forecaster;
use super::account::{Account, Surge};
use crate::control::demand::flow::Counts;
use crate::control::estimator::kalman::ByAccount;
use crate::control::estimator::prior::{Prior, PriorOrigin};
use crate::control::planner::goal::Goal;
use crate::control::telemetry::sample::Sample;
use crate::control::tuning::TUNING;
use crate::tables::flows::Workload;

impl Forecaster {
    /// An account and those of its surges that are not over, from the lowest demand up.
    pub(crate) fn bands(&self, account: usize) -> impl DoubleEndedIterator<Item = usize> + use<'_> {
        let workload = self.accounts[account].workload;
        let is_band = move |it: &Account| it.workload == workload && it.above().is_finite();
        (account..self.accounts.len()).filter(move |&at| is_band(&self.accounts[at]))
    }

    /// Whether a workload's demand is still rising beyond the usual, or has yet to show.
    pub(crate) fn has_new_surge(&self, workload: Workload) -> bool {
        self.account_of(workload).is_some_and(|usual| {
            let is_rising = self.accounts[usual].detector.is_rising();
            self.bands(usual).skip(1).any(|at| is_rising || self.accounts[at].is_unseen_surge())
        })
    }

    /// The part of a workload's demand that each account has.
    pub(crate) fn mix(&self, account: usize) -> ByAccount {
        let rate = self.accounts[account].detector.rate().max(1e-9);
        let (mut mix, mut left) = (ByAccount::default(), 1.0);
        for at in self.bands(account).rev() {
            let below = (self.accounts[at].above() / rate).clamp(0.0, left);
            (mix[at], left) = (left - below, below);
        }
        mix
    }

    /// The account that has the greatest part of a workload's demand.
    pub(crate) fn largest_band(&self, account: usize) -> usize {
        let mix = self.mix(account);
        self.bands(account).max_by(|&a, &b| mix[a].total_cmp(&mix[b])).unwrap_or(account)
    }

    /// Takes the viewers that the whole fleet was offered of a workload. Returns whether they surge.
    pub(crate) fn watch(&mut self, account: usize, viewers: f64, seconds: f64, goal: Goal) -> bool {
        let top = self.bands(account).next_back().unwrap_or(account);
        // An announcement's first account is for the usual demand, and a crowd may be unlike that.
        let is_young = self.now - self.accounts[top].opened < goal.lag + self.delay
            && (self.accounts[account].announced.is_none() || self.accounts[top].above() > 0.0);
        let due = Some(self.now + goal.lag / 4.0);
        let Account { detector, warm_up, origin, announced, .. } = &mut self.accounts[account];
        detector.add(
            viewers,
            seconds,
            goal.lag,
            *origin == PriorOrigin::Hint || announced.is_some(),
        );
        // Until a reading has shown the latest viewers, nothing is assumed of them.
        if detector.has_detected() && (warm_up.is_some() || is_young) {
            detector.accept(detector.rate());
            warm_up.iter_mut().for_each(|it| (it.due_since, it.part) = (due, TUNING.warm_up_share));
        }
        detector.has_detected()
    }

    /// Where a surge that has been detected begins, unless it is only the `displaced` viewers a
    /// second that other dCDNs have stopped taking.
    pub(crate) fn accept_surge(&mut self, workload: Workload, displaced: f64) -> Option<f64> {
        let usual = self.account_of(workload)?;
        let detector = &mut self.accounts[usual].detector;
        let (rate, above) = (detector.rate(), detector.reference() + displaced);
        let is_surge = displaced == 0.0 || rate >= TUNING.surge_factors[0] * above;
        detector.accept(if is_surge { rate } else { above.min(rate) });
        is_surge.then_some(above)
    }

    /// For the demand `above` a rate. `prior` is what the workload would start from.
    pub(crate) fn open_surge(&mut self, workload: Workload, prior: &Prior, above: f64, goal: Goal) {
        let own = self.accounts.iter_mut().filter(|it| it.workload == workload);
        own.filter(|it| it.above() * TUNING.surge_factors[0] >= above).for_each(Account::end_surge);
        let is_other =
            |at| self.account_of(workload) != Some(at) || self.accounts[at].workload != workload;
        if let Some(lightest) = self.lightest(is_other).filter(|_| !self.has_free_account()) {
            self.close(lightest, prior, goal);
            return self.open_surge(workload, prior, above, goal);
        }
        let Some(usual) = self.account_of(workload) else { return };
        let like = self.bands(usual).next_back().unwrap_or(usual);
        // The next hot address may be any service's.
        let is_kin = |it: &Account| it.workload == workload || workload == Workload::HOT;
        let dearest = self.known(is_kin).max_by(|a, b| a.cost.mean.total_cmp(&b.cost.mean));
        let wide = match self.accounts[usual].announced {
            Some(_) if above == 0.0 => prior.clone(),
            Some(_) => prior.for_announced_crowd(),
            None => prior.for_surge(&self.estimator.bank.posterior(like), dearest.as_ref()),
        };
        let surge = Some(Surge { above, viewers: Counts::default(), prior: Some(wide.clone()) });
        let new = Account::new(workload, prior, goal, self.now);
        let gone_by = self.accounts[usual].announced.and_then(|(_, until)| until);
        self.push(Account { warm_up: None, surge, gone_by, ..new }, like);
        self.estimator.bank.reset(self.accounts.len() - 1, like, &wide);
        // Without a hint, the checkpoint takes it to be like the viewers before it.
        if prior.origin == PriorOrigin::Hint {
            self.health.checkpoint.reset(self.accounts.len() - 1, like, &wide);
        }
    }

    /// Ends the surges whose demand has gone, and closes their accounts once their viewers have.
    pub(super) fn close_surges(&mut self, sample: Sample) {
        for at in (0..self.accounts.len()).rev() {
            let (usual, account) = (self.usual_of(at), &self.accounts[at]);
            let has_gone = self.accounts[usual].detector.is_back_at(account.above());
            if usual != at && has_gone && sample.window_end > account.opened {
                self.accounts[at].end_surge();
                let last = self.estimator.bank.best_of(at).last_usage(at).most();
                if last.max(self.most_usage(at)) < TUNING.least_level * sample.hard {
                    self.merge(at, usual);
                }
            }
        }
    }
}
