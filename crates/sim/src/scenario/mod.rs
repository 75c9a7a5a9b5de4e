//! The scenario file.

mod audience;
mod curve;
mod dcdn;
mod demand;
mod file;
mod findings;
mod month;
mod overrides;
mod quality;
mod regions;
mod units;
mod values;

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use ucdn_core::Override;

pub(crate) use self::audience::{AudienceSpec, ServiceSpec, Shape};
pub use self::curve::read_curve;
pub(crate) use self::dcdn::{DcdnSpec, Outlier, ScenarioLimit};
use self::demand::DemandCurve;
pub use self::file::ScenarioError;
use self::file::read_file;
pub use self::month::Month;
pub(crate) use self::month::{CsvCurve, DAY, MonthDemand};
use self::overrides::OverrideSpec;
pub(crate) use self::quality::{QualitySpec, Slowdown};
pub(crate) use self::regions::{area_of, block_of, first_address_of};
use self::values::{Period, Seconds, need};

/// Audiences, the dCDNs that may serve them, and what befalls them.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// For tables and charts.
    pub title: String,
    pub(crate) duration: Seconds,
    pub(crate) services: Vec<ServiceSpec>,
    pub(crate) routers: RoutersSpec,
    pub(crate) dcdns: Vec<DcdnSpec>,
    pub(crate) overrides: Arc<[Override]>,
    pub(crate) quality: Option<QualitySpec>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct ScenarioFile {
    #[serde(default)]
    title: String,
    duration: Seconds,
    demand: Option<DemandCurve>,
    audience: Option<AudienceSpec>,
    #[serde(default)]
    service: Vec<ServiceSpec>,
    #[serde(default)]
    routers: RoutersSpec,
    dcdn: Vec<DcdnSpec>,
    #[serde(default, rename = "override")]
    overrides: Vec<OverrideSpec>,
    quality: Option<QualitySpec>,
}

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
    /// The time between two ticks, which is longer on a machine that is overloaded.
    pub(crate) tick: Seconds,
}

