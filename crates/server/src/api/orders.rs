//! The routes that take dCDNs out of service and put them back: drains, and reports of health.

use std::time::Duration;

use axum::Json;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use cdni_fci::text::{nearest, quote};
use http::{StatusCode, Uri};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use ucdn::{DrainError, DrainOrder, Engine, UnsavedDrain};

use super::access::Operator;
use super::context::{State, blocking};
use super::extract::{JsonBody, Path};
use crate::problem::Problem;

/// Where a drain, or its end, is not yet safe.
#[derive(Serialize, utoipa::ToSchema)]
struct NotYetSaved {
    /// One for each place. It is tried again until it gets there.
    unsaved_drains: Vec<UnsavedDrain>,
}

/// What an outside monitor has found.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct HealthReport {
    /// False takes it out of service until a report with true.
    healthy: bool,
    /// A host with any port; all of the dCDN's targets when absent.
    target: Option<String>,
    /// For status and the log.
    cause: Option<String>,
}

/// Stops delegating to a dCDN: here, across the fleet, and after a restart.
///
/// The parameters may also be members of a JSON body.
#[utoipa::path(post, path = "/v1/dcdns/{name}/drain", security(("token" = [])),
    params(
        ("name" = String, Path),
        ("footprints" = Option<String>, Query, description = "Only these, such as `de,as64496`"),
        ("for" = Option<String>, Query, description = "It ends by itself after so long, such as `30m`"),
    ),
    responses(
        (status = 204, description = "It is drained"),
        (status = 202, description = "It is so here, but that has yet to be saved or shared", body = NotYetSaved),
        (status = "4XX", description = "No such dCDN, a bad parameter, or no token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn drain(
    _: Operator,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    body: Bytes,
) -> Result<Response, Problem> {
    let order = order(&name, &uri, &body)?;
    blocking(move || reply(api.engine.start_drain(order), &api.engine, &name)).await?
}

/// Ends the drains of some footprints, or else every drain of a dCDN.
#[utoipa::path(post, path = "/v1/dcdns/{name}/undrain", security(("token" = [])),
    params(("name" = String, Path), ("footprints" = Option<String>, Query, description = "Only these")),
    responses(
        (status = 204, description = "It is back in service"),
        (status = 202, description = "It is so here, but that has yet to be saved or shared", body = NotYetSaved),
        (status = "4XX", description = "No such dCDN or drain, or no token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn undrain(
    _: Operator,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    body: Bytes,
) -> Result<Response, Problem> {
    let order = order(&name, &uri, &body)?;
    blocking(move || reply(api.engine.end_drain(order), &api.engine, &name)).await?
}

/// Takes a target out of service on this router, or puts it back.
#[utoipa::path(post, path = "/v1/dcdns/{name}/health", params(("name" = String, Path)), request_body = HealthReport, security(("token" = [])), responses(
    (status = 204, description = "The report is in force"),
    (status = "4XX", description = "No such dCDN or target, or no token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn health(
    _: Operator,
    api: State,
    Path(name): Path<String>,
    JsonBody(report): JsonBody<HealthReport>,
) -> Result<StatusCode, Problem> {
    let outcome = blocking(move || {
        let (engine, target) = (&api.engine, report.target.as_deref());
        match report.healthy {
            true => engine.report_healthy(&name, target),
            false => engine.report_unhealthy(
                &name,
                target,
                report.cause.as_deref().unwrap_or("a monitor reports it"),
            ),
        }
    });
    outcome.await?.map(|()| StatusCode::NO_CONTENT).map_err(Problem::not_found)
}

/// Anything else is passed over, as it always was; but not what looks like a slip for one of ours,
/// which would drain far more than was meant.
fn order(dcdn: &str, uri: &Uri, body: &[u8]) -> Result<DrainOrder, Problem> {
    let pairs = |text| {
        url::form_urlencoded::parse(text)
            .map(|(name, value)| (name.into_owned(), Value::from(value)))
    };
    let mut members = Vec::from_iter(pairs(uri.query().unwrap_or_default().as_bytes()));
    match serde_json::from_slice(body) {
        Ok(Value::Object(object)) => members.extend(object),
        Err(error) if body.trim_ascii_start().starts_with(b"{") => {
            return Err(Problem::bad_request(error));
        }
        _ => members.extend(pairs(body)),
    }
    let (mut order, mut footprints) = (DrainOrder::new(dcdn), None::<Vec<String>>);
    for (name, value) in members.into_iter().filter(|(_, value)| !value.is_null()) {
        let text = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
        match &*name {
            "footprints" => match &value {
                Value::Array(list) => {
                    footprints.get_or_insert_default().extend(list.iter().map(text))
                }
                _ => footprints
                    .get_or_insert_default()
                    .extend(text(&value).split(',').map(str::to_owned)),
            },
            "for" => order = order.lasting(time(&text(&value))?),
            _ => {
                let meant = nearest(&name, ["footprints"])
                    .or(["duration", "ttl", "until"].contains(&&*name).then_some("for"));
                meant.map_or(Ok(()), |meant| {
                    Err(Problem::bad_request(format!("{}: did you mean {meant}?", quote(&name))))
                })?;
            }
        }
    }
    Ok(footprints.into_iter().fold(order, DrainOrder::footprints))
}

fn time(text: &str) -> Result<Duration, Problem> {
    let time = humantime::parse_duration(text)
        .ok()
        .or_else(|| Duration::try_from_secs_f64(text.parse().ok()?).ok());
    time.ok_or_else(|| {
        Problem::bad_request(format!("for: {} is not a time such as 30m", quote(text)))
    })
}

fn reply(
    outcome: Result<(), DrainError>,
    engine: &Engine,
    dcdn: &str,
) -> Result<Response, Problem> {
    outcome.map_err(|error| match error {
        DrainError::Invalid(_) => Problem::bad_request(error),
        DrainError::NotInForce(_) => Problem::new(StatusCode::UNPROCESSABLE_ENTITY, error),
        _ => Problem::not_found(error),
    })?;
    let mut unsaved_drains = engine.unsaved_drains();
    unsaved_drains.retain(|drain| drain.dcdn == dcdn);
    Ok(match unsaved_drains.is_empty() {
        true => StatusCode::NO_CONTENT.into_response(),
        false => (StatusCode::ACCEPTED, Json(NotYetSaved { unsaved_drains })).into_response(),
    })
}
