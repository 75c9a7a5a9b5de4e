//! What the operator decides: the services, and the terms on which each dCDN is used.

use std::time::Duration;

use cdni_fci::{Endpoint, Footprint, MetricRef};
use serde::{Deserialize, Serialize};

use crate::base::hash;
use crate::{QualityMode, Target};

/// What stands for the fallback wherever a dCDN's name may.
pub const FALLBACK: &str = "fallback";

/// The target of a client that is denied. No name under `invalid` resolves (RFC 6761 §6.4).
pub const DENIED_HOST: &str = "denied.invalid";

/// A group of hosts that are routed alike.
#[derive(Clone, Debug, PartialEq)]
pub struct ServicePolicy {
    /// The operator's, if it has one. See [`name`](Self::name).
    pub given_name: Option<String>,
    /// In lower case, without port or final dot. A wildcard begins with `*.`.
    pub hosts: Vec<String>,
    /// The prefixes of the HTTP requests that it has; empty for all that no other service has.
    pub paths: Vec<String>,
    /// The first that holds the client orders the dCDNs. At most 255.
    pub routes: Vec<RoutePolicy>,
    /// The dCDNs that any of those names, in order of name.
    pub routed_dcdns: Vec<String>,
    /// Where requests go when no dCDN takes them.
    pub fallback: Endpoint,
    /// The dCDNs that it may use; `None` is all of them.
    pub dcdns: Option<Vec<String>>,
    /// What a dCDN must support beyond delivery.
    pub requires: Requirements,
    /// The namespace of named footprints that applies to it.
    pub namespace: Option<String>,
    /// What is known in advance about one of its viewers. These beat a dCDN's hints.
    pub hints: Vec<Hint>,
    /// For how long resolvers may keep an answer.
    pub dns_ttl: Duration,
    /// How often a viewer who is watching asks again.
    pub steering_ttl: Duration,
    /// Whether it verifies or signs tokens.
    pub has_tokens: bool,
    /// What it does about the quality that its viewers get.
    pub quality: QualityMode,
    /// Whether its weights follow the dCDNs' prices and commits.
    pub steers_by_cost: bool,
}

/// Some clients of a service, who have [tiers](crate::Preferences) of their own.
#[derive(Clone, Debug, PartialEq)]
pub struct RoutePolicy {
    /// Empty is everywhere.
    pub footprints: Vec<Footprint>,
    /// Those in a few words.
    pub label: String,
    /// In place of the service's.
    pub fallback: Option<Endpoint>,
    /// Its clients are not served at all. It has no tiers.
    pub denies: bool,
}

impl ServicePolicy {
    /// What it goes by in models, metrics and status: by default its first host and its first path.
    pub fn name(&self) -> String {
        self.given_name.clone().or_else(|| self.possible_names().next()).unwrap_or_default()
    }

    /// Every default name that it would have with its hosts and paths in some order.
    pub(crate) fn possible_names(&self) -> impl Iterator<Item = String> {
        let paths =
            || self.paths.iter().map(String::as_str).chain(self.paths.is_empty().then_some(""));
        self.hosts.iter().flat_map(move |host| paths().map(move |path| format!("{host}{path}")))
    }

    /// The same on every router and in every run.
    pub(crate) fn identity(&self) -> u64 {
        hash::bytes(self.name().as_bytes())
    }

    /// Its own, and those of its routes.
    pub fn fallbacks(&self) -> impl Iterator<Item = &Endpoint> {
        [&self.fallback].into_iter().chain(self.routes.iter().flat_map(|it| &it.fallback))
    }

    /// Whether some route denies its clients.
    pub fn denies_any(&self) -> bool {
        self.routes.iter().any(|it| it.denies)
    }

    /// Whether some client could be sent to a dCDN, given its routes.
    pub fn leads_to(&self, dcdn: &str) -> bool {
        let has_unrouted = self.routes.iter().all(|it| !it.footprints.is_empty());
        self.may_use(dcdn) && (has_unrouted || self.routed_dcdns.iter().any(|name| name == dcdn))
    }

    /// Whether it may be sent to a dCDN.
    pub fn may_use(&self, dcdn: &str) -> bool {
        self.dcdns.as_ref().is_none_or(|names| names.iter().any(|name| name == dcdn))
    }

