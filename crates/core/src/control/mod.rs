//! Capacity control: turns readings and our own counts into a share for every destination.
//!
//! Times are durations since any fixed moment. The daemon counts from the Unix epoch, so that
//! they compare with telemetry timestamps and across restarts.

mod admission;
mod context;
mod dcdn;
mod demand;
pub(crate) mod estimator;
mod fleet;
mod forecaster;
mod limit;
mod override_schedule;
mod overrides;
mod planner;
mod predictor;
mod priors;
mod quality;
mod remap;
mod renames;
mod schedule;

mod source_health;
mod stored;
mod telemetry;
mod tuning;
mod view;

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;
use foldhash::HashMap;

pub use admission::target_health::Unhealthy;
pub use context::Validity;
pub use fleet::{FleetLink, FleetUpdate, StoredFleet};
pub use quality::{
    Activity, CohortQuality, OutsideScore, Playback, QualityEstimator, QualitySignal, QualityState,
    QualityView, ReportOutcome, SharedReport, ViewerReport,
};
pub use stored::model::Model;
pub use stored::state::{HandedShares, LearnedRates, LearnedState, ModelsOfFormat1};
pub use telemetry::reading::{BucketTiming, Cadence, Latest, Reading, ReadingError};
pub use view::{
    AccountView, ChoiceView, ControlView, DcdnExplanation, DcdnState, DcdnView, DryRun,
    DryRunLimit, DryRunMove, Egress, EgressPart, Explanation, LimitFall, LimitView, Proposal,
    RouteView, ServiceView, Usage, UsageSource, Verdict,
};

use self::context::DcdnInputs;
use self::dcdn::DcdnControl;
use self::demand::counter_reader::CounterReader;
use self::demand::flow::FlowShare;
use self::demand::rates::SmoothRate;
use self::demand::sampler::KeySampler;
use self::demand::service_traffic::ServiceTraffic;
use self::fleet::FleetPart;
use self::overrides::Overrides;
use self::renames::Renames;
use crate::base::hash;
use crate::decide::cost::CostWeights;
use crate::decide::gate::Gate;
use crate::decide::recent::RecentSampler;
use crate::tables::flows::FlowKey;
use crate::{
    ClientGroup, LimitValues, Mode, QualityMode, QualitySteering, Reason, Snapshot, Tables, Weights,
};

/// The state behind every snapshot. Call [`tick`](Self::tick) about ten times a second, and
/// [`refresh`](Self::refresh) after any change that should show at once.
#[derive(Debug)]
pub struct Controller {
    counts_reader: CounterReader,
    /// Replaced tables stay until no request holds them. So their last counts are not lost, and
    /// no request thread has to free them.
    retired: Vec<CounterReader>,
    /// Replaced tables that nobody else holds. They go with the next tick, unless taken before.
    unused: Vec<Arc<Tables>>,
    weights: Weights,
    overrides: Overrides,
    quality: Option<Arc<QualitySteering>>,
    cost_weights: Option<Arc<CostWeights>>,
    /// The weights, the rules or the demotions have changed since the last snapshot.
    has_new_weights: bool,
    /// In the order of the tables.
    dcdns: Vec<DcdnControl>,
    index_by_name: HashMap<String, usize>,
    fallbacks: [u64; Reason::ALL.len()],
    traffic: ServiceTraffic,
    sampler: KeySampler,
    recent: RecentSampler,
    /// Of every kind: since the last tick, and per second.
    decisions: (u64, SmoothRate),
    recorded_at: f64,
    reviewed_at: f64,
    /// Our part of the budget of a limit that the fleet has not yet spoken about.
    default_part: FleetPart,
    stored_fleet: Arc<StoredFleet>,
    is_fleet_lost: bool,
}

impl Controller {
    /// Starts with nothing learned, and every advertisement valid until further notice.
    pub fn new(tables: Arc<Tables>, weights: Weights, now: Duration) -> Self {
        let mut dcdns =
            Vec::from_iter(tables.dcdns.iter().map(|it| DcdnControl::new(it, FleetPart::ALONE)));
        dcdns.iter_mut().for_each(|dcdn| dcdn.follow_layout(&tables));
        Self {
            dcdns,
            index_by_name: index_by_name(&tables),
            default_part: FleetPart::ALONE,
            stored_fleet: Arc::default(),
            is_fleet_lost: false,
            counts_reader: CounterReader::new(tables),
            weights,
            overrides: Overrides::default(),
            quality: None,
            cost_weights: None,
            has_new_weights: false,
            retired: Vec::new(),
            unused: Vec::new(),
            fallbacks: Default::default(),
            traffic: ServiceTraffic::default(),
            sampler: KeySampler::default(),
            recent: RecentSampler::new(),
            decisions: Default::default(),
            recorded_at: now.as_secs_f64(),
            reviewed_at: now.as_secs_f64(),
        }
    }

