//! The selection rule. Of the candidates whose gates admit the key, those of the best tier count,
//! and weighted rendezvous hashing picks one of them.
//!
//! Single and batched decisions, viewers who must move, rankings, explanations and the decision log
//! all ask [`select`].

use std::hint::select_unpredictable;

use super::gate::Gate;
use super::quality::ClientDemotions;
use super::rules::ClientRules;
use super::weights::{NameSeed, Tier};
use crate::base::bits::set_bits;
use crate::base::hash::{self, Draw};
use crate::tables::offers::{BLOCK, OfferSets};
use crate::{DcdnId, FALLBACK};

/// The dCDNs that have both a place in the request's tiers and an offer for its client.
#[derive(Clone, Copy)]
pub(crate) struct Candidates<'a> {
    pub(super) tiers: &'a [Tier],
    pub(super) seeds: &'a [[NameSeed; BLOCK]],
    pub(super) offer_sets: &'a OfferSets,
    pub(super) offer_set: u32,
    /// By destination.
    pub(super) gates: &'a [Gate],
    pub(super) key: u64,
    /// 0 unless the key is heavy and cannot be divided.
    pub(super) key_size: f32,
    /// `None` unless some of them close or demote a candidate.
    pub(crate) rules: Option<ClientRules<'a>>,
    /// `None` unless some dCDN is poor for the client.
    pub(super) demotions: Option<ClientDemotions<'a>>,
}

/// One candidate, scored for one key.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) destination: u32,
    pub(crate) dcdn: DcdnId,
    pub(crate) gate: &'a Gate,
    pub(super) admits: bool,
    /// Least first: by tier, then by weighted distance, then by name.
    pub(crate) rank: u64,
    /// An override closes it, so the request is no load on offer to its limits.
    pub(crate) is_overridden: bool,
    inverse_weight: f32,
}

/// Who won, and who refused.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    winner: u32,
    winning_rank: u64,
    /// Of all candidates, whether or not they admit the key.
    best_rank: u64,
}

/// Chooses among the candidates whose destinations are eligible.
#[inline(always)]
pub(super) fn select(candidates: Candidates<'_>, is_eligible: impl Fn(u32) -> bool) -> Selection {
    let mut best = Selection { winner: 0, winning_rank: NOBODY, best_rank: NOBODY };
    for tier in candidates.tiers {
        if tier_of(best.winning_rank) < tier.number {
            break;
        }
        for candidate in candidates.of_tier(tier).filter(|it| is_eligible(it.destination)) {
            best.consider(candidate);
        }
    }
    best
}

impl Selection {
    /// Its destination; `None` when nobody admits the key.
    #[inline(always)]
    pub(super) fn winner(self) -> Option<u32> {
        (self.winning_rank != NOBODY).then_some(self.winner)
    }

    pub(super) fn winning_rank(self) -> u64 {
        self.winning_rank
    }

    /// Whether there are any [refusals](Self::for_each_refusal), at no cost.
    #[inline(always)]
    pub(super) fn has_refusals(self) -> bool {
        self.best_rank < self.winning_rank
    }

    /// Hands over each candidate that would have won by admitting the key.
    #[inline(always)]
    pub(super) fn for_each_refusal<'a>(
        self,
        candidates: Candidates<'a>,
        mut take: impl FnMut(Candidate<'a>),
    ) {
        for tier in candidates.tiers.iter().take_while(|it| it.number <= tier_of(self.winning_rank))
        {
            for candidate in candidates.of_tier(tier) {
                if candidate.rank < self.winning_rank {
                    take(candidate);
                }
            }
        }
    }

    /// Which candidate leads is random, so a branch would often be mispredicted.
    #[inline(always)]
    fn consider(&mut self, candidate: Candidate<'_>) {
        let rank = select_unpredictable(candidate.admits, candidate.rank, NOBODY);
        self.winner =
            select_unpredictable(rank < self.winning_rank, candidate.destination, self.winner);
        self.winning_rank = self.winning_rank.min(rank);
        self.best_rank = self.best_rank.min(candidate.rank);
    }
}

