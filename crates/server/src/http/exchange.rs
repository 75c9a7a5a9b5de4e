//! Serves HTTP/1.1 on the connections of one front.

use std::convert::Infallible;
use std::io;
use std::net::TcpListener;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::response::Response;
use http::{HeaderValue, StatusCode, header};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::oneshot;
use tokio_rustls::TlsAcceptor;

use super::body::RequestBody;
use super::{Peer, proxy_protocol};
use crate::connections::{Acceptor, Connection, LINGER};
use crate::idle::Activity;
use crate::request_counters::{RequestCounters, RequestOutcome};
use ucdn::internal::Listen;

pub(crate) async fn serve<H, F>(
    listener: TcpListener,
    acceptor: Acceptor,
    tls_of: fn(&Listen) -> Option<Arc<ServerConfig>>,
    takes_proxy_protocol: bool,
    handle: H,
) -> io::Result<()>
where
    H: Fn(http::Request<RequestBody>, Peer) -> F + Clone + Send + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let (engine, counters) = (acceptor.engine.clone(), acceptor.counters.clone());
    let serve = move |Connection { mut stream, peer, activity, closing }| {
        // Taken for each connection, so that a reload brings in a renewed certificate.
        let snapshot = engine.snapshot();
        let listen = &snapshot.config().fronts().listen;
        let tls = tls_of(listen);
        let mut peer = Peer { address: peer.ip().to_canonical(), is_tls: tls.is_some() };
        let is_proxied = takes_proxy_protocol
            && listen.proxy_protocol
            && listen.trusted_proxies.contains(peer.address);
        let handle = handle.clone();
        let exchange =
            Exchange { counters: counters.clone(), activity, is_last: AtomicBool::new(false) };
        async move {
            if is_proxied {
                match Box::pin(proxy_protocol::read(&mut stream, peer)).await {
                    Ok(client) => peer = client,
                    Err(_) => return exchange.counters.count(RequestOutcome::Malformed),
                }
            }
            let handle = move |request| handle(request, peer);
            match tls {
                None => exchange.run(stream, closing, handle).await,
                Some(tls) => match Box::pin(TlsAcceptor::from(tls).accept(stream)).await {
                    Ok(stream) => Box::pin(exchange.run(stream, closing, handle)).await,
                    Err(_) => exchange.counters.count(RequestOutcome::Malformed),
                },
            }
        }
    };
    acceptor.run(listener, serve).await
}

struct Exchange {
    counters: RequestCounters,
    activity: Arc<Activity>,
    /// The next response tells the client to connect anew.
    is_last: AtomicBool,
}

impl Exchange {
    async fn run<F: Future<Output = Response>>(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        mut closing: oneshot::Receiver<()>,
        handle: impl Fn(http::Request<RequestBody>) -> F,
    ) {
        let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
            self.activity.set_busy(true);
            let response = handle(request.map(|body| RequestBody::new(body, &self.activity)));
            async move {
                let mut response = response.await;
                if self.is_last.load(Ordering::Relaxed) {
                    response
                        .headers_mut()
                        .insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                self.activity.note_answer();
                self.counters.count(outcome(response.status()));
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
            lingers = &mut closing => {
                // Closing an idle connection would fail a request that has just been sent on it.
                self.is_last.store(true, Ordering::Relaxed);
                let linger = if lingers.is_ok() { LINGER } else { std::time::Duration::ZERO };
                match Box::pin(tokio::time::timeout(linger, &mut connection)).await {
                    Ok(result) => result,
                    Err(_) => {
                        connection.as_mut().graceful_shutdown();
                        connection.await
                    }
                }
            }
        };
        if result.is_err_and(|error| error.is_parse()) {
            self.counters.count(RequestOutcome::Malformed);
        }
    }
}

fn outcome(status: StatusCode) -> RequestOutcome {
    match status.as_u16() {
        401 | 403..=405 => RequestOutcome::Refused,
        400..=499 => RequestOutcome::Malformed,
        _ => RequestOutcome::Answered,
    }
}

/// The request line and all headers.
const MAX_HEADER: usize = 32 << 10;