    /// Moves to new tables, and to weights for their services and dCDNs. dCDNs keep their state by name.
    pub fn install(&mut self, tables: Arc<Tables>, weights: Weights) {
        self.set_weights(weights);
        self.collect_counts();
        self.follow_renames(&tables);
        let mut before: Vec<_> = std::mem::take(&mut self.dcdns).into_iter().map(Some).collect();
        for compiled in &tables.dcdns {
            let known =
                self.index_by_name.get(&compiled.policy.name).and_then(|&at| before[at].take());
            let mut dcdn = known.unwrap_or_else(|| DcdnControl::new(compiled, self.default_part));
            dcdn.install(compiled.clone(), self.default_part);
            dcdn.follow_layout(&tables);
            self.dcdns.push(dcdn);
        }
        // Samples name services and dCDNs by their places.
        let index_by_name = index_by_name(&tables);
        if index_by_name != self.index_by_name || tables.services != self.tables().services {
            self.recent = RecentSampler::new();
        }
        self.index_by_name = index_by_name;
        self.sampler.install(&tables);
        self.traffic.keep_only_those_of(&tables);
        self.retired.push(std::mem::replace(&mut self.counts_reader, CounterReader::new(tables)));
    }

    /// Keeps a dCDN's state under a new name. Call it before installing the tables with that name.
    pub fn rename_dcdn(&mut self, old: &str, new: &str) {
        if let Some(at) = self.index_by_name.remove(old) {
            self.index_by_name.insert(new.to_owned(), at);
        }
    }

    /// Changes tiers and weights from the next snapshot on, with no link.
    pub fn set_weights(&mut self, weights: Weights) {
        if weights.preferences() != self.weights.preferences() {
            self.traffic.restart_means(self.recorded_at);
        }
        (self.weights, self.overrides.due_at) = (weights, 0.0);
    }

    /// From the next snapshot on, the newcomers of these groups have their members' weights in place
    /// of the configured ones. A candidate that is not among the members keeps the newcomers that it has.
    pub fn set_cost_weights(&mut self, groups: &[ClientGroup]) {
        let weights = CostWeights::new(groups);
        if weights != self.cost_weights {
            (self.cost_weights, self.has_new_weights) = (weights, true);
        }
    }

    /// Steers by quality from the next snapshot on.
    pub fn set_quality(&mut self, steering: Arc<QualitySteering>) {
        let steering = Some(steering).filter(|it| !it.is_empty());
        let demotes =
            |it: &Option<Arc<QualitySteering>>| it.as_ref().is_some_and(|it| it.demotes_any());
        if demotes(&self.quality) != demotes(&steering) {
            self.traffic.restart_means(self.recorded_at);
        }
        self.has_new_weights |= self.quality.is_some() || steering.is_some();
        self.quality = steering;
    }

    /// The tables in service.
    pub fn tables(&self) -> &Arc<Tables> {
        &self.counts_reader.tables
    }

    /// Says how long a dCDN's advertisement may be used.
    pub fn set_validity(&mut self, dcdn: &str, validity: Validity) {
        if let Some(dcdn) = self.dcdn_mut(dcdn) {
            (dcdn.validity, dcdn.is_outdated) = (validity, true);
        }
    }

    /// Gives a dCDN's limits the values of its latest advertisement, now and under any later
    /// tables. `None` goes back to those that were compiled.
    pub fn set_limit_values(&mut self, dcdn: &str, limit_values: Option<LimitValues>) {
        self.dcdn_mut(dcdn)
            .into_iter()
            .for_each(|dcdn| dcdn.set_limit_values(limit_values.clone()));
    }

    /// Whether a dCDN's advertisement may have this metric: before the first there is no telling.
    /// `None` when there is no such dCDN.
    pub fn may_have(&self, dcdn: &str, metric: &MetricRef) -> Option<bool> {
        let DcdnInputs { compiled, limit_values, readings } =
            &self.dcdns[*self.index_by_name.get(dcdn)?].inputs;
        Some(
            readings.is_referred_to(metric)
                || limit_values.metrics.contains(metric)
                || compiled.policy.billed_metrics.contains(metric)
                || compiled.documents.is_none(),
        )
    }

    /// Says which of a dCDN's targets must get no traffic.
    pub fn set_unhealthy(&mut self, dcdn: &str, unhealthy: Unhealthy) {
        if let Some(dcdn) = self.dcdn_mut(dcdn).filter(|dcdn| dcdn.targets.unhealthy != unhealthy) {
            let changes_ranks = dcdn.targets.unhealthy.unproven != unhealthy.unproven;
            (dcdn.targets.unhealthy, dcdn.is_outdated) = (unhealthy, true);
            if changes_ranks {
                self.overrides.due_at = 0.0;
            }
        }
    }

