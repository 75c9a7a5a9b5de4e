//! All that a decision reads, and what it says about one request.

use std::sync::Arc;
use std::time::Duration;

use super::gate::{Gate, StickyGate};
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

/// Everything that a decision reads, frozen at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) tables: Arc<Tables>,
    pub(crate) weights: Weights,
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
