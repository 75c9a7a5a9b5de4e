//! The routes that set, list and lift overrides.

use axum::response::{IntoResponse, Response};
use cdni_fci::text::quote;
use http::{StatusCode, Uri};
use serde::Serialize;
use ucdn::internal::Right;
use ucdn::{DryRun, Engine, Override, OverrideStatus, UnsavedOverride};

use super::access::{Holder, Observer};
use super::context::{State, blocking, printable};
use super::extract::{Body, Path};
use super::parameters::Parameters;
use crate::problem::Problem;

/// Where the end of an override is not yet safe.
#[derive(Serialize, utoipa::ToSchema)]
struct NotYetLifted {
    /// One for each place. It is tried again until it gets there.
    unsaved: Vec<UnsavedOverride>,
}

/// The overrides that are in force, and those that will be.
#[utoipa::path(get, path = "/v1/overrides", operation_id = "overrides", security((), ("token" = [])), responses(
    (status = 200, description = "Those of the file and those that were set otherwise", body = Vec<OverrideStatus>),
    (status = 401, description = "Off loopback without a token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn list(_: Observer, api: State, uri: Uri) -> Result<Response, Problem> {
    Parameters::of_query(&uri).finish()?;
    blocking(move || printable(&api.engine.overrides())).await
}

/// One override.
#[utoipa::path(get, path = "/v1/overrides/{name}", operation_id = "override", params(("name" = String, Path)), security((), ("token" = [])), responses(
    (status = 200, description = "It is in force, or will be", body = OverrideStatus),
    (status = "4XX", description = "There is none, or no token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn one(
    _: Observer,
    api: State,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    let missing = Problem::not_found(format!("there is no override {}", quote(&name)));
    blocking(move || status_of(&api.engine, &name).map(|it| printable(&it))).await?.ok_or(missing)
}

/// Sets an override, in place of any of the same name.
#[utoipa::path(put, path = "/v1/overrides/{name}", operation_id = "set_override", security(("token" = [])),
    request_body(content = Object, description = "The members of `[[override]]`"),
    params(
        ("name" = String, Path),
        ("dry-run" = Option<bool>, Query, description = "Changes nothing, and answers with a `DryRun`"),
    ),
    responses(
        (status = 200, description = "It is set", body = OverrideStatus),
        (status = 202, description = "It is set here, but has yet to be saved or shared", body = OverrideStatus),
        (status = "4XX", description = "It is not understood in full, or the token lacks the right", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn set(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<Response, Problem> {
    let operator = holder.operator(&api.engine, Right::Override)?;
    let mut parameters = Parameters::of_query(&uri);
    let is_dry_run = parameters.flag("dry-run")?;
    parameters.finish()?;
    let json = cdni_fci::text::decode(&body).map_err(Problem::bad_request)?;
    let order = Override::from_json(&name, &json).map_err(Problem::bad_request)?;
    blocking(move || {
        if is_dry_run {
            return Ok(printable(&operator.try_override(order)?));
        }
        operator.set_override(order)?;
        Ok(match status_of(&api.engine, &name) {
            Some(it) if it.unsaved.is_empty() => printable(&it),
            Some(it) => (StatusCode::ACCEPTED, printable(&it)).into_response(),
            // It has already ended, or been lifted.
            None => StatusCode::NO_CONTENT.into_response(),
        })
    })
    .await?
}

/// Lifts an override, whether or not it has begun.
#[utoipa::path(delete, path = "/v1/overrides/{name}", operation_id = "remove_override", security(("token" = [])),
    params(
        ("name" = String, Path),
        ("reason" = Option<String>, Query, description = "For the record of events"),
        ("dry-run" = Option<bool>, Query, description = "Changes nothing"),
    ),
    responses(
        (status = 200, description = "What lifting it would move", body = DryRun),
        (status = 204, description = "It is lifted"),
        (status = 202, description = "It is lifted here, but that has yet to be saved or shared", body = NotYetLifted),
        (status = "4XX", description = "There is none, it is in the file, or the token lacks the right", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn remove(
    holder: Holder,
    api: State,
    Path(name): Path<String>,
    uri: Uri,
    Body(body): Body,
) -> Result<Response, Problem> {
    let operator = holder.operator(&api.engine, Right::Override)?;
    let mut parameters = Parameters::of_query(&uri).and_body(&body)?;
    let is_dry_run = parameters.flag("dry-run")?;
    let operator = parameters.finish_with_reason(operator)?;
    blocking(move || {
        if is_dry_run {
            return Ok(printable(&operator.try_removal(&name)?));
        }
        operator.remove_override(&name)?;
        let mut unsaved = api.engine.unsaved_overrides();
        unsaved.retain(|it| it.name == name);
        Ok(match unsaved.is_empty() {
            true => StatusCode::NO_CONTENT.into_response(),
            false => (StatusCode::ACCEPTED, printable(&NotYetLifted { unsaved })).into_response(),
        })
    })
    .await?
}

fn status_of(engine: &Engine, name: &str) -> Option<OverrideStatus> {
    engine.overrides().into_iter().find(|it| it.name == name)
}
