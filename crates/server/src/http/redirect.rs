//! The redirector.

use std::io;
use std::net::TcpListener;

use axum::response::{IntoResponse, Response};
use http::{Method, header};

use super::asked::ANY;
use super::{Asked, Origin, Peer, host_of, serve, steering};
use crate::connections::Acceptor;
use crate::live::Moment;

pub(crate) async fn serve_redirects(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let live = acceptor.live.clone();
    let handle = move |request, peer| std::future::ready(respond(&live.moment(), &request, peer));
    serve(listener, acceptor, |site| &site.http_tls, handle).await
}

fn respond<B>(moment: &Moment, request: &http::Request<B>, peer: Peer) -> Response {
    let headers = request.headers();
    let answer = || {
        let asked = Asked {
            origin: Origin::of(peer, headers, moment.site()),
            host: host_of(request.uri(), headers)?,
            path: request.uri().path_and_query().map_or("/", |path| path.as_str()),
            headers,
        };
        if request.uri().path() == steering::PATH && request.method() != Method::OPTIONS {
            return steering::manifest(moment, &asked);
        }
        asked.redirect(moment, request.method())
    };
    let mut response = answer().unwrap_or_else(IntoResponse::into_response);
    response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, ANY);
    response
}