    /// A service that may use every dCDN.
    pub fn new(hosts: Vec<String>, fallback: Endpoint) -> Self {
        Self {
            given_name: None,
            hosts,
            paths: Vec::new(),
            routes: Vec::new(),
            routed_dcdns: Vec::new(),
            fallback,
            dcdns: None,
            requires: Requirements::default(),
            namespace: None,
            hints: Vec::new(),
            dns_ttl: Duration::from_secs(30),
            steering_ttl: Duration::from_secs(10),
            has_tokens: false,
            quality: QualityMode::Off,
            steers_by_cost: false,
        }
    }
}

/// What a service needs from a dCDN. Every entry must be offered where the client is, unless the
/// dCDN does not advertise that capability type at all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Requirements {
    /// Such as `https/1.1`.
    pub acquisition_protocols: Vec<String>,
    /// Such as `MI.SourceMetadata`.
    pub metadata: Vec<String>,
    /// Such as `cdni_http_request_v1`.
    pub logging_record_type: Option<String>,
    /// Optional log fields such as `s-ccid`.
    pub logging_fields: Vec<String>,
}

/// The terms on which one dCDN is used.
#[derive(Clone, Debug, PartialEq)]
pub struct DcdnPolicy {
    /// Its name in the configuration.
    pub name: String,
    /// Used when it advertises no redirect target.
    pub target: Option<Target>,
    /// If not, it serves its `footprints` at its `target`, whatever its documents say.
    pub advertises: bool,
    /// These apply beside any that it advertises.
    pub limits: Vec<ContractLimit>,
    /// The most that it may claim; empty is no bound.
    pub footprints: Vec<Footprint>,
    /// Reads `ipv4cidr` beside `ipv6cidr` as a union.
    pub unite_families: bool,
    /// How usage becomes a share.
    pub control: Control,
    /// What a limit admits while its usage is unknown.
    pub on_unknown_usage: OnUnknownUsage,
    /// Where to hold usage, from 0 for the default up to 1 for the hard limit.
    pub setpoint_in_band: f64,
    /// What is known in advance about one admission.
    pub hints: Vec<Hint>,
    /// Where it has prices of their own. The first that holds a client counts.
    pub price_regions: Vec<PriceRegion>,
    /// The metrics that its `billing` names. No limit need refer to them.
    pub billed_metrics: Vec<MetricRef>,
}

/// Clients whose bytes a dCDN bills at a price of their own.
#[derive(Clone, Debug, PartialEq)]
pub struct PriceRegion {
    /// Its name in the bill.
    pub name: String,
    /// Whom it holds.
    pub footprints: Vec<Footprint>,
}

/// A limit that the operator states. Levels are in the unit of RFC 9808.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ContractLimit {
    /// Its name in status.
    pub id: String,
    /// Such as `egress`.
    pub limit_type: String,
    /// Never to be passed.
    pub hard: u64,
    /// Below `hard`.
    pub soft: Option<u64>,
    /// Empty is everywhere.
    pub footprints: Vec<Footprint>,
    /// What measures it.
    pub telemetry: Option<MetricRef>,
    /// Seconds over which a reading is taken.
    pub granularity: Option<u64>,
    /// Seconds by which it is late.
    pub latency: Option<u64>,
}

impl DcdnPolicy {
    /// The default terms.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            target: None,
            advertises: true,
            limits: Vec::new(),
            footprints: Vec::new(),
            unite_families: false,
            control: Control::default(),
            on_unknown_usage: OnUnknownUsage::default(),
            setpoint_in_band: 0.0,
            hints: Vec::new(),
            price_regions: Vec::new(),
            billed_metrics: Vec::new(),
        }
    }
}

/// How a limit's usage becomes the share of keys that it admits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Control {
    /// Forecasts present usage from our own admissions, and holds it at the setpoint.
    #[default]
    Predictive,
    /// Linear from 1 at the soft limit to 0 at the hard one, on the latest reading.
    Ramp,
    /// All or nothing at the soft limit, on the latest reading. For comparison only.
    Threshold,
}

impl std::fmt::Display for Control {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Predictive => "predictive",
            Self::Ramp => "ramp",
            Self::Threshold => "threshold",
        })
    }
}

/// What a limit admits while its usage is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnUnknownUsage {
    /// Nothing.
    #[default]
    Closed,
    /// Everything.
    Open,
    /// No more than the last rate that a reading confirmed.
    Hold,
}

/// What one admission adds to limits of one type, and for how long.
#[derive(Clone, Debug, PartialEq)]
pub struct Hint {
    /// Such as `egress`.
    pub limit_type: String,
    /// In the limit's unit.
    pub cost: f64,
    /// The mean.
    pub duration: Duration,
}
