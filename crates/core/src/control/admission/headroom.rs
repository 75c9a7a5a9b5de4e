//! How much of the traffic that quality would shift to a dCDN one of its limits takes.
//!
//! That traffic has somewhere else to go, so it gets less than capacity control would admit: it leaves
//! room for the dCDN's own clients, and for a forecast that is wrong.

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Headroom {
    /// The share of keys, and when it was set.
    last: Option<(f64, f64)>,
}

/// A limit's usage, as parts of its setpoint.
#[derive(Clone, Copy)]
pub(crate) struct Fullness {
    pub(crate) read: f64,
    pub(crate) forecast: f64,
}

impl Headroom {
    /// Returns the share. Without a `fullness` that can be trusted, it is 0.
    pub(crate) fn update(&mut self, fullness: Option<Fullness>, now: f64) -> f64 {
        let target = fullness.map_or(0.0, |Fullness { read, forecast }| {
            // What no reading has borne out yet counts twice.
            let level = read + 2.0 * (forecast - read).max(0.0);
            ((NONE_FROM - level) / (NONE_FROM - ALL_UNTIL)).clamp(0.0, 1.0)
        });
        let most = self.last.map_or(1.0, |(share, then)| share + (now - then).max(0.0) / REOPENING);
        let share = target.min(most);
        self.last = (fullness.is_some() || self.last.is_some()).then_some((share, now));
        share
    }
}

/// Parts of the setpoint.
const ALL_UNTIL: f64 = 0.7;
const NONE_FROM: f64 = 0.9;
/// Seconds from none to all. A limit on requests responds within a second, and would oscillate.
const REOPENING: f64 = 20.0;