    /// Takes in one telemetry value.
    pub fn report(
        &mut self,
        dcdn: &str,
        metric: &MetricRef,
        reading: Reading,
        now: Duration,
    ) -> Result<(), ReadingError> {
        let dcdn = self.dcdn_mut(dcdn).ok_or(ReadingError::UnknownDcdn)?;
        dcdn.report(metric, reading, now.as_secs_f64())
    }

    /// Takes in the decisions since the last tick, and sets every share anew.
    pub fn tick(&mut self, now: Duration) -> Snapshot {
        self.follow_overrides(now);
        let now = now.as_secs_f64();
        self.unused.clear();
        let is_long_enough = now - self.recorded_at >= SHORTEST_TICK;
        self.dcdns.iter_mut().filter(|_| is_long_enough).for_each(DcdnControl::begin_tick);
        self.collect_counts();
        if is_long_enough {
            self.record(now);
        }
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.set_shares(now));
        self.snapshot(now)
    }

    /// Sets the shares of the dCDNs that something has happened to. `None` when there are none,
    /// and the last snapshot still holds.
    pub fn refresh(&mut self, now: Duration) -> Option<Snapshot> {
        self.follow_overrides(now);
        let outdated = self.dcdns.iter_mut().filter(|dcdn| dcdn.is_outdated);
        let updated = outdated.map(|dcdn| dcdn.set_shares(now.as_secs_f64())).count();
        (updated > 0 || self.has_new_weights).then(|| self.snapshot(now.as_secs_f64()))
    }

    /// Hands over replaced tables, for a caller that would rather free them on another thread.
    pub fn take_unused_tables(&mut self) -> Vec<Arc<Tables>> {
        std::mem::take(&mut self.unused)
    }

    fn follow_renames(&mut self, new: &Tables) {
        let before = &self.counts_reader.tables.services;
        let is_same = Arc::ptr_eq(before, &new.services);
        let renames =
            if is_same { Renames::default() } else { Renames::between(before, &new.services) };
        if !renames.is_empty() {
            self.dcdns.iter_mut().for_each(|dcdn| dcdn.follow_renames(&renames));
            self.sampler.follow_renames(&renames);
        }
    }

    fn snapshot(&mut self, now: f64) -> Snapshot {
        self.has_new_weights = false;
        Snapshot {
            weights: self.weights.clone(),
            rules: self.overrides.rules.clone(),
            quality: self.quality.clone(),
            cost_weights: self.cost_weights.clone(),
            least_steered_mode: QualityMode::Steer,
            now,
            recent: self.recent.at(now, self.decisions.1.0),
            tables: self.counts_reader.tables.clone(),
            gates: self.gates(),
            sticky_gates: self.dcdns.iter().flat_map(DcdnControl::sticky_gates).collect(),
            allowances: self.dcdns.iter().map(|dcdn| dcdn.allowances.clone()).collect(),
            return_salt: hash::mix(self.recorded_at.to_bits()),
            heavy: self.sampler.heavy.clone(),
            http_sampling: self.sampler.sampling(Mode::Http),
            dns_sampling: self.sampler.sampling(Mode::Dns),
            log: None,
            target_cache: Arc::default(),
        }
    }

    fn collect_counts(&mut self) {
        let tables = self.counts_reader.tables.clone();
        for counts in self.counts_reader.collect(&mut self.fallbacks) {
            let dcdn = &mut self.dcdns[tables.destinations[counts.flow.destination].dcdn];
            dcdn.delegated += counts.admitted;
            dcdn.flow_at(counts.flow, &tables).count(counts.admitted, counts.refused);
            if tables.mode_of(counts.flow.destination) == Mode::Dns {
                self.sampler.count_queries(counts.admitted + counts.refused);
            }
        }
        for (destination, counts) in self.counts_reader.players() {
            let destination = &tables.destinations[destination];
            self.dcdns[destination.dcdn].count_players(destination.offer, counts, self.recorded_at);
            self.decisions.0 += counts.stayed;
        }
        self.decisions.0 += self.traffic.count(&self.counts_reader, self.recorded_at);
        self.retired.retain_mut(|counts_reader| {
            let in_use = Arc::get_mut(&mut counts_reader.tables).is_none();
            let then = counts_reader.tables.clone();
            for counts in counts_reader.collect(&mut self.fallbacks) {
                let name = then.dcdn_name(counts.flow.destination as u32);
                self.index_by_name
                    .get(name)
                    .into_iter()
                    .for_each(|&at| self.dcdns[at].count_late(counts, &then));
            }
            self.traffic.count(counts_reader, self.recorded_at);
            self.unused.extend((!in_use).then_some(then));
            in_use
        });
    }

    /// Ends a tick: from samples to flows, and from flows to limits.
    fn record(&mut self, now: f64) {
        let (tables, elapsed) = (self.counts_reader.tables.clone(), now - self.recorded_at);
        self.counts_reader.take_samples(|sample, key, is_admitted| {
            if tables.mode_of(key.destination) != Mode::Dns {
                return self.sampler.note_request(sample);
            }
            let size = self.sampler.note_query(sample, key.group, &tables, now);
            let dcdn = &mut self.dcdns[tables.destinations[key.destination].dcdn];
            dcdn.flow_at(key, &tables).note_answer(size, is_admitted);
        });
        self.sampler.advance(&tables, now, elapsed);
        self.decisions.1.add(std::mem::take(&mut self.decisions.0) as f64, elapsed, 1.0);
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.record_flows(now, elapsed, &self.sampler));
        let review = now - self.reviewed_at >= REVIEW_INTERVAL;
        self.schedule_turns(now);
        self.open_accounts(now, elapsed, review);
        self.dcdns.iter_mut().for_each(|dcdn| dcdn.record_limits(now, elapsed));
        (self.recorded_at, self.reviewed_at) = (now, if review { now } else { self.reviewed_at });
    }

    /// A gate for every flow of the tables.
    fn gates(&self) -> Arc<[Gate]> {
        let tables = &self.counts_reader.tables;
        let mut gates = Vec::with_capacity(tables.layout.flows());
        for is_heavy in [false, true] {
            gates.extend(
                self.dcdns.iter().flat_map(|dcdn| dcdn.offer_shares(is_heavy)).map(FlowShare::gate),
            );
            gates.push(Gate::of_fallback());
        }
        let of_group = gates.len();
        (1..tables.layout.groups.len()).for_each(|_| gates.extend_from_within(..of_group));
        let mut first_destination = 0;
        for dcdn in &self.dcdns {
            for flow in &dcdn.flows {
                let (group, is_heavy, destination) =
                    (flow.group, flow.is_heavy, first_destination + flow.offer);
                gates[tables.layout.flow(FlowKey { group, is_heavy, destination })] =
                    flow.allowed.gate();
            }
            first_destination += dcdn.inputs.compiled.offers.len();
        }
        gates.into()
    }

    fn dcdn_mut(&mut self, name: &str) -> Option<&mut DcdnControl> {
        Some(&mut self.dcdns[*self.index_by_name.get(name)?])
    }
}

