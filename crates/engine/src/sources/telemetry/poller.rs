//! One task that polls one telemetry source and reports its readings.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cdni_fci::text::quote;
use cdni_fci::{LIMIT_TYPES, MetricRef};
use tokio::sync::Notify;
use ucdn_core::{Reading, ReadingError};

use super::counter::Counter;
use super::response::Response;
use crate::base::clock;
use crate::base::health::Health;
use crate::base::task::{Task, jittered, lock};
use crate::config::{Location, Sources, TelemetrySection, Tls};
use crate::control::hub::Hub;
use crate::fetch::{Failure, Fetcher, Terms};
use crate::sources::watch::Surroundings;

/// The metrics that limits refer to, each with its granularity in seconds.
pub(super) type Wanted = BTreeMap<String, u64>;

/// Polling stops when this is dropped.
pub(crate) struct Poller {
    source: Arc<Source>,
    _task: Task,
}

struct Source {
    hub: Arc<Hub>,
    /// `None` for the operator's own usage.
    dcdn: Option<String>,
    section: TelemetrySection,
    location: Location,
    health: Arc<Health>,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    attempts: u32,
    wanted: Wanted,
    /// The last response and when it came, for metrics that are wanted only later.
    last: Option<(Response, Duration)>,
    counters: BTreeMap<String, Counter>,
    accepted_at: BTreeMap<String, Duration>,
}

impl Poller {
    pub(super) fn for_dcdn(
        hub: &Arc<Hub>,
        surroundings: &Surroundings,
        sources: &Sources,
        section: &TelemetrySection,
        location: Location,
    ) -> Self {
        let fetcher = match section.auth.is_some() || section.tls.is_some() {
            true => own_fetcher(
                section,
                section.tls.as_ref().unwrap_or(&sources.tls.roots_only()),
                sources.timeout,
            ),
            false => surroundings.fetcher.clone(),
        };
        Self::start(
            hub,
            surroundings.dcdn.clone(),
            section,
            location,
            fetcher,
            surroundings.changed.clone(),
        )
    }

    /// `None` for a source that is pushed.
    pub(crate) fn for_own_usage(hub: &Arc<Hub>, section: &TelemetrySection) -> Option<Self> {
        let fetcher = own_fetcher(section, &section.tls.clone().unwrap_or_default(), OWN_TIMEOUT);
        let poller = Self::start(hub, None, section, section.url.clone()?, fetcher, Arc::default());
        if section.metrics.is_empty() {
            poller.want(LIMIT_TYPES.iter().map(|&name| (name.to_owned(), 0)).collect());
        }
        Some(poller)
    }

    fn start(
        hub: &Arc<Hub>,
        dcdn: Option<String>,
        section: &TelemetrySection,
        location: Location,
        fetcher: Arc<Fetcher>,
        tried: Arc<Notify>,
    ) -> Self {
        let source = Arc::new(Source {
            health: hub.register.add(dcdn.as_deref(), "telemetry", &location),
            hub: hub.clone(),
            dcdn,
            section: section.clone(),
            location,
            progress: Mutex::default(),
        });
        hub.state().telemetry_locations.insert(source.key(), source.location.clone());
        Self { source: source.clone(), _task: Task::spawn(source.poll(fetcher, tried)) }
    }

    pub(super) fn location(&self) -> &Location {
        &self.source.location
    }

    pub(super) fn is_configured(&self) -> bool {
        self.source.section.url.is_some()
    }

    /// A counter needs two scrapes to give a rate.
    pub(super) fn was_tried(&self) -> bool {
        let progress = lock(&self.source.progress);
        progress.attempts > u32::from(!progress.counters.is_empty())
    }

    pub(super) fn want(&self, wanted: Wanted) {
        let mut progress = lock(&self.source.progress);
        let before = self.source.names(&progress);
        progress.wanted = wanted;
        let names = self.source.names(&progress);
        let new = &names - &before;
        progress.counters.retain(|name, _| names.contains(name));
        progress.accepted_at.retain(|name, _| names.contains(name));
        if !new.is_empty() && progress.last.is_some() {
            self.source.deliver(&mut progress, new);
        }
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        let mut state = self.source.hub.state();
        if state.telemetry_locations.get(&self.source.key()) == Some(&self.source.location) {
            state.telemetry_locations.remove(&self.source.key());
        }
    }
}

