//! `[audience]`

use serde::Deserialize;
use ucdn_core::Mode;

use super::values::{Seconds, is_positive, need, number, seconds};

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
    /// Whether the first dCDN already carries the opening demand, as after a router's restart.
    #[serde(default)]
    pub(crate) already_watching: bool,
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

impl AudienceSpec {
    pub(super) fn check(&self) -> Result<(), String> {
        need(is_positive(self.session.0), "session must be above 0")?;
        need((1..=64).contains(&self.regions.len()), "there must be from 1 to 64 regions")?;
        need(
            self.regions.iter().all(|&part| is_positive(part)),
            "a region's part must be above 0",
        )?;
        need((1..=60_000).contains(&self.resolvers), "resolvers must be from 1 to 60000")?;
        need((0.0..=4.0).contains(&self.resolver_skew), "a skew must be from 0 to 4")
    }
}

fn one_region() -> Vec<f64> {
    vec![1.0]
}
