//! The scenario file.

mod audience;
mod dcdn;
mod values;

use std::path::Path;

use cdni_fci::text::decode;
use serde::Deserialize;

pub(crate) use self::audience::{AudienceSpec, Shape};
pub(crate) use self::dcdn::{DcdnSpec, LimitSpec};
pub(crate) use self::values::Seconds;
use self::values::{Period, need};
use crate::demand::Demand;

/// An audience, the dCDNs that may serve it, and what befalls them.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Scenario {
    /// For tables and charts.
    #[serde(default)]
    pub title: String,
    pub(crate) duration: Seconds,
    pub(crate) demand: Demand,
    pub(crate) audience: AudienceSpec,
    #[serde(default)]
    pub(crate) routers: RoutersSpec,
    #[serde(rename = "dcdn")]
    pub(crate) dcdns: Vec<DcdnSpec>,
}

/// A scenario that cannot be run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(pub(crate) String);

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct RoutersSpec {
    pub(crate) count: u32,
    /// The exponent of Zipf's law over their traffic.
    pub(crate) skew: f64,
    /// Whether they share counts, as through Redis.
    pub(crate) fleet: bool,
    pub(crate) fleet_outage: Option<Period>,
    /// When the busiest one is replaced by a new one.
    pub(crate) replace_at: Option<Seconds>,
}

impl Scenario {
    /// Reads a scenario file. A demand CSV is relative to it.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        let read = || {
            let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
            let text = decode(&bytes).map_err(|finding| finding.to_string())?;
            Self::parse(&text, path.parent().unwrap_or(Path::new(""))).map_err(|error| error.0)
        };
        read().map_err(|cause| ScenarioError(format!("{}: {cause}", path.display())))
    }

    /// Reads a scenario. A demand CSV is relative to `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self, ScenarioError> {
        let mut scenario: Self =
            toml::from_str(text).map_err(|error| ScenarioError(error.to_string()))?;
        scenario.demand.load(directory).and_then(|()| scenario.check()).map_err(ScenarioError)?;
        Ok(scenario)
    }

    /// Replaces the demand with a CSV file of times and requests per second.
    pub fn use_demand(&mut self, csv: &Path) -> Result<(), ScenarioError> {
        self.demand = Demand::from_csv(csv, self.demand.noise).map_err(ScenarioError)?;
        self.check().map_err(ScenarioError)
    }

    /// The simulated seconds of one run.
    pub fn seconds(&self) -> u64 {
        self.duration.0 as u64
    }

    fn check(&self) -> Result<(), String> {
        need(
            (1.0..=7.0 * 86_400.0).contains(&self.duration.0),
            "duration must be from 1s to 7 days",
        )?;
        let requests: f64 = (0..self.seconds()).map(|second| self.demand.at(second as f64)).sum();
        need(
            requests <= 2e10,
            "the demand adds up to more than 2e10 requests; scale it and the limits down",
        )?;
        self.audience.check().map_err(|fault| format!("audience: {fault}"))?;
        need((0.0..=4.0).contains(&self.routers.skew), "a skew must be from 0 to 4")?;
        need((1..=1000).contains(&self.routers.count), "routers: count must be from 1 to 1000")?;
        need(!self.dcdns.is_empty(), "there is no [[dcdn]]")?;
        for (at, dcdn) in self.dcdns.iter().enumerate() {
            let is_first = self.dcdns[..at].iter().all(|other| other.name != dcdn.name);
            need(is_first, "the name is given twice")
                .and_then(|()| dcdn.check(self.audience.regions.len()))
                .map_err(|fault| format!("dcdn {:?}: {fault}", dcdn.name))?;
        }
        Ok(())
    }
}

impl Default for RoutersSpec {
    fn default() -> Self {
        Self { count: 1, skew: 1.0, fleet: false, fleet_outage: None, replace_at: None }
    }
}
