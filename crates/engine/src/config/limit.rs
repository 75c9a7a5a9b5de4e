//! `[[dcdn.limit]]`: the limits of a contract.

use cdni_fci::text::{nearest, quote};
use cdni_fci::{LIMIT_TYPES, MetricRef};
use serde::Deserialize;
use toml::Value;
use ucdn_core::ContractLimit;
use ucdn_core::units::parse_quantity;

use super::regions::Regions;
use super::telemetry::TelemetrySection;
use super::values::{ConfigDuration, ensure};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LimitSection {
    id: Option<String>,
    #[serde(rename = "type")]
    limit_type: String,
    hard: Value,
    soft: Option<Value>,
    footprints: Option<Vec<Value>>,
    source: Option<String>,
    metric: Option<String>,
    granularity: Option<ConfigDuration>,
    latency: Option<ConfigDuration>,
}

pub(super) fn check_all(
    sections: Vec<LimitSection>,
    sources: &[TelemetrySection],
    regions: &Regions,
) -> Result<Vec<ContractLimit>, String> {
    ensure(sections.len() <= MOST_LIMITS, || format!("there are more than {MOST_LIMITS} limits"))?;
    let mut limits = Vec::<ContractLimit>::new();
    for (section, number) in sections.into_iter().zip(1..) {
        let mut limit =
            section.check(sources, regions).map_err(|fault| format!("limit {number}: {fault}"))?;
        let is_twin = |it: &ContractLimit| {
            (&it.limit_type, &it.telemetry, &it.footprints)
                == (&limit.limit_type, &limit.telemetry, &limit.footprints)
        };
        if let Some(twin) = limits.iter().position(is_twin) {
            return Err(format!(
                "limit {number}: it measures the same as limit {}; keep the lower one",
                twin + 1
            ));
        }
        if limits.iter().any(|it| it.id == limit.id) {
            limit.id += &format!("-{number}");
        }
        limits.push(limit);
    }
    Ok(limits)
}

impl LimitSection {
    fn check(
        self,
        sources: &[TelemetrySection],
        regions: &Regions,
    ) -> Result<ContractLimit, String> {
        let limit_type = self.limit_type.trim().to_ascii_lowercase();
        ensure(LIMIT_TYPES.contains(&&*limit_type), || {
            let meant = nearest(&limit_type, LIMIT_TYPES.iter().copied());
            let cure = meant.map_or(format!("those are {}", LIMIT_TYPES.join(", ")), |it| {
                format!("did you mean \"{it}\"?")
            });
            format!("{} is no limit type; {cure}", quote(&limit_type))
        })?;
        let hard = level(&self.hard, &limit_type).map_err(|fault| format!("hard: {fault}"))?;
        let soft = self
            .soft
            .map(|it| level(&it, &limit_type))
            .transpose()
            .map_err(|fault| format!("soft: {fault}"))?;
        ensure(soft.is_none_or(|soft| soft < hard), || {
            "soft must be below hard; lower it, or leave it out".into()
        })?;
        let footprints = self.footprints.as_ref().map_or(Ok(Vec::new()), |it| regions.read(it))?;
        let telemetry = match self.source {
            Some(source) => {
                let section = source_named(&source, sources)?;
                let by_default = || match section.vendor() {
                    Some(vendor) if !section.metrics.contains_key(&limit_type) => {
                        vendor.metric_for(&limit_type, &footprints)
                    }
                    _ => limit_type.clone(),
                };
                let metric = self.metric.unwrap_or_else(by_default);
                section.check_fit(&metric, &limit_type)?;
                Some(MetricRef::new(source, metric))
            }
            None if self.metric.is_none() && self.granularity.or(self.latency).is_none() => None,
            None => {
                return Err("metric, granularity and latency describe a source; set source".into());
            }
        };
        let place = self.footprints.iter().flatten().take(1).filter_map(Value::as_str);
        let seconds =
            |span: Option<ConfigDuration>| span.map(|it| it.0.as_secs_f64().ceil() as u64);
        Ok(ContractLimit {
            id: self.id.unwrap_or(
                Vec::from_iter(["contract", &limit_type].into_iter().chain(place)).join("-"),
            ),
            hard,
            soft,
            footprints,
            telemetry,
            granularity: seconds(self.granularity),
            latency: seconds(self.latency),
            limit_type,
        })
    }
}

pub(super) fn source_named<'a>(
    source: &str,
    sections: &'a [TelemetrySection],
) -> Result<&'a TelemetrySection, String> {
    sections.iter().find(|it| it.source == source).ok_or_else(|| {
        let meant = nearest(source, sections.iter().map(|it| &*it.source));
        let cure = meant.map_or("add one".into(), |it| format!("did you mean {}?", quote(it)));
        format!("no [[dcdn.telemetry]] has the source {}; {cure}", quote(source))
    })
}

/// A number, or text with a unit.
pub(super) fn quantity(written: &Value, limit_type: &str) -> Result<f64, String> {
    Ok(match written {
        Value::Integer(number) => *number as f64,
        Value::Float(number) => *number,
        Value::String(text) => parse_quantity(text, limit_type)?,
        _ => f64::NAN,
    })
}

fn level(written: &Value, limit_type: &str) -> Result<u64, String> {
    let value = quantity(written, limit_type)?;
    let is_whole = value >= 100.0 || (value - value.round()).abs() < 1e-9;
    ensure((0.0..1e19).contains(&value) && is_whole, || {
        "it must come to a whole number from 0 to 1e19, in the unit of its type".into()
    })?;
    Ok(value.round() as u64)
}

const MOST_LIMITS: usize = 1000;
