//! Bounds the admissions under one limit between two ticks: a token bucket that each tick fills.
//!
//! A share is set for the demand of the last tick, and would let in the same part of any burst.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::tables::flows::{MAX_ACCOUNTS, Workload};

/// All amounts are in the unit of the limit. Every snapshot of an advertisement has the same one,
/// so a snapshot that is held for long gains nothing.
#[derive(Debug, Default)]
pub(crate) struct Allowance {
    left: AtomicFloat,
    /// The part that viewers who return from the fallback may not use.
    reserve: AtomicFloat,
    /// What an admission of some workloads takes.
    costs: [(AtomicU64, AtomicFloat); LISTED_COSTS],
    /// The same for any other: this many times its service's hint, but at least this much; or
    /// without a hint or a factor, this much.
    hint_factor: AtomicFloat,
    least_cost: AtomicFloat,
    other_cost: AtomicFloat,
    /// The share of the keys that each kind of shift may bring to this limit.
    headroom: [AtomicFloat; Shift::ALL.len()],
    /// Its usage follows admissions within a second, too fast for that share alone.
    is_self_metered: AtomicBool,
}

/// What one tick allows.
#[derive(Clone, Debug)]
pub(crate) struct Refill {
    pub(crate) amount: f64,
    /// The part of it that viewers who return from the fallback may use.
    pub(crate) spare: f64,
    pub(crate) costs: Vec<(Workload, f64)>,
    pub(crate) hint_factor: f64,
    pub(crate) least_cost: f64,
    pub(crate) other_cost: f64,
}

/// Why a key would go to a dCDN other than the configured one.
#[derive(Clone, Copy)]
pub(crate) enum Shift {
    Quality,
    Cost,
}

#[derive(Debug, Default)]
struct AtomicFloat(AtomicU64);

impl Shift {
    pub(crate) const ALL: [Self; 2] = [Self::Quality, Self::Cost];

    /// The parts of the setpoint up to which a limit takes all such keys, and from which it takes
    /// none. Quality shifts a crowd within seconds, so it stops earlier.
    pub(crate) const fn taper(self) -> (f64, f64) {
        match self {
            Self::Quality => (0.7, 0.9),
            Self::Cost => (0.9, 1.0),
        }
    }
}

impl Allowance {
    /// It bounds nothing, and knows of no room, until it is given a refill.
    pub(crate) fn unbounded() -> Self {
        let allowance = Self::default();
        allowance.left.set(f64::INFINITY);
        allowance
    }

    pub(crate) fn left(&self) -> f64 {
        self.left.get()
    }

    pub(crate) fn set_headroom(&self, shares: [f64; Shift::ALL.len()], is_self_metered: bool) {
        self.headroom.iter().zip(shares).for_each(|(cell, share)| cell.set(share));
        self.is_self_metered.store(is_self_metered, Ordering::Relaxed);
    }

    pub(super) fn headroom(&self, shift: Shift) -> f64 {
        let is_spent = self.is_self_metered.load(Ordering::Relaxed) && !self.has_room(true);
        if is_spent { 0.0 } else { self.headroom[shift as usize].get() }
    }

    /// Replaces what is left, less what has been spent since that was `before`.
    pub(crate) fn refill(&self, refill: Option<&Refill>, before: f64) {
        let Some(refill) = refill else { return self.left.set(f64::INFINITY) };
        let mut costs = refill.costs.iter().copied();
        for (workload, cost) in &self.costs {
            let (Workload(name), amount) =
                costs.next().unwrap_or((Workload::REST, refill.other_cost));
            workload.store(name, Ordering::Relaxed);
            cost.set(amount);
        }
        self.hint_factor.set(refill.hint_factor);
        self.least_cost.set(refill.least_cost);
        self.other_cost.set(refill.other_cost);
        self.reserve.set(refill.amount - refill.spare);
        self.left
            .update(|left| refill.amount - if before.is_finite() { before - left } else { 0.0 });
    }

    /// Pays for some admissions that have been made. Returns whether anything is left.
    pub(super) fn spend(
        &self,
        admissions: f64,
        workload: Workload,
        hint: impl FnOnce() -> Option<f64>,
    ) -> bool {
        if self.left() == f64::INFINITY {
            return true;
        }
        let listed = self.costs.iter().find(|it| it.0.load(Ordering::Relaxed) == workload.0);
        let hinted = || Some(hint()? * self.hint_factor.get()).filter(|&cost| cost > 0.0);
        let cost =
            listed.map(|it| it.1.get()).or_else(|| Some(hinted()?.max(self.least_cost.get())));
        let amount = admissions * cost.unwrap_or(self.other_cost.get());
        self.left.update(|left| left - amount) > 0.0
    }

    /// Whether the limit is known to have room: any, or more than is kept for newcomers.
    pub(super) fn has_room(&self, is_spare: bool) -> bool {
        let left = self.left();
        left.is_finite() && left > if is_spare { self.reserve.get() } else { 0.0 }
    }
}

impl Refill {
    /// About how many of one workload it is enough for.
    pub(crate) fn admissions(&self, workload: Workload) -> f64 {
        let listed = self.costs.iter().find(|it| it.0 == workload);
        self.amount / listed.map_or(self.other_cost, |it| it.1)
    }
}

impl AtomicFloat {
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Ordering::Relaxed))
    }

    fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Ordering::Relaxed);
    }

    /// Returns the new value.
    fn update(&self, change: impl Fn(f64) -> f64) -> f64 {
        let changed = |bits| change(f64::from_bits(bits)).to_bits();
        f64::from_bits(changed(self.0.update(Ordering::Relaxed, Ordering::Relaxed, changed)))
    }
}

/// One for each workload that can have an account, but for the rest.
const LISTED_COSTS: usize = MAX_ACCOUNTS - 1;

#[cfg(test)]
mod tests {
    use super::*;

    fn refill(amount: f64) -> Refill {
        let costs = vec![(Workload::HOT, 4.0)];
        Refill {
            amount,
            spare: amount / 2.0,
            costs,
            hint_factor: 2.0,
            least_cost: 2.0,
            other_cost: 10.0,
        }
    }

    #[test]
    fn an_admission_pays_the_cost_of_its_workload_or_its_hint_or_else_the_default() {
        let (allowance, other) = (Allowance::unbounded(), Workload(2));
        assert!(allowance.spend(1e9, other, || None) && !allowance.has_room(false));
        allowance.refill(Some(&refill(100.0)), allowance.left());
        for (workload, hint, left) in [
            (Workload::HOT, Some(1.0), 92.0),
            (other, Some(3.0), 80.0),
            (other, Some(0.1), 76.0),
            (other, None, 56.0),
        ] {
            assert!(allowance.spend(2.0, workload, || hint));
            assert_eq!(allowance.left(), left);
        }
        assert!(allowance.has_room(true) && allowance.spend(2.0, other, || None));
        assert!(!allowance.has_room(true) && allowance.has_room(false));
        assert!(!allowance.spend(4.0, other, || None));
    }

    #[test]
    fn what_is_spent_while_a_tick_runs_counts_against_its_refill() {
        let allowance = Allowance::unbounded();
        allowance.refill(Some(&refill(100.0)), allowance.left());
        let before = allowance.left();
        allowance.spend(3.0, Workload(2), || None);
        allowance.refill(Some(&refill(50.0)), before);
        assert_eq!(allowance.left(), 20.0);
    }
}
