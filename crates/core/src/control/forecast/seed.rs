//! What an account's admissions are taken to cost before any reading has shown it.

use serde::{Deserialize, Serialize};

use super::estimator::Estimate;
use super::kernel::{KERNEL_COUNT, KERNELS, Kernel};
use super::{Goal, plan};
use crate::Hint;

/// The stays that are plausible, best first, each with its cost.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::control) struct Seed {
    pub(in crate::control) origin: SeedOrigin,
    costs: Vec<(usize, Estimate)>,
}

/// Where a seed comes from. A later one is a better one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::control) enum SeedOrigin {
    Cautious,
    Lent,
    Hint,
}

impl Seed {
    /// An admission that is as dear as any that is usual for the type, and stays for any time.
    pub(in crate::control) fn cautious(limit_type: &str, goal: Goal) -> Self {
        let usual = match limit_type {
            // Ultra high definition.
            "egress" => 25e6,
            "sessions" => 2.0,
            // A second's audio and video segments, and the playlist of each.
            "requests" => 4.0,
            // An hour of video that nobody else watches.
            "storage-size" | "cache-size" => 1e10,
            "storage-objects" => 5000.0,
            _ => f64::INFINITY,
        };
        // The type may not mean what it usually does, and must not shut a small limit for good.
        let dearest = if usual <= goal.hard / 2.0 { usual } else { goal.hard / UNKNOWN_ADMISSIONS };
        let cost = Estimate { mean: dearest / 3.0, deviation: dearest / 3.0 };
        let first = Kernel::nearest(3600.0);
        let kernels = [first].into_iter().chain((0..KERNEL_COUNT).filter(|&at| at != first));
        let costs = kernels.map(|at| (at, cost.times(briefness(KERNELS[at].stay, goal.lag))));
        Self { origin: SeedOrigin::Cautious, costs: costs.collect() }
    }

    /// The stays near the hinted one.
    pub(in crate::control) fn hinted(hint: &Hint) -> Self {
        let duration = hint.duration.as_secs_f64();
        let nearest = Kernel::nearest(duration);
        let stay = duration.clamp(SHORTEST_HINT, LONGEST_HINT);
        let mean = hint.cost.min(1e30) * (duration / stay).min(1.0);
        let is_near =
            |&at: &usize| at != nearest && (KERNELS[at].stay / stay).ln().abs() < HINT_SPREAD.ln();
        let kernels = [nearest].into_iter().chain((0..KERNEL_COUNT).filter(is_near));
        let cost = Estimate { mean, deviation: DOUBT * mean };
        Self { origin: SeedOrigin::Hint, costs: kernels.map(|at| (at, cost)).collect() }
    }

    /// What another limit has learned. `None` when the list is empty.
    pub(super) fn lent(costs: impl Iterator<Item = (usize, Estimate)>) -> Option<Self> {
        let doubted = |cost: Estimate| Estimate {
            deviation: cost.deviation.hypot(DOUBT * cost.mean),
            ..cost
        };
        let costs: Vec<_> = costs.map(|(kernel, cost)| (kernel, doubted(cost))).collect();
        (!costs.is_empty()).then_some(Self { origin: SeedOrigin::Lent, costs })
    }

    pub(in crate::control) fn times(mut self, factor: f64) -> Self {
        self.costs.iter_mut().for_each(|(_, cost)| *cost = cost.times(factor));
        self
    }

    /// As dear at the most, but perhaps free.
    pub(in crate::control) fn or_less(mut self) -> Self {
        for (_, cost) in &mut self.costs {
            *cost = Estimate { mean: cost.most() / 2.0, deviation: cost.most() / 4.0 };
        }
        self
    }

    /// What a steady admission a second adds up to, by its best guess.
    pub(in crate::control) fn gain(&self) -> f64 {
        KERNELS[self.costs[0].0].stay * self.costs[0].1.mean
    }

    /// The most that an admission a second may add before a plan is through.
    pub(super) fn dearest_load(&self, lag: f64) -> f64 {
        let load =
            |&(at, cost): &(usize, Estimate)| cost.most() * plan::reach(KERNELS[at].stay, lag);
        self.costs.iter().map(load).fold(0.0, f64::max)
    }

    pub(super) fn best_kernel(&self) -> usize {
        self.costs[0].0
    }

    /// The cost under a kernel, and whether that kernel is among the plausible ones.
    pub(super) fn cost_under(&self, kernel: usize, lag: f64) -> (Estimate, bool) {
        if let Some((_, cost)) = self.costs.iter().find(|(at, _)| *at == kernel) {
            return (*cost, true);
        }
        let (best, cost) = self.costs[0];
        let mean =
            cost.mean * briefness(KERNELS[kernel].stay, lag) / briefness(KERNELS[best].stay, lag);
        (Estimate { mean, deviation: mean }, false)
    }
}

/// How much dearer an admission of this stay must be to load a limit as one that never leaves.
pub(super) fn briefness(stay: f64, lag: f64) -> f64 {
    (lag / stay).max(1.0)
}

/// How many admissions are taken to fill a limit of which nothing is known.
const UNKNOWN_ADMISSIONS: f64 = 100.0;
/// The deviation of a hinted or a lent cost, as a part of it.
const DOUBT: f64 = 0.2;
const HINT_SPREAD: f64 = 1.6;
/// Seconds; the range of the kernels.
const SHORTEST_HINT: f64 = 0.5;
const LONGEST_HINT: f64 = 400_000.0;
