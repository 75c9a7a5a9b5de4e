//! The one path from a request to its answer, for every HTTP front:
//!
//! ```text
//! who is asking ─► its service ─► verify ─► decide ─► sign ─► redirect, manifest, steering, headers or JSON
//! ```
//!
//! It is asynchronous and owns its snapshot, so any step may wait for I/O.

use std::sync::Arc;
use std::time::SystemTime;

use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{Method, StatusCode};
use ucdn::internal::ServiceFronts;
use ucdn::{Decision, Snapshot};

use super::context::Context;
use super::front::{Format, Front};
use super::request::ViewerRequest;
use super::session_key::session_key;
use super::{cmcd, cors, json_decision, manifests, render, steering};
use crate::problem::Problem;

pub(crate) async fn answer(context: Arc<Context>, front: Front, head: Parts) -> Response {
    let (snapshot, mut service) = (context.engine.snapshot(), None);
    let answered = async {
        let (request, format) = front.read(&head, &snapshot.config().fronts().listen)?;
        if format == Format::Json {
            return Ok(render::json(&json_decision::decide(&context, &snapshot, &request)?));
        }
        let service = *service.insert(find_service(&snapshot, &request, format)?);
        if format == Format::Preflight {
            return Ok(cors::preflight(&head.headers, "GET, HEAD, OPTIONS"));
        }
        if !request.path.starts_with('/') {
            return Err(Problem::bad_request("the path does not begin with a slash"));
        }
        let key = session_key(&service.session_key, &request.path, &head.headers);
        let cmcd = cmcd::of_request(service, &request.path, &head.headers);
        match format {
            Format::Steering => steering::answer(
                &context,
                &snapshot,
                service,
                &request,
                key.as_deref(),
                cmcd.as_ref(),
            ),
            Format::Redirect if is_for_manifest(service, &request, &head) => {
                let manifest = manifests::answer(
                    &context,
                    &snapshot,
                    service,
                    &request,
                    key.as_deref(),
                    cmcd.as_ref(),
                    &head.headers,
                );
                Box::pin(manifest).await.map(|it| front.adapt(it))
            }
            _ => redirect(&snapshot, service, &request, key.as_deref(), format, |decision| {
                cmcd::note_redirect(&context, cmcd.as_ref(), decision)
            }),
        }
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
    let found = snapshot.service_for(&request.host, steered.as_ref().unwrap_or(&request.path));
    found.map(|at| &snapshot.config().fronts().services[at]).ok_or_else(|| {
        // nginx takes only 2xx, 401 and 403 for an answer.
        let status =
            if format == Format::Headers { StatusCode::FORBIDDEN } else { StatusCode::NOT_FOUND };
        Problem::new(status, "no service has this host and path")
    })
}

fn is_for_manifest(service: &ServiceFronts, request: &ViewerRequest<'_>, head: &Parts) -> bool {
    service.manifests.is_some()
        && [Method::GET, Method::HEAD].contains(&head.method)
        && manifests::is_manifest(&request.path)
}

fn redirect(
    snapshot: &Snapshot,
    service: &ServiceFronts,
    asked: &ViewerRequest<'_>,
    key: Option<&str>,
    format: Format,
    note: impl Fn(&Decision<'_>),
) -> Result<Response, Problem> {
    let render = |decision: &Decision<'_>, url| {
        note(decision);
        match format {
            Format::Headers => render::headers(decision, url),
            _ => render::redirect(service, decision, url),
        }
    };
    let request = asked.for_engine().session_key(key.unwrap_or_default());
    if !service.has_tokens {
        let decision = snapshot.decide(&request)?;
        return render(&decision, render::location_of(&decision));
    }
    let verified = snapshot.verify(&request, SystemTime::now())?;
    let decision = verified.decide()?;
    render(&decision, verified.sign(&decision)?)
}
