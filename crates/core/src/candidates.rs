//! Those who may take a request, and how each weighs it.

use std::hint::select_unpredictable;

use crate::Reason;
use crate::hash::{self, Draw};
use crate::hosts::Host;
use crate::snapshot::Case;

/// Where a dCDN, or the fallback, stands in a route or by its own priority and weight.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    salt: u64,
    inverse_weight: f32,
    pub(crate) tier: u16,
    /// Its place in the tables. The fallback's is after the last dCDN.
    pub(crate) dcdn: u16,
}

/// How far a flow is open.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gate {
    /// The share, out of [`Gate::OPEN`].
    pub(crate) threshold: u64,
    /// The largest heavy key that fits.
    pub(crate) room: f32,
    /// The dCDN's limit that sets the share; beyond its limits if none does.
    pub(crate) limit: u16,
    /// Why a key is not admitted.
    pub(crate) refusal: Reason,
}

/// A request, as the gates see it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Applicant {
    pub(crate) key: u64,
    /// 0 unless the key is heavy and cannot be divided.
    pub(crate) size: f32,
    /// Its flow to outlet 0; those to the other outlets follow.
    pub(crate) first_flow: usize,
}

/// The candidates for one request, best tier first.
#[derive(Clone, Copy)]
pub(crate) struct Candidates<'a> {
    /// Whether a route has ordered them. Then `choices` is the list, and `outlets` goes by dCDN.
    /// Otherwise `outlets` is the list, and `choices` goes by outlet.
    pub(crate) is_routed: bool,
    pub(crate) choices: &'a [Choice],
    pub(crate) outlets: &'a [u32],
    /// By outlet.
    pub(crate) gates: &'a [Gate],
}

#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) choice: &'a Choice,
    pub(crate) outlet: u32,
    pub(crate) gate: &'a Gate,
    place: usize,
}

/// How the candidates came out. A rank is `u64::MAX` where there is nobody.
#[derive(Clone, Copy)]
pub(crate) struct Contest {
    pub(crate) outlet: u32,
    pub(crate) rank: u64,
    /// The best rank of those that were weighed, and refuse.
    pub(crate) best_refusing: u64,
}

impl Contest {
    pub(crate) const EMPTY: Self =
        Self { outlet: u32::MAX, rank: u64::MAX, best_refusing: u64::MAX };

    /// With `min`, the compiler makes branches of these, and they are guessed wrongly half the time.
    #[inline(always)]
    fn enter(&mut self, outlet: u32, (admits, rank): (bool, u64)) {
        let leads = admits & (rank < self.rank);
        let leads_refusing = !admits & (rank < self.best_refusing);
        self.outlet = select_unpredictable(leads, outlet, self.outlet);
        self.rank = select_unpredictable(leads, rank, self.rank);
        self.best_refusing = select_unpredictable(leads_refusing, rank, self.best_refusing);
    }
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
    pub(crate) const ABSENT: Self =
        Self { threshold: 0, room: 0.0, limit: u16::MAX, refusal: Reason::NoCoverage };
    pub(crate) const OF_FALLBACK: Self = Self {
        threshold: Self::OPEN,
        room: f32::INFINITY,
        limit: u16::MAX,
        refusal: Reason::Routed,
    };

    #[inline]
    fn admits_all(&self, applicant: Applicant) -> bool {
        self.threshold == Self::OPEN && applicant.size <= self.room
    }

    #[inline]
    fn is_absent(&self) -> bool {
        self.refusal == Self::ABSENT.refusal
    }
}

