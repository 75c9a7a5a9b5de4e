//! The scenario file.

use std::path::Path;

use cdni_fci::text::decode;
use serde::{Deserialize, Deserializer, de};
use ucdn_core::Mode;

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

#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Seconds(pub(crate) f64);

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

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct DcdnSpec {
    pub(crate) name: String,
    #[serde(default = "number::<1, _>")]
    pub(crate) priority: u32,
    #[serde(default = "number::<1, _>")]
    pub(crate) weight: f64,
    pub(crate) regions: Option<Vec<usize>>,
    #[serde(rename = "limit")]
    pub(crate) limits: Vec<LimitSpec>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct LimitSpec {
    #[serde(rename = "type")]
    pub(crate) limit_type: String,
    pub(crate) hard: f64,
    pub(crate) soft: Option<f64>,
    pub(crate) regions: Option<Vec<usize>>,
    /// What one session adds. The controller is not told.
    pub(crate) cost: f64,
    /// Usage that is not ours.
    #[serde(default)]
    pub(crate) base: f64,
    /// When set, an admission's cost fades over this time rather than ending with its session.
    pub(crate) retention: Option<Seconds>,
    #[serde(default = "seconds::<60>")]
    pub(crate) granularity: Seconds,
    #[serde(default = "seconds::<60>")]
    pub(crate) latency: Seconds,
    /// Latency beyond what is advertised.
    #[serde(default)]
    pub(crate) hidden_latency: Seconds,
    pub(crate) percentile: Option<u8>,
    /// Whether each poll sees a new window, rather than one for each granularity.
    #[serde(default)]
    pub(crate) sliding: bool,
    #[serde(default = "seconds::<10>")]
    pub(crate) interval: Seconds,
    #[serde(default)]
    pub(crate) noise: f64,
    pub(crate) hint: Option<HintSpec>,
    pub(crate) cost_change: Option<Change>,
    pub(crate) limit_change: Option<Change>,
    pub(crate) outage: Option<Period>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HintSpec {
    pub(crate) cost: f64,
    pub(crate) duration: Seconds,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Change {
    pub(crate) at: Seconds,
    /// A change of limits is always at once.
    #[serde(default)]
    pub(crate) over: Seconds,
    pub(crate) factor: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Period {
    from: Seconds,
    until: Seconds,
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
        let need = |holds: bool, fault: &str| if holds { Ok(()) } else { Err(fault.to_owned()) };
        let is_positive = |number: f64| number > 0.0 && number < 1e19;
        let (audience, regions) = (&self.audience, self.audience.regions.len());
        let are_regions = |list: &Option<Vec<usize>>| list.iter().flatten().all(|&at| at < regions);
        need(
            (1.0..=7.0 * 86_400.0).contains(&self.duration.0),
            "duration must be from 1s to 7 days",
        )?;
        let requests: f64 = (0..self.seconds()).map(|second| self.demand.at(second as f64)).sum();
        need(
            requests <= 2e10,
            "the demand adds up to more than 2e10 requests; scale it and the limits down",
        )?;
        need(is_positive(audience.session.0), "audience: session must be above 0")?;
        need((1..=64).contains(&regions), "audience: there must be from 1 to 64 regions")?;
        need(
            audience.regions.iter().all(|&part| is_positive(part)),
            "audience: a region's part must be above 0",
        )?;
        need(
            (1..=60_000).contains(&audience.resolvers),
            "audience: resolvers must be from 1 to 60000",
        )?;
        need(
            [audience.resolver_skew, self.routers.skew].iter().all(|it| (0.0..=4.0).contains(it)),
            "a skew must be from 0 to 4",
        )?;
        need((1..=1000).contains(&self.routers.count), "routers: count must be from 1 to 1000")?;
        need(!self.dcdns.is_empty(), "there is no [[dcdn]]")?;
        for (at, dcdn) in self.dcdns.iter().enumerate() {
            let need = |holds, fault: &str| need(holds, &format!("dcdn {:?}: {fault}", dcdn.name));
            need(
                self.dcdns[..at].iter().all(|other| other.name != dcdn.name),
                "the name is given twice",
            )?;
            need(is_positive(dcdn.weight), "weight must be above 0")?;
            need(!dcdn.limits.is_empty(), "there is no [[dcdn.limit]]")?;
            need(
                are_regions(&dcdn.regions),
                "regions are numbered from 0, as in audience.regions",
            )?;
            for limit in &dcdn.limits {
                let factors = [limit.cost_change, limit.limit_change]
                    .into_iter()
                    .flatten()
                    .map(|it| it.factor);
                let hinted = limit.hint.into_iter().flat_map(|hint| [hint.cost, hint.duration.0]);
                let retention = limit.retention.map(|time| time.0);
                let mut numbers =
                    factors.chain(hinted).chain(retention).chain([limit.hard, limit.cost]);
                need(
                    numbers.all(is_positive),
                    "hard, cost, retention, factors and hints must be above 0",
                )?;
                need(
                    limit.soft.is_none_or(|soft| is_positive(soft) && soft < limit.hard),
                    "soft must be below hard",
                )?;
                need(limit.base == 0.0 || is_positive(limit.base), "base must not be negative")?;
                need((0.0..=1.0).contains(&limit.noise), "noise must be from 0 to 1")?;
                need(
                    limit.percentile.is_none_or(|it| it <= 100),
                    "percentile must be from 0 to 100",
                )?;
                need(limit.interval.0 >= 1.0, "interval must be at least 1s")?;
                need(
                    are_regions(&limit.regions),
                    "regions are numbered from 0, as in audience.regions",
                )?;
            }
        }
        Ok(())
    }
}

impl Default for RoutersSpec {
    fn default() -> Self {
        Self { count: 1, skew: 1.0, fleet: false, fleet_outage: None, replace_at: None }
    }
}

impl Change {
    pub(crate) fn factor_at(self, time: f64) -> f64 {
        let progress =
            if time < self.at.0 { 0.0 } else { ((time - self.at.0) / self.over.0).min(1.0) };
        1.0 + (self.factor - 1.0) * progress
    }
}

impl Period {
    pub(crate) fn contains(self, time: f64) -> bool {
        (self.from.0..self.until.0).contains(&time)
    }
}

impl Seconds {
    /// `"90s"`, `"1h 30m"`, `"1:30:00"` or plain seconds.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let clock = || {
            let parts: Vec<f64> =
                text.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
            match parts[..] {
                [seconds] => Some(seconds),
                [hours, minutes] => Some(hours * 3600.0 + minutes * 60.0),
                [hours, minutes, seconds] => Some(hours * 3600.0 + minutes * 60.0 + seconds),
                _ => None,
            }
        };
        let seconds =
            humantime::parse_duration(text).ok().map(|time| time.as_secs_f64()).or_else(clock);
        seconds.filter(|seconds| (0.0..1e9).contains(seconds)).map(Self)
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(input)?;
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        Self::parse(text.trim())
            .ok_or_else(|| de::Error::custom("expected a time such as \"90s\" or \"3h\""))
    }
}

fn number<const N: u16, T: From<u16>>() -> T {
    T::from(N)
}

fn seconds<const N: u16>() -> Seconds {
    Seconds(N.into())
}

fn one_region() -> Vec<f64> {
    vec![1.0]
}
