//! `[audience]`, and `[[service]]` for a scenario with more than one.

use std::collections::BTreeMap;

use serde::Deserialize;
use ucdn_core::Mode;

use super::dcdn::HintSpec;
use super::demand::DemandCurve;
use super::values::{Seconds, is_positive, need, number, seconds};

/// One kind of viewer. Those of the same name are one service, reached in different ways.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ServiceSpec {
    pub(crate) name: String,
    /// It stands for so many services, among which its viewers are spread evenly.
    #[serde(default = "number::<1, _>")]
    pub(crate) copies: usize,
    /// The same for the hosts of each.
    #[serde(default = "number::<1, _>")]
    pub(crate) hosts: usize,
    pub(crate) demand: DemandCurve,
    pub(crate) audience: AudienceSpec,
    /// What one session adds, by limit type, where that is not the limit's own `cost`.
    #[serde(default)]
    pub(crate) cost: BTreeMap<String, f64>,
    /// What the controller is told of it, by limit type.
    #[serde(default)]
    pub(crate) hint: BTreeMap<String, HintSpec>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct AudienceSpec {
    pub(crate) session: Seconds,
    #[serde(default)]
    pub(crate) session_shape: Shape,
    /// Each region's part of the viewers.
    #[serde(default = "one_region")]
    pub(crate) regions: Vec<f64>,
    #[serde(default)]
    pub(crate) mode: Mode,
    #[serde(default = "number::<2000, _>")]
    pub(crate) resolvers: u32,
    /// The exponent of Zipf's law over resolver sizes.
    #[serde(default = "number::<1, _>")]
    pub(crate) resolver_skew: f64,
    #[serde(default = "seconds::<30>")]
    pub(crate) dns_ttl: Seconds,
    pub(crate) outstay: Option<TtlOverrun>,
    /// When set, all of its requests come from this many addresses.
    pub(crate) addresses: Option<u32>,
    /// Whether each viewer sends a session key of its own.
    #[serde(default)]
    pub(crate) session_keys: bool,
    /// When set, players ask again this often, and move if they are told to.
    pub(crate) steering: Option<Seconds>,
    /// Whether the first dCDN already carries the opening demand, as after a router's restart.
    #[serde(default)]
    pub(crate) already_watching: bool,
}

/// Resolvers that keep an answer for longer than its TTL.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TtlOverrun {
    pub(crate) part: f64,
    pub(crate) ttl: Seconds,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Shape {
    #[default]
    Exponential,
    Fixed,
    /// Many short sessions and a few very long ones.
    LogNormal,
}

impl ServiceSpec {
    /// The hosts of each copy in turn.
    pub(crate) fn host_names(&self) -> Vec<String> {
        let name = |at| match (at / self.hosts, at % self.hosts) {
            (0, 0) => format!("{}.example", self.name),
            (copy, host) => format!("{host}.{copy}.{}.example", self.name),
        };
        (0..self.copies * self.hosts).map(name).collect()
    }

    pub(super) fn check(&self, limit_types: &[&String]) -> Result<(), String> {
        let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
        need(
            (1..=63).contains(&self.name.len()) && self.name.bytes().all(is_plain),
            "a name is up to 63 small letters, digits and hyphens",
        )?;
        need((1..=5000).contains(&self.copies), "copies must be from 1 to 5000")?;
        need((1..=100).contains(&self.hosts), "hosts must be from 1 to 100")?;
        for limit_type in self.cost.keys().chain(self.hint.keys()) {
            need(
                limit_types.contains(&limit_type),
                &format!("no limit has the type {limit_type:?}"),
            )?;
        }
        need(
            self.cost.values().all(|&it| it == 0.0 || is_positive(it)),
            "a cost must not be negative",
        )?;
        need(
            self.hint.values().all(|it| is_positive(it.cost) && is_positive(it.duration.0)),
            "a hint must be above 0",
        )?;
        let askers = if self.audience.mode == Mode::Dns {
            self.audience.resolvers
        } else {
            self.audience.addresses.unwrap_or(0)
        };
        need(
            askers as usize * self.copies * self.hosts <= 10_000_000,
            "copies times hosts times resolvers or addresses must be at most 1e7",
        )?;
        self.audience.check().map_err(|fault| format!("audience: {fault}"))
    }
}

impl AudienceSpec {
    /// Whether any key about them differs from its default.
    pub(super) fn describes_resolvers(&self) -> bool {
        (self.resolvers, self.resolver_skew, self.dns_ttl.0) != (2000, 1.0, 30.0)
    }

    fn check(&self) -> Result<(), String> {
        need(is_positive(self.session.0), "session must be above 0")?;
        need((1..=64).contains(&self.regions.len()), "there must be from 1 to 64 regions")?;
        need(
            self.regions.iter().all(|&part| is_positive(part)),
            "a region's part must be above 0",
        )?;
        need((1..=60_000).contains(&self.resolvers), "resolvers must be from 1 to 60000")?;
        need((0.0..=4.0).contains(&self.resolver_skew), "a skew must be from 0 to 4")?;
        need(
            self.addresses.is_none_or(|count| (1..=60_000).contains(&count)),
            "addresses must be from 1 to 60000",
        )?;
        need(
            self.steering.is_none_or(|every| (1.0..=3600.0).contains(&every.0)),
            "steering must be from 1s to 1h",
        )?;
        need(
            self.outstay.is_none_or(|it| (0.0..=1.0).contains(&it.part) && it.ttl >= self.dns_ttl),
            "outstay needs a part from 0 to 1, and a ttl of at least dns-ttl",
        )?;
        match self.mode {
            Mode::Dns => need(
                self.addresses.is_none() && self.steering.is_none() && !self.session_keys,
                "addresses, session-keys and steering are not for mode = \"dns\"",
            ),
            _ => need(self.outstay.is_none(), "outstay needs mode = \"dns\""),
        }
    }
}

fn one_region() -> Vec<f64> {
    vec![1.0]
}
