//! The parsers that face the network, without a socket, for fuzzing.

use std::net::IpAddr;

use crate::dns;
pub use crate::http::client_from_headers;
use crate::request_counters::RequestOutcome;
use ucdn::Config;
use ucdn::Engine;

/// The DNS front, with one advertisement in service.
pub struct Nameserver(Engine);

impl Nameserver {
    /// `None` when the configuration or the advertisement cannot be used.
    pub fn start(config: &str, dcdn: &str, advertisement: &str) -> Option<Self> {
        let engine = Engine::start(Config::from_toml_with_fronts(config).ok()?).ok()?;
        engine.advertise(dcdn, advertisement).ok()?;
        Some(Self(engine))
    }

    /// The reply to a UDP packet, if it gets one.
    pub fn answer(&self, packet: &[u8], resolver: IpAddr) -> Option<Vec<u8>> {
        let mut reply = Vec::new();
        let outcome = dns::answer(&self.0.snapshot(), packet, resolver, true, &mut reply);
        (outcome != RequestOutcome::Dropped).then_some(reply)
    }
}
