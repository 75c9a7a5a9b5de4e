//! Routes in the shapes that nginx and Envoy ask in. The caller is the proxy, so what it says
//! about the client is believed, as the parameters of `/v1/decide` are.

use std::net::Ipv4Addr;

use axum::response::{IntoResponse, Response};
use http::{HeaderMap, Method, StatusCode, Uri};
use ucdn::Scheme;

use super::context::State;
use crate::http::{Asked, Origin, allow_origin, host_of, respond_to};
use crate::problem::Problem;
use ucdn::Snapshot;
use ucdn::internal::ClientHeader;

/// For nginx's `auth_request`, which takes only 2xx, 401 and 403 for an answer.
#[utoipa::path(get, path = "/v1/nginx",
    params(
        ("X-Forwarded-For" = String, Header, description = "The client's address"),
        ("X-Forwarded-Proto" = Option<String>, Header, description = "`http` or `https`"),
        ("X-Original-URI" = Option<String>, Header, description = "The path and query"),
    ),
    responses(
        (status = 204, description = "The decision", headers(
            ("X-Ucdn-Location" = String, description = "The URL to redirect to"),
            ("X-Ucdn-Target" = String, description = "Its host"),
            ("X-Ucdn-Dcdn" = String, description = "The dCDN, or `fallback`"),
            ("X-Ucdn-Reason" = String, description = "Why"),
        )),
        (status = "4XX", description = "403 for an unknown host", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn nginx(api: State, uri: Uri, headers: HeaderMap) -> Result<Response, Problem> {
    let snapshot = api.engine.snapshot();
    let path =
        headers.get("x-original-uri").map_or(Ok("/"), |path| std::str::from_utf8(path.as_bytes()));
    let asked = asked(&snapshot, &uri, &headers, path.map_err(Problem::bad_request)?)?;
    let service =
        asked.service(&snapshot).map_err(|it| Problem::new(StatusCode::FORBIDDEN, it.detail))?;
    let decision = asked.decide(&snapshot, service)?;
    let words = [
        ("x-ucdn-target", decision.target()),
        ("x-ucdn-dcdn", decision.dcdn().unwrap_or("fallback")),
        ("x-ucdn-reason", decision.reason().as_str()),
    ];
    Ok((StatusCode::NO_CONTENT, [("x-ucdn-location", Asked::location(&decision)?)], words)
        .into_response())
}

/// For Envoy's `ext_authz` with `path_prefix: /v1/envoy`. The denial is the redirect.
#[utoipa::path(get, path = "/v1/envoy/{path}",
    params(
        ("path" = String, Path, description = "The viewer's path, slashes and all"),
        ("X-Forwarded-For" = String, Header, description = "The client's address"),
        ("X-Forwarded-Proto" = Option<String>, Header, description = "`http` or `https`"),
    ),
    responses(
        (status = 302, description = "The redirect; 307 if the service says so"),
        (status = "4XX", description = "404 for an unknown host", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn envoy(
    api: State,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let snapshot = api.engine.snapshot();
    let path = uri.path_and_query().and_then(|path| path.as_str().strip_prefix("/v1/envoy"));
    let asked = asked(&snapshot, &uri, &headers, path.unwrap_or("/"))?;
    let service = asked.service(&snapshot)?;
    let mut response = asked.redirect(&snapshot, service, &method)?;
    allow_origin(&mut response, &headers, Some(service));
    Ok(response)
}

/// For a proxy that passes the viewer's request on. The answer is the redirector's, be it a
/// redirect, a preflight or a steering manifest.
#[utoipa::path(get, path = "/v1/forward/{path}",
    params(
        ("path" = String, Path, description = "The viewer's path, slashes and all"),
        ("X-Forwarded-For" = String, Header, description = "The client's address"),
        ("X-Forwarded-Proto" = Option<String>, Header, description = "`http` or `https`"),
    ),
    responses(
        (status = 302, description = "The redirect; 307 if the service says so"),
        (status = 200, description = "The steering manifest", body = Object),
        (status = "4XX", description = "404 for an unknown host", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn forward(api: State, method: Method, uri: Uri, headers: HeaderMap) -> Response {
    let snapshot = api.engine.snapshot();
    let path = uri.path_and_query().and_then(|path| path.as_str().strip_prefix("/v1/forward"));
    respond_to(&snapshot, asked(&snapshot, &uri, &headers, path.unwrap_or("/")), &method, &headers)
}

fn asked<'a>(
    snapshot: &Snapshot,
    uri: &'a Uri,
    headers: &'a HeaderMap,
    path: &'a str,
) -> Result<Asked<'a>, Problem> {
    let nobody = Origin { client: Ipv4Addr::UNSPECIFIED.into(), scheme: Scheme::Https };
    let trusted = &snapshot.config().fronts().listen.trusted_proxies;
    let origin =
        nobody.forwarded(headers, ClientHeader::XForwardedFor, |address| trusted.contains(address));
    if origin.client == nobody.client {
        return Err(Problem::bad_request("X-Forwarded-For must end with the client's address"));
    }
    Ok(Asked { origin, host: host_of(uri, headers)?, path, headers })
}
