//! HLS and DASH Content Steering: the pathways of a session, best first.
//!
//! Every reload is a decision under the session's key. So a session stays where it is while its
//! dCDN admits it, and leaves at its next reload when it no longer does. What players report in
//! `_HLS_*` and `_DASH_*` parameters differs from one to the next, and is not needed.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header;
use serde::Serialize;
use ucdn::Endpoint;

use super::Asked;
use super::session::{query_parameter, session_key};
use crate::live::Moment;
use crate::problem::Problem;

pub(super) const PATH: &str = "/.well-known/ucdn/steering";

#[derive(Serialize)]
#[serde(rename_all = "SCREAMING-KEBAB-CASE")]
struct Manifest<'a> {
    version: u8,
    ttl: u64,
    /// Absolute, since players disagree on what a relative one is relative to.
    reload_uri: String,
    pathway_priority: Vec<&'a str>,
}

pub(super) fn manifest(moment: &Moment, asked: &Asked<'_>) -> Result<Response, Problem> {
    let service = asked.service(moment)?;
    let session = query_parameter(asked.path, "session")
        .or_else(|| session_key(&service.session_key, asked.path, asked.headers))
        .unwrap_or_else(|| format!("{:032x}", fastrand::u128(..)).into());
    let decision = moment.snapshot.decide(&asked.request().session_key(&*session))?;
    let mut pathway_priority = decision.ranking();
    pathway_priority.push("fallback");

    let authority: Endpoint = asked.host.parse().map_err(Problem::bad_request)?;
    let here = format!("{}://{authority}{PATH}", asked.origin.scheme);
    let session: String = url::form_urlencoded::byte_serialize(session.as_bytes()).collect();
    let reload_uri =
        format!("{}?session={session}", service.steering_url.as_ref().unwrap_or(&here));
    let manifest = Manifest { version: 1, ttl: service.steering_ttl, reload_uri, pathway_priority };
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(manifest)).into_response())
}
