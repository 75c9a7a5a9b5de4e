//! All that a decision reads, and what it says about one request.

use std::sync::Arc;
use std::time::Duration;

use super::allowance::Allowance;
use super::gate::{ALL_KEYS, Gate, StickyGate};
use super::heavy_keys::HeavyKeys;
use super::log::{DecisionQueue, LogSampler};
use super::select::Candidates;
use super::weights::{Tier, Weights};
use crate::base::hash;
use crate::tables::counters::Sampling;
use crate::tables::flows::FlowKey;
use crate::tables::hosts::Host;
use crate::tables::target_cache::TargetCache;
use crate::{Request, Tables};

/// Everything that a decision reads, as of one moment. Only a limit whose allowance is spent changes
/// it, by closing.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) tables: Arc<Tables>,
    pub(crate) weights: Weights,
    /// One for each flow of the tables.
    pub(crate) gates: Arc<[Gate]>,
    /// One for each destination.
    pub(crate) sticky_gates: Arc<[StickyGate]>,
    /// For each dCDN, one for each limit.
    pub(crate) allowances: Arc<[Arc<[Allowance]>]>,
    /// Picks the viewers on the fallback who may return now. It differs from tick to tick.
    pub(crate) return_salt: u64,
    pub(crate) heavy: Arc<HeavyKeys>,
    pub(crate) http_sampling: Sampling,
    pub(crate) dns_sampling: Sampling,
    pub(crate) log: Option<LogSampler>,
    /// The targets for which the tables had no more room.
    pub(crate) target_cache: Arc<TargetCache>,
}

/// The request's host belongs to no service.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, thiserror::Error)]
#[error("no service has this host")]
#[non_exhaustive]
pub struct UnknownHost;

/// What is known of a request before anything is chosen.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub(crate) host: &'a Host,
    tiers: &'a [Tier],
    /// The id of the set of offers for it.
    offers: u32,
    /// The number of the service's route that holds the client; 0 for none.
    pub(crate) route: u8,
    pub(super) key: u64,
    /// 0 unless the key is heavy and cannot be divided.
    key_size: f32,
    /// Its flow to destination 0. Those to the other destinations follow.
    first_flow: usize,
}

impl Snapshot {
    /// The compiled part.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// Whether every viewer who is on a dCDN may stay there.
    pub fn keeps_every_viewer(&self) -> bool {
        self.sticky_gates.iter().all(|gate| gate.threshold == ALL_KEYS)
    }

    /// Has a part of its counted decisions sent to a queue, or none.
    pub fn log_to(&mut self, log: Option<(Arc<DecisionQueue>, f64)>, now: Duration) {
        let seed = hash::mix(Arc::as_ptr(&self.tables) as u64);
        self.log = log.map(|(queue, part)| LogSampler::new(queue, part, now, seed));
    }

    #[inline(always)]
    pub(super) fn look_up(&self, request: &Request<'_>) -> Option<Lookup<'_>> {
        // The trie comes first, so that the host is found while its cache misses are waited for.
        let class = self.tables.trie.class_of(request.client);
        Some(self.look_up_in(self.host_of(request)?, class, request))
    }

    #[inline(always)]
    pub(super) fn host_of(&self, request: &Request<'_>) -> Option<&Host> {
        self.tables.hosts.find(request.host, request.routed_path())
    }

    #[inline(always)]
    pub(super) fn look_up_in<'a>(
        &'a self,
        host: &'a Host,
        class: u32,
        request: &Request<'_>,
    ) -> Lookup<'a> {
        let name = || HeavyKeys::name(request.address_key(), request.kind, host.group());
        let size = if self.heavy.is_empty() { None } else { self.heavy.size_of(name()) };
        let route = self.tables.routes.number(class, host);
        Lookup {
            host,
            tiers: self.weights.tiers(host.service, route, || self.tables.routes.cohort(class)),
            offers: self.tables.offers_for(class, host, request.kind),
            route,
            key: request.key(),
            key_size: size.unwrap_or(0.0),
            first_flow: self.first_flow(host, size.is_some()),
        }
    }

    #[inline(always)]
    pub(crate) fn candidates<'a>(&'a self, lookup: &Lookup<'a>) -> Candidates<'a> {
        Candidates {
            tiers: lookup.tiers,
            seeds: self.weights.seeds(),
            offer_sets: &self.tables.offers,
            offer_set: lookup.offers,
            gates: &self.gates[lookup.first_flow..],
            key: lookup.key,
            key_size: lookup.key_size,
        }
    }

    /// Those of the limits that hold a destination, each with its index among its dCDN's.
    pub(super) fn allowances_of(
        &self,
        destination: u32,
    ) -> impl Iterator<Item = (u32, &Allowance)> {
        let destination = &self.tables.destinations[destination as usize];
        let limits = self.tables.dcdns[destination.dcdn].limits_of(destination.offer);
        limits.iter().map(|&at| (at, &self.allowances[destination.dcdn][at as usize]))
    }

    /// Closes every flow under one limit of a dCDN.
    pub(super) fn close(&self, dcdn: usize, limit: u32) {
        let (tables, all) = (&self.tables, self.tables.destinations.iter().enumerate());
        let under = all.filter(|(_, it)| {
            it.dcdn == dcdn && tables.dcdns[dcdn].limits_of(it.offer).contains(&limit)
        });
        for flow in under.flat_map(|(destination, _)| tables.layout.flows_to(destination)) {
            self.gates[flow].close();
        }
    }

    pub(crate) fn is_heavy(&self, lookup: &Lookup<'_>) -> bool {
        lookup.first_flow != self.first_flow(lookup.host, false)
    }

    #[inline]
    pub(super) fn first_flow(&self, host: &Host, is_heavy: bool) -> usize {
        self.tables.layout.flow(FlowKey { group: host.group(), is_heavy, destination: 0 })
    }
}

impl Lookup<'_> {
    #[inline(always)]
    pub(super) fn flow(&self, destination: u32) -> usize {
        self.first_flow + destination as usize
    }
}
