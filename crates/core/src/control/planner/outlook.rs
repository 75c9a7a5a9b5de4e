//! What one filter expects of usage, and how many admissions it allows.

use super::goal::Goal;
use crate::control::estimator::Estimator;
use crate::control::estimator::filter::Filter;
use crate::control::estimator::history::History;
use crate::control::estimator::kalman::{ByAccount, Estimate, Regressors};
use crate::control::estimator::kernel::{self, AGES, ByKernel, KERNELS};
use crate::control::tuning::TUNING;
use crate::tables::flows::MAX_ACCOUNTS;

/// The admissions that are present now.
pub(super) struct Occupancy<'a> {
    estimator: &'a Estimator,
    now: f64,
    /// For each account: how many there are, and how many leave in a second.
    accounts: Vec<[ByKernel; 2]>,
    /// The part that is left of the usage that we started with.
    remaining: ByKernel,
    /// Usage in a reading that has not been believed yet.
    unexplained: f64,
}

/// How far a plan looks ahead under each kernel, and who would be left then.
pub(super) struct Horizon {
    seconds: ByKernel,
    /// For each account, false if its viewers will all have left.
    counts: [bool; MAX_ACCOUNTS],
    /// For each account.
    staying: Vec<ByKernel>,
    remaining: ByKernel,
    unexplained: f64,
}

/// A filter's forecast for the end of its horizon.
pub(super) struct Outlook<'a> {
    pub(super) filter: &'a Filter,
    remaining: f64,
    /// If nobody more were admitted.
    staying: ByAccount,
    /// In seconds, for each account. As many more are present for each admission per second.
    horizons: ByAccount,
    pub(super) unexplained: f64,
}

/// The estimate of usage, plus `margin` standard deviations, must stay under `level`.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    pub(super) level: f64,
    pub(super) margin: f64,
}

impl<'a> Occupancy<'a> {
    pub(super) fn new(estimator: &'a Estimator, now: f64, unexplained: f64) -> Self {
        let by_age = estimator.histories.iter().map(|it| it.by_age(now));
        let accounts = by_age.map(|it| [kernel::present(&it), kernel::departures(&it)]).collect();
        let remaining = KERNELS.map(|it| it.remaining(now - estimator.started) as f32);
        Self { estimator, now, accounts, remaining, unexplained }
    }

    pub(super) fn usage(&self, filter: &Filter) -> Estimate {
        let present = filter.pick(|at| &self.accounts[at][0]);
        let usage =
            filter.kalman.usage(&Regressors::new(self.remaining[filter.kernel(0)].into(), present));
        Estimate { mean: usage.mean + filter.residual + self.unexplained, ..usage }
    }

    pub(super) fn usage_of(&self, account: usize, filter: &Filter) -> f64 {
        filter.kalman.cost(account).mean * filter.pick(|at| &self.accounts[at][0])[account]
    }

    /// Looks no further ahead than `longest` seconds.
    pub(super) fn horizon(&self, lag: f64, longest: f64) -> Horizon {
        let seconds = KERNELS.map(|kernel| {
            // Viewers who come all at once may leave all at once, and the echoes would build up.
            let paced = (kernel.stay / 3.0).clamp(lag / 2.0, TUNING.horizon_lags * lag);
            // Those who stay for less than the horizon are admitted at the rate that can be kept up.
            paced.min(longest).max(TUNING.least_horizon).min(kernel.stay) as f32
        });
        let staying = |([present, departures], history): (&[ByKernel; 2], &History)| {
            std::array::from_fn(|at| {
                let (kernel, staying) = (KERNELS[at], present[at] - departures[at] * seconds[at]);
                match kernel.stay - f64::from(seconds[at]) {
                    ..1e-3 => 0.0,
                    left if kernel.stages == 0 => {
                        staying.max(history.between(self.now - left, self.now) as f32)
                    }
                    _ => staying,
                }
            })
        };
        let staying = self.accounts.iter().zip(&self.estimator.histories).map(staying).collect();
        let (remaining, unexplained) = (self.remaining, self.unexplained);
        Horizon { seconds, counts: [true; MAX_ACCOUNTS], staying, remaining, unexplained }
    }

