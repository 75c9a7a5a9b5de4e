//! How much of the traffic that quality or cost would shift to a dCDN one of its limits takes.
//!
//! That traffic has somewhere else to go, so it gets less than capacity control would admit: it leaves
//! room for the dCDN's own clients, and for a forecast that is wrong.

use crate::decide::allowance::Shift;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Headroom {
    /// The share of keys for each kind of shift, and when they were set.
    last: Option<([f64; Shift::ALL.len()], f64)>,
}

/// A limit's usage, as parts of its setpoint.
#[derive(Clone, Copy)]
pub(crate) struct Fullness {
    pub(crate) read: f64,
    pub(crate) forecast: f64,
}

impl Headroom {
    /// Returns the shares. Without a `fullness` that can be trusted, they are 0.
    pub(crate) fn update(
        &mut self,
        fullness: Option<Fullness>,
        now: f64,
    ) -> [f64; Shift::ALL.len()] {
        // What no reading has borne out yet counts twice.
        let level = fullness.map(|it| it.read + 2.0 * (it.forecast - it.read).max(0.0));
        let shares = Shift::ALL.map(|shift| {
            let (all_until, none_from) = shift.taper();
            let target = level.map_or(0.0, |it| (none_from - it) / (none_from - all_until));
            let reopened = |(shares, then): ([f64; Shift::ALL.len()], f64)| {
                shares[shift as usize] + (now - then).max(0.0) / REOPENING
            };
            target.clamp(0.0, 1.0).min(self.last.map_or(1.0, reopened))
        });
        self.last = (fullness.is_some() || self.last.is_some()).then_some((shares, now));
        shares
    }
}

/// Seconds from none to all. A limit on requests responds within a second, and would oscillate.
const REOPENING: f64 = 20.0;
