//! `/v1/quality`

use std::fmt::Display;

use axum::response::Response;
use http::{StatusCode, Uri};
use serde::Serialize;
use serde_json::Value;
use ucdn::internal::Right;
use ucdn::{CohortQuality, QualityError, QualityScore, QualityStatus};

use super::access::{Holder, Observer};
use super::context::{State, blocking, printable};
use super::extract::JsonBody;
use super::parameters::Parameters;
use crate::problem::Problem;

/// The summary that status has, and the estimates behind it.
#[derive(Serialize, utoipa::ToSchema)]
struct Quality {
    #[serde(flatten)]
    status: QualityStatus,
    /// Each dCDN in each cohort: the world first, and a country before its networks.
    cohorts: Vec<CohortQuality>,
}

/// The quality of each dCDN for each cohort.
#[utoipa::path(get, path = "/v1/quality", operation_id = "quality", security((), ("token" = [])),
    params(
        ("dcdn" = Option<String>, Query, description = "Only these dCDNs, with commas between"),
        ("country" = Option<String>, Query, description = "Only this country and its networks"),
        ("asn" = Option<String>, Query, description = "Only this network"),
    ),
    responses(
        (status = 200, description = "The estimates", body = Quality),
        (status = "4XX", description = "404 when no service has `quality`; a bad parameter; or off loopback without a token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn list(_: Observer, api: State, uri: Uri) -> Result<Response, Problem> {
    let mut query = Parameters::of_query(&uri);
    let dcdns = query.list("dcdn");
    let country = query
        .parsed("country", "a country such as de", |it| it.parse::<cdni_fci::Country>().ok())?;
    let asn = query.parsed("asn", "an AS number", |it| {
        it.to_ascii_lowercase().trim_start_matches("as").parse::<u32>().ok()
    })?;
    query.finish()?;
    let country = country.map(|it| it.to_string());
    blocking(move || {
        let status =
            api.engine.status().quality.ok_or_else(|| Problem::not_found(QualityError::Off))?;
        let mut cohorts = api.engine.quality();
        cohorts.retain(|it| {
            dcdns.as_ref().is_none_or(|names| names.contains(&it.dcdn))
                && (country.is_none() || it.country == country)
                && (asn.is_none() || it.asn == asn)
        });
        Ok(printable(&Quality { status, cohorts }))
    })
    .await?
}

/// Takes a score from an outside system, or an array of them.
///
/// Scores are compared with each other, so if one is refused none is taken.
#[utoipa::path(post, path = "/v1/quality", operation_id = "report_quality", request_body = Vec<QualityScore>, security(("token" = [])), responses(
    (status = 204, description = "Every score was taken"),
    (status = "4XX", description = "Why none was", body = Problem, content_type = "application/problem+json"),
))]
pub(super) async fn report(
    holder: Holder,
    api: State,
    JsonBody(body): JsonBody<Value>,
) -> Result<StatusCode, Problem> {
    holder.with_right(Right::Report)?;
    let refuse = |cause: &dyn Display| Problem::bad_request(format!("no score was taken: {cause}"));
    let entries = if let Value::Array(entries) = body { entries } else { vec![body] };
    let read = |(entry, number): (Value, usize)| {
        serde_json::from_value(entry).map_err(|it| refuse(&format_args!("entry {number}: {it}")))
    };
    let scores: Vec<QualityScore> =
        entries.into_iter().zip(1..).map(read).collect::<Result<_, _>>()?;
    blocking(move || api.engine.report_quality_all(&scores)).await?.map_err(|it| refuse(&it))?;
    Ok(StatusCode::NO_CONTENT)
}
