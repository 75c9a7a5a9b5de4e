//! ANDs a dCDN's limits: each flow gets the least that any of them allows.

use super::budget::{BudgetOwner, Shares};
use crate::control::dcdn::DcdnControl;
use crate::control::demand::flow::FlowShare;
use crate::control::limit::Opening;
use crate::control::predictor::LimitFlows;

impl DcdnControl {
    pub(crate) fn set_shares(&mut self, now: f64) {
        self.is_outdated = false;
        self.apply_closures(now);
        let (mut budgets, due) = (Vec::new(), self.active_set.due());
        for &at in &due {
            let limit = &mut self.limits[at];
            let context = self.inputs.context(at, now);
            let indexes = &self.flows_of_limit[at];
            let under = LimitFlows { limit: at, indexes, flows: &self.flows };
            let assessed = limit.isolated(now, |limit| {
                let (opening, slow_start) = limit.assess(context, under);
                let is_evicting = limit.review_viewers(context, self.reload);
                let opening = if is_evicting { Opening::Share(0.0) } else { opening };
                (opening, slow_start, limit.refill(context), limit.update_headroom(context))
            });
            let (opening, slow_start, refill, headroom) =
                assessed.unwrap_or((Opening::Share(0.0), 1.0, None, Default::default()));
            self.allowances[at].set_headroom(headroom, context.is_self_metered());
            self.allowances[at].refill(refill.as_ref(), limit.unspent);
            limit.unspent = refill.as_ref().map_or(f64::INFINITY, |it| it.amount);
            limit.is_bounded = refill.is_some();
            if let Some(refill) = refill {
                for &flow in indexes {
                    let burst = refill.admissions(self.flows[flow].account_workload());
                    self.flows[flow].allowed.burst = burst.min(self.flows[flow].allowed.burst);
                }
            }
            let owner = BudgetOwner { limit: at, slow_start, refusal: limit.refusal };
            match opening {
                Opening::Share(share) => {
                    (limit.share, limit.heavy_share) = (share * slow_start, share * slow_start);
                    indexes.iter().for_each(|&flow| {
                        self.flows[flow].allowed.cap(at, limit.share, limit.refusal)
                    });
                }
                Opening::Budgets(list) => budgets.extend(list.into_iter().map(|it| (owner, it))),
            }
        }
        // Tightest first, so that a wide limit can give to others what a narrow one holds back.
        // Shares only fall from here, so no limit that has been met is broken again.
        budgets.sort_by_cached_key(|(_, budget)| budget.slack(&self.flows).to_bits());
        for (owner, _) in &budgets {
            let limit = &mut self.limits[owner.limit];
            (limit.share, limit.heavy_share) = (owner.slow_start, owner.slow_start);
        }
        for (owner, budget) in &budgets {
            let Shares { light, heavy } = budget.apply(&mut self.flows, *owner);
            let limit = &mut self.limits[owner.limit];
            let has = |is_heavy| {
                budget
                    .flows
                    .iter()
                    .any(|&at| self.flows[at].is_heavy == is_heavy && self.flows[at].is_busy())
            };
            // An account that nobody asks for holds nobody back, unless nobody asks at all.
            let is_idle =
                self.flows_of_limit[owner.limit].iter().all(|&at| !self.flows[at].is_busy());
            limit.share = limit.share.min(if has(false) || is_idle { light } else { 1.0 });
            limit.heavy_share =
                limit.heavy_share.min(limit.share).min(if has(true) { heavy } else { 1.0 });
        }
        for at in due {
            self.active_set.note(
                at,
                self.limits[at].is_idle(now),
                self.limits[at].predictor.is_some(),
            );
        }
        let (factor, refusal) = self.closure;
        for flow in &mut self.flows {
            flow.allowed.share *= factor;
            flow.allowed.refusal = refusal.unwrap_or(flow.allowed.refusal);
        }
    }

    /// How far an offer is open to a flow that has had no requests lately.
    pub(crate) fn share_of(&self, offer: usize, is_heavy: bool) -> FlowShare {
        self.closed(offer, self.left_by_limits(offer, is_heavy))
    }

    /// The same for every offer, worked out once for those that have the same limits.
    pub(crate) fn offer_shares(&self, is_heavy: bool) -> impl Iterator<Item = FlowShare> {
        let compiled = &self.inputs.compiled;
        let mut known = vec![None; compiled.limit_sets.len()];
        compiled.offers.iter().enumerate().map(move |(at, it)| {
            self.closed(
                at,
                *known[it.limit_set].get_or_insert_with(|| self.left_by_limits(at, is_heavy)),
            )
        })
    }

    fn left_by_limits(&self, offer: usize, is_heavy: bool) -> FlowShare {
        let mut allowed = FlowShare::FULL;
        for &at in self.inputs.compiled.limits_of(offer) {
            let limit = &self.limits[at as usize];
            allowed.burst = if limit.is_bounded { 0.0 } else { allowed.burst };
            allowed.cap(
                at as usize,
                if is_heavy { limit.heavy_share } else { limit.share },
                limit.refusal,
            );
        }
        allowed
    }

    /// Applies what holds for an offer, and for the dCDN as a whole.
    fn closed(&self, offer: usize, mut allowed: FlowShare) -> FlowShare {
        allowed.share = allowed.share.min(self.open_to(offer).share) * self.closure.0;
        allowed.refusal = self.closed_to_all(offer).unwrap_or(allowed.refusal);
        allowed
    }
}
