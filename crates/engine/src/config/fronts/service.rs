//! The keys of `[[service]]` that concern the fronts.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{ConfigDuration, ensure};
use cdni_fci::text::quote;
use http::HeaderValue;
use serde::Deserialize;
use ucdn_core::{QualityMode, ServicePolicy};

use super::manifests::{ManifestSettings, ManifestsSection, plain_url};

/// As they are written.
pub(crate) struct ServiceKeys {
    pub(crate) redirect_status: Option<u16>,
    pub(crate) redirect_max_age: Option<ConfigDuration>,
    pub(crate) session_key: SessionKey,
    pub(crate) steering_url: Option<String>,
    pub(crate) cors_origins: Vec<String>,
    pub(crate) manifests: Option<ManifestsSection>,
    pub(crate) verifies: bool,
}

/// What the fronts need to know about one service.
#[derive(Clone, Debug)]
pub struct ServiceFronts {
    /// What it goes by in status.
    pub name: String,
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
    /// Where its manifests come from, if we answer requests for them.
    pub manifests: Option<Arc<ManifestSettings>>,
    /// Whether it verifies or signs tokens.
    pub has_tokens: bool,
    /// Whether a viewer needs a token.
    pub verifies: bool,
    /// Whether a player's state is signed.
    pub signs_state: bool,
    /// What it does about the quality that its viewers get.
    pub quality: QualityMode,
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
    /// `shares_key` says that every router can sign a player's state with the same key.
    pub(super) fn check(
        self,
        service: &ServicePolicy,
        shares_key: bool,
        directory: &Path,
    ) -> Result<ServiceFronts, String> {
        let redirect_status = self.redirect_status.unwrap_or(302);
        ensure([302, 307].contains(&redirect_status), || "redirect-status is 302 or 307".into())?;
        ConfigDuration(service.steering_ttl).at_least(Duration::from_secs(1), "steering-ttl")?;
        let is_header = |name: &String| http::HeaderName::try_from(name).is_ok();
        ensure(self.session_key.header.iter().all(is_header), || {
            "session-key: not a header name".into()
        })?;
        let steering_url = self.steering_url.map(|text| {
            plain_url(&text).map(String::from).ok_or("steering-url must be a URL without a query")
        });
        let manifests = self.manifests.map(|it| it.check(service, directory)).transpose();
        let manifests = manifests.map_err(|fault| format!("manifests: {fault}"))?.map(Arc::new);
        Ok(ServiceFronts {
            name: service.name(),
            signs_state: shares_key || manifests.is_some(),
            manifests,
            has_tokens: service.has_tokens,
            quality: service.quality,
            verifies: self.verifies,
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
    let url = plain_url(text).filter(|url| url.path() == "/" && !text.contains('*'));
    let origin = url.and_then(|url| url.origin().ascii_serialization().try_into().ok());
    origin.ok_or_else(|| {
        format!(
            "cors-origins: {} is not an origin such as \"https://www.example.com\"",
            quote(text)
        )
    })
}
