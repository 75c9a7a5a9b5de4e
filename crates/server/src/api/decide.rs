//! `/v1/decide` and `/v1/explain`

use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{StatusCode, Uri};
use serde::Serialize;
use ucdn::Explanation;
use utoipa::ToSchema;

use super::access::Observer;
use super::context::{State, blocking, printable};
use super::extract::JsonBody;
use crate::http::{
    DecideParams, Front, JsonDecision, ViewerRequest, answer, decide_as_json, is_extended, json,
};
use crate::problem::Problem;

/// Where a request goes.
#[derive(ToSchema)]
#[schema(as = Decision)]
#[expect(dead_code, reason = "it describes how `ucdn::Decision` serialises")]
struct DecisionSchema {
    /// The client's address.
    client: String,
    /// The chosen dCDN; null for the fallback.
    #[schema(required)]
    dcdn: Option<String>,
    /// The host to send the client to.
    target: String,
    /// The URL to redirect to, with any token; null in DNS mode.
    #[schema(required)]
    location: Option<String>,
    /// `delegated`, `soft-limit`, `hard-limit`, `usage-unknown`, `expired`, `drained`,
    /// `unhealthy`, `no-coverage`, `fallback-host`, `on-fallback`, `routed` or `denied`.
    reason: String,
    /// A prefix in which every address gets this answer.
    scope: String,
    /// With `steering=true`: the URL of the viewer's steering manifest.
    steering_url: Option<String>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum BatchEntry<'a> {
    Decision(JsonDecision<'a>),
    Problem(Problem),
}

#[derive(ToSchema)]
#[schema(as = DecisionOrProblem)]
#[serde(untagged)]
#[expect(dead_code, reason = "it describes how `BatchEntry` serialises")]
enum BatchEntrySchema {
    Decision(DecisionSchema),
    Problem(Problem),
}

/// Decides one request, and counts it.
#[utoipa::path(get, path = "/v1/decide", operation_id = "decide", params(DecideParams), responses(
    (status = 200, description = "The decision", body = DecisionSchema),
    (status = "4XX", description = "A bad parameter, an unknown host, or a bad token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn one(api: State, head: Parts) -> Response {
    answer(api.context.clone(), Front::Json, head).await
}

/// Decides up to 10,000 requests on one snapshot, and counts them.
///
/// The answers are in the same order. A bad request has a problem in its place.
#[utoipa::path(post, path = "/v1/decide", operation_id = "decide_batch", request_body = Vec<DecideParams>, responses(
    (status = 200, description = "An answer for each", body = Vec<BatchEntrySchema>),
    (status = "4XX", description = "A bad or oversized body", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn batch(
    api: State,
    JsonBody(all): JsonBody<Vec<DecideParams<'static>>>,
) -> Result<Response, Problem> {
    if all.len() > MAX_BATCH {
        return Err(Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a batch has at most {MAX_BATCH} requests"),
        ));
    }
    let snapshot = api.engine.snapshot();
    let (mut outcomes, mut checked, mut indexes) = (Vec::new(), Vec::new(), Vec::new());
    for (index, params) in all.into_iter().enumerate() {
        let outcome = params.checked().map(|request| (checked.push(request), indexes.push(index)));
        outcomes.push(outcome.err().map(BatchEntry::Problem));
    }
    let entry = |outcome: Result<_, _>| {
        Some(outcome.map_or_else(BatchEntry::Problem, BatchEntry::Decision))
    };
    let requests = Vec::from_iter(checked.iter().map(ViewerRequest::for_engine));
    if checked.iter().any(|it| is_extended(&snapshot, it)) {
        // Signing them all may take seconds, so other requests get their turns.
        for (request, &at) in checked.iter().zip(&indexes) {
            outcomes[at] = entry(decide_as_json(&api.context, &snapshot, request));
            tokio::task::coop::consume_budget().await;
        }
    } else {
        snapshot.decide_batch(&requests, |at, decision| {
            outcomes[indexes[at]] = entry(decision.map(JsonDecision::Plain).map_err(Problem::from));
        });
    }
    Ok(json(&outcomes))
}

/// Says why each dCDN is taken or passed over, limit by limit. It counts nothing.
#[utoipa::path(get, path = "/v1/explain", params(DecideParams), security((), ("token" = [])), responses(
    (status = 200, description = "The decision and its reasons", body = Explanation),
    (status = "4XX", description = "A bad parameter, an unknown host, or no token", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn explain(
    _: Observer,
    api: State,
    uri: Uri,
) -> Result<impl IntoResponse, Problem> {
    blocking(move || {
        Ok(printable(
            &api.engine.explain(&DecideParams::from_query(&uri)?.checked()?.for_engine())?,
        ))
    })
    .await?
}

const MAX_BATCH: usize = 10_000;
