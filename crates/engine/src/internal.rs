//! What the daemon and the command need beyond the embedder's interface. Not stable.

pub use crate::base::log::count_dropped_lines;
pub use crate::check::{
    Checked, RelatedDocuments, config as check_config, document as check_document,
};
pub use crate::config::fronts::{
    ApiToken, ClientHeader, Fronts, Listen, ManifestSettings, Record, Right, ServiceFronts,
    SessionKey, Zone, Zones,
};
pub use crate::control::record::history::{HistoryRow, LimitPeak};
pub use crate::fetch::{Caching, ManifestOrigin, OriginFault, OriginResponse};
pub use crate::sources::telemetry::read_telemetry;
pub use crate::steering::{expects_unverified_state, sign_state, verify_state};
#[cfg(feature = "tokens")]
pub use crate::tokens::describe_token_metrics;
pub use crate::upgrade::{HandoverReceiver, handover_message, keep_state, start_replacement};
use crate::{Config, Engine, Override, Snapshot};

/// The core's snapshot, with its tables.
#[inline]
pub fn routing(snapshot: &Snapshot) -> &ucdn_core::Snapshot {
    &snapshot.0.routing
}

/// The settings of the service that has a host and path. A DNS query has no path.
#[inline]
pub fn service_of<'a>(
    snapshot: &'a Snapshot,
    host: &str,
    path: Option<&str>,
) -> Option<&'a ServiceFronts> {
    snapshot.config().fronts().services.get(routing(snapshot).tables().service_of(host, path)?)
}

/// With a state folder, resolves once what is stored or local is in service.
pub async fn restored(engine: &Engine) {
    if engine.0.store.is_some() {
        engine.0.supervisor.restored().await;
    }
}

/// The last week, oldest first.
pub fn history(engine: &Engine) -> Vec<std::sync::Arc<HistoryRow>> {
    engine.0.control.history().rows()
}

/// A time as an override writes it.
pub fn parse_time(text: &str) -> Result<std::time::SystemTime, String> {
    crate::config::parse_time(text).map(Into::into)
}

/// What an override with these members does, for a scenario.
pub fn read_action(members: toml::Table) -> Result<ucdn_core::Action, String> {
    let order: Override =
        members.try_into().map_err(|error: toml::de::Error| error.message().to_owned())?;
    order.action()
}

/// Ends any reload that is waiting for geo data.
pub fn interrupt_reload(engine: &Engine) {
    engine.0.supervisor.interrupt_reload();
}

/// It shows in status for as long as it is kept.
pub fn manifest_origin(engine: &Engine, settings: &ManifestSettings) -> ManifestOrigin {
    ManifestOrigin::new(settings, &engine.0.registry)
}

/// Hands over a service's `verify`, or else the `sign` of one of its dCDNs or of `fallback`.
#[cfg(feature = "tokens")]
pub fn with_token_scheme<R>(
    snapshot: &Snapshot,
    service: usize,
    signer: Option<&str>,
    read: impl FnOnce(&ucdn_token::TokenScheme) -> R,
) -> Option<R> {
    let tokens = &snapshot.config().settings().tokens.as_ref()?.services[service];
    Some(signer.map_or(tokens.verify.as_ref(), |name| tokens.signer(name))?.with(read))
}

/// Whether an authority is that of one of a service's fallbacks.
pub fn has_fallback(snapshot: &Snapshot, service: usize, authority: &str) -> bool {
    snapshot.config().settings().services[service]
        .fallbacks()
        .any(|it| authority.parse().as_ref() == Ok(it))
}

/// An engine that fetches nothing, and touches neither the state nor the fleet.
pub fn start_without_urls(config: &Config) -> std::io::Result<Engine> {
    Engine::start(config.standalone().without_urls().0)
}

/// Whether any service takes reports of quality.
#[inline]
pub fn takes_reports(snapshot: &Snapshot) -> bool {
    snapshot.config().settings().quality.is_on()
}

/// Queues a viewer's report, or drops it. It takes no lock and never waits.
pub fn report_viewer(engine: &Engine, report: ucdn_core::ViewerReport) {
    engine.0.control.quality_inbox().offer(report);
}

/// Counts a report that could not be read.
pub fn count_malformed_report(engine: &Engine) {
    engine.0.control.quality_inbox().count_malformed();
}
