//! `manifests` of `[[service]]`

use std::path::Path;
use std::time::Duration;

use cdni_fci::Scheme;
use cdni_fci::text::quote;
use serde::Deserialize;
use ucdn_core::{ServicePolicy, Target};
use url::Url;

use crate::config::{ConfigDuration, Headers, Tls, check_transport, ensure};

/// As it is written.
#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a table such as { origin = … }"
)]
pub(crate) struct ManifestsSection {
    origin: String,
    #[serde(default)]
    aliases: Vec<String>,
    #[serde(default)]
    query: Vec<String>,
    #[serde(default = "ConfigDuration::of::<1>")]
    ttl: ConfigDuration,
    #[serde(default = "ConfigDuration::of::<300>")]
    grace: ConfigDuration,
    #[serde(default = "ConfigDuration::of::<2>")]
    timeout: ConfigDuration,
    #[serde(default)]
    allow_plain_http: bool,
    #[serde(default)]
    headers: Headers,
    #[serde(default)]
    tls: Tls,
}

/// Where a service's manifests come from.
#[derive(Debug)]
pub struct ManifestSettings {
    /// The name of the service.
    pub service: String,
    /// The origin's scheme.
    pub scheme: Scheme,
    /// Its host, which no request can change, and its path prefix.
    pub target: Target,
    /// Other URLs under which a manifest may name what the CDNs serve.
    pub aliases: Vec<String>,
    /// The parameters of a viewer's query that go to the origin.
    pub query: Vec<String>,
    pub(crate) home: Url,
    pub(crate) ttl: Duration,
    pub(crate) grace: Duration,
    pub(crate) timeout: Duration,
    pub(crate) headers: Headers,
    pub(crate) tls: Tls,
}

impl ManifestSettings {
    /// The longest that a viewer may wait for the origin.
    pub const LONGEST_TIMEOUT: Duration = Duration::from_secs(10);
}

impl ManifestsSection {
    pub(super) fn check(
        mut self,
        service: &ServicePolicy,
        directory: &Path,
    ) -> Result<ManifestSettings, String> {
        let wanted = "origin must be a URL such as \"https://packager.example.net/out\", without credentials or a query";
        let home = plain_url(&self.origin).ok_or(wanted)?;
        let (scheme, rest) = self.origin.trim().split_once("://").ok_or(wanted)?;
        ensure(!rest.split('/').next().unwrap_or_default().contains('{'), || {
            "origin: {host} and {label} may stand only in its path, so that no viewer chooses the host".into()
        })?;
        ensure(![".m3u8", ".mpd"].iter().any(|it| home.path().ends_with(it)), || {
            "origin names a manifest, but the viewer's path is appended to it; leave that path out"
                .into()
        })?;
        ensure(!self.query.iter().any(|it| it.contains(['*', '=', '&'])), || {
            "query takes the names of parameters, with no wildcard".into()
        })?;
        check_transport(&home, self.allow_plain_http)?;
        ensure(!service.hosts.iter().any(|host| home.host_str() == Some(host)), || {
            "origin is one of the service's hosts, so it would fetch from itself".into()
        })?;
        self.timeout.at_least(Duration::from_millis(10), "timeout")?;
        ensure(self.timeout.0 <= ManifestSettings::LONGEST_TIMEOUT, || {
            "timeout must be at most 10s".into()
        })?;
        self.headers.check(directory, None)?;
        self.tls.load(directory)?;
        let aliases = self.aliases.iter().map(|text| {
            plain_url(text)
                .map(String::from)
                .ok_or_else(|| format!("aliases: {} is not a URL without a query", quote(text)))
        });
        let own = service
            .hosts
            .iter()
            .filter(|it| !it.contains('*'))
            .cloned()
            .chain([service.fallback.to_string()]);
        let own =
            own.filter_map(|host| plain_url(&format!("https://{host}"))).map(|it| Ok(it.into()));
        Ok(ManifestSettings {
            service: service.name(),
            scheme: scheme.parse().map_err(|_| wanted)?,
            target: rest.parse().map_err(|fault| format!("origin: {fault}"))?,
            aliases: aliases.chain(own).collect::<Result<_, _>>()?,
            query: self.query,
            home,
            ttl: self.ttl.0,
            grace: self.grace.0,
            timeout: self.timeout.0,
            headers: self.headers,
            tls: self.tls,
        })
    }
}

/// An HTTP URL without credentials, a query or a fragment.
pub(super) fn plain_url(text: &str) -> Option<Url> {
    Url::parse(text.trim()).ok().filter(|url| {
        ["http", "https"].contains(&url.scheme())
            && url.username().is_empty()
            && [url.password(), url.query(), url.fragment()] == [None; 3]
    })
}
