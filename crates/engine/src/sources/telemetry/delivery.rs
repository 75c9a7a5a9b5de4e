//! From a source's responses to readings in the controller.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::text::quote;
use cdni_fci::{Finding, MetricRef};
use ucdn_core::{Reading, ReadingError};

use super::advice;
use super::found::Found;
use super::response::{Response, ResponseAge, ResponseBody};
use crate::base::clock;
use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::totals::{NoRate, Total, Totals};
use crate::base::work::by_size;
use crate::config::{SourceLocation, TelemetrySection};
use crate::control::event::Event;
use crate::control::handle::ControlHandle;

/// The metrics that limits refer to.
pub(super) type WantedMetrics = BTreeMap<String, Use>;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Use {
    /// Seconds.
    pub(super) granularity: u64,
    pub(super) is_egress: bool,
}

pub(super) struct Delivery {
    pub(super) control: ControlHandle,
    /// `None` for the operator's own usage.
    pub(super) dcdn: Option<String>,
    pub(super) section: Arc<TelemetrySection>,
    pub(super) health: Arc<SourceHealth>,
    pub(super) wanted: Arc<WantedMetrics>,
    /// The last readable response and when it came, for metrics that are wanted only later.
    last: Option<(Arc<Response>, Duration)>,
    counters: BTreeMap<String, Totals>,
    accepted_at: BTreeMap<String, Duration>,
    warnings: BTreeMap<String, Finding>,
}

impl Delivery {
    pub(super) fn new(
        control: &ControlHandle,
        registry: &SourceRegistry,
        dcdn: Option<String>,
        section: &TelemetrySection,
        location: &SourceLocation,
    ) -> Self {
        Self {
            control: control.clone(),
            health: registry.add(dcdn.as_deref(), "telemetry", location),
            dcdn,
            section: Arc::new(section.clone()),
            wanted: Arc::default(),
            last: None,
            counters: BTreeMap::new(),
            accepted_at: BTreeMap::new(),
            warnings: BTreeMap::new(),
        }
    }

    pub(super) async fn take(&mut self, mut response: Response) {
        let now = clock::now();
        if let Some((last, _)) = self.last.as_ref().filter(|(_, then)| now < *then + SAME_FORMAT) {
            response.body.follow(&last.body);
        }
        let received = match response.origin {
            ResponseAge::Server(age) => now.saturating_sub(age),
            ResponseAge::File(written) if self.section.cadence().max_age.is_some() => {
                clock::from_wall(written).min(now)
            }
            ResponseAge::File(_) => now,
        };
        self.deliver(Arc::new(response), received, self.names()).await;
    }

    pub(super) async fn want(&mut self, wanted: Arc<WantedMetrics>) {
        let before = std::mem::replace(&mut self.wanted, wanted);
        let names = self.names();
        self.counters.retain(|name, _| names.contains(name));
        self.accepted_at.retain(|name, _| names.contains(name));
        self.warnings.retain(|name, _| names.contains(name));
        let new: BTreeSet<_> =
            names.into_iter().filter(|name| before.get(name) != self.wanted.get(name)).collect();
        if let Some((response, received)) = self.last.clone().filter(|_| !new.is_empty()) {
            self.deliver(response, received, new).await;
        }
    }

    pub(super) fn has_counters(&self) -> bool {
        !self.counters.is_empty()
    }

    pub(super) fn may_count(&self) -> bool {
        self.has_counters()
            || self
                .last
                .as_ref()
                .is_some_and(|(it, _)| matches!(it.body, ResponseBody::Exposition { .. }))
    }

    fn names(&self) -> BTreeSet<String> {
        self.wanted.keys().chain(self.section.metrics.keys()).cloned().collect()
    }

