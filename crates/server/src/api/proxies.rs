//! Routes in the shapes that nginx, Envoy and other proxies ask in.

use axum::body::Body;
use axum::response::Response;
use http::request::Parts;

use super::context::State;
use crate::http::{Front, answer, cmcd};
use crate::problem::Problem;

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
        (status = "4XX", description = "403 for an unknown host, a denial or a bad token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn nginx(api: State, head: Parts) -> Response {
    answer(api.context.clone(), Front::Nginx, head).await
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
        (status = 203, description = "A playlist or an MPD, with `manifests`"),
        (status = "4XX", description = "404 for an unknown host; 403 for a denial or a bad token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn envoy(api: State, head: Parts) -> Response {
    answer(api.context.clone(), Front::Envoy, head).await
}

/// For a proxy that passes the viewer's request on. The answer is the redirector's, be it a
/// redirect, a preflight, a manifest or a steering manifest. It takes CMCD reports too.
#[utoipa::path(get, path = "/v1/forward/{path}",
    params(
        ("path" = String, Path, description = "The viewer's path, slashes and all"),
        ("X-Forwarded-For" = String, Header, description = "The client's address"),
        ("X-Forwarded-Proto" = Option<String>, Header, description = "`http` or `https`"),
    ),
    responses(
        (status = 302, description = "The redirect; 307 if the service says so"),
        (status = 200, description = "A playlist, an MPD or the steering manifest", body = Object),
        (status = "4XX", description = "404 for an unknown host; 403 for a denial or a bad token", body = Problem, content_type = "application/problem+json"),
    ),
)]
pub(super) async fn forward(api: State, head: Parts, body: Body) -> Response {
    let path = head.uri.path().strip_prefix("/v1/forward").unwrap_or_default();
    match cmcd::is_asked_for(&head.method, path) {
        true => cmcd::take_events(api.context.clone(), Front::Forward, head, body).await,
        false => answer(api.context.clone(), Front::Forward, head).await,
    }
}
