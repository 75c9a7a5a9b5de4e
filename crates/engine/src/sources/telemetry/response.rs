//! What a telemetry source returned, and how to find one metric in it.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use cdni_fci::text::{decode_lossy, parse_json, quote};
use http::{HeaderMap, HeaderValue, header};
use serde_json::Value;
use url::Url;

use super::exposition::Exposition;
use crate::base::clock;
use crate::base::task::blocking;
use crate::config::{Kind, Location, Selector, TelemetrySection};
use crate::fetch::{Failure, Fetcher};
use crate::sources::watch::read_bounded;

pub(super) enum Response {
    Json(Value),
    Exposition(Exposition),
    /// The reply to each metric's query.
    Queries(BTreeMap<String, Result<Value, String>>),
}

/// The series that make up one metric.
#[derive(Default)]
pub(super) struct Found {
    /// Each with what tells it from the others.
    pub(super) series: Vec<(String, f64)>,
    pub(super) sampled_at: Option<Duration>,
    pub(super) is_counter: bool,
}

impl Found {
    pub(super) fn total(&self) -> f64 {
        self.series.iter().fold(0.0, |total, (_, value)| total + value)
    }
}

impl Response {
    pub(super) async fn fetch(
        section: &TelemetrySection,
        location: &Location,
        fetcher: &Fetcher,
    ) -> Result<Self, Failure> {
        let kind = section.kind;
        let body = match location {
            Location::Url(url) if kind == Kind::Promql => {
                return Self::query(section, url, fetcher).await;
            }
            Location::Url(url) => get(fetcher, url, kind).await?,
            Location::File(path) => {
                let path = path.clone();
                blocking(move || read_bounded(&path, MAX_BODY)).await?
            }
        };
        Ok(blocking(move || Self::parse(kind, &body)).await?)
    }

    pub(super) fn parse(kind: Kind, body: &[u8]) -> Result<Self, String> {
        match kind {
            Kind::Prometheus => Exposition::parse(&decode_lossy(body)).map(Self::Exposition),
            _ => parse_json(body).map(Self::Json).map_err(|finding| finding.to_string()),
        }
    }

    async fn query(
        section: &TelemetrySection,
        base: &Url,
        fetcher: &Fetcher,
    ) -> Result<Self, Failure> {
        let mut endpoint = base.clone();
        let root = base.path().trim_end_matches('/').trim_end_matches("/api/v1/query");
        endpoint.set_path(&format!("{root}/api/v1/query"));
        let mut replies = BTreeMap::new();
        for (name, selection) in &section.metrics {
            let mut url = endpoint.clone();
            url.query_pairs_mut().append_pair("query", &selection.select);
            let reply = match get(fetcher, &url, Kind::Promql).await {
                Ok(body) => parse_json(&body).map_err(|finding| finding.to_string()),
                // Prometheus refuses one query so; anything else would befall the rest too.
                Err(failure) if matches!(failure.status, Some(400 | 422)) => {
                    Err(format!("the query is refused: {}", failure.cause))
                }
                Err(failure) => return Err(failure),
            };
            replies.insert(name.clone(), reply);
        }
        Ok(Self::Queries(replies))
    }

    pub(super) fn find(&self, name: &str, section: &TelemetrySection) -> Result<Found, String> {
        let selection = section.metrics.get(name);
        let select = selection.map(|selection| &*selection.select);
        let mut found = match self {
            Self::Json(json) => in_json(json, name, select, section.timestamp.as_deref())?,
            Self::Exposition(exposition) => {
                exposition.select(&select.map_or(Ok(Selector::named(name)), str::parse)?)
            }
            Self::Queries(replies) => {
                in_query_reply(replies.get(name).ok_or("no query is configured for it")?.as_ref()?)?
            }
        };
        found.is_counter =
            selection.and_then(|selection| selection.counter).unwrap_or(found.is_counter);
        if let Some((_, value)) =
            found.series.iter().find(|(_, value)| !(value.is_finite() && *value >= 0.0))
        {
            return Err(format!("{value} is not a finite number from zero up"));
        }
        match found.series.len() {
            0 if section.empty_as_zero => Ok(Found { is_counter: false, ..found }),
            0 => Err(format!("there is no value at {}", quote(select.unwrap_or(name)))),
            many @ 2.. if !selection.is_some_and(|selection| selection.sum) => Err(format!(
                "{many} values match, which is ambiguous; select one, or set sum = true"
            )),
            _ => Ok(found),
        }
    }
}

async fn get(fetcher: &Fetcher, url: &Url, kind: Kind) -> Result<Vec<u8>, Failure> {
    let accept =
        if kind == Kind::Prometheus { "text/plain; version=0.0.4" } else { "application/json" };
    let headers = HeaderMap::from_iter([
        (header::ACCEPT, HeaderValue::from_static(accept)),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-cache")),
    ]);
    Ok(fetcher.get(url, headers, MAX_BODY).await?.body)
}

fn in_json(
    json: &Value,
    name: &str,
    pointer: Option<&str>,
    timestamp: Option<&str>,
) -> Result<Found, String> {
    let values = match pointer.map_or(json.get(name), |pointer| json.pointer(pointer)) {
        None | Some(Value::Null) => &[],
        Some(Value::Array(values)) => &values[..],
        Some(value) => std::slice::from_ref(value),
    };
    let series = values.iter().enumerate().map(|(at, value)| Ok((at.to_string(), number(value)?)));
    let sampled_at = timestamp.map(|pointer| {
        let time =
            json.pointer(pointer).ok_or_else(|| format!("there is no timestamp at {pointer}"))?;
        parse_timestamp(time).map(clock::from_wall)
    });
    Ok(Found {
        series: series.collect::<Result<_, String>>()?,
        sampled_at: sampled_at.transpose()?,
        is_counter: false,
    })
}

fn in_query_reply(reply: &Value) -> Result<Found, String> {
    let result = &reply["data"]["result"];
    let samples: Vec<(String, &Value)> = match (reply["data"]["resultType"].as_str(), result) {
        (Some("scalar"), sample) => vec![(String::new(), sample)],
        (Some("vector"), Value::Array(series)) => {
            series.iter().map(|series| (series["metric"].to_string(), &series["value"])).collect()
        }
        _ => return Err("the reply is no instant vector or scalar".into()),
    };
    let mut found = Found::default();
    for (labels, sample) in samples {
        found.series.push((labels, number(&sample[1])?));
        found.sampled_at = Some(clock::from_wall(parse_timestamp(&sample[0])?));
    }
    Ok(found)
}

fn number(value: &Value) -> Result<f64, String> {
    let parsed = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
    parsed.ok_or_else(|| format!("{} is not a number", quote(&value.to_string())))
}

/// RFC 3339, or seconds or milliseconds since 1970.
pub(crate) fn parse_timestamp(time: &Value) -> Result<SystemTime, String> {
    // As seconds, this many would be in the year 5138.
    let from_number =
        |count: f64| clock::from_seconds(if count > 1e11 { count / 1000.0 } else { count });
    let from_text =
        || SystemTime::try_from(time.as_str()?.trim().parse::<jiff::Timestamp>().ok()?).ok();
    let counted = number(time).ok().filter(|count| count.is_finite());
    let parsed =
        counted.map(|count| SystemTime::UNIX_EPOCH + from_number(count)).or_else(from_text);
    parsed.ok_or_else(|| format!("{} is not a timestamp", quote(&time.to_string())))
}

const MAX_BODY: usize = 16 << 20;
