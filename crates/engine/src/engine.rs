//! The handle that embedders hold.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::Guard;
use cdni_fci::{Advertisement, Finding, Findings};
use ucdn_core::{Decision, Explanation, Request, UnknownHost, Validity};

use crate::background::Background;
use crate::base::clock;
use crate::control::hub::{Drain, Published};
use crate::state::saver;
use crate::{Config, Reading, ReportError, Status, UsageReport};

/// Polls, compiles and controls in the background, and hands out [`Snapshot`]s to decide with.
///
/// It runs on threads of its own, so it works the same inside tokio and outside it. Clones share
/// one engine, which stops when the last is dropped.
#[derive(Clone)]
pub struct Engine(pub(crate) Arc<Background>);

/// The tables and shares of one moment.
///
/// Take one for each request, or each batch, and let it go: it does not follow later changes.
pub struct Snapshot(Guard<Arc<Published>>);

/// Why [`Engine::advertise`] changed nothing.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AdvertiseError {
    /// No dCDN has this name.
    #[error(transparent)]
    UnknownDcdn(#[from] UnknownDcdn),
    /// The dCDN has a configured `advertisement`, which is polled.
    #[error("the advertisement of this dCDN is polled")]
    Polled,
    /// The document is unusable as a whole.
    #[error(transparent)]
    Unreadable(#[from] Finding),
    /// It passes a bound on complexity, or needs a network map of another version.
    #[error("{0}")]
    Refused(String),
}

/// No dCDN has this name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no dCDN has this name")]
#[non_exhaustive]
pub struct UnknownDcdn;

/// Why [`Engine::reload`] left the old configuration in service.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ReloadError(String);

impl Engine {
    /// Starts polling, and returns at once. Until a dCDN's advertisement has come it covers
    /// nobody. Fails only when the system has no threads to give.
    pub fn start(config: Config) -> std::io::Result<Self> {
        Background::start(config, true).map(|background| Self(Arc::new(background)))
    }

    /// The current snapshot. Taking it neither locks nor waits.
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.0.hub.published.load())
    }

    /// Whether every source has been tried or restored, and the control loop is running.
    pub fn is_ready(&self) -> bool {
        *self.0.supervisor.ready.borrow() && self.0.is_ticking()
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
        self.0.hub.update(|state| state.push(reading))
    }

    /// Supplies several readings at the cost of one, with a result for each.
    pub fn report_all(&self, readings: Vec<Reading>) -> Vec<Result<(), ReportError>> {
        self.0.hub.update(|state| readings.into_iter().map(|reading| state.push(reading)).collect())
    }

    /// Stops delegating to a dCDN: here, across the fleet, and after a restart.
    pub fn drain(&self, dcdn: &str) -> Result<(), UnknownDcdn> {
        self.set_drained(dcdn, true)
    }

    /// Ends a drain.
    pub fn undrain(&self, dcdn: &str) -> Result<(), UnknownDcdn> {
        self.set_drained(dcdn, false)
    }

    /// Moves to another configuration in one step, keeping documents, readings and what was
    /// learned. Blocks until it is in service.
    pub fn reload(&self, config: Config) -> Result<(), ReloadError> {
        let supervisor = self.0.supervisor.clone();
        let outcome = self.0.block_on(async move { supervisor.reload(config).await });
        outcome.unwrap_or(Err("internal error".into())).map_err(ReloadError)
    }

    /// Why each dCDN is taken or passed over. It counts nothing, and is far slower than a decision.
    pub fn explain(&self, request: &Request<'_>) -> Result<Explanation, UnknownHost> {
        let (published, views) = {
            let state = self.0.hub.state();
            (self.0.hub.published.load_full(), state.controller.view(clock::now()))
        };
        published.routing.explain(request, &views)
    }

    /// Every dCDN, limit and source.
    pub fn status(&self) -> Status {
        Status::of(&self.0.hub, self.is_ready())
    }

    /// Usage by limit type, for each dCDN and in total (RFC 9808 §2.1).
    pub fn usage(&self) -> UsageReport {
        self.0.hub.state().usage()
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
            inbox.supply(parsed.value, validity).await.map_err(AdvertiseError::Refused)
        });
        outcome.unwrap_or(Err(AdvertiseError::Refused("internal error".into())))?;
        self.0.hub.update(|_| ());
        Ok(parsed.findings)
    }

    fn set_drained(&self, dcdn: &str, drained: bool) -> Result<(), UnknownDcdn> {
        self.0.hub.update(|state| {
            state.controller.tables().dcdn(dcdn).ok_or(UnknownDcdn)?;
            // Later than the last word even if that came from a router whose clock is ahead.
            let after = state.drains.get(dcdn).map_or(0, |drain| drain.at.saturating_add(1));
            let at = after.max(clock::now().as_millis() as u64);
            state.drains.insert(dcdn.to_owned(), Drain { drained, at });
            state.apply_drains();
            Ok(())
        })?;
        tracing::info!(dcdn, "{}", if drained { "drained" } else { "undrained" });
        self.0.store.iter().for_each(|store| saver::save_drains(&self.0.hub, store));
        Ok(())
    }
}

impl Snapshot {
    /// Chooses where a request goes, and counts it towards the limits that it falls under.
    /// It takes no lock, allocates nothing and reads no clock.
    #[inline]
    pub fn decide<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.0.routing.decide(request)
    }

    /// The same choice, counting nothing: for questions that no traffic will follow.
    pub fn preview<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        self.0.routing.preview(request)
    }

    #[inline]
    pub(crate) fn published(&self) -> &Published {
        &self.0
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
