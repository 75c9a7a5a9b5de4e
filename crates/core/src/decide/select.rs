//! The selection rule. Of the candidates whose gates admit the key, those of the best tier count,
//! and weighted rendezvous hashing picks one of them.
//!
//! Single and batched decisions, viewers who must move, rankings, explanations and the decision log
//! all ask [`select`].

use std::hint::select_unpredictable;

use super::gate::Gate;
use super::weights::{Tier, TierMember};
use crate::base::bits::{ones_below, set_bits};
use crate::base::hash::Draw;
use crate::tables::offers::Offers;

/// The dCDNs that have both a place in the request's tiers and an offer for its client.
#[derive(Clone, Copy)]
pub(crate) struct Candidates<'a> {
    pub(super) tiers: &'a [Tier],
    pub(super) members: &'a [TierMember],
    pub(super) offers: Offers<'a>,
    /// By destination.
    pub(super) gates: &'a [Gate],
    pub(super) key: u64,
    /// 0 unless the key is heavy and cannot be divided.
    pub(super) key_size: f32,
}

/// One candidate, scored for one key.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) destination: u32,
    pub(crate) gate: &'a Gate,
    pub(super) admits: bool,
    /// Least first: by tier, then by weighted distance, then by name.
    pub(super) rank: u64,
}

/// Who won, and who refused.
pub(crate) struct Selection<'a, F> {
    candidates: Candidates<'a>,
    is_eligible: F,
    winner: u32,
    winning_rank: u64,
    best_rank: u64,
}

/// Chooses among the candidates whose destinations are eligible.
#[inline(always)]
pub(crate) fn select<F: Fn(u32) -> bool>(
    candidates: Candidates<'_>,
    is_eligible: F,
) -> Selection<'_, F> {
    let (mut winner, mut winning_rank, mut best_rank) = (0, NOBODY, NOBODY);
    for tier in candidates.tiers {
        if tier_of(winning_rank) < tier.number {
            break;
        }
        for candidate in candidates.of_tier(tier).filter(|it| is_eligible(it.destination)) {
            // Which candidate leads is random, so a branch would often be mispredicted.
            let rank = select_unpredictable(candidate.admits, candidate.rank, NOBODY);
            winner = select_unpredictable(rank < winning_rank, candidate.destination, winner);
            (winning_rank, best_rank) = (winning_rank.min(rank), best_rank.min(candidate.rank));
        }
    }
    Selection { candidates, is_eligible, winner, winning_rank, best_rank }
}

impl<'a, F: Fn(u32) -> bool> Selection<'a, F> {
    /// Its destination; `None` when nobody admits the key.
    #[inline(always)]
    pub(super) fn winner(&self) -> Option<u32> {
        (self.winning_rank != NOBODY).then_some(self.winner)
    }

    /// Whether there are any [`refusals`](Self::refusals), at no cost.
    #[inline(always)]
    pub(super) fn has_refusals(&self) -> bool {
        self.best_rank < self.winning_rank
    }

    /// The candidates that would have won by admitting the key.
    #[inline(always)]
    pub(super) fn refusals(&self) -> impl Iterator<Item = Candidate<'a>> {
        let tiers =
            self.candidates.tiers.iter().take_while(|it| it.number <= tier_of(self.winning_rank));
        let candidates = tiers.flat_map(|tier| self.candidates.of_tier(tier));
        candidates.filter(|it| it.rank < self.winning_rank && (self.is_eligible)(it.destination))
    }

    /// The winner, and then each that would win without those before it.
    pub(super) fn ranking(&self) -> Vec<Candidate<'a>> {
        let admitting = |it: &Candidate<'_>| it.admits && (self.is_eligible)(it.destination);
        let mut ranked = Vec::from_iter(self.candidates.iter().filter(admitting));
        ranked.sort_unstable_by_key(|it| it.rank);
        ranked
    }
}

impl<'a> Candidates<'a> {
    /// Best tier first.
    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = Candidate<'a>> {
        self.tiers.iter().flat_map(move |tier| self.of_tier(tier))
    }

    /// Whether a dCDN has a place in the tiers, with or without an offer.
    pub(crate) fn has_tier_for(&self, dcdn: usize) -> bool {
        self.tiers
            .iter()
            .any(|it| usize::from(it.block) == dcdn / 64 && it.dcdns >> (dcdn % 64) & 1 == 1)
    }

    #[inline(always)]
    fn of_tier(self, tier: &'a Tier) -> impl Iterator<Item = Candidate<'a>> {
        let block = self.offers.block(tier.block);
        set_bits(tier.dcdns & block.dcdns).map(move |bit| {
            let member = &self.members[tier.first_member as usize + ones_below(tier.dcdns, bit)];
            let destination = self.offers.destination(block, bit);
            let (gate, draw) =
                (&self.gates[destination as usize], Draw::new(self.key, member.salt));
            // Positive floats sort as their bits do.
            let distance = (draw.distance() * member.inverse_weight).to_bits();
            let rank = u64::from(tier.number) << 48
                | u64::from(distance) << 16
                | u64::from(member.order_by_name);
            Candidate { destination, gate, admits: gate.admits(draw, self.key_size), rank }
        })
    }
}

impl Candidate<'_> {
    pub(super) fn tier(&self) -> u16 {
        tier_of(self.rank)
    }
}

#[inline(always)]
fn tier_of(rank: u64) -> u16 {
    (rank >> 48) as u16
}

/// Worse than any candidate's rank.
const NOBODY: u64 = u64::MAX;
