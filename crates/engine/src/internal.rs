//! What the daemon and the command need beyond the embedder's interface. Not stable.

use std::net::IpAddr;

use cdni_fci::Endpoint;
use ipnet::IpNet;

pub use crate::base::log::count_dropped_lines;
pub use crate::check::{Checked, Companions, config as check_config, document as check_document};
pub use crate::config::{ConfigText, Secret, Span, Tls, all_distinct, ensure};
pub use crate::sources::telemetry::read_telemetry;
use crate::{Config, Engine, Snapshot};

/// As `stalled` in status, at far less cost.
pub fn stalled_parts(engine: &Engine) -> Vec<&'static str> {
    engine.0.register.vitals.stalled()
}

/// The compiled tables behind a snapshot.
pub fn tables(snapshot: &Snapshot) -> &ucdn_core::Tables {
    snapshot.published().routing.tables()
}

/// Whether a snapshot was made under this very configuration.
#[inline]
pub fn is_under(snapshot: &Snapshot, config: &Config) -> bool {
    snapshot.published().config.is(config)
}

/// The block around an address, if no footprint tells it from addresses that are nowhere.
#[inline]
pub fn unnamed_block(snapshot: &Snapshot, address: IpAddr) -> Option<IpNet> {
    snapshot.published().routing.unnamed_block(address)
}

/// The place in the configuration of the service that lists a host.
#[inline]
pub fn service_of(snapshot: &Snapshot, host: &str) -> Option<usize> {
    snapshot.published().routing.service_of(host)
}

/// Every fallback and configured target.
pub fn redirect_hosts(config: &Config) -> impl Iterator<Item = &Endpoint> {
    let settings = config.settings();
    let targets = settings.dcdns.iter().flat_map(|(policy, _)| &policy.target);
    settings.services.iter().map(|service| &service.fallback).chain(targets)
}
