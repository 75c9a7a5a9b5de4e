//! A simulated dCDN: what it advertises, what it carries, and what it reports.

use std::ops::Range;
use std::time::Duration;

use cdni_fci::MetricRef;
use fastrand::Rng;
use serde_json::{Value, json};
use ucdn_core::{Action, Cadence, ContractLimit, Control, DcdnPolicy, Reading};

use crate::audience::normal;
use crate::scenario::{DcdnSpec, Outlier, Scenario, ScenarioLimit, ServiceSpec, area_of, block_of};
use crate::{Meter, Sessions};

pub(crate) struct SimulatedDcdn<'a> {
    pub(crate) spec: &'a DcdnSpec,
    pub(crate) regions: Vec<Region>,
    pub(crate) limits: Vec<SimulatedLimit<'a>>,
}

#[derive(Clone)]
pub(crate) struct Region {
    pub(crate) is_served: bool,
    /// One for each audience.
    pub(crate) loads: Vec<RegionLoad>,
}

#[derive(Clone, Default)]
pub(crate) struct RegionLoad {
    pub(crate) sessions: Sessions,
    /// Steered players, who may leave before their sessions end.
    pub(crate) players: f64,
    /// In this second.
    pub(crate) admitted: f64,
    /// Viewers in this second whom no preferred dCDN took.
    pub(crate) offered: f64,
}

pub(crate) struct SimulatedLimit<'a> {
    pub(crate) spec: &'a ScenarioLimit,
    pub(crate) metric: MetricRef,
    pub(crate) regions: Vec<usize>,
    /// What overrides make of it; the one that wins comes first.
    ordered: Vec<OrderedLevels>,
    meter: Meter,
    published: Option<f64>,
    /// Until it has been published.
    wild: Option<Outlier>,
    /// Usage that still counts, for a limit with a retention.
    retained: f64,
    pub(crate) usage: f64,
    /// Where usage would settle if all that is offered were admitted.
    pub(crate) demand: f64,
    pub(crate) admitted: f64,
    pub(crate) offered: f64,
}

struct OrderedLevels {
    during: Range<f64>,
    soft_and_hard: (f64, f64),
}

impl<'a> SimulatedDcdn<'a> {
    pub(crate) fn new(spec: &'a DcdnSpec, scenario: &Scenario) -> Self {
        let all = 0..scenario.regions();
        let within =
            |list: &Option<Vec<usize>>, at| list.as_ref().is_none_or(|list| list.contains(&at));
        let limits = spec.limits.iter().enumerate().map(|(at, limit)| SimulatedLimit {
            spec: limit,
            metric: MetricRef::new("telemetry", format!("metric-{at}")),
            regions: all
                .clone()
                .filter(|&at| within(&limit.regions, at) && within(&spec.regions, at))
                .collect(),
            ordered: ordered_levels(&spec.name, limit, scenario),
            meter: meter(limit, limit.base),
            published: None,
            wild: limit.wild,
            retained: 0.0,
            usage: limit.base,
            demand: limit.base,
            admitted: 0.0,
            offered: 0.0,
        });
        let regions = all.clone().map(|at| Region {
            is_served: within(&spec.regions, at),
            loads: vec![RegionLoad::default(); scenario.services.len()],
        });
        Self { spec, regions: regions.collect(), limits: limits.collect() }
    }

    pub(crate) fn policy(&self, control: Control) -> DcdnPolicy {
        let hints =
            self.spec.limits.iter().filter_map(|limit| Some(limit.hint?.of(&limit.limit_type)));
        let contracts =
            self.limits.iter().filter(|it| it.spec.contract).map(|limit| ContractLimit {
                id: limit.spec.id.clone().unwrap_or_default(),
                limit_type: limit.spec.limit_type.clone(),
                hard: limit.spec.written_levels().0,
                soft: limit.spec.written_levels().1,
                footprints: vec![area_of(&limit.regions).into()],
                telemetry: Some(limit.metric.clone()),
                granularity: None,
                latency: None,
            });
        DcdnPolicy {
            limits: contracts.collect(),
            target: "cdn.example".parse().ok(),
            control,
            on_unknown_usage: self.spec.on_unknown_usage,
            hints: hints.collect(),
            ..DcdnPolicy::new(&self.spec.name)
        }
    }

