//! Turns a rate that a limit allows into shares: light keys first, and heavy ones in what is left.

use crate::Reason;
use crate::control::demand::flow::{Flow, Unit};

/// What one limit allows some of its flows.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    pub(crate) flows: Vec<usize>,
    pub(crate) unit: Unit,
    /// Per second.
    pub(crate) rate: f64,
    /// What may come per second for as long as one DNS answer lasts.
    pub(crate) peak: f64,
}

/// The limit behind a budget.
#[derive(Clone, Copy)]
pub(crate) struct BudgetOwner {
    pub(crate) limit: usize,
    /// Below 1 while traffic returns after a closure.
    pub(crate) slow_start: f64,
    pub(crate) refusal: Reason,
}

/// The shares that a budget came to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shares {
    pub(crate) light: f64,
    pub(crate) heavy: f64,
}

impl Budget {
    pub(crate) fn steady(flows: Vec<usize>, unit: Unit, rate: f64) -> Self {
        Self { flows, unit, rate, peak: rate }
    }

    /// What is allowed over what is asked for.
    pub(crate) fn slack(&self, flows: &[Flow]) -> f64 {
        self.rate / (self.admitted(flows, false, 1.0) + self.admitted(flows, true, 1.0)).max(1e-9)
    }

    pub(crate) fn apply(&self, flows: &mut [Flow], owner: BudgetOwner) -> Shares {
        let light = self.share_for(flows, false, self.rate);
        let taken = self.admitted(flows, false, light);
        let left = if light < 1.0 { 0.0 } else { self.rate - taken };
        let heavy = self.share_for(flows, true, left);
        let committed: f64 = self
            .among(flows, true)
            .filter(|flow| flow.is_gated_by_room(self.unit))
            .map(Flow::committed)
            .sum();
        let room = match heavy {
            _ if heavy >= 1.0 => f64::INFINITY,
            _ if committed >= left => 0.0,
            _ => self.peak.max(self.rate) - taken - committed,
        };
        for &at in &self.flows {
            let flow = &mut flows[at];
            let share = match flow.is_heavy {
                true if flow.is_gated_by_room(self.unit) => f64::from(room > 0.0),
                true => heavy,
                false => light,
            };
            flow.allowed.cap(owner.limit, share * owner.slow_start, owner.refusal);
            if flow.is_heavy && (self.unit != Unit::Requests || !flow.workload.is_dns()) {
                flow.allowed.room = flow.allowed.room.min(room / flow.level());
            }
        }
        Shares { light: light * owner.slow_start, heavy: heavy * owner.slow_start }
    }

    fn among<'a>(&'a self, flows: &'a [Flow], is_heavy: bool) -> impl Iterator<Item = &'a Flow> {
        self.flows.iter().map(|&at| &flows[at]).filter(move |flow| flow.is_heavy == is_heavy)
    }

    /// Per second, if they had this share.
    fn admitted(&self, flows: &[Flow], is_heavy: bool, share: f64) -> f64 {
        let flows = self.among(flows, is_heavy);
        flows.map(|flow| flow.offered(self.unit) * flow.allowed.share.min(share)).sum()
    }

    /// The greatest share that keeps them to `rate`.
    fn share_for(&self, flows: &[Flow], is_heavy: bool, rate: f64) -> f64 {
        if rate <= 0.0 {
            return 0.0;
        }
        if self.admitted(flows, is_heavy, 1.0) <= rate {
            return 1.0;
        }
        // Newton's method on a concave line: it approaches from below, so any step is safe.
        let mut share = 0.0;
        for _ in 0..8 {
            let uncapped = self.among(flows, is_heavy).filter(|flow| flow.allowed.share > share);
            let slope: f64 = uncapped.map(|flow| flow.offered(self.unit)).sum();
            let spare = rate - self.admitted(flows, is_heavy, share);
            if slope <= 0.0 || spare <= rate * 1e-6 {
                break;
            }
            share += spare / slope;
        }
        share.min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::demand::flow::FlowShare;
    use crate::tables::flows::Workload;

    #[test]
    fn light_keys_come_first_and_get_what_another_limit_leaves_unused() {
        let shares = |rate| {
            let mut flows = [false, false, true].map(|is_heavy| {
                let mut flow = Flow::new(0, 0, Workload::REST, is_heavy, FlowShare::FULL);
                flow.count(100, 0);
                flow.record(1.0, 1.0, None, 1.0);
                flow
            });
            flows[0].allowed.cap(1, 0.1, Reason::SoftLimit);
            let owner = BudgetOwner { limit: 0, slow_start: 1.0, refusal: Reason::SoftLimit };
            Budget::steady(vec![0, 1, 2], Unit::Requests, rate).apply(&mut flows, owner);
            flows.map(|it| (100.0 * it.allowed.share).round())
        };
        assert_eq!([shares(60.0), shares(140.0)], [[10.0, 50.0, 0.0], [10.0, 100.0, 30.0]]);
    }
}