fn index_by_name(tables: &Tables) -> HashMap<String, usize> {
    tables.dcdns.iter().map(|dcdn| dcdn.policy.name.clone()).zip(0..).collect()
}

/// Seconds. Counts over a shorter time say little about a rate, and wait for the next tick.
const SHORTEST_TICK: f64 = 0.05;
const REVIEW_INTERVAL: f64 = 0.5;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        CompiledDcdn, ContractLimit, DcdnPolicy, DcdnPreference, Preferences, Request,
        ServicePolicy,
    };

    #[test]
    fn a_panic_in_one_limit_closes_that_limit_alone_for_a_minute_and_says_so() {
        let services: Arc<[_]> =
            [ServicePolicy::new(vec!["host".into()], "fallback".parse().unwrap())].into();
        let compile = |name| {
            let limit =
                ContractLimit { limit_type: "requests".into(), hard: 1000, ..Default::default() };
            let (target, limits) = ("cdn".parse().ok(), vec![limit]);
            let policy = DcdnPolicy { advertises: false, target, limits, ..DcdnPolicy::new(name) };
            Arc::new(CompiledDcdn::new(policy.into(), &services, Default::default(), &[]).unwrap())
        };
        let dcdns = vec![
            DcdnPreference { priority: 0, ..DcdnPreference::new("a") },
            DcdnPreference::new("b"),
        ];
        let weights = Weights::new(services.clone(), Preferences { dcdns, routes: vec![vec![]] });
        let tables = Tables::link(services.clone(), vec![compile("a"), compile("b")], 0).unwrap();
        let mut controller = Controller::new(tables.into(), weights, Duration::ZERO);
        let state_at = |controller: &mut Controller, seconds| {
            let (now, request) =
                (Duration::from_secs(seconds), Request::http([0; 4].into(), "host"));
            let chosen = controller.tick(now).preview(&request).unwrap().dcdn().unwrap().to_owned();
            let limit = controller.view(now).describe().remove(0).limits.remove(0);
            (chosen, limit.enforced, limit.warning.is_some_and(|it| it.contains("internal error")))
        };
        assert_eq!(state_at(&mut controller, 1), ("a".into(), true, false));
        assert_eq!(
            controller.dcdns[0].limits[0].isolated(1.0, |_| panic!("on purpose")),
            None::<()>
        );
        assert_eq!(state_at(&mut controller, 60), ("b".into(), false, true));
        assert_eq!(state_at(&mut controller, 62), ("a".into(), true, false));
    }
}
