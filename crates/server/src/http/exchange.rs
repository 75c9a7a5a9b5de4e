//! Serves HTTP/1.1 and HTTP/2 on the connections of one front.

use std::convert::Infallible;
use std::io;
use std::net::TcpListener;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::response::Response;
use http::{HeaderValue, StatusCode, header};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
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
        // Taken for each connection, so that a reload brings in other certificates.
        let snapshot = engine.snapshot();
        let listen = &snapshot.config().fronts().listen;
        let tls = tls_of(listen);
        let mut peer = Peer { address: peer.ip().to_canonical(), is_tls: tls.is_some() };
        let is_proxied = takes_proxy_protocol
            && listen.proxy_protocol
            && listen.trusted_proxies.contains(peer.address);
        let https_ports = is_proxied.then(|| listen.proxy_https_ports.clone());
        let handle = handle.clone();
        let exchange =
            Exchange { counters: counters.clone(), activity, is_last: AtomicBool::new(false) };
        async move {
            if let Some(https_ports) = https_ports {
                if is_health_check(&stream).await {
                    return;
                }
                match Box::pin(proxy_protocol::read(&mut stream, peer, &https_ports)).await {
                    Ok(client) => peer = client,
                    Err(_) => return exchange.counters.count(RequestOutcome::Malformed),
                }
            }
            let handle = move |request| handle(request, peer);
            match tls {
                None => exchange.run_http1(stream, closing, handle).await,
                Some(_) if is_health_check(&stream).await => {}
                Some(tls) => match Box::pin(TlsAcceptor::from(tls).accept(stream)).await {
                    Ok(stream) if stream.get_ref().1.alpn_protocol() == Some(b"h2") => {
                        Box::pin(Arc::new(exchange).run_http2(stream, closing, handle)).await
                    }
                    Ok(stream) => Box::pin(exchange.run_http1(stream, closing, handle)).await,
                    Err(_) => exchange.counters.count(RequestOutcome::Malformed),
                },
            }
        }
    };
    acceptor.run(listener, serve).await
}

/// A balancer's check closes or resets its connection without another byte.
async fn is_health_check(stream: &tokio::net::TcpStream) -> bool {
    !matches!(stream.peek(&mut [0]).await, Ok(1))
}

struct Exchange {
    counters: RequestCounters,
    activity: Arc<Activity>,
    /// The next response tells an HTTP/1.1 client to connect anew.
    is_last: AtomicBool,
}

impl Exchange {
    async fn run_http1<F: Future<Output = Response>>(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        closing: oneshot::Receiver<()>,
        handle: impl Fn(http::Request<RequestBody>) -> F,
    ) {
        let service = service_fn(move |request| self.respond(handle(self.with_body(request))));
        let mut builder = http1::Builder::new();
        builder
            .max_header_size(MAX_HEADER)
            .header_read_timeout(None)
            .half_close(true)
            .writev(false);
        let connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        // Closing an idle connection would fail a request that has just been sent on it.
        self.run(connection, closing, LINGER, |it| it.graceful_shutdown()).await;
    }

    async fn run_http2<F: Future<Output = Response> + Send + 'static>(
        self: Arc<Self>,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        closing: oneshot::Receiver<()>,
        handle: impl Fn(http::Request<RequestBody>) -> F,
    ) {
        let exchange = self.clone();
        let service = service_fn(move |request| {
            let (response, exchange) = (handle(exchange.with_body(request)), exchange.clone());
            async move { exchange.respond(response).await }
        });
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEADER as u32);
        // The redirector reads only small bodies, so it need not hold much of one.
        builder.initial_stream_window_size(WINDOW).initial_connection_window_size(WINDOW);
        {
            let connection = pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
            // GOAWAY tells the client which requests are still answered, so there is no need to wait.
            self.run(connection, closing, Duration::ZERO, |it| it.graceful_shutdown()).await;
        }
        // A lingering close: frames that are still on their way would reset the connection, and with it unread answers.
        _ = tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink()))
            .await;
    }

    /// `linger` is how long the connection stays open once another daemon has taken over.
    async fn run<C: Future<Output = hyper::Result<()>>>(
        &self,
        mut connection: Pin<&mut C>,
        mut closing: oneshot::Receiver<()>,
        linger: Duration,
        shut_down: impl FnOnce(Pin<&mut C>),
    ) {
        let result = tokio::select! {
            biased;
            result = &mut connection => result,
            is_replaced = &mut closing => {
                self.is_last.store(!linger.is_zero(), Ordering::Relaxed);
                let linger = if is_replaced.is_ok() { linger } else { Duration::ZERO };
                match Box::pin(tokio::time::timeout(linger, &mut connection)).await {
                    Ok(result) => result,
                    Err(_) => {
                        shut_down(connection.as_mut());
                        connection.await
                    }
                }
            }
        };
        if result.is_err_and(|error| error.is_parse()) {
            self.counters.count(RequestOutcome::Malformed);
        }
    }

    fn with_body(&self, request: http::Request<Incoming>) -> http::Request<RequestBody> {
        request.map(|body| RequestBody::new(body, &self.activity))
    }

    async fn respond(
        &self,
        response: impl Future<Output = Response>,
    ) -> Result<Response, Infallible> {
        let _busy = self.activity.begin_request();
        let mut response = response.await;
        if self.is_last.load(Ordering::Relaxed) {
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        self.counters.count(outcome(response.status()));
        Ok(response)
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
/// Of one HTTP/2 connection at once.
const MAX_STREAMS: u32 = 100;
const WINDOW: u32 = 65_535;
