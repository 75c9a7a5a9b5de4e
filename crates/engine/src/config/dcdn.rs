//! `[[dcdn]]`

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;
use cdni_fci::text::quote;
use serde::Deserialize;
use ucdn_billing::BillingSection;
use ucdn_core::{Control, DcdnPolicy, DcdnPreference, OnUnknownUsage, Target};

use super::billing::DcdnBilling;
use super::hint::Hints;
use super::limit::{self, LimitSection};
use super::location::{AllowedOrigin, SourceLocation};
use super::regions::Regions;
use super::tokens::TokenSection;
use super::values::{ConfigDuration, all_distinct, ensure, one};
use super::{Auth, Headers, HealthSection, TelemetrySection, Tls};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct DcdnSection {
    pub(super) name: String,
    advertisement: Option<SourceLocation>,
    named_footprints: Option<SourceLocation>,
    network_map: Option<SourceLocation>,
    alto_resource: Option<String>,
    advertises: Option<bool>,
    #[serde(default)]
    limit: Vec<LimitSection>,
    target: Option<Target>,
    #[serde(default = "one")]
    priority: u32,
    #[serde(default = "one")]
    weight: f64,
    footprints: Option<Vec<toml::Value>>,
    #[serde(default)]
    mixed_families: MixedFamilies,
    #[serde(default)]
    control: ControlKind,
    #[serde(default)]
    setpoint_in_band: f64,
    on_unknown_usage: Option<OnUnknownUsage>,
    #[serde(default = "ConfigDuration::of::<300>")]
    ttl: ConfigDuration,
    #[serde(default = "ConfigDuration::of::<5>")]
    min_ttl: ConfigDuration,
    #[serde(default = "ConfigDuration::of::<60>")]
    grace: ConfigDuration,
    #[serde(default = "ConfigDuration::of::<10>")]
    timeout: ConfigDuration,
    #[serde(default)]
    allow_origins: Vec<AllowedOrigin>,
    #[serde(default)]
    allow_plain_http: bool,
    auth: Option<Auth>,
    #[serde(default)]
    headers: Headers,
    #[serde(default)]
    tls: Tls,
    #[serde(default)]
    hint: Hints,
    health: Option<HealthSection>,
    billing: Option<BillingSection>,
    pub(super) sign: Option<TokenSection>,
    #[serde(default)]
    telemetry: Vec<TelemetrySection>,
}

pub(crate) type CheckedDcdn = (Arc<DcdnPolicy>, Sources);

/// Everything that decides what is fetched for a dCDN. While it stays the same, a reload leaves
/// the dCDN's pollers and caches alone.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sources {
    pub(crate) advertises: bool,
    /// Whether `on-unknown-usage` is written, and not left to its default.
    pub(crate) states_unknown_usage: bool,
    /// What measures the contract's limits, and its volume.
    pub(crate) contracted: Vec<ContractMetric>,
    pub(crate) advertisement: Option<SourceLocation>,
    pub(crate) named_footprints: Option<SourceLocation>,
    pub(crate) network_map: Option<SourceLocation>,
    pub(crate) alto_resource: Option<String>,
    pub(crate) ttl: Duration,
    pub(crate) min_ttl: Duration,
    pub(crate) grace: Duration,
    pub(crate) timeout: Duration,
    pub(crate) allow_origins: Vec<url::Origin>,
    pub(crate) allow_plain_http: bool,
    pub(crate) auth: Option<Auth>,
    pub(crate) headers: Headers,
    pub(crate) tls: Tls,
    pub(crate) health: Option<HealthSection>,
    pub(crate) telemetry: Vec<TelemetrySection>,
}

