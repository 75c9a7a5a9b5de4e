//! `[listen]`

use std::net::SocketAddr;
use std::path::Path;

use cdni_fci::Prefix;
use serde::{Deserialize, Deserializer, de};
use ucdn::IpNet;
use ucdn::internal::{Secret, Span, Tls, all_distinct, ensure};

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
    /// Whether they begin each connection to the redirector with a PROXY header.
    pub proxy_protocol: bool,
    /// For each front; the number of cores when unset.
    pub threads: Option<usize>,
    /// For each front.
    pub max_connections: usize,
    /// How long a connection may take to send a request.
    pub idle_timeout: Span,
    /// Guards the routes that change things, and off loopback those that show them.
    pub api_token: Option<Secret>,
    /// Names by which browsers may reach an API that listens on loopback.
    pub api_hosts: Vec<String>,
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

impl Default for Listen {
    fn default() -> Self {
        Self {
            api: ([127, 0, 0, 1], 8470).into(),
            http: None,
            dns: None,
            trusted_proxies: Vec::new(),
            client_header: ClientHeader::Either,
            proxy_protocol: false,
            threads: None,
            max_connections: 10_000,
            idle_timeout: Span::of::<30>(),
            api_token: None,
            api_hosts: Vec::new(),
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
        all_distinct(&fixed, "address")?;
        ensure(self.max_connections > 0, || "max-connections must be at least 1".into())?;
        self.idle_timeout.at_least(std::time::Duration::from_millis(100), "idle-timeout")?;
        ensure(!self.proxy_protocol || !self.trusted_proxies.is_empty(), || {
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
            .try_for_each(|tls| tls.load_for_server(directory))
    }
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
