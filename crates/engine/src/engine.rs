//! The handle that embedders hold.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::Guard;
use cdni_fci::{Advertisement, Finding, Findings};
use ucdn_core::{Decision, Explanation, Request, UnknownHost, Validity};

use crate::background::{Background, EngineRole};
use crate::base::clock;
use crate::config::Config;
use crate::control::event::Event;
use crate::control::orders::book::Signature;
use crate::control::orders::drains::UnknownDcdn;
use crate::control::push::{Reading, ReportError};
use crate::control::record::events::{EventKind, RecordedEvent};
use crate::control::status::Status;
use crate::control::usage::UsageReport;
use crate::control::view::Published;
use crate::supervisor::ReloadFault;

/// Polls, compiles and controls in the background, and hands out [`Snapshot`]s to decide with.
///
/// It runs on threads of its own, so it works the same inside tokio and outside it. Clones share
/// one engine, which stops when the last is dropped.
#[derive(Clone)]
pub struct Engine(pub(crate) Arc<Background>);

/// The tables and shares of one moment.
///
/// Take one for each request, or each batch, and let it go: it does not follow later changes.
pub struct Snapshot(pub(crate) Guard<Arc<Published>>);

/// Why [`Engine::advertise`] changed nothing.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AdvertiseError {
    /// No dCDN has this name.
    #[error(transparent)]
    UnknownDcdn(#[from] UnknownDcdn),
    /// The dCDN has a configured `advertisement`, which is polled, or `advertises = false`.
    #[error("the advertisement of this dCDN is polled, or it is configured to have none")]
    Polled,
    /// The document is unusable as a whole.
    #[error(transparent)]
    Unreadable(#[from] Finding),
    /// It passes a bound on complexity, or needs a network map of another version.
    #[error("{0}")]
    Refused(String),
}

/// Why [`Engine::reload`] left the old configuration in service.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ReloadError(ReloadFault);

impl Engine {
    /// Starts polling, and returns at once. Until a dCDN's advertisement has come it covers
    /// nobody. Fails only when the system has no threads to give.
    pub fn start(config: Config) -> std::io::Result<Self> {
        Background::start(config, EngineRole::Router).map(|background| Self(Arc::new(background)))
    }

    /// The current snapshot. Taking it neither locks nor waits.
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.0.control.snapshot())
    }

    /// Whether every source has been tried or restored, and no part has stalled.
    pub fn is_ready(&self) -> bool {
        *self.0.supervisor.ready.borrow() && self.stalled_parts().is_empty()
    }

    /// The parts of the engine that hang, as `stalled` in [`status`](Self::status), at far less cost.
    pub fn stalled_parts(&self) -> Vec<&'static str> {
        self.0.registry.watchdog.stalled()
    }

    /// Resolves once every source has been tried or restored, on any async runtime.
    pub async fn ready(&self) {
        _ = self.0.supervisor.ready.subscribe().wait_for(|ready| *ready).await;
    }

    /// Blocks until every source has been tried or restored. Each try ends by its `timeout`.
    pub fn wait_until_ready(&self) {
        let mut ready = self.0.supervisor.ready.subscribe();
        self.0.block_on(async move { _ = ready.wait_for(|ready| *ready).await });
    }

    /// Supplies the advertisement of a dCDN that has none configured, valid until the next one.
    /// Blocks until it is in service, and returns what was found in it.
    pub fn advertise(
        &self,
        dcdn: &str,
        document: impl AsRef<[u8]>,
    ) -> Result<Findings, AdvertiseError> {
        self.supply(dcdn, document.as_ref(), Validity::Indefinite)
    }

    /// Like [`advertise`](Self::advertise), for one that expires after `lifetime`.
    pub fn advertise_for(
        &self,
        dcdn: &str,
        document: impl AsRef<[u8]>,
        lifetime: Duration,
    ) -> Result<Findings, AdvertiseError> {
        self.supply(dcdn, document.as_ref(), Validity::Until(clock::now().saturating_add(lifetime)))
    }

    /// Supplies a telemetry reading. The next snapshot has it.
    pub fn report(&self, reading: Reading) -> Result<(), ReportError> {
        self.report_all(vec![reading]).pop().unwrap_or(Err(ReportError::Internal))
    }

    /// Supplies several readings at the cost of one, with a result for each.
    pub fn report_all(&self, readings: Vec<Reading>) -> Vec<Result<(), ReportError>> {
        let count = readings.len();
        let outcomes = self.0.control.ask_and_wait(|reply| Event::Pushed(readings, reply));
        let outcomes = outcomes.unwrap_or_else(|| vec![Err(ReportError::Internal); count]);
        if self.0.control.snapshot().config.settings().fleet.is_some() {
            self.0.outbox.add(outcomes.iter().flatten().flatten());
        }
        outcomes.into_iter().map(|outcome| outcome.map(drop)).collect()
    }

    /// Moves to another configuration in one step, keeping documents, readings and what was
    /// learned. Blocks until it is in service. The decision log is opened anew.
    pub fn reload(&self, config: Config) -> Result<(), ReloadError> {
        self.reload_as(config, &Signature::of_library())
    }

    pub(crate) fn reload_as(&self, config: Config, by: &Signature) -> Result<(), ReloadError> {
        self.reopen_decision_log();
        let (supervisor, before, new) =
            (self.0.supervisor.clone(), self.snapshot().config().clone(), config.clone());
        let outcome = self.0.block_on(async move { supervisor.reload(new).await });
        let outcome = outcome.unwrap_or(Err(ReloadFault::Stopped));
        let changes = outcome.as_ref().map(|()| config.settings().changes_since(before.settings()));
        self.record_reload(by, changes.map_err(ToString::to_string));
        outcome.map_err(ReloadError)
    }

    /// With what has changed, or why nothing has.
    pub(crate) fn record_reload(&self, by: &Signature, outcome: Result<Vec<String>, String>) {
        let (action, summary, changes) = match outcome {
            Ok(changes) if changes.is_empty() => {
                ("ok", "the configuration is reloaded, unchanged".into(), changes)
            }
            Ok(changes) => ("ok", "the configuration is reloaded".into(), changes),
            Err(cause) => {
                ("failed", format!("the old configuration stays in service: {cause}"), Vec::new())
            }
        };
        let event = RecordedEvent::new(EventKind::Reload, action, &by.actor, summary);
        self.0.control.events().record(RecordedEvent {
            changes,
            reason: by.reason.clone(),
            ..event
        });
    }

    /// Has the decision log opened anew, as after it has been rotated.
    pub fn reopen_decision_log(&self) {
        self.0.control.decision_log().reopen();
    }

    /// Why each dCDN is taken or passed over. It counts nothing, and is far slower than a decision.
    pub fn explain(&self, request: &Request<'_>) -> Result<Explanation, UnknownHost> {
        let view = self.0.control.current_view();
        let quality = view.facts.quality.as_ref().map(|it| &it.view);
        view.published.routing.explain_with(request, &view.control, quality)
    }

    /// Every dCDN, limit and source.
    pub fn status(&self) -> Status {
        let was_ready = *self.0.supervisor.ready.borrow();
        Status::of(&self.0.control.current_view(), &self.0.registry, &self.0.durability, was_ready)
    }

    /// Usage by limit type, for each dCDN and in total (RFC 9808 §2.1).
    pub fn usage(&self) -> UsageReport {
        self.0.control.current_view().usage()
    }

    fn supply(
        &self,
        dcdn: &str,
        document: &[u8],
        validity: Validity,
    ) -> Result<Findings, AdvertiseError> {
        let parsed = Advertisement::parse(document)?;
        let (supervisor, dcdn) = (self.0.supervisor.clone(), dcdn.to_owned());
        let outcome = self.0.block_on(async move {
            let inbox =
                supervisor.inbox(&dcdn).await.ok_or(UnknownDcdn)?.ok_or(AdvertiseError::Polled)?;
            inbox
                .supply(parsed.value, validity)
                .await
                .map_err(|it| AdvertiseError::Refused(it.to_string()))
        });
        outcome.unwrap_or(Err(AdvertiseError::Refused("internal error".into())))?;
        Ok(parsed.findings)
    }
}

impl Snapshot {
    /// Chooses where a request goes, and counts it towards the limits that it falls under.
    /// It takes no lock, allocates nothing and reads no clock.
    #[inline]
    pub fn decide<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.0.routing.decide(request)
    }

    /// Decides many requests faster than one by one, since their cache misses overlap. `take` gets
    /// each outcome in order, with its place among the requests.
    #[inline]
    pub fn decide_batch<'a>(
        &'a self,
        requests: &[Request<'a>],
        take: impl FnMut(usize, Result<Decision<'a>, UnknownHost>),
    ) {
        self.0.routing.decide_batch(requests, take);
    }

    /// The same choice, counting nothing: for questions that no traffic will follow.
    pub fn preview<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.0.routing.preview(request)
    }

    /// The configuration that it was made under.
    #[inline]
    pub fn config(&self) -> &Config {
        &self.0.config
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("ready", &self.is_ready()).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