/// The metric of one limit of the contract, or of `billing`. Times are in seconds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ContractMetric {
    pub(crate) metric: MetricRef,
    pub(crate) granularity: Option<u64>,
    pub(crate) latency: Option<u64>,
    pub(crate) is_egress: bool,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum MixedFamilies {
    #[default]
    Intersection,
    Union,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum ControlKind {
    #[default]
    Predictive,
    Ramp,
}

impl DcdnSection {
    pub(super) fn preference(&self) -> DcdnPreference {
        DcdnPreference { name: self.name.clone(), priority: self.priority, weight: self.weight }
    }

    pub(super) fn check(
        mut self,
        directory: &Path,
        regions: &Regions,
    ) -> Result<(CheckedDcdn, Option<DcdnBilling>), String> {
        // Names become metric labels, header values and steering pathways.
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        ensure((1..=64).contains(&self.name.len()) && self.name.bytes().all(is_plain), || {
            "a name is up to 64 letters, digits, dots, hyphens and underscores".into()
        })?;
        ensure(self.name != "fallback", || "this name stands for the fallback in metrics".into())?;
        ensure((1e-6..=1e9).contains(&self.weight), || {
            "weight must be above 0 and at most 1e9; to send nothing, drain the dCDN".into()
        })?;
        ensure((0.0..1.0).contains(&self.setpoint_in_band), || {
            "setpoint-in-band must be at least 0 and below 1".into()
        })?;
        for (span, key) in [(self.ttl, "ttl"), (self.min_ttl, "min-ttl"), (self.timeout, "timeout")]
        {
            span.at_least(Duration::from_millis(10), key)?;
        }
        let advertises = self.advertises.unwrap_or(true);
        if !advertises {
            self.check_without_advertisement()?;
        }
        let documents =
            [&mut self.advertisement, &mut self.named_footprints, &mut self.network_map];
        for location in documents.into_iter().flatten() {
            location.check(directory, self.allow_plain_http)?;
        }
        self.auth.as_mut().map_or(Ok(()), |auth| auth.check(directory, self.allow_plain_http))?;
        self.headers.check(directory, self.auth.as_ref())?;
        self.tls.load(directory)?;
        self.health
            .iter()
            .try_for_each(HealthSection::check)
            .map_err(|fault| format!("health: {fault}"))?;
        for telemetry in &mut self.telemetry {
            let checked = telemetry.check(directory, self.allow_plain_http);
            checked.map_err(|fault| format!("telemetry {}: {fault}", quote(&telemetry.source)))?;
        }
        all_distinct(self.telemetry.iter().map(|section| &section.source), "telemetry source")?;

        let limits = limit::check_all(self.limit, &self.telemetry, regions)?;
        let billing = self
            .billing
            .map(|it| DcdnBilling::check(&it, &self.name, &self.telemetry, &limits, regions));
        let billing = billing.transpose().map_err(|fault| format!("billing: {fault}"))?;
        let policy = DcdnPolicy {
            name: self.name,
            target: self.target,
            advertises,
            limits,
            footprints: self.footprints.map_or(Ok(Vec::new()), |list| regions.read(&list))?,
            unite_families: self.mixed_families == MixedFamilies::Union,
            control: match self.control {
                ControlKind::Predictive => Control::Predictive,
                ControlKind::Ramp => Control::Ramp,
            },
            on_unknown_usage: self.on_unknown_usage.unwrap_or_default(),
            setpoint_in_band: self.setpoint_in_band,
            hints: self.hint.check()?,
            price_regions: billing.iter().flat_map(|it| it.price_regions.clone()).collect(),
            billed_metrics: billing.iter().flat_map(|it| it.metrics.all()).cloned().collect(),
        };
        let measured = policy.limits.iter().filter_map(|it| {
            Some(ContractMetric {
                metric: it.telemetry.clone()?,
                granularity: it.granularity,
                latency: it.latency,
                is_egress: it.limit_type == "egress",
            })
        });
        let billed = policy.billed_metrics.iter().map(|metric| ContractMetric {
            metric: metric.clone(),
            granularity: None,
            latency: None,
            is_egress: true,
        });
        let sources = Sources {
            advertises,
            states_unknown_usage: self.on_unknown_usage.is_some(),
            contracted: measured.chain(billed).collect(),
            advertisement: self.advertisement,
            named_footprints: self.named_footprints,
            network_map: self.network_map,
            alto_resource: self.alto_resource,
            ttl: self.ttl.0,
            min_ttl: self.min_ttl.0,
            grace: self.grace.0,
            timeout: self.timeout.0,
            allow_origins: self.allow_origins.into_iter().map(|origin| origin.0).collect(),
            allow_plain_http: self.allow_plain_http,
            auth: self.auth,
            headers: self.headers,
            tls: self.tls,
            health: self.health,
            telemetry: self.telemetry,
        };
        Ok(((Arc::new(policy), sources), billing))
    }

    fn check_without_advertisement(&self) -> Result<(), String> {
        let documents = [&self.advertisement, &self.named_footprints, &self.network_map];
        ensure(documents.iter().all(|it| it.is_none()), || {
            "with advertises = false no advertisement or other document is read; remove one or the other".into()
        })?;
        ensure(self.target.is_some(), || {
            "with advertises = false there is nowhere to send clients; set target".into()
        })
    }
}

impl Sources {
    /// The URL whose origin gets our credentials, and against which the dCDN's URIs resolve.
    pub(crate) fn home(&self) -> Option<&url::Url> {
        let first_source =
            self.telemetry.iter().flat_map(|it| &it.url).filter(|_| !self.advertises);
        let documents = [&self.advertisement, &self.named_footprints].into_iter().flatten();
        documents.chain(first_source).find_map(SourceLocation::url)
    }
}
