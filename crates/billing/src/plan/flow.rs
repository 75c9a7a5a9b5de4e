//! A fluid model of routing: the bytes that each dCDN gets under some weights.

use std::ops::Range;

use ucdn_core::ClientGroup;

use crate::contract::Terms;

/// An *account* is one price region of one contract. A *share* is a member's part of its tier, and the
/// shares of all groups are one list.
#[derive(Clone)]
pub(crate) struct FlowModel {
    pub(crate) groups: Vec<Group>,
    pub(crate) members: Vec<Member>,
    /// For each contract.
    pub(crate) accounts: Vec<Range<usize>>,
    capacities: Vec<f64>,
}

#[derive(Clone)]
pub(crate) struct Group {
    pub(crate) clients: ClientGroup,
    /// Of all demand.
    pub(crate) part: f64,
    pub(crate) members: Range<usize>,
    /// Best first.
    pub(crate) tiers: Vec<Range<usize>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Member {
    /// With its account. `None` for a dCDN that is not metered, whose viewers are no part of the demand.
    pub(crate) contract: Option<(usize, usize)>,
    pub(crate) configured: f64,
}

/// A load duration curve: for how long demand is at each level.
#[derive(Clone)]
pub(crate) struct LoadCurve {
    /// Rising levels, each with the bytes of all lower hours, and the seconds of it and all higher ones.
    steps: Vec<(f64, f64, f64)>,
    pub(crate) bytes: f64,
}

/// Where the bytes of a load curve go.
#[derive(Clone)]
pub(crate) struct Flows {
    pub(crate) by_account: Vec<f64>,
    /// No candidate has room for these.
    pub(crate) overflow: f64,
}

impl FlowModel {
    /// `groups` have their decisions, and there is a capacity for each contract.
    pub(crate) fn new(groups: &[(&ClientGroup, f64)], terms: &Terms, capacities: Vec<f64>) -> Self {
        let mut model =
            Self { groups: Vec::new(), members: Vec::new(), accounts: Vec::new(), capacities };
        for contract in &terms.contracts {
            let first = model.account_count();
            model.accounts.push(first..first + contract.tariff.regions.len());
        }
        let all: f64 = groups.iter().map(|it| it.1).sum();
        for &(clients, decisions) in groups {
            let (first, mut tiers) = (model.members.len(), Vec::new());
            for tier in clients.members.chunk_by(|a, b| a.tier == b.tier) {
                tiers.push(model.members.len()..model.members.len() + tier.len());
                let weight: f64 = tier.iter().map(|it| it.weight).sum();
                for member in tier {
                    let contract = terms.index_of(&member.dcdn).map(|at| {
                        let region = terms.contracts[at]
                            .tariff
                            .index_of(member.region.as_deref().unwrap_or(""));
                        (at, model.accounts[at].start + region)
                    });
                    model.members.push(Member { contract, configured: member.weight / weight });
                }
            }
            let members = first..model.members.len();
            model.groups.push(Group {
                clients: clients.clone(),
                part: decisions / all,
                members,
                tiers,
            });
        }
        model
    }

    pub(crate) fn account_count(&self) -> usize {
        self.accounts.last().map_or(0, |it| it.end)
    }

    pub(crate) fn configured_shares(&self) -> Vec<f64> {
        self.members.iter().map(|it| it.configured).collect()
    }

    pub(crate) fn flows(&self, shares: &[f64], curve: &LoadCurve) -> Flows {
        let [flows] = self.flows_at(shares, curve, [1.0]);
        flows
    }

    /// Those of some multiples of a load curve, by progressive filling: demand rises from nothing, and a
    /// dCDN that is full takes no more of it.
    pub(crate) fn flows_at<const N: usize>(
        &self,
        shares: &[f64],
        curve: &LoadCurve,
        factors: [f64; N],
    ) -> [Flows; N] {
        let (mut room, mut slopes) = (self.capacities.clone(), vec![0.0; self.account_count()]);
        let mut all = factors.map(|_| Flows { by_account: slopes.clone(), overflow: 0.0 });
        let (mut level, mut bytes_below) = (0.0, [0.0; N]);
        let peak = curve.peak() * factors.into_iter().fold(0.0, f64::max);
        loop {
            let overflowing = self.divide(shares, &room, &mut slopes);
            let slope_of =
                |contract: usize| slopes[self.accounts[contract].clone()].iter().sum::<f64>();
            let until_full = (0..room.len())
                .filter(|&at| room[at] > 0.0)
                .map(|at| (room[at] / slope_of(at), at));
            let (rise, full) =
                until_full.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, 0));
            level += rise;
            for ((flows, below), factor) in all.iter_mut().zip(&mut bytes_below).zip(factors) {
                let bytes = factor * curve.bytes_below(level / factor) - *below;
                flows
                    .by_account
                    .iter_mut()
                    .zip(&slopes)
                    .for_each(|(it, slope)| *it += slope * bytes);
                flows.overflow += overflowing * bytes;
                *below += bytes;
            }
            if level >= peak || !level.is_finite() {
                return all;
            }
            (0..room.len()).for_each(|at| room[at] -= slope_of(at) * rise);
            room[full] = 0.0;
        }
    }

    /// Sets each account's part of the next byte, and returns the part that has no room.
    fn divide(&self, shares: &[f64], room: &[f64], parts: &mut [f64]) -> f64 {
        parts.fill(0.0);
        let open = |tier: &Range<usize>| {
            tier.clone().filter_map(|at| {
                let (_, account) = self.members[at].contract.filter(|it| room[it.0] > 0.0)?;
                Some((account, shares[at].max(LEAST_SHARE)))
            })
        };
        let mut overflowing = 0.0;
        for group in &self.groups {
            let mut tiers =
                group.tiers.iter().map(|tier| (tier, open(tier).map(|it| it.1).sum::<f64>()));
            match tiers.find(|(_, all)| *all > 0.0) {
                Some((tier, all)) => open(tier)
                    .for_each(|(account, share)| parts[account] += group.part * share / all),
                None => overflowing += group.part,
            }
        }
        overflowing
    }
}

impl LoadCurve {
    /// From rates, each with its seconds.
    pub(crate) fn new(hours: impl Iterator<Item = (f64, f64)>) -> Self {
        let mut hours = Vec::from_iter(hours);
        hours.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut bytes, mut seconds) = (0.0, hours.iter().map(|it| it.1).sum::<f64>());
        let steps = Vec::from_iter(hours.into_iter().map(|(rate, own)| {
            let step = (rate, bytes, seconds);
            (bytes, seconds) = (bytes + rate * own, seconds - own);
            step
        }));
        Self { steps, bytes }
    }

    fn peak(&self) -> f64 {
        self.steps.last().map_or(0.0, |it| it.0)
    }

    /// Its bytes if it is cut off at a level.
    fn bytes_below(&self, level: f64) -> f64 {
        let above = self.steps.get(self.steps.partition_point(|it| it.0 <= level));
        above.map_or(self.bytes, |(_, bytes, seconds)| bytes + level * seconds)
    }
}

/// A member without a share still takes what the others have no room for.
pub(crate) const LEAST_SHARE: f64 = 1e-6;
