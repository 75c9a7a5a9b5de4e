//! Lets players on other origins read our answers.

use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, StatusCode, header};

use ucdn::internal::ServiceFronts;

/// Any origin may, without credentials. Those that the service lists may send them too.
pub(super) fn allow_origin(
    response: &mut Response,
    request: &HeaderMap,
    service: Option<&ServiceFronts>,
) {
    let (headers, listed) =
        (response.headers_mut(), service.map_or(&[][..], |it| &it.cors_origins));
    let origin = listed.iter().find(|it| request.get(header::ORIGIN) == Some(it));
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.cloned().unwrap_or(ANY));
    if origin.is_some() {
        headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    }
    if !listed.is_empty() {
        headers.append(header::VARY, HeaderValue::from_static("Origin"));
    }
}

/// Players ask before sending `Range` or CMCD headers across origins.
pub(super) fn preflight(request: &HeaderMap, methods: &'static str) -> Response {
    let asked = request.get(header::ACCESS_CONTROL_REQUEST_HEADERS).cloned();
    let headers = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static(methods)),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, asked.unwrap_or(ANY)),
        (header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("86400")),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}

const ANY: HeaderValue = HeaderValue::from_static("*");
