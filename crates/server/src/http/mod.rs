//! HTTP/1.1 serving, shared by the redirector and the API.

mod forwarded;
mod problem;
mod redirect;
mod session;
mod steering;

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, TcpListener};
use std::pin::pin;
use std::sync::Arc;

use axum::response::Response;
use http::StatusCode;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::oneshot;
use tokio_rustls::TlsAcceptor;

pub(crate) use self::forwarded::Origin;
pub use self::forwarded::client_from_headers;
pub(crate) use self::problem::Problem;
pub(crate) use self::redirect::{Asked, host_of};
use crate::connections::{Acceptor, Activity, Connection};
use crate::site::Site;
use crate::tally::{Outcome, Tally};

/// The other end of a connection.
#[derive(Clone, Copy)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    pub(crate) is_tls: bool,
}

pub(crate) async fn serve_redirects(listener: TcpListener, acceptor: Acceptor) -> io::Result<()> {
    let engine = acceptor.engine.clone();
    let handle = move |request, peer| {
        std::future::ready(redirect::respond(&engine.snapshot(), &request, peer))
    };
    serve(listener, acceptor, |site| &site.http_tls, handle).await
}

pub(crate) async fn serve<H, F>(
    listener: TcpListener,
    acceptor: Acceptor,
    tls_of: fn(&Site) -> &Option<Arc<ServerConfig>>,
    handle: H,
) -> io::Result<()>
where
    H: Fn(http::Request<Incoming>, Peer) -> F + Clone + Send + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let (engine, tally) = (acceptor.engine.clone(), acceptor.tally.clone());
    let serve = move |Connection { stream, peer, activity, closing }| {
        // Taken for each connection, so that a reload brings in a renewed certificate.
        let tls = tls_of(Site::of(&engine.snapshot())).clone();
        let peer = Peer { address: peer.ip().to_canonical(), is_tls: tls.is_some() };
        let handle = handle.clone();
        let exchange = Exchange { tally: tally.clone(), activity };
        async move {
            let handle = move |request| handle(request, peer);
            match tls {
                None => exchange.run(stream, closing, handle).await,
                Some(tls) => match Box::pin(TlsAcceptor::from(tls).accept(stream)).await {
                    Ok(stream) => Box::pin(exchange.run(stream, closing, handle)).await,
                    Err(_) => exchange.tally.count(Outcome::Malformed),
                },
            }
        }
    };
    acceptor.run(listener, serve).await
}

struct Exchange {
    tally: Tally,
    activity: Activity,
}

impl Exchange {
    async fn run<F: Future<Output = Response>>(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        mut closing: oneshot::Receiver<()>,
        handle: impl Fn(http::Request<Incoming>) -> F,
    ) {
        let service = hyper::service::service_fn(move |request| {
            let response = handle(request);
            async move {
                let response = response.await;
                self.activity.note();
                self.tally.count(outcome(response.status()));
                Ok::<_, Infallible>(response)
            }
        });
        let mut builder = hyper::server::conn::http1::Builder::new();
        builder
            .max_header_size(MAX_HEADER)
            .header_read_timeout(None)
            .half_close(true)
            .writev(false);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        let result = tokio::select! {
            biased;
            result = &mut connection => result,
            _ = &mut closing => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        };
        if result.is_err_and(|error| error.is_parse()) {
            self.tally.count(Outcome::Malformed);
        }
    }
}

fn outcome(status: StatusCode) -> Outcome {
    match status.as_u16() {
        401 | 403..=405 => Outcome::Refused,
        400..=499 => Outcome::Malformed,
        _ => Outcome::Answered,
    }
}

/// The request line and all headers.
const MAX_HEADER: usize = 32 << 10;
