//! A decision as an HTTP response.

use std::cell::RefCell;
use std::fmt::Write as _;
use std::io::Write as _;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use flate2::write::DeflateEncoder;
use flate2::{Compression, Crc};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde::Serialize;
use ucdn::internal::ServiceFronts;
use ucdn::{Decision, Reason};
use ucdn_core::FALLBACK;
use ucdn_manifest::Format;

use crate::problem::Problem;

/// A 302 or 307 to the URL of RFC 8804 §2.5.
pub(super) fn redirect(
    service: &ServiceFronts,
    decision: &Decision<'_>,
    url: String,
) -> Result<Response, Problem> {
    if decision.reason() == Reason::Denied {
        return Ok(denial());
    }
    let mut response = Response::new(Body::empty());
    *response.status_mut() =
        StatusCode::from_u16(service.redirect_status).unwrap_or(StatusCode::FOUND);
    let caching = match service.redirect_max_age {
        0 => HeaderValue::from_static("no-store"),
        seconds => header_value(format!("private, max-age={seconds}"))?,
    };
    let headers = response.headers_mut();
    headers.insert(header::LOCATION, header_value(url)?);
    headers.insert(header::CACHE_CONTROL, caching);
    Ok(response)
}

pub(super) fn headers(decision: &Decision<'_>, url: String) -> Result<Response, Problem> {
    if decision.reason() == Reason::Denied {
        return Ok(denial());
    }
    let words = [
        ("x-ucdn-dcdn", decision.dcdn().unwrap_or(FALLBACK)),
        ("x-ucdn-reason", decision.reason().as_str()),
    ];
    Ok((
        StatusCode::NO_CONTENT,
        [
            ("x-ucdn-location", header_value(url)?),
            ("x-ucdn-target", header_value(target_of(decision))?),
        ],
        words,
    )
        .into_response())
}

/// nginx's `auth_request` and Envoy's `ext_authz` both pass a 403 on.
pub(super) fn denial() -> Response {
    let problem = Problem::forbidden("this content is not served to this client");
    ([("x-ucdn-reason", Reason::Denied.as_str())], problem).into_response()
}

/// It holds one viewer's tokens and state, so no cache may keep it.
pub(super) async fn manifest(
    text: String,
    format: Format,
    request: &HeaderMap,
) -> Result<Response, Problem> {
    let headers = [
        (header::CONTENT_TYPE, format.media_type()),
        (header::CACHE_CONTROL, "private, no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::VARY, "Accept-Encoding"),
    ];
    if !accepts_gzip(request) {
        return Ok((headers, text).into_response());
    }
    let compressed = match text.len() {
        ..LARGE_MANIFEST => gzip(&text),
        _ => tokio::task::spawn_blocking(move || gzip(&text))
            .await
            .unwrap_or_else(|error| Err(error.into())),
    };
    let compressed =
        compressed.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok((headers, [(header::CONTENT_ENCODING, "gzip")], compressed).into_response())
}

fn accepts_gzip(request: &HeaderMap) -> bool {
    let lines = request.get_all(header::ACCEPT_ENCODING).into_iter().flat_map(HeaderValue::to_str);
    lines.flat_map(|line| line.split(',')).any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, ""));
        let is_refused = weight.split_once('=').is_some_and(|(_, it)| it.trim().parse() == Ok(0.0));
        name.trim().eq_ignore_ascii_case("gzip") && !is_refused
    })
}

/// RFC 1952. `GzEncoder` cannot be used again, and its tables cost far more to allocate than a playlist to compress.
fn gzip(text: &str) -> std::io::Result<Vec<u8>> {
    const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
    thread_local! {
        static ENCODER: RefCell<DeflateEncoder<Vec<u8>>> = DeflateEncoder::new(HEADER.into(), Compression::fast()).into();
    }
    let mut out = ENCODER.with_borrow_mut(|encoder| {
        encoder.write_all(text.as_bytes())?;
        encoder.reset(HEADER.into())
    })?;
    let mut crc = Crc::new();
    crc.update(text.as_bytes());
    out.extend([crc.sum(), crc.amount()].map(u32::to_le_bytes).as_flattened());
    Ok(out)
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

pub(super) fn location_of(decision: &Decision<'_>) -> String {
    let mut url = String::with_capacity(128);
    decision.location().into_iter().for_each(|location| _ = write!(url, "{location}"));
    url
}

fn header_value(text: String) -> Result<HeaderValue, Problem> {
    HeaderValue::from_maybe_shared(bytes::Bytes::from(text)).map_err(Problem::bad_request)
}

/// Bytes from which compressing would hold up other requests.
const LARGE_MANIFEST: usize = 64 << 10;