    /// Who will be left at a later time, of those who are present and those who come within a
    /// `horizon`. Nothing refutes a stay of days before it has passed, so those who reach the
    /// longest stay meanwhile count as gone. Readings have shown those who are older already.
    pub(super) fn horizon_until(
        &self,
        time: f64,
        horizon: &Horizon,
        counts: [bool; MAX_ACCOUNTS],
    ) -> Horizon {
        let (ahead, elapsed) = (time - self.now, time - self.estimator.started);
        let expiring = TUNING.longest_stay..TUNING.longest_stay + ahead;
        let staying = self.estimator.histories.iter().zip(counts).map(|(history, counts)| {
            let mut by_age = history.by_age(time);
            let gone =
                by_age.iter_mut().zip(*AGES).filter(|it| !counts || expiring.contains(&it.1));
            gone.for_each(|(admitted, _)| *admitted = 0.0);
            kernel::present(&by_age)
        });
        let left = |at: usize, age: f64| KERNELS[at].remaining(age.clamp(0.0, TUNING.longest_stay));
        let seconds = std::array::from_fn(|at| {
            let span = f64::from(horizon.seconds[at]);
            let oldest = ahead.max(span);
            (KERNELS[at].stay * (left(at, oldest - span) - left(at, oldest))) as f32
        });
        let remaining = KERNELS
            .map(|it| if expiring.contains(&elapsed) { 0.0 } else { it.remaining(elapsed) as f32 });
        Horizon {
            seconds,
            counts,
            staying: staying.collect(),
            remaining,
            unexplained: self.unexplained,
        }
    }
}

impl Horizon {
    pub(super) fn outlook<'a>(&self, filter: &'a Filter) -> Outlook<'a> {
        let horizons = filter.pick(|_| &self.seconds);
        Outlook {
            filter,
            remaining: self.remaining[filter.kernel(0)].into(),
            staying: filter.pick(|at| &self.staying[at]),
            horizons: std::array::from_fn(|at| if self.counts[at] { horizons[at] } else { 0.0 }),
            unexplained: self.unexplained + filter.residual,
        }
    }
}

impl Outlook<'_> {
    /// The part of those whom some rates admit by a `nearer` outlook that this one still counts.
    pub(super) fn part_left(&self, nearer: &Self, rates: &ByAccount) -> f64 {
        let present = |it: &Self| it.horizons.iter().zip(rates).map(|(a, b)| a * b).sum::<f64>();
        present(self) / present(nearer).max(f64::MIN_POSITIVE)
    }

    /// The most usage that there may be if nobody more is admitted.
    pub(super) fn most_usage(&self) -> f64 {
        self.filter.kalman.usage(&self.after(&ByAccount::default())).most() + self.unexplained
    }

    /// What these rates add by the horizon.
    pub(super) fn load(&self, rates: &ByAccount) -> Estimate {
        self.filter.kalman.usage(&self.added(rates))
    }

    /// How many times `step` can be added to `rates` before usage passes a bound.
    pub(super) fn steps_to(&self, bound: Bound, rates: &ByAccount, step: &ByAccount) -> f64 {
        let (level, from) = (bound.level - self.unexplained, self.after(rates));
        self.filter.kalman.steps_to(level, bound.margin, &from, &self.added(step))
    }

    /// Usage that stays when we stop, such as a full cache, must not lock us out for good.
    pub(super) fn with_some_room(&self, level: f64, goal: Goal) -> f64 {
        let without_us = Regressors::new(self.remaining, ByAccount::default());
        let others = self.filter.kalman.mean(&without_us) + self.unexplained;
        level.max(others + TUNING.least_room * (goal.ceiling() - others))
    }

    fn after(&self, rates: &ByAccount) -> Regressors {
        let present = std::array::from_fn(|at| self.staying[at] + rates[at] * self.horizons[at]);
        Regressors::new(self.remaining, present)
    }

    fn added(&self, rates: &ByAccount) -> Regressors {
        Regressors::ours(std::array::from_fn(|at| rates[at] * self.horizons[at]))
    }
}
