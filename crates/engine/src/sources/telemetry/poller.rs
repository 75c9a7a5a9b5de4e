//! One task that polls one telemetry source.

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::LIMIT_TYPES;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until};
use url::Url;

use super::delivery::{Delivery, Use, WantedMetrics};
use super::response::Response;
use crate::base::source_health::SourceRegistry;
use crate::base::task::{Task, jittered};
use crate::base::watchdog::Watchdog;
use crate::config::{SourceLocation, Sources, TelemetrySection, Tls};
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::view::SourceName;
use crate::fetch::{Failure, FetchPolicy, Fetcher};
use crate::sources::watch::WatchContext;

/// Polling stops when this is dropped.
pub(crate) struct Poller {
    control: ControlHandle,
    name: SourceName,
    pub(super) location: SourceLocation,
    pub(super) is_configured: bool,
    wanted: watch::Sender<Arc<WantedMetrics>>,
    progress: watch::Receiver<PollProgress>,
    _task: Task,
}

#[derive(Default)]
struct PollProgress {
    was_tried: bool,
    /// What has been looked for in the last response, if there is one.
    served: Arc<WantedMetrics>,
}

struct Polling {
    delivery: Delivery,
    location: SourceLocation,
    fetcher: Arc<Fetcher>,
    watchdog: Watchdog,
    wanted: watch::Receiver<Arc<WantedMetrics>>,
    progress: watch::Sender<PollProgress>,
    /// Told when the first try has ended.
    tried: Arc<Notify>,
}

impl Poller {
    pub(super) fn for_dcdn(
        control: &ControlHandle,
        watch_context: &WatchContext,
        sources: &Sources,
        section: &TelemetrySection,
        location: SourceLocation,
    ) -> Self {
        let is_like_the_dcdns =
            section.auth.is_none() && section.tls.is_none() && section.headers.is_empty();
        let fetcher = match location.url().filter(|_| !is_like_the_dcdns) {
            None => watch_context.fetcher.clone(),
            Some(url) => {
                // What is the dCDN's goes only to the dCDN's origin.
                let is_home = watch_context.fetcher.is_home(url);
                let (tls, headers) = if is_home {
                    (sources.tls.clone(), sources.headers.clone())
                } else {
                    (sources.tls.roots_only(), Default::default())
                };
                let (tls, headers) = (
                    section.tls.as_ref().unwrap_or(&tls).or_identity_of(&tls),
                    section.headers.over(&headers),
                );
                let terms = FetchPolicy {
                    allow_origins: sources.allow_origins.clone(),
                    headers,
                    timeout: sources.timeout,
                    ..own_terms(section, Some(url), &tls)
                };
                Arc::new(
                    Fetcher::new(terms)
                        .or_credentials_of(is_home.then_some(&*watch_context.fetcher)),
                )
            }
        };
        let WatchContext { dcdn, registry, changed, .. } = watch_context;
        let delivery = Delivery::new(control, registry, dcdn.clone(), section, &location);
        Self::start(delivery, registry, location, fetcher, changed.clone())
    }

    /// `None` for a source that is pushed.
    pub(crate) fn for_own_usage(
        control: &ControlHandle,
        registry: &SourceRegistry,
        section: &TelemetrySection,
    ) -> Option<Self> {
        let location = section.url.clone()?;
        let fetcher = Arc::new(Fetcher::new(own_terms(
            section,
            location.url(),
            &section.tls.clone().unwrap_or_default(),
        )));
        let delivery = Delivery::new(control, registry, None, section, &location);
        let poller = Self::start(delivery, registry, location, fetcher, Arc::default());
        if section.metrics.is_empty() {
            poller.want(
                LIMIT_TYPES
                    .iter()
                    .map(|&name| {
                        (name.to_owned(), Use { granularity: 0, is_egress: name == "egress" })
                    })
                    .collect(),
            );
        }
        Some(poller)
    }

