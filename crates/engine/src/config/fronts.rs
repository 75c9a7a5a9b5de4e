//! The settings of the daemon's network fronts. The configuration keys are stable; these types
//! exist for `ucdn-server` and are not.

use std::any::Any;
use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use cdni_fci::{Endpoint, Prefix};
use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

pub use super::partner_auth::Tls;
use super::values::ensure;
pub use super::values::{Secret, Span};
use crate::{Config, Snapshot};

/// `[listen]`
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Listen {
    /// The JSON API and the status page.
    pub api: SocketAddr,
    /// The redirector and content steering.
    pub http: Option<SocketAddr>,
    /// Authoritative DNS.
    pub dns: Option<SocketAddr>,
    /// Peers whose forwarding headers are believed.
    #[serde(deserialize_with = "exact_prefixes")]
    pub trusted_proxies: Vec<IpNet>,
    /// Which of their headers names the client.
    pub client_header: ClientHeader,
    /// For each front; the number of cores when unset.
    pub threads: Option<usize>,
    /// For each front.
    pub max_connections: usize,
    /// How long a connection may take to send a request.
    pub idle_timeout: Span,
    /// Guards the routes that change things, and off loopback those that show them.
    pub api_token: Option<Secret>,
    /// Serves the API over TLS.
    pub api_tls: Option<Tls>,
    /// Serves the redirector over TLS.
    pub http_tls: Option<Tls>,
}

/// A proxy that sets one header passes on whatever a client wrote in the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClientHeader {
    /// `X-Forwarded-For` when there is one, else `Forwarded`.
    Either,
    /// Only `X-Forwarded-For` and `X-Forwarded-Proto`.
    XForwardedFor,
    /// Only `Forwarded`.
    Forwarded,
}

/// `[[zone]]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Zone {
    /// The apex.
    pub name: Endpoint,
    /// The first is also the SOA's primary.
    pub nameservers: Vec<Endpoint>,
    /// The SOA's mailbox as a name; `hostmaster.` and the apex when unset.
    pub hostmaster: Option<Endpoint>,
    /// Of the SOA and NS records.
    #[serde(default = "Span::of::<3600>")]
    pub ttl: Span,
    /// How long a negative answer may be cached.
    #[serde(default = "Span::of::<60>")]
    pub negative_ttl: Span,
    /// Fixed A and AAAA records by name, such as those of nameservers inside the zone.
    #[serde(default)]
    pub addresses: BTreeMap<Endpoint, Vec<IpAddr>>,
}

/// What the fronts need to know about one service.
#[derive(Clone, Debug)]
pub struct ServiceFronts {
    /// In lower case.
    pub hosts: Vec<String>,
    /// 302 or 307.
    pub redirect_status: u16,
    /// Seconds for which a client may reuse a redirect.
    pub redirect_max_age: u64,
    /// Where a request carries its session key.
    pub session_key: SessionKey,
    /// Seconds.
    pub dns_ttl: u32,
    /// Seconds between a player's reloads.
    pub steering_ttl: u64,
    /// The public URL of the steering manifest, when a proxy changes it.
    pub steering_url: Option<String>,
}

/// The first of these that a request has is its session key.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SessionKey {
    /// A query parameter.
    pub query: Option<String>,
    /// A header.
    pub header: Option<String>,
    /// A cookie.
    pub cookie: Option<String>,
}

/// `[listen]`
pub fn listen(config: &Config) -> &Listen {
    &config.0.listen
}

/// Every `[[zone]]`.
pub fn zones(config: &Config) -> &[Zone] {
    &config.0.zones
}

/// Every `[[service]]`.
pub fn services(config: &Config) -> &[ServiceFronts] {
    &config.0.fronts
}

/// The configuration that a snapshot was made under, so that no answer mixes two.
#[inline]
pub fn config_of(snapshot: &Snapshot) -> &Config {
    &snapshot.published().config
}

/// Something worked out once from a configuration and kept with it, so that a reload swaps both
/// together. There is room for one type.
#[inline]
pub fn derived<T: Any + Send + Sync>(config: &Config, derive: fn(&Config) -> T) -> Option<&T> {
    config.0.derived.get_or_init(|| Arc::new(derive(config))).downcast_ref()
}

/// The block around an address, if no footprint tells it from addresses that are nowhere.
#[inline]
pub fn unnamed_block(snapshot: &Snapshot, address: IpAddr) -> Option<IpNet> {
    snapshot.published().routing.unnamed_block(address)
}

/// The service that lists a host.
#[inline]
pub fn service_of<'a>(snapshot: &'a Snapshot, host: &str) -> Option<&'a ServiceFronts> {
    let published = snapshot.published();
    published.config.0.fronts.get(published.routing.service_of(host)?)
}

impl Default for Listen {
    fn default() -> Self {
        Self {
            api: ([127, 0, 0, 1], 8470).into(),
            http: None,
            dns: None,
            trusted_proxies: Vec::new(),
            client_header: ClientHeader::Either,
            threads: None,
            max_connections: 10_000,
            idle_timeout: Span::of::<30>(),
            api_token: None,
            api_tls: None,
            http_tls: None,
        }
    }
}

impl Listen {
    pub(super) fn check(&mut self, directory: &Path) -> Result<(), String> {
        let threads = self.threads.unwrap_or(1);
        ensure((1..=1024).contains(&threads), || "threads must be from 1 to 1024".into())?;
        let sockets = [Some(self.api), self.http, self.dns].into_iter().flatten();
        let fixed: Vec<_> = sockets.filter(|it| it.port() != 0).map(|it| it.to_string()).collect();
        super::all_distinct(&fixed, "address")?;
        ensure(self.max_connections > 0, || "max-connections must be at least 1".into())?;
        self.idle_timeout.at_least(std::time::Duration::from_millis(100), "idle-timeout")?;
        let token = self.api_token.as_mut().map_or(Ok(()), |token| token.check(directory));
        token.map_err(|fault| format!("api-token: {fault}"))?;
        [&mut self.api_tls, &mut self.http_tls]
            .into_iter()
            .flatten()
            .try_for_each(|tls| tls.load_for_server(directory))
    }
}

impl Zone {
    pub(crate) fn holds(&self, host: &str) -> bool {
        host.strip_suffix(self.name.host())
            .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }
}

impl SessionKey {
    pub(super) fn check(&self) -> Result<(), String> {
        let is_header = |name: &String| http::HeaderName::try_from(name).is_ok();
        ensure(self.header.iter().all(is_header), || "session-key: not a header name".into())
    }
}

pub(super) fn check_zones(zones: &[Zone], listen: &Listen) -> Result<(), String> {
    ensure(listen.dns.is_none() || !zones.is_empty(), || "listen.dns needs a [[zone]]".into())?;
    let names: Vec<String> = zones.iter().map(|zone| zone.name.host().to_owned()).collect();
    super::all_distinct(&names, "zone")?;
    for (zone, name) in zones.iter().zip(&names) {
        ensure(!zone.nameservers.is_empty(), || format!("zone {name}: nameservers is empty"))?;
        if let Some(outside) = zone.addresses.keys().find(|owner| !zone.holds(owner.host())) {
            return Err(format!("zone {name}: {outside} is not in the zone"));
        }
    }
    Ok(())
}

fn exact_prefixes<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    let exact = |text: String| match text.parse::<Prefix>().map_err(de::Error::custom)? {
        prefix if prefix.has_host_bits() => {
            Err(de::Error::custom(format!("{text} has host bits set; write {}", prefix.masked())))
        }
        prefix => Ok(prefix.masked()),
    };
    Vec::deserialize(input)?.into_iter().map(exact).collect()
}
