//! Divides what the filters allow among the workloads, by progressive filling.

use super::goal::{Demand, Goal};
use super::outlook::{Bound, Outlook};
use crate::control::estimator::kalman::ByAccount;
use crate::control::tuning::TUNING;

/// Every constraint on one allocation.
pub(super) struct Constraints<'a> {
    pub(super) goal: Goal,
    /// Each with its target and its chance constraint. The most likely comes first.
    pub(super) outlooks: Vec<(Outlook<'a>, [Bound; 2])>,
    /// That of the checkpoint.
    pub(super) guard: (Outlook<'a>, Bound),
}

#[derive(Clone, Copy)]
pub(super) struct Allocation {
    /// Admissions per second, by the account of each workload.
    pub(super) rates: ByAccount,
    /// Whether the checkpoint is what stopped them.
    pub(super) is_guarded: bool,
}

/// One workload, while its rate is being raised.
struct Claim<'a> {
    demand: &'a Demand,
    rate: f64,
    /// How fast it rises, and where it waits for the others.
    pace: f64,
    enough: f64,
}

impl Constraints<'_> {
    /// Raises every workload's share together until no more is safe. One that has all it can take
    /// waits for the others, and those that go last start only then.
    pub(super) fn allocate(&self, demand: &[Demand]) -> Allocation {
        let mut claims = Vec::from_iter(demand.iter().map(|it| self.claim(it, demand.len() == 1)));
        let is_guarded = loop {
            let turn = claims.iter().map(Claim::turn).min().unwrap_or_default();
            let rising = || claims.iter().filter(|it| it.turn() == turn);
            let wanted = rising().map(Claim::steps_wanted).fold(f64::INFINITY, f64::min);
            let rates = by_account(claims.iter().map(|it| (it.demand, it.rate)));
            let (safe, guarded) =
                self.most_steps(&rates, &by_account(rising().map(|it| (it.demand, it.pace))));
            let steps = guarded.min(wanted);
            for claim in claims.iter_mut().filter(|it| it.turn() == turn) {
                let is_served = claim.steps_wanted() <= steps;
                claim.rate = if is_served { claim.enough } else { claim.rate + steps * claim.pace };
            }
            if guarded < wanted || wanted.is_nan() {
                break guarded < safe;
            }
        };
        let mut rates = ByAccount::default();
        for Claim { demand, rate, enough, .. } in &claims {
            // Shares are set by a rate that scatters, and would otherwise shed it by chance.
            let is_served = claims.len() > 1 && rate >= enough;
            let rate =
                if is_served { rate.max(TUNING.headroom[1] * demand.takeable) } else { *rate };
            rates[demand.account] = rate.min(demand.cap.unwrap_or(f64::INFINITY));
        }
        Allocation { rates, is_guarded }
    }

    /// By the estimator, and by the checkpoint too.
    fn most_steps(&self, rates: &ByAccount, step: &ByAccount) -> (f64, f64) {
        let allowed = self
            .outlooks
            .iter()
            .flat_map(|(outlook, bounds)| bounds.map(|bound| outlook.steps_to(bound, rates, step)));
        // The bound keeps the arithmetic finite when admissions seem to be free.
        let safe = allowed.fold(1e15, f64::min);
        (safe, self.guard.0.steps_to(self.guard.1, rates, step).min(safe))
    }

    /// A workload that is yet to be measured claims no more than is known of it, or than is spare.
    /// So caution about a new service or a surge does not shed the viewers of the others.
    fn claim<'d>(&self, demand: &'d Demand, is_alone: bool) -> Claim<'d> {
        if is_alone {
            return Claim { demand, rate: 0.0, pace: 1.0, enough: 0.0 };
        }
        let (best, hard) = (self.outlooks[0].0.filter, self.goal.hard);
        let spare =
            (self.goal.setpoint - best.kalman.mean(&best.last)).max(TUNING.least_claim * hard);
        let (mut claim, mut dearest) = (demand.offered, f64::MIN_POSITIVE);
        for load in self.outlooks.iter().map(|(it, _)| it.load(&demand.mix)) {
            if !demand.is_measured {
                claim = claim.min((2.0 * load.least() * demand.offered).max(spare) / load.most());
            }
            dearest = dearest.max(load.most());
        }
        // One that is idle has a little ready for its first requests.
        let ready = (TUNING.least_level / 2.0 * hard / dearest).clamp(1e-12, 1e9);
        let enough =
            (TUNING.headroom[0] * demand.takeable + ready).min(demand.cap.unwrap_or(f64::INFINITY));
        Claim { demand, rate: 0.0, pace: claim.max(ready), enough }
    }
}

impl Claim<'_> {
    /// Those with the least rise together. When all have enough, all rise again.
    fn turn(&self) -> u8 {
        if self.rate >= self.enough { 2 } else { self.demand.goes_last.into() }
    }

    fn steps_wanted(&self) -> f64 {
        if self.rate >= self.enough { f64::INFINITY } else { (self.enough - self.rate) / self.pace }
    }
}

fn by_account<'a>(rates: impl Iterator<Item = (&'a Demand, f64)>) -> ByAccount {
    rates.fold(ByAccount::default(), |sums, (demand, rate)| {
        std::array::from_fn(|at| sums[at] + rate * demand.mix[at])
    })
}
