//! The parsers that face the network, without a socket, for fuzzing and tests.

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

    /// Writes the reply to a UDP packet, and returns whether it gets one.
    pub fn answer(&self, packet: &[u8], resolver: IpAddr, reply: &mut Vec<u8>) -> bool {
        let outcome = dns::answer(&self.0.snapshot(), packet, resolver, true, reply);
        outcome != RequestOutcome::Dropped
    }
}
