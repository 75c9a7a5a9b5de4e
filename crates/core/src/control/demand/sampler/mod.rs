//! Finds out who is asking, from the sample that request threads leave behind.

mod addresses;
mod resolvers;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::addresses::HotAddresses;
pub(crate) use self::resolvers::ResolverLoad;
use self::resolvers::Resolvers;
use super::rates::SmoothRate;
use crate::control::renames::Renames;
use crate::decide::heavy_keys::HeavyKeys;
use crate::model::request::RequestKind;
use crate::tables::counters::{KeySample, Sampling};
use crate::tables::flows::Workload;
use crate::{Mode, Tables};

#[derive(Debug, Default)]
pub(crate) struct KeySampler {
    http: SamplingRate<300>,
    /// Sizing a resolver takes every one of its queries, so many more are read.
    dns: SamplingRate<5000>,
    addresses: HotAddresses,
    resolvers: BTreeMap<Workload, Resolvers>,
    /// Viewers for each answer, as an earlier run or another router found them.
    pub(crate) remembered: BTreeMap<Workload, f64>,
    pub(crate) heavy: Arc<HeavyKeys>,
    is_outdated: bool,
}

/// How many requests of one mode are counted, so that about `MOST` a second are sampled.
#[derive(Debug, Default)]
struct SamplingRate<const MOST: u32> {
    pending: f64,
    rate: SmoothRate,
}

impl KeySampler {
    /// A query counts once for each flow that it was offered to, as it is sampled.
    pub(crate) fn count_queries(&mut self, queries: u64) {
        self.dns.pending += queries as f64;
    }

    pub(crate) fn note_request(&mut self, sample: KeySample) {
        let stands_for = 1.0 / self.http.part();
        self.http.pending += stands_for;
        self.addresses.note(sample, stands_for);
    }

    /// Returns the size that the answer stands for.
    pub(crate) fn note_query(
        &mut self,
        sample: KeySample,
        group: usize,
        tables: &Tables,
        now: f64,
    ) -> f64 {
        let group = &tables.layout.groups[group];
        let (workload, room) =
            (group.workload(Mode::Dns), MAX_RESOLVERS / self.resolvers.len().max(4));
        let ttl = tables.services[group.services[0]].dns_ttl.as_secs_f64();
        let new =
            || Resolvers::new(ttl, self.remembered.get(&workload).copied().unwrap_or(1.0), now);
        let resolvers = self.resolvers.entry(workload).or_insert_with(new);
        resolvers.note(sample, self.dns.part(), room, now)
    }

    /// Ends a tick, once its samples have been noted.
    pub(crate) fn advance(&mut self, tables: &Tables, now: f64, elapsed: f64) {
        self.is_outdated |= self.addresses.advance(elapsed);
        let is_timed = self.dns.part() >= 1.0;
        for resolvers in self.resolvers.values_mut() {
            self.is_outdated |= resolvers.advance(now, elapsed, is_timed);
        }
        self.http.advance(elapsed);
        self.dns.advance(elapsed);
        if std::mem::take(&mut self.is_outdated) {
            self.list_heavy_keys(tables);
        }
    }

    pub(crate) fn follow_renames(&mut self, renames: &Renames) {
        fn rename<T>(map: &mut BTreeMap<Workload, T>, renames: &Renames) {
            *map = std::mem::take(map)
                .into_iter()
                .map(|(it, value)| (renames.of(it), value))
                .collect();
        }
        rename(&mut self.resolvers, renames);
        rename(&mut self.remembered, renames);
    }

    /// Forgets the services that have gone, and follows those that have moved.
    pub(crate) fn install(&mut self, tables: &Tables) {
        let mut before = std::mem::take(&mut self.resolvers);
        for group in &tables.layout.groups {
            let workload = group.workload(Mode::Dns);
            if let Some(mut resolvers) = before.remove(&workload) {
                resolvers.set_ttl(tables.services[group.services[0]].dns_ttl.as_secs_f64());
                self.resolvers.insert(workload, resolvers);
            }
        }
        self.list_heavy_keys(tables);
    }

    pub(crate) fn resolver_load(&self, workload: Workload) -> Option<ResolverLoad> {
        self.resolvers.get(&workload).map(Resolvers::resolver_load)
    }

    pub(crate) fn viewers_per_answer(&self) -> BTreeMap<Workload, f64> {
        let found =
            self.resolvers.iter().map(|(workload, it)| (*workload, it.viewers_per_answer()));
        self.remembered.clone().into_iter().chain(found).collect()
    }

    pub(crate) fn sampling(&self, mode: Mode) -> Sampling {
        Sampling::of(if mode == Mode::Dns { self.dns.part() } else { self.http.part() })
    }

    fn list_heavy_keys(&mut self, tables: &Tables) {
        let mut heavy = HeavyKeys(self.addresses.hot().collect());
        for (at, group) in tables.layout.groups.iter().enumerate() {
            let large = self
                .resolvers
                .get(&group.workload(Mode::Dns))
                .into_iter()
                .flat_map(Resolvers::large);
            heavy.0.extend(
                large.map(|&(key, size)| (HeavyKeys::name(key, RequestKind::Dns, at), size)),
            );
        }
        self.heavy = Arc::new(heavy);
    }
}

impl<const MOST: u32> SamplingRate<MOST> {
    fn advance(&mut self, elapsed: f64) {
        self.rate.add(std::mem::take(&mut self.pending), elapsed, 1.0);
    }

    fn part(&self) -> f64 {
        (f64::from(MOST) / self.rate.0).min(1.0)
    }
}

/// Shared among the services; no one of them gets more than a quarter.
const MAX_RESOLVERS: usize = 131_072;
