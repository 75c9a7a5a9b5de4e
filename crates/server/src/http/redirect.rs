//! The redirector.

use std::io;
use std::net::TcpListener;

use axum::response::{IntoResponse, Response};
use http::{HeaderMap, Method};

use super::cors::allow_origin;
use super::{Asked, Origin, Peer, host_of, serve, steering};
use crate::connections::Acceptor;
use crate::problem::Problem;
use ucdn::Snapshot;

pub(crate) async fn serve_redirects(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let engine = acceptor.engine.clone();
    let handle =
        move |request, peer| std::future::ready(respond(&engine.snapshot(), &request, peer));
    serve(listener, acceptor, |listen| listen.http_tls.as_ref()?.config.clone(), true, handle).await
}

fn respond<B>(snapshot: &Snapshot, request: &http::Request<B>, peer: Peer) -> Response {
    let headers = request.headers();
    let asked = host_of(request.uri(), headers).map(|host| Asked {
        origin: Origin::of(peer, headers, &snapshot.config().fronts().listen),
        host,
        path: request.uri().path_and_query().map_or("/", |path| path.as_str()),
        headers,
    });
    respond_to(snapshot, asked, request.method(), headers)
}

/// All that the redirector does, for whoever has worked out what is asked.
pub(crate) fn respond_to(
    snapshot: &Snapshot,
    asked: Result<Asked<'_>, Problem>,
    method: &Method,
    headers: &HeaderMap,
) -> Response {
    let asked = asked.and_then(|asked| {
        let path = steering::steered_path(asked.path);
        Ok((asked.service_at(snapshot, path.as_deref().unwrap_or(asked.path))?, asked))
    });
    let service = asked.as_ref().ok().map(|(service, _)| *service);
    let answer = asked.and_then(|(service, asked)| {
        match steering::is_asked_for(asked.path) && method != Method::OPTIONS {
            true => steering::manifest(snapshot, service, &asked),
            false => asked.redirect(snapshot, service, method),
        }
    });
    let mut response = answer.unwrap_or_else(IntoResponse::into_response);
    allow_origin(&mut response, headers, service);
    response
}
