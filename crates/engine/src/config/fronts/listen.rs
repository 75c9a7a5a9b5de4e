//! `[listen]`

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::api_tokens::{self, ApiToken};
use super::certificates::{CertificateFiles, Certificates};
use crate::config::text::ConfigText;
use crate::config::{
    ConfigDuration, ConfigError, FollowedKeys, Rotating, Secret, Secrets, all_distinct, ensure,
};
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
    /// The same over TLS, with HTTP/2.
    pub https: Option<SocketAddr>,
    certificates: Vec<CertificateFiles>,
    /// Authoritative DNS.
    pub dns: Option<SocketAddr>,
    /// Peers whose forwarding headers are believed.
    pub trusted_proxies: TrustedProxies,
    /// Which of their headers names the client.
    pub client_header: ClientHeader,
    /// Whether they begin each connection to the redirector with a PROXY header.
    pub proxy_protocol: bool,
    /// The ports, as a PROXY header names them, on which the balancer ends TLS.
    pub proxy_https_ports: Vec<u16>,
    /// For each front; the number of cores when unset.
    pub threads: Option<usize>,
    /// For each front.
    pub max_connections: usize,
    idle_timeout: ConfigDuration,
    /// Guards the routes that change things, and off loopback those that show them.
    pub api_token: Option<Secret>,
    /// Others, each with a name and some rights. Once checked, `api_token` is among them.
    pub api_tokens: Vec<ApiToken>,
    /// Names by which browsers may reach an API that listens on loopback.
    pub api_hosts: Vec<String>,
    /// Serves the API over TLS.
    pub api_tls: Option<CertificateFiles>,
    /// Serves the redirector over TLS.
    pub http_tls: Option<CertificateFiles>,
    steering_key: Secrets,
    /// Present once the configuration has been checked.
    #[serde(skip)]
    pub tls: ListenerTls,
    #[serde(skip)]
    pub(crate) steering_keys: Option<Arc<Rotating<Vec<String>>>>,
    #[serde(skip)]
    pub(crate) followed: Vec<Arc<dyn FollowedKeys>>,
}

/// The TLS of each listener that has it.
#[derive(Debug, Default)]
pub struct ListenerTls {
    /// From `api-tls`.
    pub api: Option<Arc<ServerConfig>>,
    /// From `http-tls`.
    pub http: Option<Arc<ServerConfig>>,
    /// From `certificates`.
    pub https: Option<Arc<ServerConfig>>,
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

impl Default for Listen {
    fn default() -> Self {
        Self {
            api: ([127, 0, 0, 1], 8470).into(),
            http: None,
            https: None,
            certificates: Vec::new(),
            dns: None,
            trusted_proxies: TrustedProxies::default(),
            client_header: ClientHeader::Either,
            proxy_protocol: false,
            proxy_https_ports: vec![443],
            threads: None,
            max_connections: 10_000,
            idle_timeout: ConfigDuration::of::<30>(),
            api_token: None,
            api_tokens: Vec::new(),
            api_hosts: Vec::new(),
            api_tls: None,
            http_tls: None,
            steering_key: Secrets::default(),
            tls: ListenerTls::default(),
            steering_keys: None,
            followed: Vec::new(),
        }
    }
}

impl Listen {
    /// As much of a file as a client of the API needs. A bad certificate or key must not stop a drain.
    pub fn for_client(path: &Path) -> Result<Self, ConfigError> {
        #[derive(Deserialize)]
        struct File {
            #[serde(default)]
            listen: Listen,
        }
        let text = ConfigText::read(path)?;
        let File { mut listen } = text.parse()?;
        // Somebody with a token of their own may be unable to read this one.
        _ = listen.check_api_token(text.directory());
        Ok(listen)
    }

    /// How long a connection may take to send a request.
    pub fn idle_timeout(&self) -> Duration {
        self.idle_timeout.0
    }

    pub(super) fn check(&mut self, hosts: &[&str], directory: &Path) -> Result<(), String> {
        let threads = self.threads.unwrap_or(1);
        ensure((1..=1024).contains(&threads), || "threads must be from 1 to 1024".into())?;
        let sockets = [Some(self.api), self.http, self.https, self.dns].into_iter().flatten();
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
        self.check_api_token(directory)?;
        self.api_tokens.extend(self.api_token.clone().map(ApiToken::with_every_right));
        api_tokens::check_all(&mut self.api_tokens, directory)
            .map_err(|fault| format!("api-tokens: {fault}"))?;
        self.load_steering_keys(directory).map_err(|fault| format!("steering-key: {fault}"))?;
        self.load_certificates(hosts, directory)
    }

    fn check_api_token(&mut self, directory: &Path) -> Result<(), String> {
        let token = self.api_token.as_mut().map_or(Ok(()), |token| token.check(directory));
        token.map_err(|fault| format!("api-token: {fault}"))
    }

    fn load_steering_keys(&mut self, directory: &Path) -> Result<(), String> {
        let Secrets(secrets) = std::mem::take(&mut self.steering_key);
        if !secrets.is_empty() {
            let keys = Arc::new(Rotating::load("listen.steering-key", secrets, directory, |it| {
                Ok(it.to_vec())
            })?);
            self.followed.extend(keys.has_files().then(|| keys.clone() as _));
            self.steering_keys = Some(keys);
        }
        Ok(())
    }

    fn load_certificates(&mut self, hosts: &[&str], directory: &Path) -> Result<(), String> {
        ensure(self.https.is_none() == self.certificates.is_empty(), || {
            "https and certificates go together".into()
        })?;
        let mut load = |place, files: &mut [CertificateFiles], hosts, protocols| {
            if files.is_empty() {
                return Ok(None);
            }
            let certificates = Certificates::load(place, files, hosts, directory)?;
            self.followed.push(certificates.clone());
            certificates.server(protocols).map(Some)
        };
        self.tls = ListenerTls {
            api: load("listen.api-tls", self.api_tls.as_mut_slice(), &[], &[])?,
            http: load("listen.http-tls", self.http_tls.as_mut_slice(), hosts, &[])?,
            https: load("listen.certificates", &mut self.certificates, hosts, &["h2", "http/1.1"])?,
        };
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
