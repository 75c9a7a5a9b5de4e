//! `POST /.well-known/ucdn/cmcd`: CMCD's event mode.
//!
//! Players queue a batch again after a 429 or a 5xx, without limit, so neither is ever the answer.

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{Method, StatusCode};
use ucdn::{Endpoint, QualityMode, Snapshot, internal};
use ucdn_core::{DcdnId, FALLBACK, ViewerReport};

use super::record::Cmcd;
use crate::http::context::Context;
use crate::http::cors;
use crate::http::front::Front;
use crate::problem::Problem;

#[inline]
pub(crate) fn is_asked_for(method: &Method, path: &str) -> bool {
    matches!(*method, Method::POST | Method::OPTIONS) && path == PATH
}

pub(crate) async fn take_events(
    context: Arc<Context>,
    front: Front,
    head: Parts,
    body: Body,
) -> Response {
    let body = axum::body::to_bytes(body, LARGEST_BODY).await;
    let (snapshot, mut service) = (context.engine.snapshot(), None);
    let mut answer = || {
        let (request, _) = front.read(&head, &snapshot.config().fronts().listen)?;
        service = internal::service_of(&snapshot, &request.host, Some(PATH));
        if head.method == Method::OPTIONS {
            return Ok(cors::preflight(&head.headers, "POST, OPTIONS"));
        }
        if !service.map_or(internal::takes_reports(&snapshot), |it| it.quality != QualityMode::Off)
        {
            return Err(Problem::new(
                StatusCode::GONE,
                "the service does not have quality = \"steer\" or \"observe\"",
            ));
        }
        let records = match &body {
            Ok(body) => latest_records(body).map_err(Problem::bad_request),
            Err(_) => Err(Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "the body is cut short, or larger than 64 KiB",
            )),
        };
        for it in records.inspect_err(|_| internal::count_malformed_report(&context.engine))? {
            let served_by = it.host.and_then(|host| served_by(&host, &snapshot));
            let report = ViewerReport::new(request.viewer.client, it.session, USUAL_INTERVAL);
            internal::report_viewer(&context.engine, report.says(it.said, served_by));
        }
        Ok(StatusCode::NO_CONTENT.into_response())
    };
    let mut response = answer().unwrap_or_else(IntoResponse::into_response);
    cors::allow_origin(&mut response, &head.headers, service);
    response
}

/// `None` if the host does not tell: it is a service's own, or that of several dCDNs. Any other stands for
/// the fallback, on which no vote counts.
fn served_by(host: &Endpoint, snapshot: &Snapshot) -> Option<DcdnId> {
    let tables = internal::routing(snapshot).tables();
    match tables.dcdns_serving(host)[..] {
        [only] => Some(DcdnId::of(only)),
        [] if tables.service_of(host.host(), None).is_none() => Some(DcdnId::of(FALLBACK)),
        _ => None,
    }
}

/// Oldest first. It is an error if none at all can be read.
fn latest_records(body: &[u8]) -> Result<Vec<Cmcd>, String> {
    let lines =
        body.rsplit(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).filter(|it| !it.is_empty());
    let (mut records, mut fault) = (Vec::new(), "it is empty");
    for line in lines.take(MOST_RECORDS) {
        match Cmcd::parse(line) {
            Ok(record) => records.push(record),
            Err(cause) => fault = cause,
        }
    }
    // A batch that has been queued for long has stalls that no longer matter.
    let latest =
        records.first().ok_or(format!("no line of the body is a CMCD record: {fault}"))?.said.time;
    records.retain(|it| {
        latest.zip(it.said.time).is_none_or(|(now, then)| now.saturating_sub(then) <= OLDEST_RECORD)
    });
    records.reverse();
    Ok(records)
}

const PATH: &str = "/.well-known/ucdn/cmcd";
/// Seconds between a player's reports, by CTA-5004's default.
pub(super) const USUAL_INTERVAL: f64 = 30.0;
const LARGEST_BODY: usize = 64 << 10;
const MOST_RECORDS: usize = 32;
/// Milliseconds before the latest of its batch.
const OLDEST_RECORD: u64 = 60_000;
