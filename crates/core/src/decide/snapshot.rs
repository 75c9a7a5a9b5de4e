//! The decision: compiled tables plus current shares, read without lock, allocation or clock.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ipnet::IpNet;
use multiversion::multiversion;

use super::candidates::{Applicant, Candidates, Gate};
use super::contest::Contest;
use super::heavy_keys::HeavyKeys;
use super::log::LogSampler;
use super::sticky::{Failover, StickyGate};
use crate::model::request::RequestKind;
use crate::tables::counters::{CounterRow, KeySample, Sampling};
use crate::tables::flows::{FlowKey, FlowLayout};
use crate::tables::hosts::Host;
use crate::tables::target_cache::TargetCache;
use crate::{Decision, Reason, Request, Tables};

/// Everything that a decision reads, frozen at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) tables: Arc<Tables>,
    /// One for each flow of the tables.
    pub(crate) gates: Arc<[Gate]>,
    /// One for each destination.
    pub(crate) sticky_gates: Arc<[StickyGate]>,
    pub(crate) heavy: Arc<HeavyKeys>,
    pub(crate) http_sampling: Sampling,
    pub(crate) dns_sampling: Sampling,
    pub(crate) log: Option<LogSampler>,
    /// The targets for which the tables had no more room.
    pub(crate) target_cache: Arc<TargetCache>,
}

/// The request's host belongs to no service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no service has this host")]
#[non_exhaustive]
pub struct UnknownHost;

/// What is known of a request before anything is chosen.
#[derive(Clone, Copy)]
pub(crate) struct Case<'a> {
    pub(crate) host: &'a Host,
    pub(crate) class: u32,
    /// The number of the service's route that holds the client; 0 for none.
    pub(crate) route: u8,
    pub(crate) applicant: Applicant,
}

/// With the destination that won, or why none did.
pub(crate) type Chosen<'a> = (Case<'a>, Result<u32, Reason>);

