//! The decision for a viewer who is already watching.

use super::candidates::{Candidate, Gate};
use super::snapshot::Case;
use crate::base::hash::Draw;
use crate::{Decision, FALLBACK, Reason, Request, Snapshot, UnknownHost};

/// How many of the viewers who are on a destination may stay there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StickyGate {
    /// Out of [`Gate::OPEN`].
    pub(crate) threshold: u64,
    /// Picks them. It is unrelated to what admitted them, or they would all be among the first.
    pub(crate) salt: u64,
    /// Why the others must go.
    pub(crate) refusal: Reason,
}

/// What a player has done by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Failover<'a> {
    /// The dCDNs that it has given up, and must not be sent back to yet.
    pub left: &'a [&'a str],
    /// It has only now come to its current dCDN, which has yet to count it.
    pub is_new: bool,
}

impl StickyGate {
    pub(crate) const ALL: Self =
        Self { threshold: Gate::OPEN, salt: 0, refusal: Reason::HardLimit };

    pub(crate) fn nobody(refusal: Reason) -> Self {
        Self { threshold: 0, salt: 0, refusal }
    }

    pub(crate) fn keeps(self, key: u64) -> bool {
        Draw::new(key, self.salt).ticket() < self.threshold
    }
}

impl Snapshot {
    /// Like [`decide`](Self::decide), for a player that may have changed dCDN by itself.
    pub fn decide_after<'a>(
        &'a self,
        request: &Request<'a>,
        failover: Failover<'_>,
    ) -> Result<Decision<'a>, UnknownHost> {
        let case = self.case(request, self.tables.trie.class(request.client.address()))?;
        let outcome = self.choose_for_viewer(request, &case, failover, true);
        Ok(Decision { snapshot: self, request: *request, case, outcome })
    }

    /// One who cannot stay is a newcomer to every other dCDN.
    pub(crate) fn choose_for_viewer(
        &self,
        request: &Request<'_>,
        case: &Case<'_>,
        failover: Failover<'_>,
        counts: bool,
    ) -> Result<u32, Reason> {
        let (tables, applicant) = (&*self.tables, case.applicant);
        let all = || self.candidates(*case, request.kind).iter(case.host);
        let name =
            |it: &Candidate<'_>| (!it.is_fallback()).then(|| tables.dcdn_name(it.destination));
        let own = all().find(|it| name(it).is_some_and(|name| request.current == Some(name)));
        let own = own.map(|it| it.destination);
        let weighed = || {
            let has_left =
                move |it: &Candidate<'_>| name(it).is_some_and(|it| failover.left.contains(&it));
            let others = all().filter(move |it| Some(it.destination) != own && !has_left(it));
            others.map(|it| (it.weigh(applicant), it))
        };

        let kept =
            own.filter(|&destination| self.sticky_gates[destination as usize].keeps(applicant.key));
        let is_moving = kept.is_none() && request.current != Some(FALLBACK);
        let admitting = weighed().filter(|((admits, _), _)| is_moving && *admits);
        let best = admitting.map(|((_, rank), it)| (rank, it.destination)).min();
        let winning_rank = best.map_or(u64::MAX, |(rank, _)| rank);
        let refusing = || weighed().filter(|((_, rank), _)| is_moving && *rank < winning_rank);
        let refusal = || match own {
            _ if case.host.is_fallback => Reason::FallbackHost,
            _ if !is_moving => Reason::OnFallback,
            Some(destination) => self.sticky_gates[destination as usize].refusal,
            None => (refusing().map(|(_, it)| it.gate.refusal).min())
                .unwrap_or(if best.is_some() { Reason::Routed } else { Reason::NoCoverage }),
        };
        let winner =
            best.map(|(_, destination)| destination).filter(|&it| tables.layout.is_of_dcdn(it));
        let outcome = kept.or(winner).ok_or_else(refusal);
        if counts {
            let row = tables.counters.row();
            match kept.filter(|_| !failover.is_new) {
                Some(destination) => {
                    let counter = tables.layout.sticky_counter(destination as usize);
                    self.count_for_log(&row, counter, request, case, outcome);
                }
                None => self.count_outcome(&row, request, case, outcome),
            }
            for (_, it) in refusing() {
                self.count(&row, request, applicant.first_flow + it.destination as usize, false);
            }
        }
        outcome
    }
}