impl Scenario {
    /// Reads a scenario file. A demand CSV is relative to it.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        read_file(path, Self::parse)
    }

    /// Reads a scenario. A demand CSV is relative to `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self, ScenarioError> {
        let text = units::to_numbers(text).map_err(ScenarioError)?;
        let file = toml::from_str(&text).map_err(|error| ScenarioError(error.to_string()))?;
        Self::of(file, directory).map_err(ScenarioError)
    }

    /// Replaces the first demand with a CSV file of times and requests per second.
    pub fn use_demand(&mut self, csv: &Path, column: Option<&str>) -> Result<(), ScenarioError> {
        let demand = &mut self.services[0].demand;
        *demand = demand.with_csv(csv, column, self.duration.0).map_err(ScenarioError)?;
        self.check().map_err(ScenarioError)
    }

    /// Whether a TOML file is a scenario, and not a configuration.
    pub fn is_at(path: &Path) -> bool {
        file::has_any_key(path, &["duration", "demand", "audience"])
    }

    /// The simulated seconds of one run.
    pub fn seconds(&self) -> u64 {
        self.duration.0 as u64
    }

    /// Whether its viewers stall and report.
    pub fn has_quality(&self) -> bool {
        self.quality.is_some()
    }

    pub(crate) fn regions(&self) -> usize {
        self.services[0].audience.regions.len()
    }

    fn of(file: ScenarioFile, directory: &Path) -> Result<Self, String> {
        let ScenarioFile {
            title,
            duration,
            demand,
            audience,
            service: mut services,
            routers,
            dcdn,
            overrides,
            quality,
        } = file;
        match (demand, audience) {
            (Some(demand), Some(audience)) => services.insert(
                0,
                ServiceSpec {
                    name: "video".into(),
                    copies: 1,
                    hosts: 1,
                    demand,
                    audience,
                    cost: Default::default(),
                    hint: Default::default(),
                },
            ),
            (None, None) if !services.is_empty() => {}
            _ => return Err("give both [demand] and [audience], or a [[service]]".into()),
        }
        services.iter_mut().try_for_each(|service| service.demand.load(directory, duration.0))?;
        let scenario = Self {
            title,
            duration,
            services,
            routers,
            dcdns: dcdn,
            overrides: Arc::default(),
            quality,
        };
        scenario.check()?;
        need(overrides.len() <= 1000, "there are more than 1000 overrides")?;
        let read = |(at, spec): (usize, &OverrideSpec)| {
            need(overrides[..at].iter().all(|it| it.name != spec.name), "the name is given twice")
                .and_then(|()| spec.read(&scenario.services, &scenario.dcdns))
                .map_err(|fault| format!("override {:?}: {fault}", spec.name))
        };
        Ok(Self {
            overrides: overrides.iter().enumerate().map(read).collect::<Result<_, _>>()?,
            ..scenario
        })
    }

    fn check(&self) -> Result<(), String> {
        need(
            (1.0..=7.0 * 86_400.0).contains(&self.duration.0),
            "duration must be from 1s to 7 days",
        )?;
        need(self.services.len() <= 200, "there are more than 200 services")?;
        let limits = self.dcdns.iter().flat_map(|dcdn| &dcdn.limits);
        let limit_types: Vec<_> = limits.map(|limit| &limit.limit_type).collect();
        let mut requests = 0.0;
        for service in &self.services {
            let ServiceSpec { name, demand, audience, copies, hosts, .. } = service;
            let mut alike = self.services.iter().filter(|it| it.name == *name);
            need(audience.regions.len() == self.regions(), "every audience has as many regions")
                .and(need(
                    alike.all(|it| (it.copies, it.hosts) == (*copies, *hosts)),
                    "all of one name have the same copies and hosts",
                ))
                .and_then(|()| service.check(&limit_types))
                .map_err(|fault| format!("service {name:?}: {fault}"))?;
            let reloads = audience.steering.map_or(0.0, |every| audience.session.0 / every.0);
            let viewers: f64 = (0..self.seconds()).map(|second| demand.at(second as f64)).sum();
            requests += viewers * (1.0 + reloads);
        }
        need(
            requests <= 2e10,
            "the demand adds up to more than 2e10 requests; scale it and the limits down",
        )?;
        need((0.0..=4.0).contains(&self.routers.skew), "a skew must be from 0 to 4")?;
        need((1..=1000).contains(&self.routers.count), "routers: count must be from 1 to 1000")?;
        need(
            (0.1..=10.0).contains(&self.routers.tick.0),
            "routers: tick must be from 100ms to 10s",
        )?;
        need(!self.dcdns.is_empty(), "there is no [[dcdn]]")?;
        need(!limit_types.is_empty(), "there is no [[dcdn.limit]]")?;
        for (at, dcdn) in self.dcdns.iter().enumerate() {
            let is_first = self.dcdns[..at].iter().all(|other| other.name != dcdn.name);
            need(is_first, "the name is given twice")
                .and_then(|()| dcdn.check(self.regions()))
                .map_err(|fault| format!("dcdn {:?}: {fault}", dcdn.name))?;
        }
        self.check_quality()
    }

    fn check_quality(&self) -> Result<(), String> {
        let Some(quality) = &self.quality else {
            let is_well = |it: &DcdnSpec| it.slow.is_empty() && it.congestion.is_none();
            return need(self.dcdns.iter().all(is_well), "slow and congestion need [quality]");
        };
        let has_players = self.services.iter().any(|it| it.audience.steering.is_some());
        need(has_players, "only an audience with steering reports, and there is none")
            .and_then(|()| {
                quality.check(self.regions(), |name| self.dcdns.iter().any(|it| it.name == name))
            })
            .map_err(|fault| format!("quality: {fault}"))
    }
}

impl Default for RoutersSpec {
    fn default() -> Self {
        Self {
            count: 1,
            skew: 1.0,
            fleet: false,
            fleet_outage: None,
            replace_at: None,
            tick: Seconds(0.1),
        }
    }
}
