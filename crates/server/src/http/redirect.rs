//! The redirector.

use std::io;
use std::net::TcpListener;

use axum::response::{IntoResponse, Response};
use http::{HeaderMap, Method};

use super::cors::allow_origin;
use super::{Asked, Origin, Peer, host_of, serve, steering};
use crate::connections::Acceptor;
use crate::live::Moment;
use crate::problem::Problem;

pub(crate) async fn serve_redirects(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let live = acceptor.live.clone();
    let handle =
        move |request, peer| std::future::ready(respond(&live.held_moment(), &request, peer));
    serve(listener, acceptor, |site| &site.http_tls, true, handle).await
}

fn respond<B>(moment: &Moment, request: &http::Request<B>, peer: Peer) -> Response {
    let headers = request.headers();
    let asked = host_of(request.uri(), headers).map(|host| Asked {
        origin: Origin::of(peer, headers, moment.site()),
        host,
        path: request.uri().path_and_query().map_or("/", |path| path.as_str()),
        headers,
    });
    respond_to(moment, asked, request.method(), headers)
}

/// All that the redirector does, for whoever has worked out what is asked.
pub(crate) fn respond_to(
    moment: &Moment,
    asked: Result<Asked<'_>, Problem>,
    method: &Method,
    headers: &HeaderMap,
) -> Response {
    let asked = asked.and_then(|asked| {
        let path = steering::steered_path(asked.path);
        Ok((asked.service_at(moment, path.as_deref().unwrap_or(asked.path))?, asked))
    });
    let service = asked.as_ref().ok().map(|(service, _)| *service);
    let answer = asked.and_then(|(service, asked)| {
        match steering::is_asked_for(asked.path) && method != Method::OPTIONS {
            true => steering::manifest(moment, service, &asked),
            false => asked.redirect(moment, service, method),
        }
    });
    let mut response = answer.unwrap_or_else(IntoResponse::into_response);
    allow_origin(&mut response, headers, service);
    response
}
