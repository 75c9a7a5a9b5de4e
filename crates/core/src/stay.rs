//! The decision for a viewer who is already watching.

use crate::hash::Draw;
use crate::snapshot::{Gate, usable};
use crate::{Decision, Reason, Request, Snapshot, UnknownHost};

/// How many of the viewers who are on an outlet may stay there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hold {
    /// Out of [`Gate::OPEN`].
    pub(crate) threshold: u64,
    /// Picks them. It is unrelated to what admitted them, or they would all be among the first.
    pub(crate) salt: u64,
    /// Why the others must go.
    pub(crate) refusal: Reason,
}

/// What a player has done by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Switch<'a> {
    /// The dCDNs that it has given up, and must not be sent back to yet.
    pub left: &'a [&'a str],
    /// It has only now come to its current dCDN, which has yet to count it.
    pub is_new: bool,
}

impl Hold {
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
        switch: Switch<'_>,
    ) -> Result<Decision<'a>, UnknownHost> {
        self.choose_for_viewer(request, switch, true)
    }

    /// One who cannot stay is a newcomer to every other dCDN.
    pub(crate) fn choose_for_viewer<'a>(
        &'a self,
        request: &Request<'a>,
        switch: Switch<'_>,
        counts: bool,
    ) -> Result<Decision<'a>, UnknownHost> {
        let tables = &*self.tables;
        let host = tables.hosts.find(request.host).ok_or(UnknownHost)?;
        let candidates = tables.candidates(tables.trie.class(request.client), host, request.lane);
        let applicant = self.applicant(request, host);
        let all = || usable(host, &self.gates[applicant.first_flow..], candidates);
        let is = |name: Option<&str>, outlet| name == Some(tables.dcdn_name(outlet));
        let own = all().map(|(_, outlet, _)| outlet).find(|&outlet| is(request.current, outlet));
        let others = || {
            all().filter(|&(_, outlet, _)| {
                Some(outlet) != own && !switch.left.contains(&tables.dcdn_name(outlet))
            })
        };
        let weighed =
            || others().map(|(place, outlet, gate)| (gate.weigh(applicant, place), outlet));

        let kept = own.filter(|&outlet| self.holds[outlet as usize].keeps(applicant.key));
        let is_moving = kept.is_none() && request.current != Some(FALLBACK);
        let best = weighed().filter(|((admits, _), _)| is_moving && *admits).min();
        let refusal = || match own {
            _ if host.is_fallback => Reason::FallbackHost,
            _ if !is_moving => Reason::OnFallback,
            Some(outlet) => self.holds[outlet as usize].refusal,
            None => others().map(|(.., gate)| gate.refusal).min().unwrap_or(Reason::NoCoverage),
        };
        let outcome = kept.or(best.map(|(_, outlet)| outlet)).ok_or_else(refusal);
        if counts {
            let (row, flow) =
                (tables.counters.row(), |outlet| applicant.first_flow + outlet as usize);
            match outcome {
                Ok(outlet) if kept.is_some() && !switch.is_new => {
                    _ = row.count(tables.layout.stay_counter(outlet as usize))
                }
                Ok(outlet) => self.count(&row, request, flow(outlet), true),
                Err(reason) => _ = row.count(reason as usize),
            }
            let winning_rank = best.map_or(u64::MAX, |((_, rank), _)| rank);
            for (_, outlet) in weighed().filter(|((_, rank), _)| is_moving && *rank < winning_rank)
            {
                self.count(&row, request, flow(outlet), false);
            }
        }
        Ok(Decision { snapshot: self, request: *request, host, candidates, applicant, outcome })
    }
}

const FALLBACK: &str = "fallback";
