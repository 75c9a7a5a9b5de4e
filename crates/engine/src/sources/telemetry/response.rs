//! What a telemetry source returned, and how to find the metrics in it.

use std::collections::BTreeMap;

use cdni_fci::text::{decode_lossy, parse_json, quote};
use http::{HeaderMap, HeaderValue, header};
use serde_json::Value;
use url::Url;

use super::exposition;
use super::found::{Found, fingerprint};
use crate::base::clock;
use crate::base::timestamp::{number, parse_timestamp};
use crate::base::vitals::Vitals;
use crate::config::{Kind, Location, Selector, TelemetrySection};
use crate::fetch::{Failure, Fetcher};
use crate::sources::file;

/// It is kept as it came, since what is wanted of it may change.
pub(super) enum Response {
    Json(Vec<u8>),
    Exposition(Vec<u8>),
    /// The reply to each metric's query.
    Queries(BTreeMap<String, Result<Vec<u8>, String>>),
}

/// What there is of one metric, or why that is no reading.
pub(super) type Outcome = Result<Found, String>;

impl Response {
    pub(super) async fn fetch(
        section: &TelemetrySection,
        location: &Location,
        fetcher: &Fetcher,
        vitals: &Vitals,
    ) -> Result<Self, Failure> {
        let body = match location {
            Location::Url(url) if section.kind == Kind::Promql => {
                return Self::query(section, url, fetcher).await;
            }
            Location::Url(url) => get(fetcher, url, section.kind).await?,
            Location::File(path) => file::read(path, MAX_BODY, vitals).await?,
        };
        Ok(if section.kind == Kind::Prometheus { Self::Exposition(body) } else { Self::Json(body) })
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Json(body) | Self::Exposition(body) => body.len(),
            Self::Queries(replies) => replies.values().flatten().map(Vec::len).sum(),
        }
    }

    /// An outcome for each name, from one pass over the response.
    pub(super) fn read(
        &self,
        names: &[String],
        section: &TelemetrySection,
    ) -> Result<Vec<Outcome>, String> {
        let select = |name: &String| section.metrics.get(name).map(|selection| &*selection.select);
        let json = |body| parse_json(body).map_err(|finding| finding.to_string());
        let found: Vec<Outcome> = match self {
            Self::Json(body) => {
                let (json, timestamp) = (json(body)?, section.timestamp.as_deref());
                names.iter().map(|name| in_json(&json, name, select(name), timestamp)).collect()
            }
            Self::Exposition(body) => {
                let selectors = names
                    .iter()
                    .map(|name| select(name).map_or(Ok(Selector::named(name)), str::parse));
                let selectors: Vec<_> = selectors.collect::<Result<_, _>>()?;
                exposition::select(&decode_lossy(body), &selectors)?.into_iter().map(Ok).collect()
            }
            Self::Queries(replies) => {
                let read = |name| {
                    in_query_reply(&json(
                        replies.get(name).ok_or("no query is configured for it")?.as_ref()?,
                    )?)
                };
                names.iter().map(read).collect()
            }
        };
        Ok(names.iter().zip(found).map(|(name, found)| checked(found?, name, section)).collect())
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
                Ok(body) => Ok(body),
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
}

fn checked(mut found: Found, name: &str, section: &TelemetrySection) -> Outcome {
    let selection = section.metrics.get(name);
    let select = selection.map(|selection| &*selection.select);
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
        many @ 2.. if !selection.is_some_and(|selection| selection.sum) => {
            Err(format!("{many} values match, which is ambiguous; select one, or set sum = true"))
        }
        _ => Ok(found),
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
    let series = values.iter().enumerate().map(|(at, value)| Ok((at as u64, number(value)?)));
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
    let samples: Vec<(u64, &Value)> = match (reply["data"]["resultType"].as_str(), result) {
        (Some("scalar"), sample) => vec![(0, sample)],
        (Some("vector"), Value::Array(series)) => series
            .iter()
            .map(|series| (fingerprint(&series["metric"].to_string()), &series["value"]))
            .collect(),
        _ => return Err("the reply is no instant vector or scalar".into()),
    };
    let mut found = Found::default();
    for (labels, sample) in samples {
        found.series.push((labels, number(&sample[1])?));
        found.sampled_at = Some(clock::from_wall(parse_timestamp(&sample[0])?));
    }
    Ok(found)
}

const MAX_BODY: usize = 16 << 20;
