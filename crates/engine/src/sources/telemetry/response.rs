//! What a telemetry source returned, and how to find the metrics in it.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use cdni_fci::text::{decode_lossy, parse_json, quote};
use http::{HeaderMap, HeaderValue, header};
use url::Url;

use super::exposition;
use super::found::Found;
use super::json::{at_pointer, in_query_reply};
use crate::base::watchdog::Watchdog;
use crate::config::{Selector, SourceLocation, TelemetryKind, TelemetrySection};
use crate::fetch::{Failure, Fetched, Fetcher};
use crate::sources::file;

/// It is kept as it came, since what is wanted of it may change.
pub(super) struct Response {
    pub(super) body: ResponseBody,
    pub(super) origin: ResponseAge,
}

pub(super) enum ResponseBody {
    Json(Vec<u8>),
    Exposition {
        page: Vec<u8>,
        is_openmetrics: bool,
    },
    /// The reply to each metric's query.
    Queries(BTreeMap<String, Result<Vec<u8>, String>>),
}

/// What says how old a response is.
#[derive(Clone, Copy)]
pub(super) enum ResponseAge {
    /// With its `Age`.
    Server(Duration),
    /// With when it was written.
    File(SystemTime),
}

/// What there is of one metric, or why that is no reading.
pub(super) type MetricResult = Result<Found, String>;

impl Response {
    pub(super) async fn fetch(
        section: &TelemetrySection,
        location: &SourceLocation,
        fetcher: &Fetcher,
        watchdog: &Watchdog,
    ) -> Result<Self, Failure> {
        let (bytes, origin, is_openmetrics) = match location {
            SourceLocation::Url(url) if section.kind == TelemetryKind::Promql => {
                return Self::query(section, url, fetcher).await;
            }
            SourceLocation::Url(url) => {
                let fetched = get(fetcher, url, section.kind).await?;
                let (origin, kind) =
                    (ResponseAge::Server(fetched.age()), fetched.headers.get(header::CONTENT_TYPE));
                (
                    fetched.body,
                    origin,
                    kind.is_some_and(|it| {
                        it.as_bytes().starts_with(b"application/openmetrics-text")
                    }),
                )
            }
            SourceLocation::File(path) => {
                let written = file::written(path, watchdog).await?;
                (file::read(path, MAX_BODY, watchdog).await?, ResponseAge::File(written), false)
            }
        };
        let is_page = section.kind == TelemetryKind::Prometheus;
        Ok(Self {
            body: if is_page {
                ResponseBody::Exposition { page: bytes, is_openmetrics }
            } else {
                ResponseBody::Json(bytes)
            },
            origin,
        })
    }

    async fn query(
        section: &TelemetrySection,
        base: &Url,
        fetcher: &Fetcher,
    ) -> Result<Self, Failure> {
        let mut endpoint = base.clone();
        let root = base.path().trim_end_matches('/').trim_end_matches("/api/v1/query");
        endpoint.set_path(&format!("{root}/api/v1/query"));
        let (mut replies, mut age) = (BTreeMap::new(), Duration::ZERO);
        for (name, selection) in &section.metrics {
            let mut url = endpoint.clone();
            url.query_pairs_mut().append_pair("query", selection.select.as_deref().unwrap_or(name));
            let reply = match get(fetcher, &url, TelemetryKind::Promql).await {
                Ok(fetched) => {
                    age = age.max(fetched.age());
                    Ok(fetched.body)
                }
                // Prometheus refuses one query so; anything else would befall the rest too.
                Err(failure) if matches!(failure.status, Some(400 | 422)) => {
                    Err(format!("the query is refused: {}", failure.cause))
                }
                Err(failure) => return Err(failure),
            };
            replies.insert(name.clone(), reply);
        }
        Ok(Self { body: ResponseBody::Queries(replies), origin: ResponseAge::Server(age) })
    }
}

impl ResponseBody {
    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Json(body) | Self::Exposition { page: body, .. } => body.len(),
            Self::Queries(replies) => replies.values().flatten().map(Vec::len).sum(),
        }
    }

    /// A source that has just given OpenMetrics owes its closing mark, though nothing else says so.
    pub(super) fn follow(&mut self, last: &Self) {
        if let (Self::Exposition { is_openmetrics, .. }, Self::Exposition { page, .. }) =
            (self, last)
        {
            *is_openmetrics |= exposition::has_eof(page);
        }
    }

    /// An outcome for each name, from one pass over the response.
    pub(super) fn read(
        &self,
        names: &[String],
        section: &TelemetrySection,
    ) -> Result<Vec<MetricResult>, String> {
        let select = |name: &String| section.select(name);
        let json = |body| parse_json(body).map_err(|finding| finding.to_string());
        let found: Vec<MetricResult> = match self {
            Self::Json(body) => {
                let (json, timestamp) = (json(body)?, section.timestamp.as_deref());
                names.iter().map(|name| at_pointer(&json, name, select(name), timestamp)).collect()
            }
            Self::Exposition { page, is_openmetrics } => {
                let selectors = names
                    .iter()
                    .map(|name| select(name).map_or(Ok(Selector::named(name)), str::parse));
                let selectors: Vec<_> = selectors.collect::<Result<_, _>>()?;
                exposition::select(&decode_lossy(page), &selectors, *is_openmetrics)?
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
}

fn checked(mut found: Found, name: &str, section: &TelemetrySection) -> MetricResult {
    let selection = section.metrics.get(name);
    found.is_counter = section.is_counter(name).unwrap_or(found.is_counter);
    let mut values = found.series.iter().map(|it| it.value).chain([found.total()]);
    if let Some(value) = values.find(|value| !(value.is_finite() && *value >= 0.0)) {
        return Err(format!("{value} is not a finite number from zero up"));
    }
    match found.series.len() {
        0 if section.empty_as_zero => Ok(Found { is_counter: false, ..found }),
        0 => Err(format!(
            "there is no value at {}{}",
            quote(section.select(name).unwrap_or(name)),
            found.remark
        )),
        many @ 2.. if !selection.is_some_and(|selection| selection.sum) => {
            Err(format!("{many} values match, which is ambiguous; select one, or set sum = true"))
        }
        _ => Ok(found),
    }
}

async fn get(fetcher: &Fetcher, url: &Url, kind: TelemetryKind) -> Result<Fetched, Failure> {
    let accept = if kind == TelemetryKind::Prometheus {
        "text/plain; version=0.0.4"
    } else {
        "application/json"
    };
    let headers = HeaderMap::from_iter([
        (header::ACCEPT, HeaderValue::from_static(accept)),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-cache")),
    ]);
    let fetched = fetcher.get(url, headers, MAX_BODY).await?;
    if fetched.not_modified {
        Err("a 304 came, but nothing was asked conditionally".into())
    } else {
        Ok(fetched)
    }
}

const MAX_BODY: usize = 16 << 20;
