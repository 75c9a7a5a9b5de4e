//! The parsers that face the network, without a socket, for fuzzing and tests.

use std::net::IpAddr;
use std::sync::Arc;

use crate::dns;
pub use crate::http::client_from_headers;
use crate::http::{Context, Front, Peer, answer, cmcd};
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

/// The redirector, with content steering and tokens.
pub struct Redirector(Arc<Context>, tokio::runtime::Runtime);

impl Redirector {
    /// `None` when the configuration cannot be used.
    pub fn start(config: &str) -> Option<Self> {
        let engine = Engine::start(Config::from_toml_with_fronts(config).ok()?).ok()?;
        engine.wait_until_ready();
        Some(Self(
            Context::new(engine),
            tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?,
        ))
    }

    /// The status of the answer to a POST of CMCD events.
    pub fn take_events(&self, host: &str, body: &[u8], address: IpAddr) -> Option<u16> {
        let request = http::Request::post("/.well-known/ucdn/cmcd").header("host", host);
        let (head, body) = request.body(body.to_vec().into()).ok()?.into_parts();
        let front = Front::Redirector(Peer { address, is_tls: false });
        Some(
            self.1.block_on(cmcd::take_events(self.0.clone(), front, head, body)).status().as_u16(),
        )
    }

    /// The status of the answer to a GET; `None` when this is no request.
    pub fn answer(&self, host: &str, target: &str, address: IpAddr) -> Option<u16> {
        let (head, ()) =
            http::Request::get(target).header("host", host).body(()).ok()?.into_parts();
        let front = Front::Redirector(Peer { address, is_tls: false });
        Some(self.1.block_on(answer(self.0.clone(), front, head)).status().as_u16())
    }
}
