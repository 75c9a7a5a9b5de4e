//! What closes an offer before any limit does: a drain, an expiry or a failing target.

use super::eviction::RELOADS;
use crate::control::DcdnState;
use crate::control::dcdn::DcdnControl;
use crate::control::demand::flow::FlowShare;
use crate::control::limit::LimitControl;
use crate::decide::gate::StickyGate;
use crate::{Control, Reason};

impl DcdnControl {
    /// Starts each flow from what its offer allows, so that what a dead target cannot take is left
    /// to the others under the same limits.
    pub(crate) fn apply_closures(&mut self, now: f64) {
        // It sets the pace of a return, and is not worth finding otherwise.
        let may_return = self.closure.1.is_some() || !self.targets.are_all_in();
        let limits = 0..if may_return { self.limits.len() } else { 0 };
        let lag = limits.map(|at| self.inputs.context(at, now).lag()).fold(0.0, f64::max);
        self.targets.advance(now, lag);
        self.closure = match self.state(now) {
            DcdnState::Drained => (0.0, Some(Reason::Drained)),
            DcdnState::Expired => (0.0, Some(Reason::Expired)),
            _ if self.inputs.compiled.policy.control == Control::Predictive => {
                (self.slow_start.open(now, lag), None)
            }
            _ => (1.0, None),
        };
        if self.closure.1.is_some() {
            self.slow_start.close(now);
        }
        let mut newly_closed = Vec::new();
        for at in 0..self.flows.len() {
            let offer = self.flows[at].offer;
            let (allowed, is_closed) = (self.open_to(offer), self.closed_to_all(offer).is_some());
            let flow = &mut self.flows[at];
            flow.last_allowed = std::mem::replace(&mut flow.allowed, allowed);
            newly_closed.extend((is_closed && !flow.is_closed).then_some(offer));
            flow.is_closed = is_closed;
        }
        if self.flows.iter().any(|flow| flow.is_closed) {
            self.note_departures(&newly_closed, now);
        }
    }

    /// A fault takes viewers away, and so does a drain those who are steered. While all of a limit
    /// is down, even the usage that is not ours may have gone with it.
    fn note_departures(&mut self, newly_closed: &[usize], now: f64) {
        let is_down = |dcdn: &Self, offer| dcdn.closed_to_all(offer) == Some(Reason::Unhealthy);
        let (compiled, until) = (self.inputs.compiled.clone(), now + RELOADS * self.reload);
        for &offer in newly_closed {
            let is_down = is_down(self, offer);
            for &at in compiled.limits_of(offer) {
                let limit = &mut self.limits[at as usize];
                match limit.eviction.has_viewers(now, self.reload) {
                    true => limit.disturb(now - DETECTION, until),
                    false if is_down => limit.disturb(now - DETECTION, now),
                    false => {}
                }
            }
        }
        for at in 0..self.limits.len() {
            let under = self.under(at);
            if !under.indexes.is_empty() && under.iter().all(|flow| is_down(self, flow.offer)) {
                self.limits[at].disturb(now, now);
            }
        }
    }

    /// Whether viewers who are watching are being told to go.
    pub(crate) fn is_moving_viewers(&self, now: f64) -> bool {
        let is_closed = |at: usize| self.under(at).iter().any(|flow| flow.is_closed);
        self.shifted_at.is_some_and(|then| now - then < self.reload)
            || self.limits.iter().enumerate().any(|(at, LimitControl { eviction, .. })| {
                eviction.is_under_way(now, self.reload)
                    || (eviction.has_viewers(now, self.reload) && is_closed(at))
            })
    }

    /// Why not even a viewer who is on an offer may have it.
    pub(crate) fn closed_to_all(&self, offer: usize) -> Option<Reason> {
        let own = self.open_to(offer);
        self.closure.1.or((own.share == 0.0).then_some(own.refusal))
    }

    /// How far an offer is open before any limit.
    pub(crate) fn open_to(&self, offer: usize) -> FlowShare {
        let offer = &self.inputs.compiled.offers[offer];
        let (share, refusal) = match self.targets.factor(&offer.target.form.host) {
            0.0 => (0.0, Reason::Unhealthy),
            factor => (factor, Reason::SoftLimit),
        };
        let mut allowed = FlowShare::FULL;
        allowed.cap(NO_LIMIT, share, refusal);
        allowed
    }

    /// For every offer, how many of its viewers may stay.
    pub(crate) fn sticky_gates(&self) -> impl Iterator<Item = StickyGate> {
        let compiled = &self.inputs.compiled;
        let mut known = vec![None; compiled.limit_sets.len()];
        let by_limits = |offer| {
            let sticky_gates = compiled
                .limits_of(offer)
                .iter()
                .map(|&at| self.limits[at as usize].eviction.sticky_gate());
            sticky_gates.min_by_key(|sticky_gate| sticky_gate.threshold).unwrap_or(StickyGate::OPEN)
        };
        compiled.offers.iter().enumerate().map(move |(at, offer)| match self.closed_to_all(at) {
            Some(reason) => StickyGate::closed(reason),
            None => *known[offer.limit_set].get_or_insert_with(|| by_limits(at)),
        })
    }
}

const NO_LIMIT: usize = usize::MAX - 1;
/// Seconds that a fault may have lasted before it is known.
const DETECTION: f64 = 10.0;