    /// A metric that is no reading costs only itself.
    async fn deliver(
        &mut self,
        response: Arc<Response>,
        received: Duration,
        names: BTreeSet<String>,
    ) {
        let (names, section, read) =
            (Vec::from_iter(names), self.section.clone(), response.clone());
        let outcomes = by_size(response.body.bytes(), move || {
            read.body.read(&names, &section).map(|it| (names, it))
        });
        let (names, outcomes) = match outcomes.await.unwrap_or_else(|error| Err(error.to_string()))
        {
            Ok(outcomes) => outcomes,
            Err(cause) => return self.health.fail(cause),
        };
        let origin = response.origin;
        self.last = Some((response, received));
        let (mut faults, mut readings) = (Vec::new(), Vec::new());
        for (name, outcome) in names.iter().zip(outcomes) {
            match outcome.and_then(|found| self.reading(name, &found, received)) {
                Ok(reading) => readings.extend(reading.map(|it| (name, it))),
                Err(cause) => faults.push(format!("{}: {cause}", quote(name))),
            }
        }
        // With no list of metrics, the operator's own source may give any of the six types.
        if self.dcdn.is_none() && self.section.metrics.is_empty() && !readings.is_empty() {
            faults.clear();
        }
        let named =
            readings.iter().map(|(name, it)| (MetricRef::new(&self.section.source, *name), *it));
        let (dcdn, named) = (self.dcdn.clone(), named.collect());
        let verdicts = self
            .control
            .ask(|reply| Event::Polled { dcdn, readings: named, received, reply })
            .await;
        for ((name, reading), verdict) in readings.into_iter().zip(verdicts.unwrap_or_default()) {
            faults.extend(self.judge(name, reading, verdict, received));
        }
        let period = names.iter().map(|name| self.period(name)).max().unwrap_or_default();
        self.health.warn(
            advice::on_age(origin, &self.section, period)
                .into_iter()
                .chain(self.warnings.values().cloned())
                .collect(),
        );
        if faults.is_empty() { self.health.succeed() } else { self.health.fail(faults.join("; ")) }
    }

    /// `None` while a total has yet to give a rate.
    fn reading(
        &mut self,
        name: &str,
        found: &Found,
        received: Duration,
    ) -> Result<Option<Reading>, String> {
        let Use { granularity, is_egress } = self.wanted.get(name).copied().unwrap_or_default();
        match is_egress.then(|| advice::on_bytes(name, found, &self.section)).flatten() {
            Some(warning) => _ = self.warnings.insert(name.to_owned(), warning),
            None => _ = self.warnings.remove(name),
        }
        self.health.note_match(&self.section.source, name, || advice::describe(found));
        let value = if found.is_counter {
            let totals = found.series.iter().map(|it| Total {
                series: it.id,
                value: it.value,
                at: it.sampled_at.unwrap_or(received).as_secs_f64(),
            });
            let counter = self.counters.entry(name.to_owned()).or_default();
            match counter.rate(totals, received.as_secs_f64(), self.section.interval.0.as_secs_f64(), granularity.min(86_400) as f64) {
                Ok(rate) => rate,
                Err(NoRate::TooEarly) => return Ok(None),
                Err(NoRate::Fell) => return Err("the total has fallen, which is no reading; if it is a gauge, set counter = false".into()),
            }
        } else {
            found.total()
        };
        // A rate that we work out ourselves is known to end at the poll.
        let sampled_at = found.sampled_at().or(found.is_counter.then_some(received));
        Ok(Some(Reading {
            value: value * self.section.scale_of(name),
            sampled_at,
            cadence: self.section.cadence(),
        }))
    }

    /// The longest that a healthy source goes without news of a metric.
    fn period(&self, name: &str) -> Duration {
        let granularity = self.wanted.get(name).map_or(0, |it| it.granularity.min(86_400));
        Duration::from_secs(granularity).max(self.section.interval.0)
    }

    /// The fault in a reading that the controller has seen, if it has one.
    fn judge(
        &mut self,
        name: &str,
        reading: Reading,
        verdict: Result<(), ReadingError>,
        received: Duration,
    ) -> Option<String> {
        let Err(error) = verdict else {
            self.accepted_at.insert(name.to_owned(), received);
            return None;
        };
        let patience = 3 * self.period(name);
        let skew = match (error, reading.sampled_at) {
            // A source is polled more often than it has news.
            (ReadingError::Frozen, _)
                if received
                    < *self.accepted_at.entry(name.to_owned()).or_insert(received) + patience =>
            {
                return None;
            }
            // It is a cache's copy or an unchanged file, whose age shows by itself.
            (ReadingError::Frozen, None) => return None,
            (ReadingError::FromTheFuture, Some(time)) => {
                format!(
                    ", a clock skew of {:.0} min",
                    (time.saturating_sub(received)).as_secs_f64() / 60.0
                )
            }
            _ => String::new(),
        };
        Some(format!("{}: {error}{skew}", quote(name)))
    }
}

/// For so long after a page, the next is taken to be of the same format.
const SAME_FORMAT: Duration = Duration::from_secs(600);
