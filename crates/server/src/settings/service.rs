//! The keys of `[[service]]` that concern the fronts. The engine reads the others.

use std::time::Duration;

use cdni_fci::text::quote;
use http::HeaderValue;
use serde::Deserialize;
use ucdn::internal::{Span, ensure};
use url::Url;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct ServiceSection {
    redirect_status: Option<u16>,
    #[serde(default = "Span::of::<0>")]
    redirect_max_age: Span,
    #[serde(default)]
    session_key: SessionKey,
    #[serde(default = "Span::of::<30>")]
    dns_ttl: Span,
    #[serde(default = "Span::of::<10>")]
    steering_ttl: Span,
    steering_url: Option<String>,
    #[serde(default)]
    cors_origins: Vec<String>,
}

/// What the fronts need to know about one service.
#[derive(Clone, Debug)]
pub(crate) struct ServiceFronts {
    /// 302 or 307.
    pub(crate) redirect_status: u16,
    /// Seconds for which a client may reuse a redirect.
    pub(crate) redirect_max_age: u64,
    /// Where a request carries its session key.
    pub(crate) session_key: SessionKey,
    /// Seconds.
    pub(crate) dns_ttl: u32,
    /// Seconds between a player's reloads.
    pub(crate) steering_ttl: u64,
    /// The public URL of the steering manifest, when a proxy changes it.
    pub(crate) steering_url: Option<String>,
    /// Those that may send credentials, as browsers write them.
    pub(crate) cors_origins: Vec<HeaderValue>,
}

/// The first of these that a request has is its session key.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SessionKey {
    /// A query parameter.
    pub(crate) query: Option<String>,
    /// A header.
    pub(crate) header: Option<String>,
    /// A cookie.
    pub(crate) cookie: Option<String>,
}

impl ServiceSection {
    pub(super) fn check(self) -> Result<ServiceFronts, String> {
        let redirect_status = self.redirect_status.unwrap_or(302);
        ensure([302, 307].contains(&redirect_status), || "redirect-status is 302 or 307".into())?;
        self.steering_ttl.at_least(Duration::from_secs(1), "steering-ttl")?;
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
            redirect_max_age: self.redirect_max_age.0.as_secs(),
            session_key: self.session_key,
            dns_ttl: self.dns_ttl.0.as_secs() as u32,
            steering_ttl: self.steering_ttl.0.as_secs(),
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
