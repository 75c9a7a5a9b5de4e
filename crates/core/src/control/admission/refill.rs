//! How much a limit lets in before the next tick, whatever is asked of it.

use super::headroom::Fullness;
use crate::Control;
use crate::control::context::LimitContext;
use crate::control::demand::flow::LONGEST_STALL;
use crate::control::estimator::prior::{Prior, PriorOrigin};
use crate::control::limit::LimitControl;
use crate::control::planner::goal::Goal;
use crate::control::tuning::TUNING;
use crate::decide::allowance::{Refill, Shift};
use crate::tables::flows::Workload;

impl LimitControl {
    /// After it has been assessed. `None` when nothing says what an admission adds.
    pub(crate) fn refill(&self, context: LimitContext<'_>) -> Option<Refill> {
        let goal = context.goal().filter(|_| context.policy.control == Control::Predictive)?;
        // Neither slow ticks nor the backlog of a router that has stalled are a burst.
        let seconds = TUNING.refill_seconds + (context.now - self.offered_at).min(LONGEST_STALL);
        if let Some(refill) = self.by_plan(context, goal, seconds) {
            return Some(refill);
        }
        let (usage, part) = (self.usage?.1, self.fleet.part);
        if context.is_self_metered() {
            let room = goal.setpoint - usage;
            let (amount, spare) = (room.max(goal.setpoint * seconds) * part, room * seconds * part);
            return Some(Refill {
                amount,
                spare,
                costs: vec![],
                hint_factor: 0.0,
                least_cost: 0.0,
                other_cost: 1.0,
            });
        }
        let refill = self.by_usage(context, goal, usage);
        if context.is_forecast() {
            return Some(refill);
        }
        // It follows the ramp. So newcomers have no bound, and those who return take a minute.
        let (amount, spare) = (1e9 * refill.other_cost, refill.spare / TICKS_IN_A_MINUTE);
        (usage < goal.setpoint).then_some(Refill { amount, spare, hint_factor: 0.0, ..refill })
    }

    /// After it has been assessed: the shares of the keys that quality and cost may shift to it.
    pub(crate) fn update_headroom(&mut self, context: LimitContext<'_>) -> [f64; Shift::ALL.len()] {
        let is_trusted =
            context.policy.control == Control::Predictive && self.suspicion().is_none();
        let known =
            self.usage.zip(context.goal()).filter(|(_, goal)| is_trusted && goal.setpoint > 0.0);
        let fullness = known.map(|((_, usage), goal)| Fullness {
            read: usage / goal.setpoint,
            forecast: self.plan().map_or(usage, |plan| plan.usage) / goal.setpoint,
        });
        self.headroom.update(fullness, context.now)
    }

    /// The room above some usage, at the cost of a hint or else of the default.
    fn by_usage(&self, context: LimitContext<'_>, goal: Goal, usage: f64) -> Refill {
        let default = || Prior::default_for(&context.spec.limit_type, goal.hard, goal.lag);
        let prior = context.hint_among(&context.policy.hints).map_or_else(default, Prior::hinted);
        Refill {
            amount: (goal.ceiling() - usage) * self.fleet.part,
            spare: (goal.setpoint - usage) * self.fleet.part,
            costs: Vec::new(),
            hint_factor: 1.0 + TUNING.margin * TUNING.hint_deviation,
            least_cost: 0.0,
            other_cost: prior.most_cost(),
        }
    }

    /// The room that its plan has left, or else what its rates come to in `seconds`.
    fn by_plan(&self, context: LimitContext<'_>, goal: Goal, seconds: f64) -> Option<Refill> {
        let (predictor, plan) = self.predictor.as_deref().zip(self.plan())?;
        let (mut refill, mut planned) =
            (self.by_usage(context, goal, goal.ceiling() - plan.room), 0.0);
        for (at, account) in predictor.forecaster.workloads() {
            // A burst is a surge, which without a hint may be dearer than the viewers before it.
            let is_hinted = account.origin == PriorOrigin::Hint;
            let factor = if is_hinted { 1.0 } else { TUNING.surge_cost_factors[0] };
            let cost = plan.costs[at].max(factor * predictor.costs_and_stays()[at].0);
            planned += cost * plan.rates[at].max(plan.peaks[at]) * seconds * self.fleet.part;
            match account.workload {
                Workload::REST => (refill.other_cost, refill.least_cost) = (cost, cost),
                workload => refill.costs.push((workload, cost)),
            }
        }
        Some(Refill { amount: refill.amount.max(planned), ..refill })
    }
}

const TICKS_IN_A_MINUTE: f64 = 600.0;
