//! From a source's responses to readings in the controller.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;
use cdni_fci::text::quote;
use ucdn_core::{Reading, ReadingError};

use super::counter::Counter;
use super::found::Found;
use super::response::Response;
use crate::base::clock;
use crate::base::health::{Health, Register};
use crate::base::work::by_size;
use crate::config::{Location, TelemetrySection};
use crate::control::event::Event;
use crate::control::handle::Control;

/// The metrics that limits refer to, each with its granularity in seconds.
pub(super) type Wanted = BTreeMap<String, u64>;

pub(super) struct Delivery {
    pub(super) control: Control,
    /// `None` for the operator's own usage.
    pub(super) dcdn: Option<String>,
    pub(super) section: Arc<TelemetrySection>,
    pub(super) health: Arc<Health>,
    pub(super) wanted: Arc<Wanted>,
    /// The last readable response and when it came, for metrics that are wanted only later.
    last: Option<(Arc<Response>, Duration)>,
    counters: BTreeMap<String, Counter>,
    accepted_at: BTreeMap<String, Duration>,
}

impl Delivery {
    pub(super) fn new(
        control: &Control,
        register: &Register,
        dcdn: Option<String>,
        section: &TelemetrySection,
        location: &Location,
    ) -> Self {
        Self {
            control: control.clone(),
            health: register.add(dcdn.as_deref(), "telemetry", location),
            dcdn,
            section: Arc::new(section.clone()),
            wanted: Arc::default(),
            last: None,
            counters: BTreeMap::new(),
            accepted_at: BTreeMap::new(),
        }
    }

    pub(super) async fn take(&mut self, response: Response) {
        self.deliver(Arc::new(response), clock::now(), self.names()).await;
    }

    pub(super) async fn want(&mut self, wanted: Arc<Wanted>) {
        let before = self.names();
        self.wanted = wanted;
        let names = self.names();
        self.counters.retain(|name, _| names.contains(name));
        self.accepted_at.retain(|name, _| names.contains(name));
        if let Some((response, received)) = self.last.clone().filter(|_| !names.is_subset(&before))
        {
            self.deliver(response, received, &names - &before).await;
        }
    }

    pub(super) fn has_counters(&self) -> bool {
        !self.counters.is_empty()
    }

    pub(super) fn may_count(&self) -> bool {
        self.has_counters()
            || self.last.as_ref().is_some_and(|(it, _)| matches!(**it, Response::Exposition(_)))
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
        let outcomes =
            by_size(response.bytes(), move || read.read(&names, &section).map(|it| (names, it)));
        let (names, outcomes) = match outcomes.await.unwrap_or_else(|error| Err(error.to_string()))
        {
            Ok(outcomes) => outcomes,
            Err(cause) => return self.health.fail(cause),
        };
        self.last = Some((response, received));
        let (mut faults, mut readings) = (Vec::new(), Vec::new());
        for (name, outcome) in names.iter().zip(outcomes) {
            match outcome {
                Ok(found) => {
                    readings.extend(self.reading(name, &found, received).map(|it| (name, it)))
                }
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
        if faults.is_empty() { self.health.succeed() } else { self.health.fail(faults.join("; ")) }
    }

    fn reading(&mut self, name: &str, found: &Found, received: Duration) -> Option<Reading> {
        let value = match found.is_counter {
            true => self.counters.entry(name.to_owned()).or_default().rate(found, received)?,
            false => found.total(),
        };
        // A rate that we work out ourselves is known to end at the poll.
        let sampled_at = found.sampled_at.or(found.is_counter.then_some(received));
        Some(Reading {
            value: value * self.section.scale_of(name),
            sampled_at,
            cadence: self.section.cadence(),
        })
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
        let granularity =
            Duration::from_secs(self.wanted.get(name).copied().unwrap_or(0).min(86_400));
        let patience = 3 * granularity.max(self.section.interval.0);
        let skew = match (error, reading.sampled_at) {
            // A source is polled more often than it has news.
            (ReadingError::Frozen, _)
                if received
                    < *self.accepted_at.entry(name.to_owned()).or_insert(received) + patience =>
            {
                return None;
            }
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
