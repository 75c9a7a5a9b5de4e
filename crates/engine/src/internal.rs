//! What the daemon and the command need beyond the embedder's interface. Not stable.

use std::net::IpAddr;

use cdni_fci::Endpoint;
use ipnet::IpNet;
pub use ucdn_core::Failover;
pub use ucdn_core::units::quantity;

pub use crate::base::log::count_dropped_lines;
pub use crate::check::{Checked, Companions, config as check_config, document as check_document};
pub use crate::config::{ConfigText, Secret, Span, Tls, all_distinct, ensure};
pub use crate::sources::telemetry::read_telemetry;
pub use crate::succession::{Heir, keep_state, parcel, start_successor};
use crate::{Config, Decision, Engine, Request, Snapshot, UnknownHost};

/// A counted decision for a player that may have changed dCDN by itself.
pub fn decide_after<'a>(
    snapshot: &'a Snapshot,
    request: &Request<'a>,
    switch: Failover<'_>,
) -> Result<Decision<'a>, UnknownHost> {
    snapshot.published().routing.decide_after(request, switch)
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

/// As `stalled` in status, at far less cost.
pub fn stalled_parts(engine: &Engine) -> Vec<&'static str> {
    engine.0.register.vitals.stalled()
}

/// The compiled tables behind a snapshot.
pub fn tables(snapshot: &Snapshot) -> &ucdn_core::Tables {
    snapshot.published().routing.tables()
}

/// A number that changes with each snapshot. Read it before taking the snapshot that it stands for.
#[inline]
pub fn generation(engine: &Engine) -> u64 {
    engine.0.control.generation()
}

/// Whether a snapshot was made under this very configuration.
#[inline]
pub fn is_under(snapshot: &Snapshot, config: &Config) -> bool {
    snapshot.published().config.is(config)
}

/// The block around an address, if no footprint tells it from addresses that are nowhere.
#[inline]
pub fn unnamed_block(snapshot: &Snapshot, address: IpAddr) -> Option<IpNet> {
    snapshot.published().routing.tables().unnamed_block(address)
}

/// The place in the configuration of the service that has a host and path.
#[inline]
pub fn service_of(snapshot: &Snapshot, host: &str, path: Option<&str>) -> Option<usize> {
    snapshot.published().routing.tables().service_of(host, path)
}

/// Whether some telemetry source is pushed.
pub fn has_pushed_telemetry(config: &Config) -> bool {
    let of_dcdns = config.settings().dcdns.iter().flat_map(|(_, sources)| &sources.telemetry);
    of_dcdns.chain(&config.settings().own_telemetry).any(|it| it.kind == crate::config::Kind::Push)
}

/// Every fallback and configured target.
pub fn redirect_hosts(config: &Config) -> impl Iterator<Item = &Endpoint> {
    let settings = config.settings();
    let targets =
        settings.dcdns.iter().filter_map(|(policy, _)| policy.target.as_ref()?.fixed_endpoint());
    settings.services.iter().flat_map(|service| service.fallbacks()).chain(targets)
}
