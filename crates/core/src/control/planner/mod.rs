//! From the filters to a rate for each workload: the most that all plausible ones allow.

mod allocation;
pub(crate) mod goal;
mod outlook;
mod search;
#[cfg(test)]
mod tests;

use self::goal::{Demand, Goal};
use self::search::Search;
pub(crate) use self::search::{Beliefs, Plan};
use super::estimator::kalman::ByAccount;
use super::tuning::TUNING;
use crate::tables::flows::MAX_ACCOUNTS;

/// Keeps a plan for as long as it holds.
#[derive(Clone, Debug)]
pub(crate) struct Planner {
    plan: Plan,
    made_at: f64,
    pub(crate) goal: Goal,
    /// By account: what was offered per second then, and what its workload has had since.
    offered: ByAccount,
    admitted: ByAccount,
    pub(crate) is_outdated: bool,
}

impl Planner {
    pub(crate) fn new(beliefs: &Beliefs<'_>, goal: Goal, demand: &[Demand]) -> Self {
        let plan = Search::new(beliefs, goal, demand).plan(goal, demand);
        let (made_at, offered) = (beliefs.now, offered(demand));
        Self { plan, made_at, goal, offered, admitted: ByAccount::default(), is_outdated: false }
    }

    pub(crate) fn count(&mut self, account: usize, admitted: f64) {
        self.admitted[account] += admitted;
    }

    /// Whether a new plan would be about the same.
    pub(crate) fn holds(&self, now: f64, goal: Goal, demand: &[Demand]) -> bool {
        let is_like = |it: &Demand| {
            let change = |at: usize| (it.offered * it.mix[at] - self.offered[at]).abs();
            let accounts = (0..MAX_ACCOUNTS).filter(|&at| it.mix[at] > 0.0);
            accounts.map(change).sum::<f64>() <= 0.15 * it.offered
        };
        !self.is_outdated
            && goal == self.goal
            && now - self.made_at < goal.lag / TUNING.plans_per_lag
            && !self.has_spent(0.25)
            && demand.iter().all(is_like)
    }

    /// What is left of the plan. A lower goal cuts it at once; a higher one waits for the next.
    pub(crate) fn plan(&self, goal: Goal) -> Plan {
        let mut plan = self.plan;
        plan.room -= plan.costs.iter().zip(self.admitted).map(|(a, b)| a * b).sum::<f64>();
        if self.has_spent(1.0) {
            plan.rates = plan.paced;
        }
        if goal.setpoint < self.goal.setpoint {
            let part = f64::from(plan.usage < goal.setpoint) * goal.setpoint / self.goal.setpoint;
            plan.rates = plan.paced.map(|rate| rate * part);
            (plan.peaks, plan.room) = (plan.rates, 0.0);
            plan.is_full |= plan.usage >= goal.hard;
        }
        plan
    }

    fn has_spent(&self, part: f64) -> bool {
        let mut workloads = self.admitted.iter().zip(self.plan.rates);
        workloads.any(|(admitted, rate)| *admitted > part * rate * self.plan.horizon)
    }
}

fn offered(demand: &[Demand]) -> ByAccount {
    std::array::from_fn(|at| demand.iter().map(|it| it.offered * it.mix[at]).sum())
}
