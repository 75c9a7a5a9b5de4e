//! Which of a dCDN's targets fail their health checks, and their gradual return.

use std::collections::{BTreeMap, BTreeSet};

use cdni_fci::Endpoint;

use super::slow_start::SlowStart;

/// The targets of a dCDN that must get no traffic, or only what no other dCDN takes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unhealthy {
    /// Every one, whatever it is.
    pub all: bool,
    /// These.
    pub targets: BTreeSet<Endpoint>,
    /// Those that have never passed a probe; `None` is all of them. They are a last resort.
    pub unproven: BTreeSet<Option<Endpoint>>,
}

#[derive(Debug, Default)]
pub(crate) struct TargetHealth {
    pub(crate) unhealthy: Unhealthy,
    /// Those that are down or returning, with the factor on their shares.
    of_all: Option<(SlowStart, f64)>,
    of_each: BTreeMap<Endpoint, (SlowStart, f64)>,
}

impl TargetHealth {
    pub(crate) fn advance(&mut self, now: f64, lag: f64) {
        // Returns whether it is still held back.
        let step = |(slow_start, factor): &mut (SlowStart, f64), is_down: bool| {
            if is_down {
                slow_start.close(now);
            }
            *factor = if is_down { 0.0 } else { slow_start.open(now, lag) };
            *factor < 1.0
        };
        let Unhealthy { all, targets, .. } = &self.unhealthy;
        if *all {
            self.of_all.get_or_insert_default();
        }
        self.of_all.take_if(|state| !step(state, *all));
        targets.iter().for_each(|target| _ = self.of_each.entry(target.clone()).or_default());
        self.of_each.retain(|target, state| step(state, targets.contains(target)));
    }

    pub(crate) fn are_all_in(&self) -> bool {
        self.of_all.is_none() && self.of_each.is_empty()
    }

    /// 0 while it is down, and below 1 while it returns.
    pub(crate) fn factor(&self, target: &Endpoint) -> f64 {
        let states = self.of_all.iter().chain(self.of_each.get(target));
        states.map(|(_, factor)| *factor).fold(1.0, f64::min)
    }
}
