//! `[quality]`, and the keys of a dCDN that say how well it serves.

use cdni_fci::Country;
use serde::Deserialize;
use ucdn_core::Cohort;

use super::values::{Seconds, is_positive, need, number};

/// With it, steered players measure their throughput, stall and report.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct QualitySpec {
    /// The median viewer's, in bits per second.
    pub(crate) throughput: f64,
    /// Each further rendition has twice that of the one before.
    pub(crate) lowest_bitrate: f64,
    /// One for each region, or none when there is no geo data.
    #[serde(default)]
    pub(crate) networks: Vec<Network>,
    /// The part of the players that report stalls too, as with CMCD.
    #[serde(default)]
    pub(crate) reports_stalls: f64,
    pub(crate) liars: Option<Liars>,
    pub(crate) flood: Option<Flood>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Network {
    country: String,
    asn: u32,
    /// A factor on the throughput of all its viewers.
    #[serde(default = "number::<1, _>")]
    pub(crate) speed: f64,
}

/// Viewers who report that one dCDN is far worse than it is, and every other far better.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Liars {
    pub(crate) part: f64,
    pub(crate) against: String,
    /// By how much; without it, as far as a report can go.
    pub(crate) factor: Option<f64>,
}

/// One /24 that invents sessions, each of which lies as far as it can.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Flood {
    /// Reports per second.
    pub(crate) rate: u32,
    pub(crate) against: String,
    #[serde(default)]
    pub(crate) region: usize,
}

/// For a time, a dCDN gives some regions another throughput.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Slowdown {
    pub(crate) regions: Option<Vec<usize>>,
    #[serde(default)]
    pub(crate) from: Seconds,
    pub(crate) until: Option<Seconds>,
    /// How long it takes to set in.
    #[serde(default)]
    over: Seconds,
    factor: f64,
}

/// Beyond so many viewers, each one's throughput falls with a power of their number.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Congestion {
    viewers: f64,
    #[serde(default = "number::<1, _>")]
    exponent: f64,
}

impl QualitySpec {
    pub(crate) fn cohort(&self, region: usize) -> Cohort {
        let of = |it: &Network| Cohort { country: it.country.parse().ok(), asn: Some(it.asn) };
        self.networks.get(region).map_or(Cohort::WORLD, of)
    }

    pub(super) fn check(
        &self,
        regions: usize,
        is_dcdn: impl Fn(&str) -> bool,
    ) -> Result<(), String> {
        need(is_positive(self.throughput), "throughput must be above 0")?;
        need(is_positive(self.lowest_bitrate), "lowest-bitrate must be above 0")?;
        need(
            [0, regions].contains(&self.networks.len()),
            "there must be one of networks for each of audience.regions",
        )?;
        for Network { country, asn, speed } in &self.networks {
            let is_country = country.parse::<Country>().is_ok_and(Country::is_assigned);
            need(is_country, &format!("{country:?} is no country's code"))?;
            need(*asn > 0 && is_positive(*speed), "a network's asn and speed must be above 0")?;
        }
        need((0.0..=1.0).contains(&self.reports_stalls), "reports-stalls must be from 0 to 1")?;
        if let Some(Liars { part, against, factor }) = &self.liars {
            need((0.0..=1.0).contains(part), "liars: part must be from 0 to 1")?;
            need(is_dcdn(against), &format!("liars: no dcdn is named {against:?}"))?;
            need(
                factor.is_none_or(|it| (1.0..=1e6).contains(&it)),
                "liars: factor must be from 1 to 1e6",
            )?;
        }
        if let Some(Flood { rate, against, region }) = &self.flood {
            need(*rate <= 100_000, "flood: rate must be at most 100000")?;
            need(is_dcdn(against), &format!("flood: no dcdn is named {against:?}"))?;
            need(*region < regions, "flood: regions are numbered from 0, as in audience.regions")?;
        }
        Ok(())
    }
}

impl Slowdown {
    pub(crate) fn holds(&self, region: usize) -> bool {
        self.regions.as_ref().is_none_or(|it| it.contains(&region))
    }

    pub(crate) fn is_in_force(&self, now: f64) -> bool {
        now >= self.from.0 && self.until.is_none_or(|until| now < until.0)
    }

    pub(crate) fn factor_at(&self, region: usize, now: f64) -> f64 {
        match self.holds(region) && self.is_in_force(now) {
            true => self.factor.powf(((now - self.from.0) / self.over.0).min(1.0)),
            false => 1.0,
        }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        need((1e-6..=1e6).contains(&self.factor), "slow: factor must be from 1e-6 to 1e6")?;
        need(self.until.is_none_or(|until| until > self.from), "slow: until must be after from")
    }
}

impl Congestion {
    pub(crate) fn factor_with(self, viewers: f64) -> f64 {
        (self.viewers / viewers).min(1.0).powf(self.exponent)
    }

    pub(super) fn check(self) -> Result<(), String> {
        need(is_positive(self.viewers), "congestion: viewers must be above 0")?;
        need((0.0..=10.0).contains(&self.exponent), "congestion: exponent must be from 0 to 10")
    }
}