impl Snapshot {
    /// Chooses where a request goes, and counts it towards the limits that it falls under.
    #[inline]
    pub fn decide<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.decision(request, choose(self, request, true))
    }

    /// The same choice, counting nothing: for questions that no traffic will follow.
    #[inline]
    pub fn preview<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.decision(request, choose(self, request, false))
    }

    /// The compiled part.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// The place, in the configuration, of the service that has this host and path; a DNS query
    /// has no path. Fallbacks that are in no service's list of hosts have no service.
    #[inline]
    pub fn service_of(&self, host: &str, path: Option<&str>) -> Option<usize> {
        self.tables.hosts.find(host, path).filter(|host| host.is_listed).map(Host::service)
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
    pub(crate) fn decision<'a>(
        &'a self,
        request: &Request<'a>,
        chosen: Option<Chosen<'a>>,
    ) -> Result<Decision<'a>, UnknownHost> {
        let (case, outcome) = chosen.ok_or(UnknownHost)?;
        Ok(Decision { snapshot: self, request: *request, case, outcome })
    }

    #[inline(always)]
    pub(crate) fn contest(&self, case: Case<'_>, kind: RequestKind) -> Contest {
        Contest::among(self.candidates(case, kind), case.host, case.applicant)
    }

    #[inline(always)]
    pub(crate) fn conclude(
        &self,
        request: &Request<'_>,
        case: &Case<'_>,
        contest: Contest,
        row: Option<&CounterRow<'_>>,
    ) -> Result<u32, Reason> {
        match request.current {
            None => self.place_newcomer(request, case, contest, row),
            Some(_) => self.choose_for_viewer(request, case, Failover::default(), row.is_some()),
        }
    }

    #[inline(always)]
    pub(crate) fn case(&self, request: &Request<'_>, class: u32) -> Result<Case<'_>, UnknownHost> {
        Ok(self.case_at(self.host_of(request).ok_or(UnknownHost)?, request, class))
    }

    #[inline(always)]
    pub(crate) fn host_of(&self, request: &Request<'_>) -> Option<&Host> {
        self.tables.hosts.find(request.host, request.routed_path())
    }

    #[inline(always)]
    pub(crate) fn case_at<'a>(
        &self,
        host: &'a Host,
        request: &Request<'_>,
        class: u32,
    ) -> Case<'a> {
        let name = || HeavyKeys::name(request.address_key(), request.kind, host.group());
        let size = if self.heavy.is_empty() { None } else { self.heavy.size_of(name()) };
        let first_flow = self.first_flow(host, size.is_some());
        let applicant = Applicant { key: request.key(), size: size.unwrap_or(0.0), first_flow };
        Case { host, class, route: self.tables.routes.number(class, host), applicant }
    }

    #[inline(always)]
    pub(crate) fn candidates(&self, case: Case<'_>, kind: RequestKind) -> Candidates<'_> {
        self.tables.candidates(case, kind, &self.gates[case.applicant.first_flow..])
    }

    #[inline(always)]
    fn place_newcomer(
        &self,
        request: &Request<'_>,
        case: &Case<'_>,
        contest: Contest,
        row: Option<&CounterRow<'_>>,
    ) -> Result<u32, Reason> {
        let outcome = match self.tables.layout.is_of_dcdn(contest.destination) {
            true => Ok(contest.destination),
            false => Err(self.why_fallback(case, request.kind, contest.rank)),
        };
        if let Some(row) = row {
            self.count_outcome(row, request, case, outcome);
            if contest.may_be_refused {
                self.count_refusals(row, request, case, contest.rank);
            }
        }
        outcome
    }

    /// The reason of whichever came nearest, among those that would have gone before the fallback.
    pub(crate) fn why_fallback(
        &self,
        case: &Case<'_>,
        kind: RequestKind,
        winning_rank: u64,
    ) -> Reason {
        let ahead = self.candidates(*case, kind).ahead_of(*case, winning_rank);
        ahead.map(|it| it.gate.refusal).min().unwrap_or(match () {
            () if case.host.is_fallback => Reason::FallbackHost,
            () if winning_rank < u64::MAX => Reason::Routed,
            () => Reason::NoCoverage,
        })
    }

    #[inline]
    pub(crate) fn first_flow(&self, host: &Host, is_heavy: bool) -> usize {
        self.tables.layout.flow(FlowKey { group: host.group(), is_heavy, destination: 0 })
    }

    /// Counts a new viewer for its limits and for its service, and perhaps logs it.
    #[inline(always)]
    pub(crate) fn count_outcome(
        &self,
        row: &CounterRow<'_>,
        request: &Request<'_>,
        case: &Case<'_>,
        outcome: Result<u32, Reason>,
    ) {
        match outcome {
            Ok(destination) => {
                self.count(row, request, case.applicant.first_flow + destination as usize, true)
            }
            Err(reason) => _ = row.count(reason as usize),
        }
        let tables = &*self.tables;
        let dcdn = outcome.map(|destination| tables.choices[destination as usize].dcdn);
        self.count_for_log(
            row,
            tables.service_counters.counter(case.host.rows, case.route, dcdn),
            request,
            case,
            outcome,
        );
    }

    #[inline(always)]
    pub(crate) fn count_for_log(
        &self,
        row: &CounterRow<'_>,
        counter: usize,
        request: &Request<'_>,
        case: &Case<'_>,
        outcome: Result<u32, Reason>,
    ) {
        let count = row.count(counter);
        if let Some(log) = self.log.as_ref().filter(|log| log.takes(counter, count)) {
            log.write(Decision { snapshot: self, request: *request, case: *case, outcome });
        }
    }

    #[inline(always)]
    pub(crate) fn count(
        &self,
        row: &CounterRow<'_>,
        request: &Request<'_>,
        flow: usize,
        is_admitted: bool,
    ) {
        let counter = FlowLayout::counter(flow, is_admitted);
        let sampling =
            if request.kind == RequestKind::Dns { self.dns_sampling } else { self.http_sampling };
        if sampling.takes(row.count(counter)) {
            sample(row, request, counter);
        }
    }

    /// Counts the request for every candidate that would have won it by admitting it. With the
    /// admissions, that is the load offered to each.
    #[inline(never)]
    fn count_refusals(
        &self,
        row: &CounterRow<'_>,
        request: &Request<'_>,
        case: &Case<'_>,
        winning_rank: u64,
    ) {
        for candidate in self.candidates(*case, request.kind).ahead_of(*case, winning_rank) {
            self.count(
                row,
                request,
                case.applicant.first_flow + candidate.destination as usize,
                false,
            );
        }
    }
}

/// It is built twice, and the processor's features pick one at run time.
#[multiversion(targets("x86_64+avx2+popcnt+bmi1+bmi2"))]
fn choose<'a>(snapshot: &'a Snapshot, request: &Request<'_>, counts: bool) -> Option<Chosen<'a>> {
    let case = snapshot.case(request, snapshot.tables.trie.class_of(request.client)).ok()?;
    let contest = snapshot.contest(case, request.kind);
    let row = counts.then(|| snapshot.tables.counters.row());
    Some((case, snapshot.conclude(request, &case, contest, row.as_ref())))
}

#[cold]
fn sample(row: &CounterRow<'_>, request: &Request<'_>, counter: usize) {
    let (address_key, key) = (request.address_key(), request.key() as u32);
    row.write(KeySample { address_key, key, counter: counter as u32 });
}
