//! Finds out who is asking, from the sample that request threads leave behind.

mod addresses;
mod resolvers;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::addresses::Addresses;
use self::resolvers::Resolvers;
use super::rates::SmoothRate;
use crate::decide::heavy_keys::HeavyKeys;
use crate::model::request::Lane;
use crate::tables::counters::{Sample, Sampling};
use crate::tables::flows::Class;
use crate::{Mode, Tables};

#[derive(Debug, Default)]
pub(crate) struct Survey {
    http: Volume<300>,
    /// Sizing a resolver takes every one of its queries, so many more are read.
    dns: Volume<5000>,
    addresses: Addresses,
    resolvers: BTreeMap<Class, Resolvers>,
    /// Viewers for each answer, as an earlier run or another router found them.
    pub(crate) remembered: BTreeMap<Class, f64>,
    pub(crate) heavy: Arc<HeavyKeys>,
    is_outdated: bool,
}

/// The viewers who follow the DNS answers of one class.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Crowd {
    /// Turns a resolver's size into viewers per second.
    pub(crate) level: f64,
    /// Seconds for which they follow an answer.
    pub(crate) ttl: f64,
    /// False when there are too many queries to time each resolver's.
    pub(crate) is_timed: bool,
}

/// How many requests of one mode are counted, so that about `MOST` a second are sampled.
#[derive(Debug, Default)]
struct Volume<const MOST: u32> {
    pending: f64,
    rate: SmoothRate,
}

impl Survey {
    pub(crate) fn count(&mut self, mode: Mode, requests: u64) {
        let pending =
            if mode == Mode::Dns { &mut self.dns.pending } else { &mut self.http.pending };
        *pending += requests as f64;
    }

    pub(crate) fn note_request(&mut self, sample: Sample) {
        self.addresses.note(sample, 1.0 / self.http.part());
    }

    /// Returns the size that the answer stands for.
    pub(crate) fn note_query(
        &mut self,
        sample: Sample,
        column: usize,
        tables: &Tables,
        now: f64,
    ) -> f64 {
        let column = &tables.layout.columns[column];
        let (class, room) = (column.class(Mode::Dns), MAX_RESOLVERS / self.resolvers.len().max(4));
        let ttl = tables.services[column.service].dns_ttl.as_secs_f64();
        let new = || Resolvers::new(ttl, self.remembered.get(&class).copied().unwrap_or(1.0), now);
        let resolvers = self.resolvers.entry(class).or_insert_with(new);
        resolvers.note(sample.address_key, self.dns.part(), room, now)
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

    /// Forgets the services that have gone, and follows those that have moved.
    pub(crate) fn install(&mut self, tables: &Tables) {
        let mut before = std::mem::take(&mut self.resolvers);
        for column in &tables.layout.columns {
            let class = column.class(Mode::Dns);
            if let Some(mut resolvers) = before.remove(&class) {
                resolvers.set_ttl(tables.services[column.service].dns_ttl.as_secs_f64());
                self.resolvers.insert(class, resolvers);
            }
        }
        self.list_heavy_keys(tables);
    }

    pub(crate) fn crowd(&self, class: Class) -> Option<Crowd> {
        self.resolvers.get(&class).map(Resolvers::crowd)
    }

    pub(crate) fn viewers_per_answer(&self) -> BTreeMap<Class, f64> {
        let found = self.resolvers.iter().map(|(class, it)| (*class, it.viewers_per_answer()));
        self.remembered.clone().into_iter().chain(found).collect()
    }

    pub(crate) fn sampling(&self, mode: Mode) -> Sampling {
        Sampling::of(if mode == Mode::Dns { self.dns.part() } else { self.http.part() })
    }

    fn list_heavy_keys(&mut self, tables: &Tables) {
        let mut heavy = HeavyKeys(self.addresses.hot().collect());
        for (at, column) in tables.layout.columns.iter().enumerate() {
            let large =
                self.resolvers.get(&column.class(Mode::Dns)).into_iter().flat_map(Resolvers::large);
            heavy.0.extend(large.map(|&(key, size)| (HeavyKeys::name(key, Lane::Dns, at), size)));
        }
        self.heavy = Arc::new(heavy);
    }
}

impl<const MOST: u32> Volume<MOST> {
    fn advance(&mut self, elapsed: f64) {
        self.rate.add(std::mem::take(&mut self.pending), elapsed, 1.0);
    }

    fn part(&self) -> f64 {
        (f64::from(MOST) / self.rate.0).min(1.0)
    }
}

/// Shared among the services; no one of them gets more than a quarter.
const MAX_RESOLVERS: usize = 131_072;
