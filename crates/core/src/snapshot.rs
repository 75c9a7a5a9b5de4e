//! The decision: compiled tables plus current shares, read without lock, allocation or clock.

use std::hint::select_unpredictable;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ipnet::IpNet;

use crate::counters::{Row, Sample, Sampling};
use crate::flow::{Layout, Place};
use crate::hash::Draw;
use crate::heavy::HeavyKeys;
use crate::hosts::Host;
use crate::request::Lane;
use crate::stay::{Hold, Switch};
use crate::{Decision, Reason, Request, Tables};

/// Everything that a decision reads, frozen at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) tables: Arc<Tables>,
    /// One for each flow of the tables.
    pub(crate) gates: Arc<[Gate]>,
    /// One for each outlet.
    pub(crate) holds: Arc<[Hold]>,
    pub(crate) heavy: Arc<HeavyKeys>,
    pub(crate) http_sampling: Sampling,
    pub(crate) dns_sampling: Sampling,
}

/// The request's host belongs to no service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no service has this host")]
#[non_exhaustive]
pub struct UnknownHost;

/// How far a flow is open, beside what ranks it, so that one cache line serves a candidate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gate {
    pub(crate) salt: u64,
    /// The share, out of [`Gate::OPEN`].
    pub(crate) threshold: u64,
    /// The largest heavy key that fits.
    pub(crate) room: f32,
    pub(crate) inverse_weight: f32,
    /// The place of the dCDN's priority.
    pub(crate) tier: u16,
    /// The place of the dCDN itself.
    pub(crate) dcdn: u16,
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

impl Gate {
    pub(crate) const OPEN: u64 = 1 << 32;
    const PLACE_MASK: u64 = 0xffff;

    /// Whether the applicant is admitted, and its rank here: least first, by priority, then by
    /// weighted distance, then by the candidate's place in the list.
    #[inline]
    pub(crate) fn weigh(&self, applicant: Applicant, place: usize) -> (bool, u64) {
        let draw = Draw::new(applicant.key, self.salt);
        let distance = (draw.distance() * self.inverse_weight).to_bits();
        let admits = (draw.ticket() < self.threshold) & (applicant.size <= self.room);
        (admits, u64::from(self.tier) << 48 | u64::from(distance) << 16 | place as u64)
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
        if request.current.is_some() {
            return self.choose_for_viewer(request, Switch::default(), count);
        }
        let tables = &*self.tables;
        let class = tables.trie.class(request.client);
        let host = tables.hosts.find(request.host).ok_or(UnknownHost)?;
        let candidates = tables.candidates(class, host, request.lane);
        let applicant = self.applicant(request, host);
        let gates = &self.gates[applicant.first_flow..];

        let (mut best, mut best_refusing) = (u64::MAX, u64::MAX);
        for (place, _, gate) in usable(host, gates, candidates) {
            let (admits, rank) = gate.weigh(applicant, place);
            best = best.min(select_unpredictable(admits, rank, u64::MAX));
            best_refusing = best_refusing.min(select_unpredictable(admits, u64::MAX, rank));
        }
        let outcome = match candidates.get((best & Gate::PLACE_MASK) as usize) {
            Some(&outlet) => Ok(outlet),
            None => Err(refusal(host, gates, candidates)),
        };
        if count {
            let row = tables.counters.row();
            match outcome {
                Ok(outlet) => {
                    self.count(&row, request, applicant.first_flow + outlet as usize, true)
                }
                Err(reason) => _ = row.count(reason as usize),
            }
            if best_refusing < best {
                self.count_refusals(&row, request, host, applicant, candidates, best);
            }
        }
        Ok(Decision { snapshot: self, request: *request, host, candidates, applicant, outcome })
    }

    #[inline(always)]
    pub(crate) fn applicant(&self, request: &Request<'_>, host: &Host) -> Applicant {
        let name = || HeavyKeys::name(request.address_key(), request.lane, host.column);
        let size = if self.heavy.is_empty() { None } else { self.heavy.size_of(name()) };
        let first_flow = self.first_flow(host, size.is_some());
        Applicant { key: request.key(), size: size.unwrap_or(0.0), first_flow }
    }

    #[inline]
    pub(crate) fn first_flow(&self, host: &Host, is_heavy: bool) -> usize {
        self.tables.layout.flow(Place { column: host.column, is_heavy, outlet: 0 })
    }

    #[inline(always)]
    pub(crate) fn count(
        &self,
        row: &Row<'_>,
        request: &Request<'_>,
        flow: usize,
        is_admitted: bool,
    ) {
        let counter = Layout::counter(flow, is_admitted);
        let sampling =
            if request.lane == Lane::Dns { self.dns_sampling } else { self.http_sampling };
        if sampling.takes(row.count(counter)) {
            sample(row, request, counter);
        }
    }

    /// Counts the request for every candidate that would have won it by admitting it. With the
    /// admissions, that is the load offered to each.
    fn count_refusals(
        &self,
        row: &Row<'_>,
        request: &Request<'_>,
        host: &Host,
        applicant: Applicant,
        candidates: &[u32],
        winning_rank: u64,
    ) {
        for (place, outlet, gate) in usable(host, &self.gates[applicant.first_flow..], candidates) {
            if gate.weigh(applicant, place).1 < winning_rank {
                self.count(row, request, applicant.first_flow + outlet as usize, false);
            }
        }
    }
}

/// The candidates that the host's service may use: each one's place, outlet and gate. Leaving the
/// others out here, and not in the tables, is what keeps services from multiplying them.
#[inline(always)]
pub(crate) fn usable<'a>(
    host: &'a Host,
    gates: &'a [Gate],
    candidates: &'a [u32],
) -> impl Iterator<Item = (usize, u32, &'a Gate)> {
    let all =
        candidates.iter().enumerate().map(|(at, &outlet)| (at, outlet, &gates[outlet as usize]));
    all.filter(|(.., gate)| !host.barred.contains(gate.dcdn))
}

#[inline]
fn refusal(host: &Host, gates: &[Gate], candidates: &[u32]) -> Reason {
    let nearest = usable(host, gates, candidates).map(|(.., gate)| gate.refusal).min();
    nearest.unwrap_or(if host.is_fallback { Reason::FallbackHost } else { Reason::NoCoverage })
}

#[cold]
fn sample(row: &Row<'_>, request: &Request<'_>, counter: usize) {
    let (address_key, key) = (request.address_key(), request.key() as u32);
    row.write(Sample { address_key, key, counter: counter as u32 });
}
