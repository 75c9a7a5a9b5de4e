//! What cost steering hands to the request path: other weights within the configured tiers.

use std::sync::Arc;

use foldhash::HashMap;

use super::select::{Candidate, Candidates};
use crate::{ClientGroup, DcdnId};

/// By the id of a group of clients. A group that is absent has the configured weights.
#[derive(Debug, PartialEq)]
pub(crate) struct CostWeights(HashMap<u64, GroupWeights>);

/// Those of the members that take part. Any other candidate keeps its own keys, and gets no others.
#[derive(Debug, PartialEq)]
pub(crate) struct GroupWeights(Vec<(DcdnId, f64)>);

impl CostWeights {
    /// `None` when there are no groups.
    pub(crate) fn new(groups: &[ClientGroup]) -> Option<Arc<Self>> {
        let weights = |group: &ClientGroup| {
            GroupWeights(group.members.iter().map(|it| (DcdnId::of(&it.dcdn), it.weight)).collect())
        };
        let all = groups.iter().map(|it| (it.id, weights(it)));
        (!groups.is_empty()).then(|| Arc::new(Self(all.collect())))
    }

    #[inline]
    pub(super) fn of_group(&self, id: u64) -> Option<&GroupWeights> {
        self.0.get(&id)
    }
}

impl GroupWeights {
    /// The winner under these weights, for a key whose configured winner is `own`.
    pub(super) fn choose<'a>(
        &self,
        configured: Candidates<'a>,
        own: &Candidate<'_>,
        may_take: impl Fn(u32) -> bool,
    ) -> Option<Candidate<'a>> {
        self.of(own)?;
        let peers = || configured.iter().filter(|it| it.admits && it.tier() == own.tier());
        let (all, taking_part) = self.configured_sums(peers());
        // Distances are exponential. Having beaten the other candidates too, these are shorter than
        // they would be among themselves, which would skew the shares.
        let correction = own.distance() * (all / taking_part - 1.0);
        let scored = peers().filter_map(|it| {
            let distance = (it.distance() + correction) * it.weight() / self.of(&it)?;
            may_take(it.destination).then_some((distance, it))
        });
        scored.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.rank.cmp(&b.1.rank))).map(|it| it.1)
    }

    /// A candidate's part of its tier while all are in service; `None` if it takes no part.
    pub(crate) fn share(&self, configured: Candidates<'_>, own: &Candidate<'_>) -> Option<f64> {
        let candidates = configured.as_configured();
        let tier = candidates.iter().find(|it| it.dcdn == own.dcdn)?.tier();
        let peers = || candidates.iter().filter(|it| it.tier() == tier);
        let (all, taking_part) = self.configured_sums(peers());
        Some(self.of(own)? / peers().filter_map(|it| self.of(&it)).sum::<f64>() * taking_part / all)
    }

    /// The configured weights of all of them, and of those that take part.
    fn configured_sums<'a>(&self, peers: impl Iterator<Item = Candidate<'a>>) -> (f64, f64) {
        peers.fold((0.0, 0.0), |(all, taking_part), it| {
            (all + it.weight(), taking_part + self.of(&it).map_or(0.0, |_| it.weight()))
        })
    }

    fn of(&self, candidate: &Candidate<'_>) -> Option<f64> {
        self.0.iter().find(|it| it.0 == candidate.dcdn).map(|it| it.1)
    }
}
