//! `[[service]]`

use cdni_fci::Endpoint;
use cdni_fci::text::{nearest, quote};
use serde::Deserialize;
use ucdn_core::{Requirements, ServicePolicy};

use super::Location;
use super::fronts::{ServiceFronts, SessionKey};
use super::hint::Hints;
use super::values::{Span, ensure};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct ServiceSection {
    hosts: Vec<Endpoint>,
    fallback: Endpoint,
    dcdns: Option<Vec<String>>,
    #[serde(default)]
    requires: Requirements,
    footprint_namespace: Option<String>,
    #[serde(default)]
    hint: Hints,
    redirect_status: Option<u16>,
    #[serde(default = "Span::of::<0>")]
    redirect_max_age: Span,
    #[serde(default)]
    session_key: SessionKey,
    #[serde(default = "Span::of::<30>")]
    dns_ttl: Span,
    #[serde(default = "Span::of::<10>")]
    steering_ttl: Span,
    steering_url: Option<Location>,
}

impl ServiceSection {
    pub(super) fn check(self, dcdns: &[String]) -> Result<(ServicePolicy, ServiceFronts), String> {
        let hosts: Vec<String> = self.hosts.iter().map(|host| host.host().to_owned()).collect();
        ensure(!hosts.is_empty(), || "hosts is empty".into())?;
        ensure(!hosts.iter().any(|host| host == self.fallback.host()), || {
            let fallback = self.fallback.host();
            format!(
                "the fallback {fallback} is one of its hosts, and clients would loop (RFC 8804 §3)"
            )
        })?;
        if let Some(unknown) = self.dcdns.iter().flatten().find(|name| !dcdns.contains(name)) {
            let meant = nearest(unknown, dcdns.iter().map(String::as_str));
            let hint = meant.map(|name| format!("; did you mean \"{name}\"?")).unwrap_or_default();
            return Err(format!("no dCDN is named {}{hint}", quote(unknown)));
        }
        let redirect_status = self.redirect_status.unwrap_or(302);
        ensure([302, 307].contains(&redirect_status), || "redirect-status is 302 or 307".into())?;
        self.steering_ttl.at_least(std::time::Duration::from_secs(1), "steering-ttl")?;
        self.session_key.check()?;
        let steering_url = self.steering_url.map(|location| {
            let url =
                location.url().filter(|url| url.query().is_none() && url.fragment().is_none());
            url.map(url::Url::to_string).ok_or("steering-url must be a URL without a query")
        });
        let fronts = ServiceFronts {
            hosts: hosts.clone(),
            redirect_status,
            redirect_max_age: self.redirect_max_age.0.as_secs(),
            session_key: self.session_key,
            dns_ttl: self.dns_ttl.0.as_secs() as u32,
            steering_ttl: self.steering_ttl.0.as_secs(),
            steering_url: steering_url.transpose()?,
        };
        let policy = ServicePolicy {
            hosts,
            fallback: self.fallback,
            dcdns: self.dcdns,
            requires: self.requires,
            namespace: self.footprint_namespace,
            hints: self.hint.check()?,
            dns_ttl: std::time::Duration::from_secs(fronts.dns_ttl.into()),
        };
        Ok((policy, fronts))
    }
}
