//! The decision: compiled tables plus current shares, read without lock, allocation or clock.

use std::hint::select_unpredictable;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ipnet::IpNet;

use crate::hash::Draw;
use crate::hosts::Host;
use crate::{Decision, Reason, Request, Tables};

/// Everything that a decision reads, frozen at one moment.
#[derive(Debug)]
pub struct Snapshot {
    pub(crate) tables: Arc<Tables>,
    /// One for each route of the tables.
    pub(crate) gates: Box<[Gate]>,
}

/// The request's host belongs to no service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no service has this host")]
#[non_exhaustive]
pub struct UnknownHost;

/// How far a route is open, beside what ranks it, so that one cache line serves a candidate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gate {
    pub(crate) salt: u64,
    /// The share, out of [`Gate::OPEN`].
    pub(crate) threshold: u64,
    /// The place of the dCDN's priority, in the top bits of a rank.
    pub(crate) tier: u64,
    pub(crate) inverse_weight: f32,
    /// Why a key is not admitted.
    pub(crate) refusal: Reason,
}

impl Gate {
    pub(crate) const OPEN: u64 = 1 << 32;
    pub(crate) const TIER_SHIFT: u32 = 48;
    const PLACE_MASK: u64 = 0xffff;

    /// Whether the key is admitted, and its rank here: least first, by priority, then by weighted
    /// distance, then by the candidate's place in the list.
    #[inline]
    pub(crate) fn weigh(&self, key: u64, place: usize) -> (bool, u64) {
        let draw = Draw::new(key, self.salt);
        let distance = (draw.distance() * self.inverse_weight).to_bits();
        (draw.ticket() < self.threshold, self.tier | u64::from(distance) << 16 | place as u64)
    }
}

impl Snapshot {
    /// Chooses where a request goes, and counts it towards the limits that it falls under.
    #[inline]
    pub fn decide<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.choose(request, true)
    }

    /// The same choice, counting nothing: for questions that no traffic will follow.
    pub fn preview<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.choose(request, false)
    }

    /// The compiled part.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// The place, in the configuration, of the service that has this host. Fallbacks that are in
    /// no service's list of hosts have none.
    #[inline]
    pub fn service_of(&self, host: &str) -> Option<usize> {
        let host = self.tables.hosts.find(host)?;
        let listed =
            !host.is_fallback || self.tables.services[host.service].hosts.contains(&host.name);
        listed.then_some(host.service)
    }

    /// The block around an address, if no footprint singles it out: that is, if it is treated
    /// like an address that cannot be any client's.
    pub fn unnamed_block(&self, address: IpAddr) -> Option<IpNet> {
        let nowhere = match address.to_canonical() {
            IpAddr::V4(_) => IpAddr::V4(Ipv4Addr::BROADCAST),
            IpAddr::V6(_) => IpAddr::V6(Ipv6Addr::from_bits(u128::MAX)),
        };
        let trie = &self.tables.trie;
        (trie.class(address) == trie.class(nowhere)).then(|| trie.scope(address))
    }

    #[inline(always)]
    fn choose<'a>(
        &'a self,
        request: &Request<'a>,
        count: bool,
    ) -> Result<Decision<'a>, UnknownHost> {
        let tables = &*self.tables;
        let class = tables.trie.class(request.client);
        let host = tables.hosts.find(request.host).ok_or(UnknownHost)?;
        let candidates = tables.candidates(class, host, request.lane);
        let key = request.key();

        let (mut best, mut best_refusing) = (u64::MAX, u64::MAX);
        for (place, &route) in candidates.iter().enumerate() {
            let (admits, rank) = self.gates[route as usize].weigh(key, place);
            best = best.min(select_unpredictable(admits, rank, u64::MAX));
            best_refusing = best_refusing.min(select_unpredictable(admits, u64::MAX, rank));
        }
        let outcome = match candidates.get((best & Gate::PLACE_MASK) as usize) {
            Some(&route) => Ok(route),
            None => Err(self.refusal(host, candidates)),
        };
        if count {
            tables.counters.row().add(tables.outcome_counter(outcome), 1);
            if best_refusing < best {
                self.count_refusals(candidates, key, best);
            }
        }
        Ok(Decision { snapshot: self, request: *request, host, candidates, outcome })
    }

    #[inline]
    fn refusal(&self, host: &Host, candidates: &[u32]) -> Reason {
        let nearest = candidates.iter().map(|&route| self.gates[route as usize].refusal).min();
        nearest.unwrap_or(if host.is_fallback { Reason::FallbackHost } else { Reason::NoCoverage })
    }

    /// Counts the key for every candidate that would have won it by admitting it. With the
    /// admissions, that is the load offered to each.
    fn count_refusals(&self, candidates: &[u32], key: u64, winning_rank: u64) {
        let row = self.tables.counters.row();
        for (place, &route) in candidates.iter().enumerate() {
            let (_, rank) = self.gates[route as usize].weigh(key, place);
            row.add(Tables::refused_counter(route as usize), u64::from(rank < winning_rank));
        }
    }
}
