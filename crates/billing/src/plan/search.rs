//! Finds the shares with the least expected bill, by the spectral projected gradient method.

use super::outlook::{Outlook, StageFlows};

/// The shares of each stage.
pub(crate) type StageShares = Vec<Vec<f64>>;

pub(super) struct Search<'a> {
    outlook: &'a Outlook,
    floor: f64,
    tiers: Vec<MovableTier>,
}

/// The members of one tier whose shares may change, in one stage. Their sum stays as it is configured.
struct MovableTier {
    stage: usize,
    members: Vec<usize>,
    /// The part of all demand to come that its group has in that stage.
    size: f64,
}

impl<'a> Search<'a> {
    /// `is_movable` is by contract.
    pub(super) fn new(outlook: &'a Outlook, is_movable: &[bool], floor: f64) -> Self {
        let (model, mut tiers) = (&outlook.model, Vec::new());
        for group in model.groups.iter().filter(|it| it.clients.is_steered) {
            for tier in &group.tiers {
                let is_movable =
                    |&at: &usize| model.members[at].contract.is_some_and(|it| is_movable[it.0]);
                let members = Vec::from_iter(tier.clone().filter(is_movable));
                for (stage, curve) in
                    outlook.stages.iter().enumerate().filter(|_| members.len() > 1)
                {
                    let size = (group.part * curve.bytes / outlook.bytes()).max(1e-6);
                    tiers.push(MovableTier { stage, members: members.clone(), size });
                }
            }
        }
        Self { outlook, floor, tiers }
    }

    /// Goes on from `start`. A discount for volume may favour any one dCDN, so it also starts from each.
    pub(super) fn best(&self, start: &StageShares) -> StageShares {
        let (mut best, mut least) = self.descend(self.feasible(|stage, at| start[stage][at]));
        let model = &self.outlook.model;
        for contract in (0..model.accounts.len()).filter(|_| self.outlook.has_discounts()) {
            let is_own = |at: usize| model.members[at].contract.is_some_and(|it| it.0 == contract);
            let (shares, cost) = self.descend(
                self.feasible(|_, at| 2.0 * f64::from(is_own(at)) + model.members[at].configured),
            );
            if cost < least - HYSTERESIS {
                (best, least) = (shares, cost);
            }
        }
        best
    }

    fn descend(&self, mut shares: StageShares) -> (StageShares, f64) {
        let (mut cost, mut gradient, mut step) = (self.cost(&shares), self.gradient(&shares), 1.0);
        for _ in 0..MOST_ITERATIONS {
            let target = self.feasible(|stage, at| shares[stage][at] - step * gradient[stage][at]);
            let slope =
                self.sum(|stage, at| gradient[stage][at] * (target[stage][at] - shares[stage][at]));
            if slope > -LEAST_GAIN * step.min(1.0) {
                break;
            }
            // Armijo's rule.
            let lengths = std::iter::successors(Some(1.0), |it| Some(it * 0.3)).take(10);
            let mut tried = lengths.map(|length| {
                let next = self.feasible(|stage, at| {
                    shares[stage][at] + length * (target[stage][at] - shares[stage][at])
                });
                (self.cost(&next), length, next)
            });
            let Some((next_cost, _, next)) = tried.find(|it| it.0 < cost + 1e-4 * it.1 * slope)
            else {
                break;
            };
            let next_gradient = self.gradient(&next);
            let moved = |stage: usize, at: usize| next[stage][at] - shares[stage][at];
            let curvature = self.sum(|stage, at| {
                moved(stage, at) * (next_gradient[stage][at] - gradient[stage][at])
            });
            let length = self.sum(|stage, at| moved(stage, at).powi(2));
            step = if curvature > 0.0 {
                (length / curvature).clamp(1e-3, LONGEST_STEP)
            } else {
                LONGEST_STEP
            };
            (shares, cost, gradient) = (next, next_cost, next_gradient);
        }
        (shares, cost)
    }