impl<'a> Candidates<'a> {
    /// Best tier first.
    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = Candidate<'a>> {
        self.tiers.iter().flat_map(move |tier| self.of_tier(tier))
    }

    pub(super) fn with(self, demotions: ClientDemotions<'a>) -> Self {
        Self { demotions: Some(demotions), ..self }
    }

    /// The winner, and then each that [`select`] would choose without those before it.
    pub(super) fn ranking(self) -> Vec<Candidate<'a>> {
        let mut ranked = Vec::from_iter(self.iter().filter(|it| it.admits));
        ranked.sort_unstable_by_key(|it| it.rank);
        ranked
    }

    /// Of their names, tiers and weights. It is the same in every process, and for every key.
    pub(super) fn digest(self) -> u64 {
        let of_member = |it: Candidate<'_>, tier: &Tier| {
            hash::mix(
                it.dcdn.0 ^ u64::from(tier.number) << 32 ^ u64::from(it.inverse_weight.to_bits()),
            )
        };
        let members = |tier| self.as_configured().of_tier(tier).map(move |it| of_member(it, tier));
        self.tiers.iter().flat_map(members).fold(0, u64::wrapping_add)
    }

    /// With no closure or demotion.
    pub(crate) fn as_configured(self) -> Self {
        Self { rules: None, demotions: None, ..self }
    }

    /// Whether a dCDN has a place in the tiers, with or without an offer.
    pub(crate) fn has_tier_for(&self, dcdn: usize) -> bool {
        self.tiers
            .iter()
            .any(|it| usize::from(it.block) == dcdn / BLOCK && it.dcdns >> (dcdn % BLOCK) & 1 == 1)
    }

    #[inline(always)]
    fn of_tier(self, tier: &'a Tier) -> impl Iterator<Item = Candidate<'a>> {
        let of_block =
            |block| (self.offer_sets.get(self.offer_set, block), &self.seeds[usize::from(block)]);
        // There is seldom a second block, and the first can be read before the tier is known.
        let first = of_block(0);
        let ((offering, destinations), seeds) =
            if tier.block == 0 { first } else { of_block(tier.block) };
        set_bits(tier.dcdns & offering).map(move |bit| {
            let (destination, seed) = (destinations[bit], seeds[bit]);
            let (gate, draw) = (&self.gates[destination as usize], Draw::new(self.key, seed.salt));
            // Positive floats sort as their bits do.
            let distance = (draw.distance() * tier.inverse_weights[bit]).to_bits();
            let rank =
                u64::from(tier.number) << 48 | u64::from(distance) << 16 | u64::from(seed.order);
            let candidate = Candidate {
                destination,
                dcdn: DcdnId(seed.salt),
                gate,
                admits: gate.admits(draw, self.key_size),
                rank,
                is_overridden: false,
                inverse_weight: tier.inverse_weights[bit],
            };
            let candidate = match self.demotions {
                None => candidate,
                Some(it) => Candidate { rank: candidate.rank_under(it, self.key), ..candidate },
            };
            match self.rules {
                None => candidate,
                Some(rules) => candidate.adjusted(rules),
            }
        })
    }
}

impl<'a> Candidate<'a> {
    pub(crate) fn tier(&self) -> u16 {
        tier_of(self.rank)
    }

    pub(crate) fn weight(&self) -> f64 {
        1.0 / f64::from(self.inverse_weight)
    }

    /// Weighted; the least of a tier wins.
    pub(super) fn distance(&self) -> f64 {
        f32::from_bits(((self.rank & !LAST_IN_TIER) >> 16) as u32).into()
    }

    /// Whether its target has never passed a probe, so that it ranks behind all that have.
    pub(crate) fn is_unproven(&self) -> bool {
        self.rank & UNPROVEN != 0
    }

    /// Whether quality has put it behind others for this key.
    pub(crate) fn is_demoted(&self) -> bool {
        self.rank & LAST_IN_TIER != 0
    }

    /// The fallback ranks behind even the demoted dCDNs of its tier.
    #[inline(never)]
    fn rank_under(self, demotions: ClientDemotions<'_>, key: u64) -> u64 {
        let Self { rank, destination, dcdn, .. } = self;
        let demoted = match demotions.of(dcdn).filter(|it| !it.keeps_rank_for(key)) {
            Some(it) if it.is_degraded && tier_of(rank) < demotions.next_tier => {
                u64::from(demotions.next_tier) << 48 | LAST_IN_TIER | rank & WITHIN_TIER
            }
            Some(_) => rank | LAST_IN_TIER,
            None if dcdn == DcdnId::of(FALLBACK) => rank | WITHIN_TIER,
            None => rank,
        };
        // One without headroom goes behind the choice. One that refused the key anyway stays ahead, to be counted.
        match demotions.choice {
            Some(it) if destination != it.destination && rank >= it.configured_rank => {
                demoted.max(it.rank + 1)
            }
            _ => demoted,
        }
    }

    #[inline(always)]
    fn adjusted(self, rules: ClientRules<'a>) -> Self {
        let (closure, is_unproven) = rules.adjustment(self.destination);
        Self {
            gate: closure.map_or(self.gate, |(_, gate)| gate),
            admits: self.admits && closure.is_none(),
            rank: self.rank | if is_unproven { UNPROVEN } else { 0 },
            is_overridden: closure.is_some(),
            ..self
        }
    }
}

#[inline(always)]
fn tier_of(rank: u64) -> u16 {
    (rank >> 48) as u16
}

/// Worse than any candidate's rank.
const NOBODY: u64 = u64::MAX;
/// The highest bit of the tier.
const UNPROVEN: u64 = 1 << 63;
/// The sign bit of the distance.
const LAST_IN_TIER: u64 = 1 << 47;
const WITHIN_TIER: u64 = (1 << 48) - 1;
