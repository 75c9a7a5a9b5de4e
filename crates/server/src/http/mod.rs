//! The path that all HTTP fronts share, and the HTTP/1.1 serving beneath them.

mod answer;
mod body;
mod cors;
mod exchange;
mod forwarded;
mod front;
mod params;
mod proxy_protocol;
mod render;
mod request;
mod session;
mod steering;

use std::io;
use std::net::TcpListener;

pub(crate) use self::answer::answer;
pub(crate) use self::body::RequestBody;
pub(crate) use self::exchange::serve;
pub(crate) use self::forwarded::Peer;
pub use self::forwarded::client_from_headers;
pub(crate) use self::front::Front;
pub(crate) use self::params::DecideParams;
pub(crate) use self::render::{json, target_of};
pub(crate) use self::request::{ViewerRequest, host_of};
use crate::connections::Acceptor;

/// The redirector, with content steering.
pub(crate) async fn serve_redirects(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let engine = acceptor.engine.clone();
    let handle = move |request: http::Request<_>, peer| {
        answer(engine.snapshot(), Front::Redirector(peer), request.into_parts().0)
    };
    serve(listener, acceptor, |listen| listen.http_tls.as_ref()?.config.clone(), true, handle).await
}
