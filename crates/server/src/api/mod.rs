//! The JSON API, the routes for other routers, and the status page.

mod access;
mod billing;
mod context;
mod decide;
mod extract;
mod foreign;
mod history;
mod operate;
mod orders;
mod overrides;
mod page;
mod parameters;
mod powerdns;
mod proxies;
mod quality;
mod record;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::extract::DefaultBodyLimit;
use axum::response::IntoResponse;
use axum::routing::{any, get, post, put};
use axum::{Json, Router};
use http::StatusCode;
use http::request::Parts;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use tokio::sync::watch;
use utoipa::OpenApi;

use self::access::BearerScheme;
use self::context::{Api, blocking};
use self::extract::MAX_BODY;
use self::history::UsageHistory;
use crate::connections::{Acceptor, Phase};
use crate::http::{Context, Front, RequestBody, answer};
use crate::problem::Problem;
use crate::reloader::Reloader;

#[derive(OpenApi)]
#[openapi(
    info(title = "ucdn", description = "Chooses a downstream CDN for each request."),
    modifiers(&BearerScheme),
    paths(
        decide::one, decide::batch, decide::explain,
        operate::status, operate::usage, operate::telemetry, orders::drain, orders::undrain, orders::health,
        operate::reload, operate::metrics, operate::healthz, operate::readyz, access::token,
        overrides::list, overrides::one, overrides::set, overrides::remove,
        quality::list, quality::report, billing::list, billing::set, billing::clear,
        record::events, record::history, record::traffic,
        proxies::nginx, proxies::envoy, proxies::forward,
        powerdns::lookup, powerdns::lookup_with_lua, powerdns::domains, powerdns::metadata,
    )
)]
struct Document;

enum Dispatch<F> {
    Refused(Problem),
    Decision(Arc<Context>, Parts),
    /// With the phase, if it must wait until the state has been restored.
    Routed(Option<watch::Receiver<Phase>>, F),
}

pub(crate) async fn serve(
    listener: TcpListener,
    acceptor: Acceptor,
    context: Arc<Context>,
    reloader: Arc<Reloader>,
) -> io::Result<()> {
    let engine = acceptor.engine.clone();
    let (address, phase) = (listener.local_addr()?, acceptor.phase.clone());
    let is_exposed = !address.ip().to_canonical().is_loopback();
    let api = Arc::new(Api {
        engine,
        context,
        reloader,
        history: UsageHistory::default(),
        is_exposed,
        port: address.port(),
    });
    let sampling = tokio::spawn(keep_sampling(api.clone()));
    let router = TowerToHyperService::new(routes().with_state(api.clone()));
    let is_restored = Arc::new(AtomicBool::new(false));
    let handle = move |request: http::Request<RequestBody>, _| {
        let path = request.uri().path();
        let must_wait = !is_restored.load(Ordering::Relaxed) && {
            is_restored.store(*phase.borrow() != Phase::Restoring, Ordering::Relaxed);
            DECIDING.iter().any(|route| path.starts_with(route))
        };
        let is_decision = request.method() == http::Method::GET && path == "/v1/decide";
        let refusal = foreign::refuse_foreign(&request, &api).err();
        // The one route that is on a request path skips the router's boxing and cloning.
        let dispatch = match refusal {
            Some(problem) => Dispatch::Refused(problem),
            None if is_decision && !must_wait => {
                Dispatch::Decision(api.context.clone(), request.into_parts().0)
            }
            None => {
                Dispatch::Routed(must_wait.then(|| phase.clone()), Box::pin(router.call(request)))
            }
        };
        async move {
            match dispatch {
                Dispatch::Refused(problem) => problem.into_response(),
                Dispatch::Decision(context, head) => answer(context, Front::Json, head).await,
                Dispatch::Routed(phase, routed) => {
                    if let Some(mut phase) = phase {
                        _ = Box::pin(phase.wait_for(|phase| *phase != Phase::Restoring)).await;
                    }
                    routed.await.into_response()
                }
            }
        }
    };
    let served =
        crate::http::serve(listener, acceptor, |listen| listen.tls.api.clone(), false, handle)
            .await;
    sampling.abort();
    served
}

fn routes() -> Router<Arc<Api>> {
    Router::new()
        .route("/v1/decide", get(decide::one).post(decide::batch))
        .route("/v1/explain", get(decide::explain))
        .route("/v1/status", get(operate::status))
        .route("/v1/history", get(record::history))
        .route("/v1/history/traffic", get(record::traffic))
        .route("/v1/events", get(record::events))
        .route("/v1/token", get(access::token))
        .route("/v1/overrides", get(overrides::list))
        .route(
            "/v1/overrides/{*name}",
            get(overrides::one).put(overrides::set).delete(overrides::remove),
        )
        .route("/v1/usage", get(operate::usage))
        .route("/v1/quality", get(quality::list).post(quality::report))
        .route("/v1/billing", get(billing::list))
        .route("/v1/billing/{name}", put(billing::set).delete(billing::clear))
        .route("/v1/telemetry", post(operate::telemetry))
        .route("/v1/dcdns/{name}/drain", post(orders::drain))
        .route("/v1/dcdns/{name}/undrain", post(orders::undrain))
        .route("/v1/dcdns/{name}/health", post(orders::health))
        .route("/v1/reload", post(operate::reload))
        .route("/v1/nginx", get(proxies::nginx))
        .route("/v1/envoy/", any(proxies::envoy))
        .route("/v1/envoy/{*path}", any(proxies::envoy))
        .route("/v1/forward/", any(proxies::forward))
        .route("/v1/forward/{*path}", any(proxies::forward))
        .route("/v1/powerdns/lua/lookup/{name}/{type}", get(powerdns::lookup_with_lua))
        .route("/v1/powerdns/lua/getAllDomains", get(powerdns::domains))
        .route("/v1/powerdns/lookup/{name}/{type}", get(powerdns::lookup))
        .route("/v1/powerdns/getAllDomains", get(powerdns::domains))
        .route("/v1/powerdns/{*method}", any(powerdns::metadata))
        .route("/metrics", get(operate::metrics))
        .route("/healthz", get(operate::healthz))
        .route("/readyz", get(operate::readyz))
        .route("/openapi.json", get(async || Json(Document::openapi())))
        .merge(page::routes())
        .fallback(async || Problem::not_found("there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "the route does not take this method")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY))
}

async fn keep_sampling(api: Arc<Api>) {
    loop {
        let api = api.clone();
        _ = blocking(move || api.history.add(&api.engine.status())).await;
        tokio::time::sleep(UsageHistory::STEP).await;
    }
}

/// The routes whose answers place a viewer.
const DECIDING: [&str; 5] = ["/v1/decide", "/v1/nginx", "/v1/envoy", "/v1/forward", "/v1/powerdns"];
