//! A dCDN's `health`

use std::time::Duration;

use cdni_fci::Endpoint;
use ipnet::IpNet;
use serde::Deserialize;
use url::Url;

use super::values::{ConfigDuration, ensure};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct HealthSection {
    url: String,
    #[serde(default = "ConfigDuration::of::<2>")]
    pub(crate) interval: ConfigDuration,
    timeout: Option<ConfigDuration>,
    #[serde(default = "count::<3>")]
    pub(crate) fall: u32,
    #[serde(default = "count::<5>")]
    pub(crate) rise: u32,
    /// Loopback, private or link-local addresses that `{target}` may lead to.
    #[serde(default)]
    pub(crate) allow_addresses: Vec<IpNet>,
}

impl HealthSection {
    pub(crate) fn timeout(&self) -> Duration {
        self.timeout.map_or(self.interval.0.min(Duration::from_secs(1)), |timeout| timeout.0)
    }

    /// Otherwise one URL stands for the whole dCDN.
    pub(crate) fn is_for_each_target(&self) -> bool {
        self.url.contains(TARGET)
    }

    /// Whether a partner has a say in where a probe goes.
    pub(crate) fn leads_to_targets(&self) -> bool {
        self.url.split('/').nth(2).is_some_and(|authority| authority.contains(TARGET))
    }

    /// A port in the URL takes the place of the target's.
    pub(crate) fn url_of(&self, target: Option<&Endpoint>) -> Result<Url, url::ParseError> {
        let authority = target.map(Endpoint::to_string).unwrap_or_default();
        let port =
            target.and_then(Endpoint::port).map(|port| format!(":{port}")).unwrap_or_default();
        let host = authority.strip_suffix(&port).unwrap_or(&authority);
        let url = self
            .url
            .trim()
            .replace("{target}:", &format!("{host}:"))
            .replace("{target}.", &format!("{host}."));
        url.replace(TARGET, &authority).parse()
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let url = self.url_of("target.example".parse().ok().as_ref());
        let url = url.ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let url =
            url.ok_or("url must be an http or https URL, such as \"https://{target}/health.txt\"")?;
        ensure(!self.url.replace(TARGET, "").contains(['{', '}']), || {
            "the one placeholder of url is {target}".into()
        })?;
        ensure(url.username().is_empty() && url.password().is_none(), || {
            "a probe carries no credentials".into()
        })?;
        self.interval.at_least(Duration::from_millis(50), "interval")?;
        ConfigDuration(self.timeout()).at_least(Duration::from_millis(10), "timeout")?;
        ensure(self.timeout() <= 10 * self.interval.0, || {
            "timeout must be at most ten intervals".into()
        })?;
        ensure([self.fall, self.rise].iter().all(|count| (1..=1000).contains(count)), || {
            "fall and rise must be from 1 to 1000".into()
        })
    }
}

fn count<const COUNT: u32>() -> u32 {
    COUNT
}

const TARGET: &str = "{target}";