    pub(crate) fn advertisement(&self, now: f64) -> Value {
        let capability = |kind: &str, value: Value, regions: Vec<usize>| {
            let blocks = Vec::from_iter(regions.into_iter().map(|it| block_of(it).to_string()));
            let footprints = json!([{"footprint-type": "ipv4cidr", "footprint-value": blocks}]);
            json!({"capability-type": kind, "capability-value": value, "footprints": footprints})
        };
        let served: Vec<usize> =
            (0..self.regions.len()).filter(|&at| self.regions[at].is_served).collect();
        let metrics = self.limits.iter().map(|limit| {
            json!({
                "name": limit.metric.metric,
                "time-granularity": limit.spec.granularity.0 as u64,
                "latency": limit.spec.latency.0 as u64,
                "data-percentile": limit.spec.percentile,
            })
        });
        let source =
            json!({"id": "telemetry", "type": "generic", "metrics": Value::from_iter(metrics)});
        let mut capabilities = vec![
            capability(
                "FCI.DeliveryProtocol",
                json!({"delivery-protocols": ["https/1.1"]}),
                served.clone(),
            ),
            capability("FCI.Telemetry", json!({"sources": [source]}), served),
        ];
        capabilities.extend(self.limits.iter().filter(|it| !it.spec.contract).map(|limit| {
            let (soft, hard) = limit.advertised_levels(now);
            let advertised = json!({
                "id": limit.spec.id,
                "limit-type": limit.spec.limit_type,
                "maximum-hard": hard as u64,
                "maximum-soft": limit.spec.soft.map(|_| soft as u64),
                "telemetry-source": limit.metric,
            });
            capability("FCI.CapacityLimits", json!({"limits": [advertised]}), limit.regions.clone())
        }));
        json!({ "capabilities": capabilities })
    }

    /// Makes the present load the load since long before the start.
    pub(crate) fn assume_steady_past(&mut self, services: &[ServiceSpec]) {
        self.advance(0.0, services);
        self.limits.iter_mut().for_each(|limit| limit.meter = meter(limit.spec, limit.usage));
    }

    /// Ends a second.
    pub(crate) fn advance(&mut self, now: f64, services: &[ServiceSpec]) {
        if self.spec.down.is_some_and(|down| down.contains(now)) {
            self.loads().for_each(|load| load.sessions = Sessions::default());
        }
        self.loads().for_each(|load| load.sessions.advance());
        for limit in &mut self.limits {
            limit.advance(now, &self.regions, services);
        }
        self.loads().for_each(|load| (load.admitted, load.offered) = (0.0, 0.0));
    }

    pub(crate) fn viewers(&self) -> f64 {
        let loads = self.regions.iter().flat_map(|region| &region.loads);
        loads.map(|load| load.sessions.present() + load.players).sum()
    }

    fn loads(&mut self) -> impl Iterator<Item = &mut RegionLoad> {
        self.regions.iter_mut().flat_map(|region| &mut region.loads)
    }
}

