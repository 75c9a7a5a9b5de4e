//! A dCDN's `health`

use std::time::Duration;

use cdni_fci::Endpoint;
use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};
use ucdn_core::CompiledDcdn;
use url::Url;

use super::values::{ConfigDuration, ensure};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct HealthSection {
    url: String,
    /// The name that is asked for, in `Host` and in TLS, where that is not the URL's.
    pub(crate) host: Option<Endpoint>,
    /// Those that pass; by default any 2xx.
    #[serde(default, deserialize_with = "one_or_more")]
    status: Option<Vec<u16>>,
    /// Text that the body must have.
    pub(crate) body: Option<String>,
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

    pub(crate) fn passes(&self, status: u16) -> bool {
        self.status.as_ref().map_or((200..300).contains(&status), |list| list.contains(&status))
    }

    /// Whether it asks an edge as a viewer would, and not a page of the partner's own.
    pub(crate) fn is_for_edges(&self) -> bool {
        self.leads_to_targets() || self.host.is_some()
    }

    /// Otherwise one URL stands for the whole dCDN.
    pub(crate) fn is_for_each_target(&self) -> bool {
        self.url.contains(TARGET)
    }

    /// What is to be probed of a dCDN. `None` is the one URL that stands for all of it.
    pub(crate) fn targets_of(&self, dcdn: &CompiledDcdn) -> Vec<Option<Endpoint>> {
        match self.is_for_each_target() {
            true => dcdn.targets().into_iter().cloned().map(Some).collect(),
            false => vec![None],
        }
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
        ensure(
            self.host.as_ref().is_none_or(|it| it.port().is_none() && it.address().is_none()),
            || "host must be a name without a port, such as \"video.example.com\"".into(),
        )?;
        let is_status = |it: &u16| (200..600).contains(it);
        ensure(
            self.status.as_ref().is_none_or(|list| !list.is_empty() && list.iter().all(is_status)),
            || "status must be a list of numbers from 200 to 599, such as [200, 403]".into(),
        )?;
        ensure(self.body.as_ref().is_none_or(|it| (1..=1024).contains(&it.len())), || {
            "body must be from 1 to 1,024 bytes of text".into()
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

fn one_or_more<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<u16>>, D::Error> {
    let list = match toml::Value::deserialize(input)? {
        list @ toml::Value::Array(_) => list,
        one => vec![one].into(),
    };
    list.try_into()
        .map_err(|_| de::Error::custom("expected a status, or a list such as [200, 403]"))
}

fn count<const COUNT: u32>() -> u32 {
    COUNT
}

const TARGET: &str = "{target}";
