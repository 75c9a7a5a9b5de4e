//! What the daemon and the command need beyond the embedder's interface. Not stable.

pub use crate::base::log::count_dropped_lines;
pub use crate::check::{
    Checked, RelatedDocuments, config as check_config, document as check_document,
};
pub use crate::config::fronts::{
    ClientHeader, Fronts, Listen, Record, ServiceFronts, SessionKey, Zone, Zones,
};
pub use crate::sources::telemetry::read_telemetry;
pub use crate::upgrade::{HandoverReceiver, handover_message, keep_state, start_replacement};
use crate::{Engine, Snapshot};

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

/// Ends any reload that is waiting for geo data.
pub fn interrupt_reload(engine: &Engine) {
    engine.0.supervisor.interrupt_reload();
}
