//! The path that all HTTP fronts share, and the HTTP serving beneath them.

mod answer;
mod body;
pub(crate) mod cmcd;
mod context;
mod cors;
mod exchange;
mod forwarded;
mod front;
mod json_decision;
mod manifest_cache;
mod manifests;
mod params;
mod proxy_protocol;
mod render;
mod request;
mod session_key;
mod sessions;
mod steering;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use axum::body::Body;
use futures_util::future::Either;
use rustls::ServerConfig;
use ucdn::internal::Listen;

pub(crate) use self::answer::answer;
pub(crate) use self::body::RequestBody;
pub(crate) use self::context::Context;
pub(crate) use self::exchange::serve;
pub(crate) use self::forwarded::Peer;
pub use self::forwarded::client_from_headers;
pub(crate) use self::front::Front;
pub(crate) use self::json_decision::{JsonDecision, decide as decide_as_json, is_extended};
pub(crate) use self::manifests::describe_metrics;
pub use self::manifests::preview_manifest;
pub(crate) use self::params::DecideParams;
pub(crate) use self::render::{json, target_of};
pub(crate) use self::request::{ViewerRequest, host_of};
use crate::connections::Acceptor;

/// The redirector, with manifests, content steering and CMCD.
pub(crate) async fn serve_viewers(
    listener: TcpListener,
    acceptor: Acceptor,
    context: Arc<Context>,
    tls_of: fn(&Listen) -> Option<Arc<ServerConfig>>,
) -> io::Result<()> {
    let handle = move |request: http::Request<RequestBody>, peer| {
        let (context, front, (head, body)) =
            (context.clone(), Front::Redirector(peer), request.into_parts());
        match cmcd::is_asked_for(&head.method, head.uri.path()) {
            true => {
                Either::Left(Box::pin(cmcd::take_events(context, front, head, Body::new(body))))
            }
            false => Either::Right(answer(context, front, head)),
        }
    };
    serve(listener, acceptor.restored().await, tls_of, true, handle).await
}
