//! The parsers that face the network, without a socket, for fuzzing.

use std::net::IpAddr;

pub use crate::http::client_from_headers;
use crate::live::Live;
use crate::tally::Outcome;
use crate::{Settings, dns};

/// The DNS front, with one advertisement in service.
pub struct Nameserver(Live);

impl Nameserver {
    /// `None` when the configuration or the advertisement cannot be used.
    pub fn start(config: &str, dcdn: &str, advertisement: &str) -> Option<Self> {
        let live = Live::start(Settings::from_toml(config).ok()?).ok()?;
        live.engine.advertise(dcdn, advertisement).ok()?;
        Some(Self(live))
    }

    /// The reply to a UDP packet, if it gets one.
    pub fn answer(&self, packet: &[u8], resolver: IpAddr) -> Option<Vec<u8>> {
        let mut reply = Vec::new();
        let outcome = dns::answer(&self.0.moment(), packet, resolver, true, &mut reply);
        (outcome != Outcome::Dropped).then_some(reply)
    }
}
