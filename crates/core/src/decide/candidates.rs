//! Those who may take a request, and how each weighs it.

use wide::f32x4;

use super::snapshot::Case;
use crate::Reason;
use crate::base::hash::{self, Draw, Draws};
use crate::tables::hosts::Host;

/// Where a dCDN, or the fallback, stands in a route or by its own priority and weight.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub(crate) struct Choice {
    pub(crate) salt: u64,
    pub(crate) inverse_weight: f32,
    pub(crate) tier: u16,
    /// Its place in the tables. The fallback's is after the last dCDN.
    pub(crate) dcdn: u16,
}

/// How far a flow is open.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub(crate) struct Gate {
    /// The share, out of [`Gate::OPEN`].
    pub(crate) threshold: u64,
    /// The largest heavy key that fits.
    pub(crate) room: f32,
    /// The dCDN's limit that sets the share; beyond its limits if none does.
    pub(crate) limit: u16,
    /// Why a key is not admitted.
    pub(crate) refusal: Reason,
    pub(crate) is_absent: bool,
}

/// A request, as the gates see it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Applicant {
    pub(crate) key: u64,
    /// 0 unless the key is heavy and cannot be divided.
    pub(crate) size: f32,
    /// Its flow to destination 0; those to the other destinations follow.
    pub(crate) first_flow: usize,
}

/// The candidates for one request, best tier first.
#[derive(Clone, Copy)]
pub(crate) struct Candidates<'a> {
    /// Whether a route has ordered them. Then `choices` is the list, and `destinations` goes by dCDN.
    /// Otherwise `destinations` is the list, and `choices` goes by destination.
    pub(crate) is_routed: bool,
    /// Of the list, which is followed by [`SPARE`](Self::SPARE) entries that may be read.
    pub(crate) len: usize,
    pub(crate) choices: &'a [Choice],
    pub(crate) destinations: &'a [u32],
    /// By destination.
    pub(crate) gates: &'a [Gate],
}

#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) choice: &'a Choice,
    pub(crate) destination: u32,
    pub(crate) gate: &'a Gate,
    place: usize,
}

impl Choice {
    pub(crate) fn new(name: &str, dcdn: usize, tier: usize, weight: f64) -> Self {
        let (salt, inverse_weight) = (hash::bytes(name.as_bytes()), (1.0 / weight) as f32);
        Self { salt, inverse_weight, tier: tier as u16, dcdn: dcdn as u16 }
    }
}

impl Gate {
    pub(crate) const OPEN: u64 = 1 << 32;
    /// Of a dCDN that a route names, but that does not cover the client.
    pub(crate) const ABSENT: Self = Self {
        threshold: 0,
        room: 0.0,
        limit: u16::MAX,
        refusal: Reason::NoCoverage,
        is_absent: true,
    };
    pub(crate) const OF_FALLBACK: Self = Self {
        threshold: Self::OPEN,
        room: f32::INFINITY,
        limit: u16::MAX,
        refusal: Reason::Routed,
        is_absent: false,
    };
}

impl<'a> Candidates<'a> {
    pub(crate) const SPARE: usize = 3;

    /// Those that cover the client, and that the host's service may use.
    #[inline]
    pub(crate) fn iter(self, host: &'a Host) -> impl Iterator<Item = Candidate<'a>> {
        (0..self.len).map(move |place| self.at(place, host)).filter(|it| !it.gate.is_absent)
    }

    #[inline(always)]
    pub(crate) fn has_tier_at(self, place: usize, tier: u16) -> bool {
        let choice = || if self.is_routed { place } else { self.destinations[place] as usize };
        place < self.len && self.choices[choice()].tier == tier
    }

    /// One that the service may not use is absent. Saying so here, and not in the tables, keeps
    /// services from multiplying them.
    #[inline(always)]
    fn at(self, place: usize, host: &Host) -> Candidate<'a> {
        let Self { is_routed, choices, destinations, gates, .. } = self;
        let (choice, destination) = match is_routed {
            true => (&choices[place], destinations[usize::from(choices[place].dcdn)]),
            false => (&choices[destinations[place] as usize], destinations[place]),
        };
        let is_barred = !is_routed && host.barred.contains(choice.dcdn);
        let gate = if is_barred { &Gate::ABSENT } else { &gates[destination as usize] };
        Candidate { choice, destination, gate, place }
    }

    #[inline]
    pub(crate) fn ahead_of(self, case: Case<'a>, rank: u64) -> impl Iterator<Item = Candidate<'a>> {
        let near = self.iter(case.host).take_while(move |it| it.least_rank() < rank);
        near.filter(move |it| it.weigh(case.applicant).1 < rank)
    }
}

impl Candidate<'_> {
    /// Whether the applicant is admitted, and its [`rank`] here.
    #[inline(always)]
    pub(crate) fn weigh(&self, applicant: Applicant) -> (bool, u64) {
        let draw = Draw::new(applicant.key, self.choice.salt);
        let distances =
            Draws::split([draw; 4]).1.distances(f32x4::splat(self.choice.inverse_weight));
        let distance = distances.to_array()[0];
        let admits = (draw.ticket() < self.gate.threshold) & (applicant.size <= self.gate.room);
        (admits, rank(self.choice.tier, distance, self.place))
    }

    #[inline(always)]
    pub(crate) fn least_rank(&self) -> u64 {
        rank(self.choice.tier, 0, 0)
    }

    pub(crate) fn is_fallback(&self) -> bool {
        self.gate.refusal == Gate::OF_FALLBACK.refusal
    }
}

/// Least first: by tier, then by weighted distance, then by the candidate's place in the list.
#[inline(always)]
pub(crate) fn rank(tier: u16, distance: i32, place: usize) -> u64 {
    u64::from(tier) << 48 | u64::from(distance as u32) << 16 | place as u64
}
