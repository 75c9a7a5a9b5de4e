//! What an account's admissions are taken to cost, and for how long, before a reading has shown it.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::kalman::Estimate;
use super::kernel::{KERNELS, Kernel};
use crate::Hint;
use crate::control::tuning::TUNING;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Prior {
    pub(crate) origin: PriorOrigin,
    /// The most likely.
    pub(super) kernel: usize,
    /// In seconds: those that are plausible.
    stays: RangeInclusive<f64>,
    cost: Estimate,
    /// Under a shorter stay than this, the cost is as much higher. Readings of a steady load show
    /// only the product of the two.
    pivot: f64,
    /// In seconds. A longer stay starts with the odds against it.
    likely: f64,
}

/// Stored models depend on this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PriorOrigin {
    Default,
    Lent,
    Hint,
}

/// What readings have left plausible about an account.
#[derive(Clone, Debug)]
pub(crate) struct Posterior {
    /// The most likely, and the cost under it.
    pub(crate) kernel: usize,
    pub(crate) cost: Estimate,
    pub(super) stays: RangeInclusive<f64>,
    pub(super) costs: RangeInclusive<f64>,
    /// A short stay that is seen late looks like a long one.
    pub(super) shortest_if_late: f64,
}

impl Prior {
    /// An admission that is as dear as any that is usual for the type, and stays for any time.
    pub(crate) fn default_for(limit_type: &str, hard: f64, lag: f64) -> Self {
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
        let third = if usual <= hard / 2.0 { usual } else { hard / 100.0 } / 3.0;
        Self {
            origin: PriorOrigin::Default,
            kernel: Kernel::nearest(3600.0),
            stays: 0.0..=f64::INFINITY,
            cost: Estimate { mean: third, deviation: third },
            pivot: lag,
            likely: f64::INFINITY,
        }
    }

    pub(crate) fn hinted(hint: &Hint) -> Self {
        let duration = hint.duration.as_secs_f64();
        let kernel = Kernel::nearest(duration);
        let stay = duration.clamp(KERNELS[0].stay, KERNELS[Kernel::nearest(f64::MAX)].stay);
        Self {
            origin: PriorOrigin::Hint,
            kernel,
            stays: stay / TUNING.hint_stay_factor..=stay * TUNING.hint_stay_factor,
            cost: about(hint.cost.min(1e30) * (duration / stay).min(1.0)),
            pivot: 0.0,
            likely: f64::INFINITY,
        }
    }

    /// Viewers of a known cost, who may leave at any time or stay for all of `seconds`.
    pub(crate) fn announced(cost: f64, seconds: f64) -> Self {
        let longest = seconds.clamp(KERNELS[0].stay, TUNING.longest_stay);
        Self {
            origin: PriorOrigin::Hint,
            kernel: Kernel::nearest(longest),
            stays: 0.0..=longest * TUNING.hint_stay_factor,
            cost: about(cost.min(1e30)),
            pivot: 0.0,
            likely: f64::INFINITY,
        }
    }

    /// What another limit has learned.
    pub(crate) fn lent(known: &Posterior) -> Self {
        let (cost, stays) = (about(*known.costs.start()), known.stays.clone());
        let pivot = known.gain() / cost.mean.max(f64::MIN_POSITIVE);
        Self {
            origin: PriorOrigin::Lent,
            kernel: known.kernel,
            stays,
            cost,
            pivot,
            likely: f64::INFINITY,
        }
    }

    /// For viewers beyond the usual demand. They may stay for any time from that of the `usual`
    /// ones up. They cost what this prior says, or as much as the `dearest` so far if that is more.
    pub(crate) fn for_surge(&self, usual: &Posterior, dearest: Option<&Posterior>) -> Self {
        let (cost, shortest) = match (self.origin, dearest.map(|it| it.costs.clone().into_inner()))
        {
            (PriorOrigin::Default, None) => (self.cost, 0.0),
            (PriorOrigin::Default, Some((least, most))) => {
                let [fewest, most_times] = TUNING.surge_cost_factors;
                let upper = (self.cost.most() / 2.0).clamp(fewest * least, most_times * most);
                let mean = (upper / fewest).clamp(least, most);
                (Estimate { mean, deviation: (upper - mean) / TUNING.margin }, 0.0)
            }
            (_, costs) => {
                let cost = about(self.cost.mean.max(costs.map_or(0.0, |(least, _)| least)));
                (cost, self.stays.start().min(*usual.stays.end()))
            }
        };
        // What is over within seconds is a single request, and more of those last no longer.
        let longest =
            Some(*usual.stays.end()).filter(|&it| it < TUNING.least_horizon && dearest.is_some());
        let pivot = usual.gain() / cost.mean.max(f64::MIN_POSITIVE);
        Self {
            origin: self.origin,
            kernel: usual.kernel,
            stays: shortest.max(usual.shortest_if_late)..=longest.unwrap_or(f64::INFINITY),
            cost,
            likely: *usual.stays.end(),
            pivot: if self.origin == PriorOrigin::Hint { 0.0 } else { pivot },
        }
    }

    /// Of those who are announced, the viewers beyond the usual demand have come for the event. They
    /// are taken to stay for most of it, until readings show them leave.
    pub(crate) fn for_announced_crowd(&self) -> Self {
        let longest = *self.stays.end();
        Self { stays: longest / TUNING.hint_stay_factor.powi(2)..=longest, ..self.clone() }
    }

    /// As dear at the most, but perhaps free.
    pub(crate) fn or_less(self) -> Self {
        let mean = self.cost.most() / 2.0;
        Self { cost: Estimate { mean, deviation: mean / TUNING.margin }, ..self }
    }

    /// The most that one admission may add.
    pub(crate) fn most_cost(&self) -> f64 {
        self.cost.most()
    }

    pub(super) fn cost_under(&self, kernel: usize) -> Estimate {
        // No two of the kernels stand for quite the same load, so one that is set aside is vague.
        let cost = self.cost.times((self.pivot / KERNELS[kernel].stay).max(1.0));
        if self.allows(kernel) { cost } else { Estimate { deviation: cost.mean, ..cost } }
    }

    /// The score that a filter starts with, if it has one from what is known of other accounts.
    pub(super) fn score(&self, kernel: usize, inherited: f64) -> f64 {
        let penalty = if KERNELS[kernel].stay > self.likely { TUNING.prior_penalty } else { 0.0 };
        let score = inherited + penalty + if kernel == self.kernel { 0.0 } else { 1e-9 };
        if self.allows(kernel) { score } else { score.max(TUNING.set_aside_score()) }
    }

    fn allows(&self, kernel: usize) -> bool {
        self.stays.contains(&KERNELS[kernel].stay)
    }
}

impl Posterior {
    /// The usage that a steady admission a second adds up to. While nobody has left, the most likely
    /// stay may be days, and only the shortest has been shown.
    pub(crate) fn gain(&self) -> f64 {
        (self.cost.mean * KERNELS[self.kernel].stay).min(self.costs.end() * self.stays.start())
    }
}

fn about(mean: f64) -> Estimate {
    Estimate { mean, deviation: TUNING.hint_deviation * mean }
}
