//! The one path from a request to its answer, for every HTTP front:
//!
//! ```text
//! who is asking ─► its service ─► its session ─► decide ─► redirect, steering, headers or JSON
//! ```
//!
//! It is asynchronous and owns its snapshot, so any step may wait for I/O.

use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use ucdn::internal::{ServiceFronts, routing, service_of};
use ucdn::{Reason, Snapshot};

use super::front::{Format, Front};
use super::request::ViewerRequest;
use super::session::session_key;
use super::steering::{self, Player};
use super::{cors, render};
use crate::problem::Problem;

pub(crate) async fn answer(snapshot: Snapshot, front: Front, head: Parts) -> Response {
    let mut service = None;
    let answered = async {
        let (request, format) = front.read(&head, &snapshot.config().fronts().listen)?;
        if format != Format::Json {
            service = Some(find_service(&snapshot, &request, format)?);
        }
        decide(&snapshot, service, request, format, &head.headers)
    };
    let mut response = answered.await.unwrap_or_else(IntoResponse::into_response);
    if front.answers_viewers() {
        cors::allow_origin(&mut response, &head.headers, service);
    }
    response
}

fn find_service<'a>(
    snapshot: &'a Snapshot,
    request: &ViewerRequest<'_>,
    format: Format,
) -> Result<&'a ServiceFronts, Problem> {
    let may_steer = matches!(format, Format::Steering | Format::Preflight);
    let steered = may_steer.then(|| steering::steered_path(&request.path)).flatten();
    service_of(snapshot, &request.host, Some(steered.as_ref().unwrap_or(&request.path))).ok_or_else(
        || {
            // nginx takes only 2xx, 401 and 403 for an answer.
            let status = if format == Format::Headers {
                StatusCode::FORBIDDEN
            } else {
                StatusCode::NOT_FOUND
            };
            Problem::new(status, "no service has this host and path")
        },
    )
}

/// Without a service, the caller has stated the session itself.
fn decide(
    snapshot: &Snapshot,
    service: Option<&ServiceFronts>,
    request: ViewerRequest<'_>,
    format: Format,
    headers: &HeaderMap,
) -> Result<Response, Problem> {
    let Some(service) = service else {
        return Ok(render::json(&snapshot.decide(&request.for_engine())?));
    };
    if format == Format::Preflight {
        return Ok(cors::preflight(headers));
    }
    if !request.path.starts_with('/') {
        return Err(Problem::bad_request("the path does not begin with a slash"));
    }
    let key = session_key(&service.session_key, &request.path, headers);
    if format == Format::Steering {
        let player = Player::of(snapshot, service, &request.path, key);
        let decision =
            routing(snapshot).decide_after(&player.request(&request), player.failover())?;
        return player.manifest(service, &request, &decision);
    }
    let decision = snapshot.decide(&request.for_engine().session_key(&*key.unwrap_or_default()))?;
    match format {
        _ if decision.reason() == Reason::Denied => Ok(render::denial()),
        Format::Headers => render::headers(&decision),
        _ => render::redirect(service, &decision),
    }
}
