//! `[[service]]`

use cdni_fci::Endpoint;
use cdni_fci::text::{nearest, quote};
use serde::Deserialize;
use ucdn_core::{Requirements, ServicePolicy};

use super::hint::Hints;
use super::values::{ForTheFronts, Span, ensure};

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
    #[serde(default = "Span::of::<30>")]
    dns_ttl: Span,
    #[serde(default, rename = "redirect-status")]
    _redirect_status: ForTheFronts,
    #[serde(default, rename = "redirect-max-age")]
    _redirect_max_age: ForTheFronts,
    #[serde(default, rename = "session-key")]
    _session_key: ForTheFronts,
    #[serde(default, rename = "cors-origins")]
    _cors_origins: ForTheFronts,
    #[serde(default = "Span::of::<10>")]
    steering_ttl: Span,
    #[serde(default, rename = "steering-url")]
    _steering_url: ForTheFronts,
}

impl ServiceSection {
    pub(super) fn check(self, dcdns: &[String]) -> Result<ServicePolicy, String> {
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
        Ok(ServicePolicy {
            hosts,
            fallback: self.fallback,
            dcdns: self.dcdns,
            requires: self.requires,
            namespace: self.footprint_namespace,
            hints: self.hint.check()?,
            steering_ttl: self.steering_ttl.0,
            dns_ttl: std::time::Duration::from_secs(self.dns_ttl.0.as_secs()),
        })
    }
}