    fn start(
        delivery: Delivery,
        registry: &SourceRegistry,
        location: SourceLocation,
        fetcher: Arc<Fetcher>,
        tried: Arc<Notify>,
    ) -> Self {
        let (control, name) =
            (delivery.control.clone(), (delivery.dcdn.clone(), delivery.section.source.clone()));
        control.send(Event::PollingBegan(name.clone(), location.clone()));
        let (is_configured, watchdog) = (delivery.section.url.is_some(), registry.watchdog.clone());
        let ((want, wanted), (progress, seen)) =
            (watch::channel(Arc::default()), watch::channel(PollProgress::default()));
        let polling = Polling {
            delivery,
            location: location.clone(),
            fetcher,
            watchdog,
            wanted,
            progress,
            tried,
        };
        Self {
            control,
            name,
            location,
            is_configured,
            wanted: want,
            progress: seen,
            _task: Task::spawn(polling.run()),
        }
    }

    pub(super) fn was_tried(&self) -> bool {
        let progress = self.progress.borrow();
        progress.was_tried && progress.served == *self.wanted.borrow()
    }

    pub(super) fn want(&self, wanted: WantedMetrics) {
        if **self.wanted.borrow() != wanted {
            self.wanted.send_replace(Arc::new(wanted));
        }
    }

    /// Resolves once the last response has been searched for all that is wanted.
    pub(super) async fn catch_up(&self) {
        let wanted = self.wanted.borrow().clone();
        _ = self.progress.clone().wait_for(|progress| progress.served == wanted).await;
    }
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.control.send(Event::PollingEnded(self.name.clone(), self.location.clone()));
    }
}

impl Polling {
    async fn run(mut self) {
        let (section, location) = (self.delivery.section.clone(), self.location.clone());
        let (fetcher, watchdog) = (self.fetcher.clone(), self.watchdog.clone());
        for attempt in 1u64.. {
            let (started, mut wait) = (Instant::now(), jittered(section.interval.0, 0.9, 1.0));
            match self
                .serving(Response::fetch(&section, &location, &fetcher, &watchdog), attempt - 1)
                .await
            {
                Ok(response) => self.delivery.take(response).await,
                Err(failure) => {
                    wait = wait.max(failure.retry_after.unwrap_or_default());
                    self.delivery
                        .health
                        .fail(location.url().into_iter().fold(failure, Failure::without_query_of));
                }
            }
            // A counter needs two scrapes to give a rate.
            if attempt == 1 && self.delivery.may_count() {
                wait = wait.min(SECOND_SCRAPE);
            }
            self.note_progress(attempt);
            self.serving(sleep_until(started + wait), attempt).await;
        }
    }

    /// Waits for something, and meanwhile looks in the last response for what is newly wanted.
    async fn serving<T>(&mut self, awaited: impl Future<Output = T>, attempts: u64) -> T {
        let mut awaited = std::pin::pin!(awaited);
        loop {
            tokio::select! {
                biased;
                Ok(()) = self.wanted.changed() => {
                    let wanted = self.wanted.borrow_and_update().clone();
                    self.delivery.want(wanted).await;
                    self.note_progress(attempts);
                }
                outcome = &mut awaited => return outcome,
            }
        }
    }

    fn note_progress(&self, attempts: u64) {
        let was_tried = attempts > u64::from(self.delivery.has_counters());
        let before = self
            .progress
            .send_replace(PollProgress { was_tried, served: self.delivery.wanted.clone() });
        if was_tried && !(before.was_tried && Arc::ptr_eq(&before.served, &self.delivery.wanted)) {
            self.tried.notify_one();
        }
    }
}

/// For a source with credentials of its own, which go to its URL's origin.
fn own_terms<'a>(
    section: &'a TelemetrySection,
    home: Option<&'a Url>,
    tls: &'a Tls,
) -> FetchPolicy<'a> {
    FetchPolicy {
        home,
        allow_origins: Vec::new(),
        allow_plain_http: section.allow_plain_http,
        auth: section.auth.as_ref(),
        headers: section.headers.clone(),
        tls,
        timeout: OWN_TIMEOUT,
    }
}

const OWN_TIMEOUT: Duration = Duration::from_secs(10);
const SECOND_SCRAPE: Duration = Duration::from_secs(1);