impl SimulatedLimit<'_> {
    /// Soft and hard. Without a soft limit, the two are equal.
    pub(crate) fn levels(&self, now: f64) -> (f64, f64) {
        let ordered = self.ordered.iter().find(|it| it.during.contains(&now));
        ordered.map_or_else(|| self.advertised_levels(now), |it| it.soft_and_hard)
    }

    fn advertised_levels(&self, now: f64) -> (f64, f64) {
        let changed = self.spec.limit_change.filter(|change| now >= change.at.0);
        let factor = changed.map_or(1.0, |change| change.factor);
        (self.spec.soft.unwrap_or(self.spec.hard) * factor, self.spec.hard * factor)
    }

    /// Called once a second, with the noise of any new value.
    pub(crate) fn publish(&mut self, second: u64, rng: &mut Rng) {
        let is_due = match self.spec.sliding {
            true => second.is_multiple_of(self.spec.interval.0 as u64),
            false => self.meter.is_due(second),
        };
        let stuck = self.spec.stuck.filter(|stuck| stuck.contains(second as f64));
        let is_frozen = stuck.is_some_and(|stuck| stuck.value.is_none());
        if (is_due && !is_frozen) || self.published.is_none() {
            let value = stuck.and_then(|stuck| stuck.value).unwrap_or_else(|| self.meter.read());
            let wild = self.wild.take_if(|wild| wild.at.0 <= second as f64);
            let noisy = value * (1.0 + self.spec.noise * normal(rng)).max(0.0);
            self.published = Some(wild.map_or(noisy, |wild| wild.value));
        }
    }

    fn advance(&mut self, now: f64, regions: &[Region], services: &[ServiceSpec]) {
        let spec = self.spec;
        let (mut present, mut arrived, mut demand) = (0.0, 0.0, 0.0);
        (self.admitted, self.offered) = (0.0, 0.0);
        for &at in &self.regions {
            for (load, service) in regions[at].loads.iter().zip(services) {
                let cost = service.cost.get(&spec.limit_type).unwrap_or(&spec.cost);
                present += cost * (load.sessions.present() + load.players);
                arrived += cost * load.admitted;
                demand +=
                    cost * load.offered * spec.retention.unwrap_or(service.audience.session).0;
                self.admitted += load.admitted;
                self.offered += load.offered;
            }
        }
        if let Some(retention) = spec.retention {
            self.retained = self.retained * (-1.0 / retention.0).exp() + arrived;
            present = self.retained;
        }
        let factor = spec.cost_change.map_or(1.0, |change| change.factor_at(now));
        self.usage = spec.base + factor * present;
        self.demand += (spec.base + factor * demand - self.demand) / DEMAND_SMOOTHING;
        self.meter.record(self.usage);
    }

    /// What a router gets at this second, if it polls now and the source answers. Routers poll
    /// out of step.
    pub(crate) fn poll(&self, second: u64, router: usize, is_first: bool) -> Option<Reading> {
        let interval = self.spec.interval.0 as u64;
        let is_polled = is_first || (second + 3 * router as u64 + 1).is_multiple_of(interval);
        let is_down = self.spec.outage.is_some_and(|outage| outage.contains(second as f64));
        let cadence = Cadence::every(Duration::from_secs(interval));
        self.published.filter(|_| is_polled && !is_down).map(|value| Reading {
            value,
            sampled_at: None,
            cadence,
        })
    }
}

fn ordered_levels(dcdn: &str, limit: &ScenarioLimit, scenario: &Scenario) -> Vec<OrderedLevels> {
    let mut overrides = Vec::from_iter(scenario.overrides.iter());
    overrides.sort_by_key(|it| std::cmp::Reverse((it.from, &it.name)));
    let own = overrides.into_iter().filter_map(|it| match &it.action {
        Action::Limit(change) if change.dcdn == dcdn && limit.id.as_ref() == Some(&change.id) => {
            let (hard, soft) = change.levels(&limit.limit_type, limit.written_levels()).ok()?;
            let during =
                it.from.as_secs_f64()..it.until.map_or(f64::INFINITY, |it| it.as_secs_f64());
            Some(OrderedLevels {
                during,
                soft_and_hard: (soft.unwrap_or(hard) as f64, hard as f64),
            })
        }
        _ => None,
    });
    own.collect()
}

fn meter(spec: &ScenarioLimit, initial: f64) -> Meter {
    Meter::new(
        spec.granularity.0 as usize,
        (spec.latency.0 + spec.hidden_latency.0) as usize,
        spec.percentile,
        initial,
    )
}

/// Seconds; enough to keep chance arrivals from deciding whether demand is over a limit.
const DEMAND_SMOOTHING: f64 = 10.0;
