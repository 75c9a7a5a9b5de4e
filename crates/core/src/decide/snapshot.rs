//! All that a decision reads, and what it says about one request.

use std::sync::Arc;
use std::time::Duration;

use super::allowance::Allowance;
use super::cost::CostWeights;
use super::gate::{ALL_KEYS, Gate, StickyGate};
use super::heavy_keys::HeavyKeys;
use super::log::{DecisionQueue, LogSampler};
use super::quality::{ClientDemotions, QualitySteering};
use super::recent::{RecentDecision, RecentSampler};
use super::rules::{Effect, Rule, Rules, Ruling, Split};
use super::select::{Candidate, Candidates, Selection, select};
use super::weights::{Tier, Weights};
use crate::base::hash;
use crate::tables::counters::Sampling;
use crate::tables::flows::FlowKey;
use crate::tables::hosts::Host;
use crate::tables::target_cache::TargetCache;
use crate::{QualityMode, Request, Tables};

/// Everything that a decision reads, as of one moment. Only a limit whose allowance is spent changes
/// it, by closing.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) tables: Arc<Tables>,
    pub(crate) weights: Weights,
    /// `None` while no override steers anybody.
    pub(crate) rules: Option<Arc<Rules>>,
    /// `None` while quality changes no decision.
    pub(crate) quality: Option<Arc<QualitySteering>>,
    /// It steers the services of this mode and above.
    pub(crate) least_steered_mode: QualityMode,
    /// `None` while cost changes no weight.
    pub(crate) cost_weights: Option<Arc<CostWeights>>,
    /// When it was made, which says how far each ramp has come.
    pub(crate) now: f64,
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
    pub(crate) recent: RecentSampler,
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
    pub(crate) ruling: Ruling,
    /// Of the client's address.
    pub(crate) class: u32,
    pub(crate) demotions: Option<ClientDemotions<'a>>,
    pub(crate) key: u64,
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
            && self.rules.as_ref().is_none_or(|it| !it.may_move_viewers())
            && self.quality.is_none()
    }

    /// Has a part of its counted decisions sent to a queue, or none.
    pub fn log_to(&mut self, log: Option<(Arc<DecisionQueue>, f64)>, now: Duration) {
        let seed = hash::mix(Arc::as_ptr(&self.tables) as u64);
        self.log = log.map(|(queue, part)| LogSampler::new(queue, part, now, seed));
    }

    #[inline(always)]
    pub(crate) fn look_up(&self, request: &Request<'_>) -> Option<Lookup<'_>> {
        // The trie comes first, so that the host is found while its cache misses are waited for.
        let class = self.tables.trie.class_of(request.client);
        Some(self.look_up_in(self.host_of(request)?, class, request))
    }

    /// As for another request like one that was sampled.
    pub(crate) fn look_up_again(&self, sample: &RecentDecision) -> Option<Lookup<'_>> {
        let service = self.tables.services.get(sample.service)?;
        let host = service.hosts.first()?.replacen('*', "example", 1);
        let request = Request::replayed(sample.client, &host, sample.kind, sample.key);
        self.look_up(&request.path(service.paths.first().map_or("/", |it| it)))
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
        let (key, list) = (request.key(), self.weights.list_of(host.service, route));
        let (mut tiers, mut ruling) = (&*self.weights.lists()[list], Ruling::default());
        if let Some(rules) = &self.rules {
            ruling = rules.ruling(host.service, self.tables.routes.cohort(class), key, self.now);
            if let Some(rule) = rules.applied(ruling) {
                tiers = rule.split().map_or(&[], |split| &split.lists[list]);
            }
        }
        let lookup = Lookup {
            host,
            tiers,
            ruling,
            class,
            demotions: None,
            offers: self.tables.offers_for(class, host, request.kind),
            route,
            key,
            key_size: size.unwrap_or(0.0),
            first_flow: self.first_flow(host, size.is_some()),
        };
        match self.quality.is_some() || self.cost_weights.is_some() {
            false => lookup,
            true => Lookup { demotions: self.demotions(request, &lookup), ..lookup },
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
            rules: (self.rules.as_ref().filter(|_| lookup.ruling.adjusts_candidates))
                .map(|it| it.for_client(lookup.host.service, lookup.ruling)),
            demotions: lookup.demotions,
        }
    }

    /// Among all candidates. Few requests have demotions, so the loop for the others has no test for them.
    #[inline(always)]
    pub(super) fn select(&self, lookup: &Lookup<'_>) -> Selection {
        match lookup.demotions {
            None => select(Candidates { demotions: None, ..self.candidates(lookup) }, |_| true),
            Some(_) => self.select_slowly(lookup),
        }
    }

    #[cold]
    pub(super) fn select_slowly(&self, lookup: &Lookup<'_>) -> Selection {
        select(self.candidates(lookup), |_| true)
    }

    /// The override that denies a request, or gives it its tiers.
    #[inline]
    pub(crate) fn applied_rule(&self, lookup: &Lookup<'_>) -> Option<&Rule> {
        self.rules.as_ref()?.applied(lookup.ruling)
    }

    /// Where a split that moves viewers would have this one, of the destinations that are in service.
    pub(crate) fn first_choice<'a>(
        &'a self,
        lookup: &Lookup<'a>,
        is_eligible: impl Fn(u32) -> bool,
    ) -> Option<(&'a Split, Candidate<'a>)> {
        let split = self.applied_rule(lookup)?.split().filter(|it| it.moves_viewers)?;
        let candidates = self.candidates(lookup).iter().filter(|it| {
            usize::from(it.tier()) < split.tiers.len()
                && is_eligible(it.destination)
                && self.sticky_gate(it).is_in_service()
        });
        Some((split, candidates.min_by_key(|it| it.rank)?))
    }

    /// Whether a route, an override or the request's path denies it.
    #[inline]
    pub(crate) fn denies(&self, lookup: &Lookup<'_>) -> bool {
        self.tables.routes.denies(lookup.host, lookup.route)
            || self.applied_rule(lookup).is_some_and(|it| matches!(it.effect, Effect::Deny))
    }

    /// What keeps the viewers who are on a candidate.
    pub(crate) fn sticky_gate(&self, candidate: &Candidate<'_>) -> StickyGate {
        match self.sticky_gates.get(candidate.destination as usize) {
            _ if candidate.is_overridden => StickyGate::closed(candidate.gate.refusal),
            gate => gate.copied().unwrap_or(StickyGate::OPEN),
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
