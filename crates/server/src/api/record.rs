//! The routes about the past: events, and the history of usage and traffic.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use axum::response::Response;
use cdni_fci::text::quote;
use http::Uri;
use serde::Serialize;
use ucdn::internal::HistoryRow;
use ucdn::{Engine, EventKind, RecordedEvent};

use super::access::Observer;
use super::context::{State, blocking, printable};
use super::history::{LimitSeries, coarse_series};
use super::parameters::Parameters;
use crate::problem::Problem;

/// The decisions for one destination and reason.
#[derive(Serialize, utoipa::ToSchema)]
struct TrafficSeries<'a> {
    /// A dCDN's name, or `fallback`.
    dcdn: &'a str,
    /// `delegated`, or why they were not.
    reason: &'a str,
    /// Oldest first. There is none for a time when the daemon was not running.
    points: Vec<TrafficPoint>,
}

#[derive(Clone, Serialize, utoipa::ToSchema)]
struct TrafficPoint {
    /// When its minute, or its five minutes, began; in seconds since the Unix epoch.
    time: u64,
    /// Decisions a second.
    rate: f32,
}

/// What has changed, oldest first.
#[utoipa::path(get, path = "/v1/events", security((), ("token" = [])),
    params(
        ("since" = Option<String>, Query, description = "A moment in RFC 3339, or a time ago such as `2h`"),
        ("until" = Option<String>, Query, description = "Likewise"),
        ("kind" = Option<String>, Query, description = "Only these kinds, with commas between"),
        ("dcdn" = Option<String>, Query, description = "Only about these dCDNs"),
        ("limit" = Option<usize>, Query, description = "Only the latest so many; 1,000 when neither this nor `since` is given"),
    ),
    responses(
        (status = 200, description = "The events", body = Vec<RecordedEvent>),
        (status = "4XX", description = "A bad parameter, or off loopback without a token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn events(_: Observer, api: State, uri: Uri) -> Result<Response, Problem> {
    let mut query = Parameters::of_query(&uri);
    let (since, until, dcdns) = (query.time("since")?, query.time("until")?, query.list("dcdn"));
    let kinds =
        query.list("kind").map(|all| all.iter().map(|it| kind(it)).collect::<Result<Vec<_>, _>>());
    let (kinds, limit) =
        (kinds.transpose()?, query.parsed("limit", "a whole number", |it| it.parse().ok())?);
    query.finish()?;
    blocking(move || {
        let mut events = api.engine.events();
        events.retain(|it| {
            since.is_none_or(|since| it.time >= since)
                && until.is_none_or(|until| it.time <= until)
                && kinds.as_ref().is_none_or(|kinds| kinds.contains(&it.kind))
                && dcdns
                    .as_ref()
                    .is_none_or(|all| it.dcdn.as_ref().is_some_and(|it| all.contains(it)))
        });
        let limit = limit.unwrap_or(if since.is_some() { usize::MAX } else { USUAL_EVENTS });
        printable(&&events[events.len().saturating_sub(limit)..])
    })
    .await
}

/// Usage and forecast over the last ten minutes, for the first 24 limits of each dCDN.
///
/// With `since`, the worst of each minute of the last day, and of each five minutes of the last week.
#[utoipa::path(get, path = "/v1/history", operation_id = "history", security((), ("token" = [])),
    params(
        ("dcdn" = Option<String>, Query, description = "Only these dCDNs, with commas between"),
        ("since" = Option<String>, Query, description = "A moment in RFC 3339, or a time ago such as `2h`"),
        ("until" = Option<String>, Query, description = "Likewise; it goes with `since`"),
    ),
    responses(
        (status = 200, description = "A series for each limit", body = Vec<LimitSeries>),
        (status = "4XX", description = "A bad time, or off loopback without a token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn history(_: Observer, api: State, uri: Uri) -> Result<Response, Problem> {
    let mut query = Parameters::of_query(&uri);
    let (names, since, until) = (query.list("dcdn"), query.time("since")?, query.time("until")?);
    let is_wanted =
        move |dcdn: &str| names.as_ref().is_none_or(|it| it.iter().any(|name| name == dcdn));
    blocking(move || match since.or(until) {
        None => printable(&api.history.series(is_wanted)),
        Some(_) => printable(&coarse_series(
            &rows(&api.engine, since, until),
            &api.engine.status(),
            is_wanted,
        )),
    })
    .await
}

/// Where decisions went and why: for each minute of the last day, and each five minutes of the last week.
#[utoipa::path(get, path = "/v1/history/traffic", security((), ("token" = [])),
    params(
        ("since" = Option<String>, Query, description = "A moment in RFC 3339, or a time ago such as `2h`"),
        ("until" = Option<String>, Query, description = "Likewise"),
    ),
    responses(
        (status = 200, description = "A series for each dCDN, and for each reason of the fallback", body = Vec<TrafficSeries>),
        (status = "4XX", description = "A bad parameter, or off loopback without a token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn traffic(_: Observer, api: State, uri: Uri) -> Result<Response, Problem> {
    let mut query = Parameters::of_query(&uri);
    let (since, until) = (query.time("since")?, query.time("until")?);
    query.finish()?;
    blocking(move || {
        let (rows, now) = (rows(&api.engine, since, until), seconds(SystemTime::now()));
        let idle =
            Vec::from_iter(rows.iter().map(|row| TrafficPoint { time: row.time, rate: 0.0 }));
        let mut all = BTreeMap::new();
        for (at, row) in rows.iter().enumerate() {
            // The last row is still being filled.
            let length = now.saturating_sub(row.time).clamp(1, row.seconds.max(1));
            for (dcdn, reason, count) in &row.decisions {
                all.entry((dcdn, reason)).or_insert_with(|| idle.clone())[at].rate =
                    *count as f32 / length as f32;
            }
        }
        let series =
            all.into_iter().map(|((dcdn, reason), points)| TrafficSeries { dcdn, reason, points });
        printable(&Vec::from_iter(series))
    })
    .await
}

fn kind(name: &str) -> Result<EventKind, Problem> {
    serde_json::from_value(name.into()).map_err(|_| {
        let kinds = "start, override, reload, health, limit, eviction, quality and billing";
        Problem::bad_request(format!("kind: {} is none of {kinds}", quote(name)))
    })
}

fn rows(
    engine: &Engine,
    since: Option<SystemTime>,
    until: Option<SystemTime>,
) -> Vec<Arc<HistoryRow>> {
    let mut rows = ucdn::internal::history(engine);
    let (since, until) = (since.map_or(0, seconds), until.map_or(u64::MAX, seconds));
    rows.retain(|row| row.time.saturating_add(row.seconds) > since && row.time <= until);
    rows
}

fn seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

const USUAL_EVENTS: usize = 1000;
