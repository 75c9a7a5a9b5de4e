//! The routes that take dCDNs out of service and put them back: drains, and reports of health.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::{StatusCode, Uri};
use serde::Serialize;
use ucdn::internal::Right;
use ucdn::{DrainError, DrainOrder, Engine, HealthReport, Operator, UnsavedDrain};

use super::access::Holder;
use super::context::{State, blocking};
use super::extract::{Body, Path};
use super::parameters::Parameters;
use crate::problem::Problem;

/// Where a drain, or its end, is not yet safe.
#[derive(Serialize, utoipa::ToSchema)]
struct NotYetSaved {
    /// One for each place. It is tried again until it gets there.
    unsaved_drains: Vec<UnsavedDrain>,
}

/// What an outside monitor has found.
#[derive(utoipa::ToSchema)]
#[schema(as = HealthReport)]
#[expect(dead_code, reason = "it describes the body, which `Parameters` reads")]
struct ReportBody {
    /// False takes it out of service until a report with true.
    healthy: bool,
    /// A host with any port; all of the dCDN's targets when absent.
    target: Option<String>,
    /// For status and the record of events.
    cause: Option<String>,
    /// Only for the clients in these, such as `["de", "as64496"]`.
    footprints: Option<Vec<String>>,
    /// It ends by itself after so long, such as `90s`, unless it is repeated.
    r#for: Option<String>,
}

/// Stops delegating to a dCDN: here, across the fleet, and after a restart.
///
/// The parameters may also be members of a JSON body.
#[utoipa::path(post, path = "/v1/dcdns/{name}/drain", security(("token" = [])),
    params(
        ("name" = String, Path),
        ("footprints" = Option<String>, Query, description = "Only these, such as `de,as64496`"),
        ("for" = Option<String>, Query, description = "It ends by itself after so long, such as `30m`"),
        ("reason" = Option<String>, Query, description = "For the record of events"),
    ),
    responses(
        (status = 204, description = "It is drained"),
        (status = 202, description = "It is so here, but that has yet to be saved or shared", body = NotYetSaved),
        (status = "4XX", description = "No such dCDN, a bad parameter, or no token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn drain(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<Response, Problem> {
    let (operator, order) = drain_order(holder, &api.engine, &name, &uri, &body)?;
    blocking(move || reply(operator.start_drain(order), &api.engine, &name)).await?
}

/// Ends the drains of some footprints, or else every drain of a dCDN.
#[utoipa::path(post, path = "/v1/dcdns/{name}/undrain", security(("token" = [])),
    params(
        ("name" = String, Path),
        ("footprints" = Option<String>, Query, description = "Only these"),
        ("reason" = Option<String>, Query, description = "For the record of events"),
    ),
    responses(
        (status = 204, description = "It is back in service"),
        (status = 202, description = "It is so here, but that has yet to be saved or shared", body = NotYetSaved),
        (status = "4XX", description = "No such dCDN or drain, or no token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn undrain(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<Response, Problem> {
    let (operator, order) = drain_order(holder, &api.engine, &name, &uri, &body)?;
    blocking(move || reply(operator.end_drain(order), &api.engine, &name)).await?
}

/// Takes a target out of service here and across the fleet, or puts it back.
#[utoipa::path(post, path = "/v1/dcdns/{name}/health", params(("name" = String, Path)), request_body = ReportBody, security(("token" = [])), responses(
    (status = 204, description = "The report is in force"),
    (status = "4XX", description = "No such dCDN or target, or no token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn health(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<StatusCode, Problem> {
    let operator = holder.operator(&api.engine, Right::Report)?;
    let mut given = Parameters::of_query(&uri).and_body(&body)?;
    let (is_healthy, cause) =
        (given.parsed("healthy", "true or false", |it| it.parse().ok())?, given.text("cause")?);
    let (target, footprints, duration) =
        (given.text("target")?, given.list("footprints"), given.duration("for")?);
    given.finish()?;
    let report = match is_healthy.ok_or(Problem::bad_request("missing field `healthy`"))? {
        true => HealthReport::healthy(&name),
        false => HealthReport::unhealthy(&name, cause.as_deref().unwrap_or("a monitor reports it")),
    };
    let report = target.iter().fold(report, |report, it| report.target(it));
    let report = footprints.into_iter().fold(report, HealthReport::footprints);
    // A monitor may well send the same members with either finding.
    let report = duration
        .filter(|_| is_healthy == Some(false))
        .into_iter()
        .fold(report, HealthReport::lasting);
    blocking(move || operator.report_health(report)).await??;
    Ok(StatusCode::NO_CONTENT)
}

fn drain_order(
    holder: Holder,
    engine: &Engine,
    dcdn: &str,
    uri: &Uri,
    body: &[u8],
) -> Result<(Operator, DrainOrder), Problem> {
    let operator = holder.operator(engine, Right::Override)?;
    let mut given = Parameters::of_query(uri).and_body(body)?;
    let order =
        given.list("footprints").into_iter().fold(DrainOrder::new(dcdn), DrainOrder::footprints);
    let order = given.duration("for")?.into_iter().fold(order, DrainOrder::lasting);
    Ok((given.finish_with_reason(operator)?, order))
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
