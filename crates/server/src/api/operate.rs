//! The routes for watching and steering the daemon.

use axum::response::{IntoResponse, Response};
use http::{StatusCode, Uri, header};
use serde::Serialize;
use serde_json::Value;
use ucdn::internal::Right;
use ucdn::{Reading, Status, UsageReport};

use super::access::{Holder, Observer};
use super::context::{State, blocking, printable};
use super::extract::{Body, JsonBody};
use super::parameters::Parameters;
use crate::exporter::METRICS;
use crate::problem::Problem;

/// The engine's status, and the daemon's own.
#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct DaemonStatus {
    #[serde(flatten)]
    engine: Status,
    /// The hosts of every service.
    hosts: Vec<String>,
    /// Why the last reload left the old configuration in service; null when it did not.
    reload_error: Option<String>,
}

/// Every dCDN, limit and source.
#[utoipa::path(get, path = "/v1/status", security((), ("token" = [])), responses(
    (status = 200, description = "The state of everything", body = DaemonStatus),
    (status = 401, description = "Off loopback without a token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn status(_: Observer, api: State) -> Result<Response, Problem> {
    blocking(move || {
        let status = DaemonStatus {
            engine: api.engine.status(),
            hosts: api.engine.snapshot().config().hosts().map(String::from).collect(),
            reload_error: api.reloader.last_error().map(|error| error.to_string()),
        };
        printable(&status)
    })
    .await
}

/// Usage by limit type, for each dCDN and in total (RFC 9808 §2.1).
#[utoipa::path(get, path = "/v1/usage", security((), ("token" = [])), responses(
    (status = 200, description = "Usage, with what is stale or missing", body = UsageReport),
    (status = 401, description = "Off loopback without a token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn usage(_: Observer, api: State) -> Result<Response, Problem> {
    blocking(move || printable(&api.engine.usage())).await
}

/// Takes a reading, or an array of up to 10,000.
///
/// One that is refused does not hold up the others.
#[utoipa::path(post, path = "/v1/telemetry", request_body = Vec<Reading>, security(("token" = [])), responses(
    (status = 204, description = "Every reading was taken"),
    (status = "4XX", description = "Which readings were refused, and why", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn telemetry(
    holder: Holder,
    api: State,
    JsonBody(body): JsonBody<Value>,
) -> Result<StatusCode, Problem> {
    holder.with_right(Right::Report)?;
    let entries = if let Value::Array(entries) = body { entries } else { vec![body] };
    if entries.len() > MAX_READINGS {
        return Err(Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("at most {MAX_READINGS} readings at once"),
        ));
    }
    let (mut places, mut readings, mut faults) = (Vec::new(), Vec::new(), Vec::new());
    for (at, entry) in entries.into_iter().enumerate() {
        match serde_json::from_value(entry) {
            Ok(reading) => {
                places.push(at);
                readings.push(reading);
            }
            Err(error) => faults.push((at, error.to_string())),
        }
    }
    let outcomes = blocking(move || api.engine.report_all(readings)).await?;
    faults.extend(
        places
            .into_iter()
            .zip(outcomes)
            .filter_map(|(at, outcome)| Some((at, outcome.err()?.to_string()))),
    );
    if faults.is_empty() {
        return Ok(StatusCode::NO_CONTENT);
    }
    faults.sort();
    let listed: Vec<String> =
        faults.iter().take(20).map(|(at, cause)| format!("reading {at}: {cause}")).collect();
    Err(Problem::bad_request(format!("{} refused; {}", faults.len(), listed.join("; "))))
}

/// Reads the configuration file again.
#[utoipa::path(post, path = "/v1/reload", params(("reason" = Option<String>, Query, description = "For the record of events")), security(("token" = [])), responses(
    (status = 204, description = "The new configuration is in service"),
    (status = "4XX", description = "Why the old one stays, or no token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn reload(
    holder: Holder,
    api: State,
    uri: Uri,
    Body(body): Body,
) -> Result<StatusCode, Problem> {
    let operator = holder.operator(&api.engine, Right::Reload)?;
    let operator = Parameters::of_query(&uri).and_body(&body)?.finish_with_reason(operator)?;
    let outcome = blocking(move || api.reloader.reload(&operator)).await?;
    outcome.map_err(|cause| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, cause))?;
    Ok(StatusCode::NO_CONTENT)
}

/// Metrics for Prometheus.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "The text exposition", body = String)))]
pub(super) async fn metrics() -> Result<impl IntoResponse, Problem> {
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4")],
        blocking(|| METRICS.render()).await?,
    ))
}

/// Whether the process answers.
#[utoipa::path(get, path = "/healthz", responses((status = 200, description = "It does", body = String)))]
pub(super) async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether every source has been tried or restored, and no part has stalled.
#[utoipa::path(get, path = "/readyz", responses(
    (status = 200, description = "Ready for traffic", body = String),
    (status = 503, description = "Not yet, or no longer", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn readyz(api: State) -> Result<&'static str, Problem> {
    if api.engine.is_ready() {
        return Ok("ready\n");
    }
    let cause = match &api.engine.stalled_parts()[..] {
        [] => "a source has not been tried yet".to_owned(),
        parts => format!("stalled: {}", parts.join(", ")),
    };
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, cause))
}

const MAX_READINGS: usize = 10_000;