    /// Of plans with the same bill it prefers even pacing, and then the configured split.
    fn cost(&self, shares: &StageShares) -> f64 {
        let members = &self.outlook.model.members;
        let penalty = self.sum(|stage, at| {
            let share = shares[stage][at];
            FOR_CONFIGURED * (share - members[at].configured).powi(2)
                + FOR_EVEN_PACE * (share - shares[0][at]).powi(2)
        });
        self.outlook.cost(&self.flows(shares)) + penalty
    }

    /// By forward differences, and for each byte of a tier's demand, so that small groups move as fast as large ones.
    fn gradient(&self, shares: &StageShares) -> StageShares {
        let (mut flows, mut nudged) = (self.flows(shares), shares.clone());
        let (cost, members) = (self.outlook.cost(&flows), &self.outlook.model.members);
        let mut gradient = vec![vec![0.0; members.len()]; shares.len()];
        // The stages of one tier are next to each other.
        for stages in self.tiers.chunks(shares.len()) {
            for &MovableTier { stage, members: ref own, size } in stages {
                let before = flows[stage].clone();
                for &at in own {
                    nudged[stage][at] += NUDGE;
                    flows[stage] = self.outlook.flows(stage, &nudged[stage]);
                    nudged[stage][at] = shares[stage][at];
                    let uneven = 2.0 * FOR_EVEN_PACE * (shares[stage][at] - shares[0][at]);
                    gradient[stage][at] += (self.outlook.cost(&flows) - cost) / NUDGE / size
                        + 2.0 * FOR_CONFIGURED * (shares[stage][at] - members[at].configured)
                        + uneven;
                    gradient[0][at] -= uneven * size / stages[0].size;
                }
                flows[stage] = before;
            }
        }
        gradient
    }

    fn flows(&self, shares: &StageShares) -> Vec<StageFlows> {
        shares.iter().enumerate().map(|(stage, it)| self.outlook.flows(stage, it)).collect()
    }

    /// Over every share that may change, by the size of its tier.
    fn sum(&self, term: impl Fn(usize, usize) -> f64) -> f64 {
        let of_tier = |it: &MovableTier| {
            it.size * it.members.iter().map(|&at| term(it.stage, at)).sum::<f64>()
        };
        self.tiers.iter().map(of_tier).sum()
    }

    /// The nearest shares to those `wanted` that keep every floor and every tier's sum (Michelot's projection).
    fn feasible(&self, wanted: impl Fn(usize, usize) -> f64) -> StageShares {
        let members = &self.outlook.model.members;
        let mut shares = vec![self.outlook.model.configured_shares(); self.outlook.stages.len()];
        for MovableTier { stage, members: own, .. } in &self.tiers {
            let least = |at: usize| self.floor * members[at].configured;
            let spare =
                (1.0 - self.floor) * own.iter().map(|&at| members[at].configured).sum::<f64>();
            let above = || own.iter().map(|&at| wanted(*stage, at) - least(at));
            let mut cut = f64::NEG_INFINITY;
            for _ in own {
                let (count, sum) = above()
                    .filter(|&it| it >= cut)
                    .fold((0.0, 0.0), |all, it| (all.0 + 1.0, all.1 + it));
                cut = if count > 0.0 { (sum - spare) / count } else { cut };
            }
            own.iter()
                .zip(above())
                .for_each(|(&at, it)| shares[*stage][at] = least(at) + (it - cut).max(0.0));
        }
        shares
    }
}

/// These are in the units of [`Outlook::cost`].
const FOR_CONFIGURED: f64 = 0.001;
const FOR_EVEN_PACE: f64 = 0.004;
/// What a plan must save to replace the one in force.
const HYSTERESIS: f64 = 0.005;
const LEAST_GAIN: f64 = 1e-6;

const NUDGE: f64 = 1e-5;
const LONGEST_STEP: f64 = 100.0;
const MOST_ITERATIONS: usize = 40;
