//! `FCI.RedirectTarget` (RFC 8804 §2).

use std::fmt;
use std::str::FromStr;

use crate::json::{Json, Node};
use crate::quoting::quote;
use crate::{Endpoint, Finding, Findings, ValueError};

/// Where the dCDN wants clients sent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RedirectTarget {
    /// The uCDN hosts that it is for; `None` is all of them.
    pub redirecting_hosts: Option<Vec<String>>,
    /// The `dns-target`: `None` when absent, `Some(None)` when empty, which withdraws it.
    pub dns: Option<Option<Endpoint>>,
    /// The `http-target`: `None` when absent, `Some(None)` when empty, which withdraws it.
    pub http: Option<Option<HttpTarget>>,
}

/// How to build the URL of an HTTP redirect (RFC 8804 §2.5).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct HttpTarget {
    /// The authority.
    pub host: Endpoint,
    /// `None` keeps the scheme of the request.
    pub scheme: Option<Scheme>,
    /// Begins and ends with a slash.
    pub path_prefix: String,
    /// Whether the uCDN's host becomes a path segment after the prefix.
    pub include_redirecting_host: bool,
}

/// The scheme of a URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// `http`
    Http,
    /// `https`
    Https,
}

impl Scheme {
    /// `"http"` or `"https"`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Https => "https",
        }
    }

    /// The scheme that a delivery protocol serves. `http/3` exists only over TLS; `http/2` does
    /// not say, and so is not taken to promise it.
    pub fn of_protocol(protocol: &str) -> Option<Self> {
        match protocol {
            "http/3" => Some(Self::Https),
            _ => protocol.split_once('/')?.0.parse().ok(),
        }
    }
}

impl FromStr for Scheme {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        [Self::Http, Self::Https]
            .into_iter()
            .find(|scheme| text.trim().eq_ignore_ascii_case(scheme.as_str()))
            .ok_or_else(|| ValueError::new(text, "\"http\" or \"https\""))
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl From<Endpoint> for HttpTarget {
    fn from(host: Endpoint) -> Self {
        Self { host, scheme: None, path_prefix: "/".into(), include_redirecting_host: false }
    }
}

impl RedirectTarget {
    /// A target that cannot be read is an empty one: nobody is sent there.
    pub(crate) fn read(node: &Node<'_>, findings: &mut Findings) -> Self {
        findings.keep(node.expect_object());
        let dns = node.get("dns-target").map(|target| {
            let read = read_dns(&target.under("RFC 8804 §2.4"), findings);
            findings.keep(read).flatten()
        });
        let http = node.get("http-target").map(|target| {
            let read = HttpTarget::read(&target.under("RFC 8804 §2.5"), findings);
            findings.keep(read).flatten()
        });
        let hosts = node.get("redirecting-hosts").filter(|list| list.each().next().is_some());
        let redirecting_hosts = hosts.map(|list| {
            let hosts = list.list(findings).filter_map(|host| findings.keep(endpoint(&host)));
            hosts.map(|endpoint| endpoint.host().to_owned()).collect()
        });
        Self { redirecting_hosts, dns, http }
    }
}

impl HttpTarget {
    fn read(node: &Node<'_>, findings: &mut Findings) -> Result<Option<Self>, Finding> {
        let Some(host) = read_host(node)? else { return Ok(None) };
        let mut target = Self::from(host);
        if let Some(scheme) = node.get("scheme").filter(|scheme| scheme.string() != Ok("")) {
            let parsed = scheme.string()?.parse::<Scheme>();
            target.scheme =
                Some(parsed.map_err(|error| scheme.error(error.to_string(), "mend or remove it"))?);
        }
        if let Some(prefix) = node.get("path-prefix").filter(|prefix| prefix.string() != Ok("")) {
            target.path_prefix = read_path_prefix(&prefix, findings)?;
        }
        if let Some(flag) = node.get("include-redirecting-host") {
            target.include_redirecting_host = match flag.json {
                Json::Bool(flag) => *flag,
                _ => {
                    let quoted = flag.string().ok().and_then(|s| s.to_lowercase().parse().ok());
                    let value = quoted.ok_or_else(|| flag.mistyped("a boolean"))?;
                    findings.push(flag.warning("the boolean is in quotes", "remove them"));
                    value
                }
            };
        }
        Ok(Some(target))
    }
}

fn read_dns(node: &Node<'_>, findings: &mut Findings) -> Result<Option<Endpoint>, Finding> {
    let host = read_host(node)?;
    if host.as_ref().is_some_and(|host| host.port().is_some()) {
        findings.push(node.warning("the port of a DNS target is disregarded", "remove it"));
    }
    Ok(host)
}

fn read_host(target: &Node<'_>) -> Result<Option<Endpoint>, Finding> {
    if target.is_object() && target.members().next().is_none() {
        return Ok(None);
    }
    let host = target.require("host")?;
    if host.string()?.is_empty() { Ok(None) } else { endpoint(&host).map(Some) }
}

pub(crate) fn endpoint(node: &Node<'_>) -> Result<Endpoint, Finding> {
    node.string()?.parse().map_err(|error: ValueError| {
        node.error(error.to_string(), "write the host alone, such as \"cdn.example\"")
    })
}

fn read_path_prefix(node: &Node<'_>, findings: &mut Findings) -> Result<String, Finding> {
    let text = node.string()?;
    let in_path = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~!$&'()*+,;=:@%".contains(&byte);
    if text.len() > MAX_PATH_PREFIX || !text.bytes().all(in_path) {
        let message =
            format!("{} is not a URL path of at most {MAX_PATH_PREFIX} bytes", quote(text));
        return Err(node.error(message, "percent-encode it, and leave out any query"));
    }
    let slash_unless = |present| if present { "" } else { "/" };
    let prefix =
        [slash_unless(text.starts_with('/')), text, slash_unless(text.ends_with('/'))].concat();
    if prefix != text {
        let message = "a path prefix must begin and end with a slash";
        findings.push(node.warning(message, format!("write {prefix}, as which it is read")));
    }
    Ok(prefix)
}

const MAX_PATH_PREFIX: usize = 1024;
