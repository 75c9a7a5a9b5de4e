//! The keys of `[[service]]` that concern the fronts.

use std::time::Duration;

use crate::config::{ConfigDuration, ensure};
use cdni_fci::text::quote;
use http::HeaderValue;
use serde::Deserialize;
use ucdn_core::ServicePolicy;
use url::Url;

/// As they are written.
pub(crate) struct ServiceKeys {
    pub(crate) redirect_status: Option<u16>,
    pub(crate) redirect_max_age: Option<ConfigDuration>,
    pub(crate) session_key: SessionKey,
    pub(crate) steering_url: Option<String>,
    pub(crate) cors_origins: Vec<String>,
}

/// What the fronts need to know about one service.
#[derive(Clone, Debug)]
pub struct ServiceFronts {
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
    /// Those that may send credentials, as browsers write them.
    pub cors_origins: Vec<HeaderValue>,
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

impl ServiceKeys {
    pub(super) fn check(self, service: &ServicePolicy) -> Result<ServiceFronts, String> {
        let redirect_status = self.redirect_status.unwrap_or(302);
        ensure([302, 307].contains(&redirect_status), || "redirect-status is 302 or 307".into())?;
        ConfigDuration(service.steering_ttl).at_least(Duration::from_secs(1), "steering-ttl")?;
        let is_header = |name: &String| http::HeaderName::try_from(name).is_ok();
        ensure(self.session_key.header.iter().all(is_header), || {
            "session-key: not a header name".into()
        })?;
        let steering_url = self.steering_url.map(|text| {
            let url = Url::parse(text.trim()).ok().filter(is_plain);
            url.map(String::from).ok_or("steering-url must be a URL without a query")
        });
        Ok(ServiceFronts {
            redirect_status,
            redirect_max_age: self.redirect_max_age.map_or(0, |age| age.0.as_secs()),
            session_key: self.session_key,
            dns_ttl: service.dns_ttl.as_secs() as u32,
            steering_ttl: service.steering_ttl.as_secs(),
            steering_url: steering_url.transpose()?,
            cors_origins: self
                .cors_origins
                .iter()
                .map(|it| origin(it))
                .collect::<Result<_, _>>()?,
        })
    }
}

fn origin(text: &str) -> Result<HeaderValue, String> {
    let url = Url::parse(text.trim())
        .ok()
        .filter(|url| is_plain(url) && url.path() == "/" && !text.contains('*'));
    let origin = url.and_then(|url| url.origin().ascii_serialization().try_into().ok());
    origin.ok_or_else(|| {
        format!(
            "cors-origins: {} is not an origin such as \"https://www.example.com\"",
            quote(text)
        )
    })
}

fn is_plain(url: &Url) -> bool {
    ["http", "https"].contains(&url.scheme())
        && url.username().is_empty()
        && [url.password(), url.query(), url.fragment()] == [None; 3]
}
