//! The scenario file of a billing period.

use std::path::{Path, PathBuf};
use std::time::Duration;

use cdni_fci::text::{decode_lossy, quote};
use serde::{Deserialize, Deserializer, de};
use ucdn_billing::{BillingSection, Period as BillingPeriod, SteeringSection, Terms, parse_volume};
use ucdn_core::units::parse_quantity;

use super::curve::Curve;
use super::file::{ScenarioError, has_any_key, read_file};
use super::values::{Period, Seconds, is_positive, need, number};

/// A month's demand, and the contracts that it is billed under.
#[derive(Clone, Debug)]
pub struct Month {
    /// For tables.
    pub title: String,
    pub(crate) period: BillingPeriod,
    /// The seconds for which ucdn has been running when the period begins.
    pub(crate) history: f64,
    pub(crate) volume: f64,
    pub(crate) demand: MonthDemand,
    pub(crate) regions: Vec<RegionSpec>,
    pub(crate) events: Vec<EventSpec>,
    pub(crate) dcdns: Vec<BilledDcdn>,
    pub(crate) terms: Terms,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MonthFile {
    #[serde(default)]
    title: String,
    month: MonthSpec,
    demand: MonthDemand,
    #[serde(default)]
    billing: SteeringSpec,
    #[serde(default)]
    region: Vec<RegionSpec>,
    #[serde(default)]
    event: Vec<EventSpec>,
    dcdn: Vec<BilledDcdn>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MonthSpec {
    /// Such as `2026-11`.
    begins: String,
    volume: String,
    #[serde(default)]
    history: Seconds,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct SteeringSpec {
    floor: Option<f64>,
    ramp: Option<Seconds>,
}

/// Only its shape counts. All that is given is multiplied together.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MonthDemand {
    csv: Option<PathBuf>,
    column: Option<toml::Value>,
    /// The time in the file at which the history begins.
    skip: Seconds,
    /// Levels spread evenly over a day, over a week, and over the whole run.
    pub(crate) daily: Vec<f64>,
    pub(crate) weekly: Vec<f64>,
    pub(crate) trend: Vec<f64>,
    /// The scatter from one day to the next.
    pub(crate) noise: f64,
    #[serde(skip)]
    curve: CsvCurve,
}

/// Times and rates from a CSV file, in order, over at least a day.
#[derive(Clone, Debug, Default)]
pub(crate) struct CsvCurve {
    pub(crate) points: Vec<(f64, f64)>,
    /// How it was read.
    note: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct RegionSpec {
    pub(crate) name: String,
    #[serde(default = "number::<1, _>")]
    pub(crate) part: f64,
    /// By how much its demand follows the curve.
    #[serde(default)]
    pub(crate) delay: Seconds,
    /// The bytes of one of its viewers, against those of the other regions.
    #[serde(default = "number::<1, _>")]
    pub(crate) viewer_size: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EventSpec {
    pub(crate) from: Seconds,
    pub(crate) until: Seconds,
    pub(crate) egress: Rate,
    #[serde(default)]
    pub(crate) announced: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BilledDcdn {
    pub(crate) name: String,
    #[serde(default = "number::<1, _>")]
    pub(crate) priority: u16,
    #[serde(default = "number::<1, _>")]
    pub(crate) weight: f64,
    /// The names of regions; `None` is all of them.
    footprints: Option<Vec<String>>,
    pub(crate) capacity: Option<Rate>,
    /// Traffic that ucdn does not route.
    #[serde(default)]
    pub(crate) base: Rate,
    #[serde(default)]
    pub(crate) down: Vec<Period>,
    #[serde(default)]
    pub(crate) silent: Vec<Period>,
    billing: BillingSection,
    /// For each region, its place in the tariff; `None` where it does not serve.
    #[serde(skip)]
    pub(crate) price_regions: Vec<Option<usize>>,
}

/// Bytes per second, written like `200 Gbit/s`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rate(pub(crate) f64);

impl Month {
    /// Whether a TOML file is one.
    pub fn is_at(path: &Path) -> bool {
        has_any_key(path, &["month"])
    }

    /// Reads a file. A demand CSV is relative to it.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        read_file(path, Self::parse)
    }

    /// Reads text. A demand CSV is relative to `directory`.
    pub fn parse(text: &str, directory: &Path) -> Result<Self, ScenarioError> {
        let file = toml::from_str(text).map_err(|error| ScenarioError(error.to_string()))?;
        Self::of(file, directory).map_err(ScenarioError)
    }

    /// Replaces the shape of the demand with a CSV file of times and rates.
    pub fn use_demand(&mut self, csv: &Path, column: Option<&str>) -> Result<(), ScenarioError> {
        let curve = CsvCurve::read(csv, column).map_err(ScenarioError)?;
        self.demand = MonthDemand { curve, ..MonthDemand::default() };
        Ok(())
    }

    /// How the demand file was read, and whether it is too short.
    pub fn notes(&self) -> Vec<String> {
        let needed = self.demand.skip.0 + self.seconds();
        let repeated = self.demand.length().filter(|&it| it < needed).map(|length| {
            format!(
                "the demand file has {:.1} days and the run needs {:.1}, so the file is repeated",
                length / DAY,
                needed / DAY
            )
        });
        self.demand.curve.note.iter().cloned().chain(repeated).collect()
    }

    /// Of the history and the period together.
    pub(crate) fn seconds(&self) -> f64 {
        self.history + self.period.end - self.period.start
    }

    fn of(file: MonthFile, directory: &Path) -> Result<Self, String> {
        let MonthFile {
            title,
            month,
            mut demand,
            billing,
            region: mut regions,
            event: events,
            dcdn: mut dcdns,
        } = file;
        if regions.is_empty() {
            regions.push(RegionSpec {
                name: "everywhere".into(),
                part: 1.0,
                delay: Seconds(0.0),
                viewer_size: 1.0,
            });
        }
        need(
            regions.len() <= 16 && (1..=16).contains(&dcdns.len()),
            "there may be 1 to 16 dCDNs, and up to 16 regions",
        )?;
        need(events.len() <= 1000, "there are more than 1000 events")?;
        need(events.iter().all(|it| it.from < it.until), "an event must end after it begins")?;
        need(
            regions.iter().all(|it| is_positive(it.part) && is_positive(it.viewer_size)),
            "a region's part and viewer-size must be above 0",
        )?;
        need_distinct(regions.iter().map(|it| &it.name), "regions")?;
        need_distinct(dcdns.iter().map(|it| &it.name), "dCDNs")?;
        need(month.history.0 <= 35.0 * DAY, "month: history must be up to 35 days")?;
        let volume =
            parse_volume(&month.volume).map_err(|fault| format!("month: volume: {fault}"))?;
        need(volume > 0.0, "month: volume must be above 0")?;
        demand.load(directory).map_err(|fault| format!("demand: {fault}"))?;

        let contracts = dcdns.iter_mut().map(|it| {
            it.check(&regions).map_err(|fault| format!("dcdn {}: {fault}", quote(&it.name)))
        });
        let contracts = contracts.collect::<Result<Vec<_>, _>>()?;
        let usual = SteeringSection::default();
        let steering = SteeringSection {
            floor: billing.floor.unwrap_or(usual.floor),
            ramp: billing.ramp.map_or(usual.ramp, |it| Duration::from_secs_f64(it.0)),
        };
        let terms = steering.check(contracts, true).map_err(|fault| format!("billing: {fault}"))?;
        let cycle = &terms.contracts[0].cycle;
        need(
            terms.contracts.iter().all(|it| it.cycle == *cycle),
            "in a simulated month, every dCDN has the same period-start and time-zone",
        )?;
        let first = format!("{}-01T00:00:00Z", month.begins.trim()).parse::<jiff::Timestamp>().ok();
        let first = first.map(|it| it.as_second() as f64).filter(|it| (1e9..4e9).contains(it));
        let first = first
            .ok_or("month: begins is a year and a month from 2002 to 2095, such as \"2026-11\"")?;
        // In no time zone is the 1st more than 14 hours ahead.
        let period = cycle.period_at(cycle.period_at(first - 15.0 * 3600.0).end);
        let outages = dcdns.iter().flat_map(|it| it.down.iter().chain(&it.silent));
        let mut starts = events.iter().map(|it| it.from).chain(outages.map(|it| it.from));
        need(
            starts.all(|it| it.0 < period.end - period.start),
            "an event, down or silent begins after the period has ended; times count from its start",
        )?;
        Ok(Self {
            title,
            period,
            history: month.history.0,
            volume,
            demand,
            regions,
            events,
            dcdns,
            terms,
        })
    }
}

impl BilledDcdn {
    fn check(&mut self, regions: &[RegionSpec]) -> Result<ucdn_billing::Contract, String> {
        need((1e-6..=1e9).contains(&self.weight), "weight must be above 0 and at most 1e9")?;
        need(
            self.capacity.is_none_or(|it| it.0 > self.base.0),
            "capacity must be above 0, and above any base",
        )?;
        need(
            self.down.iter().chain(&self.silent).all(|it| it.from < it.until),
            "down and silent must end after they begin",
        )?;
        need(
            self.billing.source.is_none() && self.billing.metric.is_none(),
            "billing: a scenario has no source or metric",
        )?;
        let (contract, priced) =
            self.billing.check(&self.name).map_err(|fault| format!("billing: {fault}"))?;
        let priced =
            Vec::from_iter(priced.iter().map(|it| {
                Vec::from_iter(it.footprints.iter().map(|it| it.as_str().unwrap_or("")))
            }));
        let mut named = priced
            .iter()
            .flatten()
            .copied()
            .chain(self.footprints.iter().flatten().map(String::as_str));
        if let Some(name) = named.find(|name| regions.iter().all(|it| it.name != *name)) {
            return Err(format!("footprints: no [[region]] is named {}", quote(name)));
        }
        let price_region = |RegionSpec { name, .. }: &RegionSpec| {
            let serves = self.footprints.as_ref().is_none_or(|it| it.contains(name));
            serves
                .then(|| priced.iter().position(|it| it.contains(&&**name)).map_or(0, |at| at + 1))
        };
        self.price_regions = regions.iter().map(price_region).collect();
        Ok(contract)
    }
}

impl MonthDemand {
    /// The file's rate so many seconds into the run, or 1 without a file. It repeats at its end.
    pub(crate) fn of_file(&self, time: f64) -> f64 {
        let Some(length) = self.length() else { return 1.0 };
        let points = &self.curve.points;
        let time = (time + self.skip.0).rem_euclid(length) + points[0].0;
        let after = points.partition_point(|it| it.0 <= time).clamp(1, points.len() - 1);
        let [(t0, a), (t1, b)] = [points[after - 1], points[after]];
        if t1 > t0 { a + (b - a) * (time - t0) / (t1 - t0) } else { b }
    }

    fn length(&self) -> Option<f64> {
        Some(self.curve.points.last()?.0 - self.curve.points[0].0)
    }

    fn load(&mut self, directory: &Path) -> Result<(), String> {
        let levels = [&self.daily, &self.weekly, &self.trend];
        need(
            levels
                .iter()
                .all(|it| it.len() <= 10_000 && it.iter().all(|it| (0.0..1e19).contains(it))),
            "a list has up to 10000 levels, each from 0 up",
        )?;
        need((0.0..=1.0).contains(&self.noise), "noise must be from 0 to 1")?;
        let Some(csv) = &self.csv else {
            return need(
                self.column.is_none() && self.skip.0 == 0.0,
                "column and skip go with csv",
            );
        };
        let column =
            self.column.as_ref().map(|it| it.as_str().map_or(it.to_string(), str::to_owned));
        self.curve = CsvCurve::read(&directory.join(csv), column.as_deref())?;
        Ok(())
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(input)?;
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        if text.trim().parse::<f64>().is_ok_and(|it| it != 0.0) {
            return Err(de::Error::custom("write a rate with its unit, such as \"200 Gbit/s\""));
        }
        let bits = parse_quantity(&text, "egress").map_err(de::Error::custom)?;
        (0.0..1e19)
            .contains(&bits)
            .then_some(Self(bits / 8.0))
            .ok_or_else(|| de::Error::custom("a rate is from 0 to 1e19 bit/s"))
    }
}

impl CsvCurve {
    pub(crate) fn read(path: &Path, column: Option<&str>) -> Result<Self, String> {
        let in_file = |text: String| format!("{}: {text}", path.display());
        let read = || {
            let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
            let Curve { points, note } = Curve::read(&decode_lossy(&bytes), column, 31.0 * DAY)?;
            let points = Vec::from_iter(points.into_iter().map(|(at, rate)| (at.0, rate)));
            need(points.is_sorted_by(|a, b| a.0 <= b.0), "the times must not go back")?;
            need(
                points.iter().all(|it| (0.0..1e19).contains(&it.1)),
                "a rate must be a number from 0 up",
            )?;
            let length =
                points.last().zip(points.first()).map_or(0.0, |(last, first)| last.0 - first.0);
            need(length >= 0.95 * DAY, "a month needs a curve of a day or more")?;
            Ok(Self { points, note: Some(in_file(note)) })
        };
        read().map_err(in_file)
    }
}

fn need_distinct<'a>(mut names: impl Iterator<Item = &'a String>, of: &str) -> Result<(), String> {
    let mut seen = std::collections::HashSet::new();
    let twice = names.find(|it| !seen.insert(*it));
    twice.map_or(Ok(()), |name| Err(format!("two {of} are named {}", quote(name))))
}

pub(crate) const DAY: f64 = 86_400.0;
