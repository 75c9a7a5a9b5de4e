//! `[[service]]`

use std::collections::{BTreeSet, HashMap};

use cdni_fci::Endpoint;
use cdni_fci::text::quote;
use serde::Deserialize;
use ucdn_core::{FALLBACK, QualityMode, Requirements, ServicePolicy, Tiers};

use super::billing::BillingMode;
use super::fronts::{FrontKey, ManifestsSection, ServiceKeys, SessionKey};
use super::hint::Hints;
use super::route::{RouteChecker, RouteSection};
use super::tokens::{ServiceTokenSections, TokenSection, Verify};
use super::values::{ConfigDuration, ensure};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct ServiceSection<const FRONTS: bool> {
    name: Option<String>,
    hosts: Vec<HostName>,
    paths: Option<Vec<String>>,
    #[serde(default)]
    route: Vec<RouteSection>,
    fallback: Endpoint,
    dcdns: Option<Vec<String>>,
    #[serde(default)]
    requires: Requirements,
    footprint_namespace: Option<String>,
    #[serde(default)]
    hint: Hints,
    #[serde(default = "ConfigDuration::of::<30>")]
    dns_ttl: ConfigDuration,
    #[serde(default = "ConfigDuration::of::<10>")]
    steering_ttl: ConfigDuration,
    #[serde(default)]
    redirect_status: FrontKey<Option<u16>, FRONTS>,
    #[serde(default)]
    redirect_max_age: FrontKey<Option<ConfigDuration>, FRONTS>,
    #[serde(default)]
    session_key: FrontKey<SessionKey, FRONTS>,
    #[serde(default)]
    cors_origins: FrontKey<Vec<String>, FRONTS>,
    #[serde(default)]
    steering_url: FrontKey<Option<String>, FRONTS>,
    #[serde(default)]
    manifests: FrontKey<Option<ManifestsSection>, FRONTS>,
    #[serde(default)]
    quality: QualityMode,
    #[serde(default)]
    billing: BillingMode,
    verify: Option<Verify>,
    fallback_sign: Option<TokenSection>,
}

/// A host, or `*.` and a domain.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct HostName(String);

impl TryFrom<String> for HostName {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let domain = text.trim().strip_prefix("*.");
        let name = domain.unwrap_or(&text);
        ensure(!name.contains('*'), || {
            format!(
                "{}: * stands only for whole labels at the front; write it like \"*.cdn.example.com\"",
                quote(&text)
            )
        })?;
        let endpoint = name.parse::<Endpoint>().map_err(|error| error.to_string())?;
        Ok(Self(format!("{}{}", domain.map_or("", |_| "*."), endpoint.host())))
    }
}

impl<const FRONTS: bool> ServiceSection<FRONTS> {
    pub(super) fn check(
        self,
        routes: &mut RouteChecker<'_>,
    ) -> Result<(ServicePolicy, Vec<Tiers>, ServiceKeys, ServiceTokenSections), String> {
        self.name.as_deref().map_or(Ok(()), check_name)?;
        ensure(!self.hosts.is_empty(), || "hosts is empty".into())?;
        self.dcdns.iter().flatten().try_for_each(|name| routes.check_name(name))?;
        self.paths
            .as_deref()
            .map_or(Ok(()), check_paths)
            .map_err(|fault| format!("paths: {fault}"))?;
        let mut service = ServicePolicy {
            given_name: self.name,
            hosts: self.hosts.into_iter().map(|host| host.0).collect(),
            paths: self.paths.unwrap_or_default(),
            routes: Vec::new(),
            routed_dcdns: Vec::new(),
            fallback: self.fallback,
            dcdns: self.dcdns,
            requires: self.requires,
            namespace: self.footprint_namespace,
            hints: self.hint.check()?,
            steering_ttl: self.steering_ttl.0,
            has_tokens: false,
            quality: self.quality,
            steers_by_cost: self.billing == BillingMode::Steer,
            dns_ttl: std::time::Duration::from_secs(self.dns_ttl.0.as_secs()),
        };
        let tiers;
        (service.routes, tiers) = routes.check(self.route, &service)?;
        let named = BTreeSet::from_iter(tiers.iter().flatten().flatten().map(|(name, _)| name));
        service.routed_dcdns = named.into_iter().filter(|&it| it != FALLBACK).cloned().collect();
        let mut fallbacks = service.fallbacks().map(Endpoint::host);
        if let Some(fallback) = fallbacks.find(|it| service.hosts.iter().any(|host| host == it)) {
            return Err(format!(
                "the fallback {fallback} is one of its hosts, and clients would loop (RFC 8804 §3)"
            ));
        }
        drop(fallbacks);
        let keys = ServiceKeys {
            redirect_status: self.redirect_status.0,
            redirect_max_age: self.redirect_max_age.0,
            session_key: self.session_key.0,
            steering_url: self.steering_url.0,
            cors_origins: self.cors_origins.0,
            manifests: self.manifests.0,
            verifies: self.verify.as_ref().is_some_and(Verify::is_required),
        };
        Ok((
            service,
            tiers,
            keys,
            ServiceTokenSections { verify: self.verify, fallback_sign: self.fallback_sign },
        ))
    }
}

/// A name becomes a metric's label. It may be written like a default name, to keep that one.
fn check_name(name: &str) -> Result<(), String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./*".contains(&byte);
    ensure((1..=LONGEST_NAME).contains(&name.len()) && name.bytes().all(is_plain), || {
        format!(
            "name: {} must be 1 to {LONGEST_NAME} letters, digits and characters of -_./*",
            quote(name)
        )
    })
}

fn check_paths(paths: &[String]) -> Result<(), String> {
    ensure(!paths.is_empty(), || "the list is empty; leave it out for all paths".into())?;
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*?#".contains(&byte);
    paths.iter().try_for_each(|path| {
        ensure(path.starts_with('/') && path.len() <= LONGEST_PATH && path.bytes().all(is_plain), || {
            format!("{} is no prefix such as \"/live/\": up to {LONGEST_PATH} bytes as a URL has them, with no * or query", quote(path))
        })
    })
}

/// No two services may have the same requests, or the same name.
pub(super) fn check_apart(services: &[ServicePolicy]) -> Result<(), String> {
    let mut names = HashMap::new();
    let mut owners = HashMap::<&str, HashMap<&str, usize>>::new();
    for (service, number) in services.iter().zip(1..) {
        let paths = || {
            service.paths.iter().map(String::as_str).chain(service.paths.is_empty().then_some(""))
        };
        for (host, path) in
            service.hosts.iter().flat_map(|host| paths().map(move |path| (host, path)))
        {
            let of_host = owners.entry(host).or_default();
            if let Some(other) = of_host.insert(path, number) {
                let name = quote(&format!("{host}{path}"));
                return Err(format!(
                    "service {number}: the host {name} occurs twice, first in service {other}; remove one, or give it paths of its own"
                ));
            }
            ensure(of_host.len() - usize::from(of_host.contains_key("")) <= MOST_PATHS, || {
                format!("service {number}: {host} has more than {MOST_PATHS} paths")
            })?;
        }
        if let Some(other) = names.insert(service.name(), number) {
            let name = quote(&service.name());
            return Err(format!(
                "service {number}: service {other} is named {name} too; give one another name"
            ));
        }
    }
    Ok(())
}

const LONGEST_NAME: usize = 256;
const LONGEST_PATH: usize = 1024;
/// Of one host, which a request is compared with one by one.
const MOST_PATHS: usize = 256;
