//! Finds the best candidate that admits a request, by weighing up to four of a tier at once.
//!
//! It comes to what [`Candidate::weigh`](super::candidates::Candidate::weigh) says of each. Weighing
//! an absentee costs less than a branch that is guessed wrongly, so lanes are masked, not skipped.

use std::hint::select_unpredictable;

use wide::bytemuck::cast;
use wide::{f32x4, i32x4};

use super::candidates::{Applicant, Candidates, Choice, Gate, rank};
use crate::base::hash::{Draw, Draws};
use crate::tables::hosts::Host;

/// How the candidates came out.
#[derive(Clone, Copy)]
pub(crate) struct Contest {
    /// `u64::MAX` where nobody admits.
    pub(crate) rank: u64,
    pub(crate) destination: u32,
    /// Unless this is set, nobody who ranks better has refused.
    pub(crate) may_be_refused: bool,
}

/// Four candidates in a row. A mask has all bits set in the lanes for which it holds.
struct Lineup<'a> {
    choices: [&'a Choice; 4],
    destinations: [u32; 4],
    gates: [&'a Gate; 4],
    inverse_weights: f32x4,
    /// In the list, and in the tier of the first.
    are_members: i32x4,
}

/// A lineup, once one applicant has drawn at each of its gates.
#[derive(Clone, Copy, Default)]
pub(crate) struct Heat {
    draws: Draws,
    inverse_weights: f32x4,
    admit: i32x4,
    refuse: i32x4,
    destinations: [u32; 4],
    tier: u16,
    /// No later candidate is of this tier.
    ends_tier: bool,
}

impl Contest {
    pub(crate) const EMPTY: Self =
        Self { rank: u64::MAX, destination: u32::MAX, may_be_refused: false };

    #[inline(always)]
    pub(crate) fn among(candidates: Candidates<'_>, host: &Host, applicant: Applicant) -> Self {
        // Each arm becomes code of its own, which never asks this again.
        match candidates.is_routed {
            true => Self::by_heats(Candidates { is_routed: true, ..candidates }, host, applicant),
            false => Self::by_heats(Candidates { is_routed: false, ..candidates }, host, applicant),
        }
    }

    /// `None` unless the first heat settles it.
    #[inline(always)]
    pub(crate) fn after_first(heat: &Heat, distances: i32x4) -> Option<Self> {
        (heat.ends_tier && heat.admit.any()).then(|| Self::EMPTY.with(heat, distances, 0))
    }

    #[inline(always)]
    fn by_heats(candidates: Candidates<'_>, host: &Host, applicant: Applicant) -> Self {
        let (mut contest, mut start) = (Self::EMPTY, 0);
        while let Some(lineup) = Lineup::at(start, candidates, host) {
            let (size, first) = (lineup.are_members.to_bitmask().count_ones(), lineup.gates[0]);
            let is_alone = size == 1 && contest.rank == u64::MAX && !contest.may_be_refused;
            if is_alone && first.threshold == Gate::OPEN && applicant.size <= first.room {
                let rank = rank(lineup.choices[0].tier, 0, 0);
                return Self { rank, destination: lineup.destinations[0], ..contest };
            }
            if size > 1 || !first.is_absent {
                let heat = lineup.heat(applicant, false);
                contest = contest.with(&heat, heat.distances(), start);
            }
            start += size as usize;
            if contest.rank < u64::MAX && !candidates.has_tier_at(start, lineup.choices[0].tier) {
                break;
            }
        }
        contest
    }

    #[inline(always)]
    fn with(self, heat: &Heat, distances: i32x4, start: usize) -> Self {
        let admitted = distances | (!heat.admit & i32x4::splat(i32::MAX));
        let least = i32x4::splat(admitted.reduce_min());
        let kind = admitted.simd_eq(least).to_bitmask().trailing_zeros() as usize;
        let rank = rank(heat.tier, least.to_array()[0], start + kind);
        let leads = heat.admit.any() & (rank < self.rank);
        Self {
            rank: select_unpredictable(leads, rank, self.rank),
            destination: select_unpredictable(leads, heat.destinations[kind % 4], self.destination),
            may_be_refused: self.may_be_refused | (heat.refuse & !distances.simd_gt(least)).any(),
        }
    }
}

impl Heat {
    /// With no candidates, it settles nothing.
    #[inline(always)]
    pub(crate) fn first(candidates: Candidates<'_>, host: &Host, applicant: Applicant) -> Self {
        let Some(lineup) = Lineup::at(0, candidates, host) else { return Self::default() };
        lineup.heat(applicant, !candidates.has_tier_at(4, lineup.choices[0].tier))
    }

    #[inline(always)]
    pub(crate) fn distances(&self) -> i32x4 {
        self.draws.distances(self.inverse_weights)
    }
}

impl<'a> Lineup<'a> {
    #[inline(always)]
    fn at(start: usize, candidates: Candidates<'a>, host: &Host) -> Option<Self> {
        let Candidates { is_routed, len, choices, destinations, gates } = candidates;
        let left = len.checked_sub(start).filter(|&left| left > 0)?;
        let (choices, destinations) = if is_routed {
            let four: &[Choice; 4] = choices.get(start..)?.first_chunk()?;
            (four.each_ref(), four.each_ref().map(|it| destinations[usize::from(it.dcdn)]))
        } else {
            let four: &[u32; 4] = destinations.get(start..)?.first_chunk()?;
            (four.map(|it| &choices[it as usize]), *four)
        };
        let mut gates = destinations.map(|it| &gates[it as usize]);
        if !is_routed && !host.barred.is_unused() {
            for (gate, choice) in gates.iter_mut().zip(choices) {
                *gate =
                    select_unpredictable(host.barred.contains(choice.dcdn), &Gate::ABSENT, *gate);
            }
        }
        let [_, _, inverse_weights, places] = i32x4::transpose(choices.map(Choice::lanes));
        let are_listed = i32x4::splat(left as i32).simd_gt(i32x4::from_array([0, 1, 2, 3]));
        let are_level =
            (places & i32x4::splat(0xffff)).simd_eq(i32x4::splat(choices[0].tier.into()));
        Some(Self {
            choices,
            destinations,
            gates,
            inverse_weights: cast(inverse_weights),
            are_members: are_listed & are_level,
        })
    }

    #[inline(always)]
    fn heat(&self, applicant: Applicant, ends_tier: bool) -> Heat {
        let (tickets, draws) =
            Draws::split(self.choices.map(|it| Draw::new(applicant.key, it.salt)));
        let [thresholds, are_open, rooms, rest] = i32x4::transpose(self.gates.map(Gate::lanes));
        // Flipping the top bits makes a signed comparison an unsigned one.
        let (top, zero) = (i32x4::splat(i32::MIN), i32x4::ZERO);
        let have_share = (tickets ^ top).simd_lt(thresholds ^ top) | are_open.simd_gt(zero);
        let have_room: i32x4 = cast(f32x4::splat(applicant.size).simd_le(cast::<_, f32x4>(rooms)));
        let admit = self.are_members & have_share & have_room;
        let are_present = rest.simd_lt(i32x4::splat(1 << 24));
        Heat {
            draws,
            inverse_weights: self.inverse_weights,
            admit,
            refuse: self.are_members & !admit & are_present,
            destinations: self.destinations,
            tier: self.choices[0].tier,
            ends_tier,
        }
    }
}

// These follow the order of the fields in memory, so that they cost little more than a load.

impl Gate {
    #[inline(always)]
    fn lanes(&self) -> i32x4 {
        let rest =
            u32::from(self.limit) | (self.refusal as u32) << 16 | u32::from(self.is_absent) << 24;
        cast([self.threshold as u32, (self.threshold >> 32) as u32, self.room.to_bits(), rest])
    }
}

impl Choice {
    #[inline(always)]
    fn lanes(&self) -> i32x4 {
        let place = u32::from(self.tier) | u32::from(self.dcdn) << 16;
        cast([0, 0, self.inverse_weight.to_bits(), place])
    }
}