impl<'a> Candidates<'a> {
    /// Those that cover the client, and that the host's service may use.
    #[inline]
    pub(crate) fn iter(self, host: &'a Host) -> impl Iterator<Item = Candidate<'a>> {
        (0..self.len()).map(move |place| self.at(place, host)).filter(|it| !it.gate.is_absent())
    }

    /// Who admits the applicant and ranks best.
    #[inline(always)]
    pub(crate) fn contest(self, host: &Host, applicant: Applicant) -> Contest {
        // Each arm becomes code of its own, which never asks this again.
        match self.is_routed {
            true => Self { is_routed: true, ..self }.contest_by_fours(host, applicant),
            false => Self { is_routed: false, ..self }.contest_by_fours(host, applicant),
        }
    }

    /// Weighing an absentee, or the last one twice, costs less than a branch that is guessed wrongly.
    #[inline(always)]
    fn contest_by_fours(self, host: &Host, applicant: Applicant) -> Contest {
        let mut contest = Contest::EMPTY;
        let Some(last) = self.len().checked_sub(1) else { return contest };
        let mut start = 0;
        while start <= last && self.at(start, host).least_rank() <= contest.rank {
            let (first, second) = (self.at(start, host), self.at(last.min(start + 1), host));
            let is_alone = last == 0 || (start == 0 && second.choice.tier > first.choice.tier);
            if is_alone && first.gate.admits_all(applicant) {
                return Contest { outlet: first.outlet, rank: first.least_rank(), ..contest };
            }
            let third = self.at(last.min(start + 2), host);
            let four = [first, second, third, self.at(last.min(start + 3), host)];
            let draws = four.map(|it| Draw::new(applicant.key, it.choice.salt));
            let distances = Draw::distances(draws, four.map(|it| it.choice.inverse_weight));
            for at in 0..4 {
                contest.enter(four[at].outlet, four[at].judge(applicant, draws[at], distances[at]));
            }
            start += 4;
        }
        contest
    }

    #[inline(always)]
    fn len(self) -> usize {
        if self.is_routed { self.choices.len() } else { self.outlets.len() }
    }

    /// One that the service may not use is absent. Saying so here, and not in the tables, keeps
    /// services from multiplying them.
    #[inline(always)]
    fn at(self, place: usize, host: &Host) -> Candidate<'a> {
        let Self { is_routed, choices, outlets, gates } = self;
        let (choice, outlet) = match is_routed {
            true => (&choices[place], outlets[usize::from(choices[place].dcdn)]),
            false => (&choices[outlets[place] as usize], outlets[place]),
        };
        let is_barred = !is_routed && host.barred.contains(choice.dcdn);
        let gate = if is_barred { &Gate::ABSENT } else { &gates[outlet as usize] };
        Candidate { choice, outlet, gate, place }
    }

    #[inline]
    pub(crate) fn ahead_of(self, case: Case<'a>, rank: u64) -> impl Iterator<Item = Candidate<'a>> {
        let near = self.iter(case.host).take_while(move |it| it.least_rank() < rank);
        near.filter(move |it| it.weigh(case.applicant).1 < rank)
    }
}

impl Candidate<'_> {
    /// Whether the applicant is admitted, and its rank here: least first, by tier, then by weighted
    /// distance, then by the candidate's place in the list.
    #[inline(always)]
    pub(crate) fn weigh(&self, applicant: Applicant) -> (bool, u64) {
        let draw = Draw::new(applicant.key, self.choice.salt);
        let [distance, ..] = Draw::distances([draw; 4], [self.choice.inverse_weight; 4]);
        self.judge(applicant, draw, distance)
    }

    #[inline(always)]
    fn judge(&self, applicant: Applicant, draw: Draw, distance: u32) -> (bool, u64) {
        let admits = (draw.ticket() < self.gate.threshold) & (applicant.size <= self.gate.room);
        let rank = self.least_rank() | u64::from(distance) << 16 | self.place as u64;
        (admits, select_unpredictable(self.gate.is_absent(), u64::MAX, rank))
    }

    #[inline(always)]
    pub(crate) fn least_rank(&self) -> u64 {
        u64::from(self.choice.tier) << 48
    }

    pub(crate) fn is_fallback(&self) -> bool {
        self.gate.refusal == Gate::OF_FALLBACK.refusal
    }
}
