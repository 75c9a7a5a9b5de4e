//! How much a limit lets in before the next tick, whatever is asked of it.

use crate::Control;
use crate::control::context::LimitContext;
use crate::control::demand::flow::LONGEST_STALL;
use crate::control::estimator::prior::{Prior, PriorOrigin};
use crate::control::limit::LimitControl;
use crate::control::planner::goal::Goal;
use crate::control::tuning::TUNING;
use crate::decide::allowance::Grant;
use crate::tables::flows::Workload;

impl LimitControl {
    /// After it has been assessed. `None` when nothing says what an admission adds.
    pub(crate) fn grant(&self, context: LimitContext<'_>) -> Option<Grant> {
        let goal = context.goal().filter(|_| context.policy.control == Control::Predictive)?;
        // Neither slow ticks nor the backlog of a router that has stalled are a burst.
        let seconds = TUNING.grant_seconds + (context.now - self.offered_at).min(LONGEST_STALL);
        if let Some(grant) = self.by_plan(context, goal, seconds) {
            return Some(grant);
        }
        let (usage, part) = (self.usage?.1, self.fleet.part);
        if context.is_self_metered() {
            let room = goal.setpoint - usage;
            let (amount, spare) = (room.max(goal.setpoint * seconds) * part, room * seconds * part);
            return Some(Grant {
                amount,
                spare,
                prices: vec![],
                hint_factor: 0.0,
                other_price: 1.0,
            });
        }
        let grant = self.by_usage(context, goal, usage);
        if context.is_forecast() {
            return Some(grant);
        }
        // It follows the ramp. So newcomers have no bound, and those who return take a minute.
        let (amount, spare) = (1e9 * grant.other_price, grant.spare / TICKS_IN_A_MINUTE);
        (usage < goal.setpoint).then_some(Grant { amount, spare, hint_factor: 0.0, ..grant })
    }

    /// The room above some usage, at the price of a hint or else of the default.
    fn by_usage(&self, context: LimitContext<'_>, goal: Goal, usage: f64) -> Grant {
        let default = || Prior::default_for(&context.spec.limit_type, goal.hard, goal.lag);
        let prior = context.hint_among(&context.policy.hints).map_or_else(default, Prior::hinted);
        Grant {
            amount: (goal.ceiling() - usage) * self.fleet.part,
            spare: (goal.setpoint - usage) * self.fleet.part,
            prices: Vec::new(),
            hint_factor: 1.0 + TUNING.margin * TUNING.hint_deviation,
            other_price: prior.most_cost(),
        }
    }

    /// The room that its plan has left, or else what its rates come to in `seconds`.
    fn by_plan(&self, context: LimitContext<'_>, goal: Goal, seconds: f64) -> Option<Grant> {
        let (predictor, plan) = self.predictor.as_deref().zip(self.plan())?;
        let (mut grant, mut planned) =
            (self.by_usage(context, goal, goal.ceiling() - plan.room), 0.0);
        for (at, account) in predictor.forecaster.workloads() {
            // A burst is a surge, which without a hint may be dearer than the viewers before it.
            let is_hinted = account.origin == PriorOrigin::Hint;
            let factor = if is_hinted { 1.0 } else { TUNING.surge_cost_factors[0] };
            let price = plan.prices[at].max(factor * predictor.costs_and_stays()[at].0);
            planned += price * plan.rates[at].max(plan.peaks[at]) * seconds * self.fleet.part;
            match account.workload {
                Workload::REST => (grant.other_price, grant.hint_factor) = (price, 0.0),
                workload => grant.prices.push((workload, price)),
            }
        }
        Some(Grant { amount: grant.amount.max(planned), ..grant })
    }
}

const TICKS_IN_A_MINUTE: f64 = 600.0;
