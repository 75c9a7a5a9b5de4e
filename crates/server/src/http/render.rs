//! A decision as an HTTP response.

use std::fmt::Write;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::{HeaderValue, StatusCode, header};
use serde::Serialize;
use ucdn::internal::ServiceFronts;
use ucdn::{Decision, Reason};
use ucdn_core::FALLBACK;

use crate::problem::Problem;

/// A 302 or 307 to the URL of RFC 8804 §2.5.
pub(super) fn redirect(
    service: &ServiceFronts,
    decision: &Decision<'_>,
) -> Result<Response, Problem> {
    let mut response = Response::new(Body::empty());
    *response.status_mut() =
        StatusCode::from_u16(service.redirect_status).unwrap_or(StatusCode::FOUND);
    let caching = match service.redirect_max_age {
        0 => HeaderValue::from_static("no-store"),
        seconds => header_value(format!("private, max-age={seconds}"))?,
    };
    let headers = response.headers_mut();
    headers.insert(header::LOCATION, location(decision)?);
    headers.insert(header::CACHE_CONTROL, caching);
    Ok(response)
}

pub(super) fn headers(decision: &Decision<'_>) -> Result<Response, Problem> {
    let words = [
        ("x-ucdn-dcdn", decision.dcdn().unwrap_or(FALLBACK)),
        ("x-ucdn-reason", decision.reason().as_str()),
    ];
    Ok((
        StatusCode::NO_CONTENT,
        [
            ("x-ucdn-location", location(decision)?),
            ("x-ucdn-target", header_value(target_of(decision))?),
        ],
        words,
    )
        .into_response())
}

/// nginx's `auth_request` and Envoy's `ext_authz` both pass a 403 on.
pub(super) fn denial() -> Response {
    let problem = Problem::new(StatusCode::FORBIDDEN, "this content is not served to this client");
    ([("x-ucdn-reason", Reason::Denied.as_str())], problem).into_response()
}

pub(crate) fn json(value: &impl Serialize) -> Response {
    let mut body = Vec::with_capacity(256);
    _ = serde_json::to_writer(&mut body, value);
    let mut response = Response::new(body.into());
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// Unlike [`Decision::target`], it adds no name of a viewer's making to the snapshot's cache.
pub(crate) fn target_of(decision: &Decision<'_>) -> String {
    let mut target = String::new();
    _ = decision.write_target(&mut target);
    target
}

fn location(decision: &Decision<'_>) -> Result<HeaderValue, Problem> {
    let mut url = String::with_capacity(128);
    decision.location().into_iter().for_each(|location| _ = write!(url, "{location}"));
    header_value(url)
}

fn header_value(text: String) -> Result<HeaderValue, Problem> {
    HeaderValue::from_maybe_shared(bytes::Bytes::from(text)).map_err(Problem::bad_request)
}
