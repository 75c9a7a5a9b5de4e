//! How many decisions each service has had, by route and outcome. Nothing is steered by it.

use foldhash::{HashMap, HashSet};

use super::counter_reader::CounterReader;
use crate::base::hash;
use crate::{Reason, Tables};

#[derive(Clone, Debug, Default)]
pub(crate) struct ServiceTraffic {
    pub(crate) volumes: HashMap<TrafficKey, Volume>,
    /// Means begin anew when the split that is asked for changes.
    means_since: Option<f64>,
}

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
    /// Per second, as of `at`: all, and those that a better dCDN refused.
    rate: f64,
    spill_rate: f64,
    /// Each counts for less the older it is.
    weighted_count: f64,
    at: f64,
}

impl ServiceTraffic {
    /// Returns how many there were.
    pub(crate) fn count(&mut self, counts_reader: &CounterReader, now: f64) -> u64 {
        let (tables, mut all) = (&counts_reader.tables, 0);
        self.means_since.get_or_insert(now);
        for (outcome_at, count) in counts_reader.service_counters() {
            let kind = TrafficKey {
                service: outcome_at.service.map(|at| tables.services[at].identity()),
                route: outcome_at.route,
                dcdn: outcome_at.dcdn.map(|at| identity(&tables.dcdns[at].policy.name)),
            };
            let (volume, added) = (self.volumes.entry(kind).or_default(), count as f64);
            *volume = Volume {
                total: volume.total + count,
                rate: volume.rate(now) + added / MEMORY,
                spill_rate: volume.spill_rate(now)
                    + f64::from(outcome_at.is_spill) * added / MEMORY,
                weighted_count: volume.weighted_count(now) + added,
                at: now,
            };
            all += count;
        }
        all
    }

    pub(crate) fn restart_means(&mut self, now: f64) {
        self.means_since = Some(now);
        self.volumes.values_mut().for_each(|it| it.weighted_count = 0.0);
    }

    /// The seconds that a weighted count stands for.
    pub(crate) fn seconds_of_means(&self, now: f64) -> f64 {
        let age = (now - self.means_since.unwrap_or(now)).max(1.0);
        -MEAN_MEMORY * (-age / MEAN_MEMORY).exp_m1()
    }

    pub(crate) fn keep_only_those_of(&mut self, tables: &Tables) {
        let counted = &tables.services[..tables.service_counters.services()];
        let services: HashSet<u64> = counted.iter().map(|it| it.identity()).collect();
        let dcdns: HashSet<u64> = tables.dcdns.iter().map(|it| identity(&it.policy.name)).collect();
        self.volumes.retain(|key, _| {
            key.service.is_none_or(|it| services.contains(&it))
                && key.dcdn.ok().is_none_or(|it| dcdns.contains(&it))
        });
    }
}

impl Volume {
    pub(crate) fn rate(&self, now: f64) -> f64 {
        self.rate * self.decay(now, MEMORY)
    }

    pub(crate) fn spill_rate(&self, now: f64) -> f64 {
        self.spill_rate * self.decay(now, MEMORY)
    }

    pub(crate) fn weighted_count(&self, now: f64) -> f64 {
        self.weighted_count * self.decay(now, MEAN_MEMORY)
    }

    fn decay(&self, now: f64, memory: f64) -> f64 {
        (-(now - self.at).max(0.0) / memory).exp()
    }
}

pub(crate) fn identity(dcdn: &str) -> u64 {
    hash::bytes(dcdn.as_bytes())
}

/// Seconds over which a rate is smoothed, and the longer mean by which a split is judged.
const MEMORY: f64 = 5.0;
const MEAN_MEMORY: f64 = 60.0;
