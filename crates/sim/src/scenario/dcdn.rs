//! `[[dcdn]]` and its limits.

use std::time::Duration;

use serde::Deserialize;
use ucdn_core::{Hint, OnUnknownUsage};

use super::quality::{Congestion, Slowdown};
use super::values::{Change, Period, Seconds, is_positive, need, number, seconds};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct DcdnSpec {
    pub(crate) name: String,
    #[serde(default = "number::<1, _>")]
    pub(crate) priority: u32,
    #[serde(default = "number::<1, _>")]
    pub(crate) weight: f64,
    pub(crate) regions: Option<Vec<usize>>,
    #[serde(default)]
    pub(crate) on_unknown_usage: OnUnknownUsage,
    /// It serves nobody meanwhile.
    pub(crate) down: Option<Period>,
    #[serde(default)]
    pub(crate) slow: Vec<Slowdown>,
    pub(crate) congestion: Option<Congestion>,
    #[serde(default, rename = "limit")]
    pub(crate) limits: Vec<ScenarioLimit>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ScenarioLimit {
    /// For overrides.
    pub(crate) id: Option<String>,
    /// Whether it is written down by the operator, and not advertised.
    #[serde(default)]
    pub(crate) contract: bool,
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
    pub(crate) stuck: Option<Stuck>,
    pub(crate) wild: Option<Outlier>,
}

/// The source goes on answering, but no longer measures.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stuck {
    pub(crate) from: Seconds,
    pub(crate) until: Option<Seconds>,
    /// What it reads instead, with its usual noise. Without it, the last value repeats exactly.
    pub(crate) value: Option<f64>,
}

/// The first value published from this time on is wrong.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Outlier {
    pub(crate) at: Seconds,
    pub(crate) value: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HintSpec {
    pub(crate) cost: f64,
    pub(crate) duration: Seconds,
}

impl DcdnSpec {
    pub(super) fn check(&self, regions: usize) -> Result<(), String> {
        need(is_positive(self.weight), "weight must be above 0")?;
        let lists = self.limits.iter().map(|limit| &limit.regions).chain([&self.regions]);
        let lists = lists.chain(self.slow.iter().map(|it| &it.regions));
        need(
            lists.flatten().flatten().all(|&at| at < regions),
            "regions are numbered from 0, as in audience.regions",
        )?;
        let ids = Vec::from_iter(self.limits.iter().filter_map(|it| it.id.as_ref()));
        need((1..ids.len()).all(|at| !ids[..at].contains(&ids[at])), "two limits have one id")?;
        self.slow.iter().try_for_each(Slowdown::check)?;
        self.congestion.map_or(Ok(()), Congestion::check)?;
        self.limits.iter().try_for_each(ScenarioLimit::check)
    }
}

impl ScenarioLimit {
    /// Hard and soft.
    pub(crate) fn written_levels(&self) -> (u64, Option<u64>) {
        (self.hard as u64, self.soft.map(|it| it as u64))
    }

    fn check(&self) -> Result<(), String> {
        need(!self.contract || self.id.is_some(), "a contract needs an id")?;
        need(
            !self.contract || self.limit_change.is_none(),
            "an override changes a contract, and not limit-change",
        )?;
        for (key, number) in [
            ("hard", Some(self.hard)),
            ("cost", Some(self.cost)),
            ("retention", self.retention.map(|it| it.0)),
            ("hint.cost", self.hint.map(|it| it.cost)),
            ("hint.duration", self.hint.map(|it| it.duration.0)),
            ("cost-change.factor", self.cost_change.map(|it| it.factor)),
            ("limit-change.factor", self.limit_change.map(|it| it.factor)),
        ] {
            need(number.is_none_or(is_positive), &format!("{key} must be above 0 and under 1e19"))?;
        }
        need(
            self.soft.is_none_or(|soft| is_positive(soft) && soft < self.hard),
            "soft must be below hard",
        )?;
        need(self.base == 0.0 || is_positive(self.base), "base must not be negative")?;
        need((0.0..=1.0).contains(&self.noise), "noise must be from 0 to 1")?;
        need(self.percentile.is_none_or(|it| it <= 100), "percentile must be from 0 to 100")?;
        let mut misread =
            self.stuck.and_then(|it| it.value).into_iter().chain(self.wild.map(|it| it.value));
        need(
            misread.all(|value| value == 0.0 || is_positive(value)),
            "a stuck or wild value must be a number from 0 up to 1e19",
        )?;
        need(
            self.stuck.is_none_or(|it| it.until.is_none_or(|until| until > it.from)),
            "stuck: until must be after from",
        )?;
        need(self.interval.0 >= 1.0, "interval must be at least 1s")
    }
}

impl HintSpec {
    pub(crate) fn of(self, limit_type: &str) -> Hint {
        Hint {
            limit_type: limit_type.into(),
            cost: self.cost,
            duration: Duration::from_secs_f64(self.duration.0),
        }
    }
}

impl Stuck {
    pub(crate) fn contains(self, time: f64) -> bool {
        time >= self.from.0 && self.until.is_none_or(|until| time < until.0)
    }
}
