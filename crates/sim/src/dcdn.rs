//! A simulated dCDN: what it advertises, what it carries, and what it reports.

use std::time::Duration;

use cdni_fci::MetricRef;
use fastrand::Rng;
use serde_json::{Value, json};
use ucdn_core::{Cadence, Control, DcdnPolicy, Hint, Reading};

use crate::audience::{block_of, normal};
use crate::scenario::{DcdnSpec, LimitSpec, Scenario};
use crate::{Meter, Sessions};

pub(crate) struct Dcdn<'a> {
    pub(crate) spec: &'a DcdnSpec,
    pub(crate) regions: Vec<Region>,
    pub(crate) limits: Vec<Limit<'a>>,
}

#[derive(Clone, Default)]
pub(crate) struct Region {
    pub(crate) is_served: bool,
    pub(crate) sessions: Sessions,
    /// In this second.
    pub(crate) admitted: f64,
    /// Viewers in this second whom no preferred dCDN took.
    pub(crate) offered: f64,
}

pub(crate) struct Limit<'a> {
    pub(crate) spec: &'a LimitSpec,
    pub(crate) metric: MetricRef,
    pub(crate) regions: Vec<usize>,
    meter: Meter,
    published: Option<f64>,
    /// Admissions that still count, for a limit with a retention.
    retained: f64,
    pub(crate) usage: f64,
    /// Where usage would settle if all that is offered were admitted.
    pub(crate) demand: f64,
    pub(crate) admitted: f64,
}

impl<'a> Dcdn<'a> {
    pub(crate) fn new(spec: &'a DcdnSpec, scenario: &Scenario) -> Self {
        let all = 0..scenario.audience.regions.len();
        let within =
            |list: &Option<Vec<usize>>, at| list.as_ref().is_none_or(|list| list.contains(&at));
        let limits = spec.limits.iter().enumerate().map(|(at, limit)| Limit {
            spec: limit,
            metric: MetricRef::new("telemetry", format!("metric-{at}")),
            regions: all
                .clone()
                .filter(|&at| within(&limit.regions, at) && within(&spec.regions, at))
                .collect(),
            meter: meter(limit, limit.base),
            published: None,
            retained: 0.0,
            usage: limit.base,
            demand: limit.base,
            admitted: 0.0,
        });
        let regions = all
            .clone()
            .map(|at| Region { is_served: within(&spec.regions, at), ..Region::default() });
        Self { spec, regions: regions.collect(), limits: limits.collect() }
    }

    pub(crate) fn policy(&self, control: Control) -> DcdnPolicy {
        let hints = self.spec.limits.iter().filter_map(|limit| {
            let (hint, limit_type) = (limit.hint?, limit.limit_type.clone());
            Some(Hint {
                limit_type,
                cost: hint.cost,
                duration: Duration::from_secs_f64(hint.duration.0),
            })
        });
        DcdnPolicy {
            target: "cdn.example".parse().ok(),
            priority: self.spec.priority,
            weight: self.spec.weight,
            control,
            hints: hints.collect(),
            ..DcdnPolicy::new(&self.spec.name)
        }
    }

    pub(crate) fn advertisement(&self, now: f64) -> Value {
        let capability = |kind: &str, value: Value, regions: Vec<usize>| {
            let blocks: Vec<String> = regions.into_iter().map(block_of).collect();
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
        capabilities.extend(self.limits.iter().map(|limit| {
            let (soft, hard) = limit.levels(now);
            let advertised = json!({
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
    pub(crate) fn assume_steady_past(&mut self, session: f64) {
        self.advance(0.0, session);
        self.limits.iter_mut().for_each(|limit| limit.meter = meter(limit.spec, limit.usage));
    }

    /// Ends a second.
    pub(crate) fn advance(&mut self, now: f64, session: f64) {
        self.regions.iter_mut().for_each(|region| region.sessions.advance());
        for limit in &mut self.limits {
            let sum = |of: fn(&Region) -> f64| {
                limit.regions.iter().map(|&at| of(&self.regions[at])).sum::<f64>()
            };
            let cost = limit.spec.cost
                * limit.spec.cost_change.map_or(1.0, |change| change.factor_at(now));
            limit.admitted = sum(|region| region.admitted);
            let (present, hold) = match limit.spec.retention {
                Some(retention) => {
                    limit.retained = limit.retained * (-1.0 / retention.0).exp() + limit.admitted;
                    (limit.retained, retention.0)
                }
                None => (sum(|region| region.sessions.present()), session),
            };
            limit.usage = limit.spec.base + cost * present;
            let demand = limit.spec.base + cost * hold * sum(|region| region.offered);
            limit.demand += (demand - limit.demand) / DEMAND_SMOOTHING;
            limit.meter.record(limit.usage);
        }
        self.regions.iter_mut().for_each(|region| (region.admitted, region.offered) = (0.0, 0.0));
    }
}

impl Limit<'_> {
    /// Soft and hard. Without a soft limit, the two are equal.
    pub(crate) fn levels(&self, now: f64) -> (f64, f64) {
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
        if is_due || self.published.is_none() {
            self.published =
                Some(self.meter.read() * (1.0 + self.spec.noise * normal(rng)).max(0.0));
        }
    }

    /// What a router gets at this second, if it polls now and the source answers. Routers poll
    /// out of step.
    pub(crate) fn poll(&self, second: u64, router: usize, is_first: bool) -> Option<Reading> {
        let interval = self.spec.interval.0 as u64;
        let is_polled = is_first || (second + 3 * router as u64 + 1).is_multiple_of(interval);
        let is_down = self.spec.outage.is_some_and(|outage| outage.contains(second as f64));
        let cadence = Cadence { interval: Duration::from_secs(interval), max_age: None };
        self.published.filter(|_| is_polled && !is_down).map(|value| Reading {
            value,
            sampled_at: None,
            cadence,
        })
    }
}

fn meter(spec: &LimitSpec, initial: f64) -> Meter {
    Meter::new(
        spec.granularity.0 as usize,
        (spec.latency.0 + spec.hidden_latency.0) as usize,
        spec.percentile,
        initial,
    )
}

/// Seconds; enough to keep chance arrivals from deciding whether demand is over a limit.
const DEMAND_SMOOTHING: f64 = 10.0;