impl Source {
    async fn poll(self: Arc<Self>, fetcher: Arc<Fetcher>, tried: Arc<Notify>) {
        loop {
            let started = tokio::time::Instant::now();
            let outcome = Response::fetch(&self.section, &self.location, &fetcher).await;
            let (wait, is_early) = self.take(outcome);
            if is_early {
                tried.notify_one();
            }
            tokio::time::sleep_until(started + wait).await;
        }
    }

    /// Returns when to poll next, and whether anybody may still be waiting for a first try.
    fn take(&self, outcome: Result<Response, Failure>) -> (Duration, bool) {
        let mut progress = lock(&self.progress);
        let mut wait = jittered(self.section.interval.0, 0.9, 1.0);
        match outcome {
            Ok(response) => {
                progress.last = Some((response, clock::now()));
                let names = self.names(&progress);
                self.deliver(&mut progress, names);
            }
            Err(failure) => {
                wait = wait.max(failure.retry_after.unwrap_or_default());
                self.health.fail(failure);
            }
        }
        progress.attempts = progress.attempts.saturating_add(1);
        let may_count = matches!(progress.last, Some((Response::Exposition(_), _)))
            || !progress.counters.is_empty();
        if progress.attempts == 1 && may_count {
            wait = wait.min(SECOND_SCRAPE);
        }
        (wait, progress.attempts <= 2)
    }

    fn names(&self, progress: &Progress) -> BTreeSet<String> {
        progress.wanted.keys().chain(self.section.metrics.keys()).cloned().collect()
    }

    /// Reports these metrics from the last response. One that is no reading costs only itself.
    fn deliver(&self, progress: &mut Progress, names: BTreeSet<String>) {
        let Progress { last: Some((response, received)), counters, accepted_at, wanted, .. } =
            progress
        else {
            return;
        };
        let mut faults = Vec::new();
        let mut readings = Vec::new();
        for name in &names {
            let value = response.find(name, &self.section).map(|found| {
                let value = match found.is_counter {
                    true => counters.entry(name.clone()).or_default().rate(&found, *received)?,
                    false => found.total(),
                };
                // A rate that we work out ourselves is known to end at the poll.
                Some((value, found.sampled_at.or(found.is_counter.then_some(*received))))
            });
            match value {
                Ok(None) => {}
                Ok(Some((value, sampled_at))) => {
                    let value = value * self.section.scale_of(name);
                    readings.push((
                        name,
                        Reading { value, sampled_at, cadence: self.section.cadence() },
                    ));
                }
                Err(cause) => faults.push(format!("{}: {cause}", quote(name))),
            }
        }
        // With no list of metrics, the operator's own source may give any of the six types.
        if self.dcdn.is_none() && self.section.metrics.is_empty() && !readings.is_empty() {
            faults.clear();
        }
        self.hub.update(|state| {
            for (name, reading) in readings {
                let metric = MetricRef::new(&self.section.source, name);
                let granularity =
                    Duration::from_secs(wanted.get(name).copied().unwrap_or(0).min(86_400));
                let patience = 3 * granularity.max(self.section.interval.0);
                match state.report(self.dcdn.as_deref(), &metric, reading, *received) {
                    Ok(()) => _ = accepted_at.insert(name.clone(), *received),
                    // A source is polled more often than it has news.
                    Err(ReadingError::Frozen)
                        if *received
                            < *accepted_at.entry(name.clone()).or_insert(*received) + patience => {}
                    Err(error) => faults.push(format!("{}: {error}", quote(name))),
                }
            }
        });
        if faults.is_empty() { self.health.succeed() } else { self.health.fail(faults.join("; ")) }
    }

    fn key(&self) -> (String, String) {
        (self.dcdn.clone().unwrap_or_default(), self.section.source.clone())
    }
}

/// For a source with credentials of its own, which go to its URL's origin.
fn own_fetcher(section: &TelemetrySection, tls: &Tls, timeout: Duration) -> Arc<Fetcher> {
    Arc::new(Fetcher::new(Terms {
        home: section.url.as_ref().and_then(Location::url),
        allow_origins: Vec::new(),
        allow_plain_http: section.allow_plain_http,
        auth: section.auth.as_ref(),
        tls,
        timeout,
    }))
}

const OWN_TIMEOUT: Duration = Duration::from_secs(10);
const SECOND_SCRAPE: Duration = Duration::from_secs(1);
