//! How many decisions each service has had, by route and outcome. Nothing is steered by it.

use foldhash::{HashMap, HashSet};

use super::counter_reader::CounterReader;
use crate::base::hash;
use crate::{Reason, Tables};

#[derive(Clone, Debug, Default)]
pub(crate) struct ServiceTraffic(pub(crate) HashMap<TrafficKey, Volume>);

/// By identities, which outlast the tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TrafficKey {
    /// `None` for the services that are counted together.
    pub(crate) service: Option<u64>,
    pub(crate) route: u8,
    pub(crate) dcdn: Result<u64, Reason>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Volume {
    pub(crate) total: u64,
    /// Per second, as of `at`.
    rate: f64,
    at: f64,
}

impl ServiceTraffic {
    pub(crate) fn count(&mut self, counts_reader: &CounterReader, now: f64) {
        let tables = &counts_reader.tables;
        for (outcome_at, count) in counts_reader.service_counters() {
            let kind = TrafficKey {
                service: outcome_at.service.map(|at| tables.services[at].identity()),
                route: outcome_at.route,
                dcdn: outcome_at.dcdn.map(|at| identity(&tables.dcdns[at].policy.name)),
            };
            let volume = self.0.entry(kind).or_default();
            let rate = volume.rate(now) + count as f64 / MEMORY;
            *volume = Volume { total: volume.total + count, rate, at: now };
        }
    }

    pub(crate) fn keep_only_those_of(&mut self, tables: &Tables) {
        let counted = &tables.services[..tables.service_counters.services()];
        let services: HashSet<u64> = counted.iter().map(|it| it.identity()).collect();
        let dcdns: HashSet<u64> = tables.dcdns.iter().map(|it| identity(&it.policy.name)).collect();
        self.0.retain(|key, _| {
            key.service.is_none_or(|it| services.contains(&it))
                && key.dcdn.ok().is_none_or(|it| dcdns.contains(&it))
        });
    }
}

impl Volume {
    pub(crate) fn rate(&self, now: f64) -> f64 {
        self.rate * (-(now - self.at).max(0.0) / MEMORY).exp()
    }
}

pub(crate) fn identity(dcdn: &str) -> u64 {
    hash::bytes(dcdn.as_bytes())
}

/// Seconds over which a rate is smoothed.
const MEMORY: f64 = 5.0;
