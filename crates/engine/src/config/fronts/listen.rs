//! `[listen]`

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{ConfigDuration, Secret, Tls, all_distinct, ensure};
use cdni_fci::Prefix;
use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use rustls::ServerConfig;
use serde::{Deserialize, Deserializer, de};

/// `[listen]`
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Listen {
    /// The JSON API and the status page.
    pub api: SocketAddr,
    /// The redirector and content steering.
    pub http: Option<SocketAddr>,
    /// Authoritative DNS.
    pub dns: Option<SocketAddr>,
    /// Peers whose forwarding headers are believed.
    pub trusted_proxies: TrustedProxies,
    /// Which of their headers names the client.
    pub client_header: ClientHeader,
    /// Whether they begin each connection to the redirector with a PROXY header.
    pub proxy_protocol: bool,
    /// For each front; the number of cores when unset.
    pub threads: Option<usize>,
    /// For each front.
    pub max_connections: usize,
    idle_timeout: ConfigDuration,
    /// Guards the routes that change things, and off loopback those that show them.
    pub api_token: Option<Secret>,
    /// Names by which browsers may reach an API that listens on loopback.
    pub api_hosts: Vec<String>,
    /// Serves the API over TLS.
    pub api_tls: Option<ServerTls>,
    /// Serves the redirector over TLS.
    pub http_tls: Option<ServerTls>,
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

/// A set of prefixes.
#[derive(Default)]
pub struct TrustedProxies(IpNetworkTable<()>);

/// A listener's certificate and key.
#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub struct ServerTls {
    files: Tls,
    /// Present once the configuration has been checked.
    #[serde(skip)]
    pub config: Option<Arc<ServerConfig>>,
}

impl Default for Listen {
    fn default() -> Self {
        Self {
            api: ([127, 0, 0, 1], 8470).into(),
            http: None,
            dns: None,
            trusted_proxies: TrustedProxies::default(),
            client_header: ClientHeader::Either,
            proxy_protocol: false,
            threads: None,
            max_connections: 10_000,
            idle_timeout: ConfigDuration::of::<30>(),
            api_token: None,
            api_hosts: Vec::new(),
            api_tls: None,
            http_tls: None,
        }
    }
}

impl Listen {
    /// How long a connection may take to send a request.
    pub fn idle_timeout(&self) -> Duration {
        self.idle_timeout.0
    }

    pub(super) fn check(&mut self, directory: &Path) -> Result<(), String> {
        let threads = self.threads.unwrap_or(1);
        ensure((1..=1024).contains(&threads), || "threads must be from 1 to 1024".into())?;
        let sockets = [Some(self.api), self.http, self.dns].into_iter().flatten();
        let fixed: Vec<_> = sockets.filter(|it| it.port() != 0).map(|it| it.to_string()).collect();
        all_distinct(&fixed, "address")?;
        ensure(self.max_connections > 0, || "max-connections must be at least 1".into())?;
        self.idle_timeout.at_least(Duration::from_millis(100), "idle-timeout")?;
        ensure(!self.proxy_protocol || !self.trusted_proxies.0.is_empty(), || {
            "proxy-protocol needs trusted-proxies".into()
        })?;
        let is_name = |name: &String| {
            name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it))
        };
        ensure(self.api_hosts.iter().all(is_name), || {
            "api-hosts takes host names, with no scheme, port or *".into()
        })?;
        let token = self.api_token.as_mut().map_or(Ok(()), |token| token.check(directory));
        token.map_err(|fault| format!("api-token: {fault}"))?;
        [&mut self.api_tls, &mut self.http_tls]
            .into_iter()
            .flatten()
            .try_for_each(|tls| tls.load(directory))
    }
}

impl ServerTls {
    fn load(&mut self, directory: &Path) -> Result<(), String> {
        self.files.load(directory)?;
        let identity = self.files.identity().filter(|_| self.files.ca_pem.is_none());
        let (chain, key) =
            identity.ok_or("tls: a listener takes certificate and key, and no ca")?;
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = builder.and_then(|it| it.with_no_client_auth().with_single_cert(chain, key));
        self.config = Some(Arc::new(config.map_err(|error| format!("tls: {error}"))?));
        Ok(())
    }
}

impl TrustedProxies {
    /// Whether one of the prefixes holds an address.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.longest_match(address.to_canonical()).is_some()
    }
}

impl<'de> Deserialize<'de> for TrustedProxies {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut table = IpNetworkTable::new();
        for text in Vec::<String>::deserialize(input)? {
            let prefix = text.parse::<Prefix>().map_err(de::Error::custom)?;
            let block = prefix.masked();
            if prefix.has_host_bits() {
                return Err(de::Error::custom(format!("{text} has host bits set; write {block}")));
            }
            let network = IpNetwork::new(block.network(), block.prefix_len());
            table.insert(network.map_err(de::Error::custom)?, ());
        }
        Ok(Self(table))
    }
}

impl fmt::Debug for TrustedProxies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|(network, ())| network)).finish()
    }
}
