//! A request router of your own on axum, with the engine embedded in it.
//!
//! ```sh
//! cargo run -p ucdn --example axum_router -- config/ucdn.toml
//! curl -i -H 'Host: video.example.com' http://127.0.0.1:8080/live/main.m3u8
//! ```

use std::net::SocketAddr;

use axum::Router;
use axum::extract::{ConnectInfo, State};
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::Redirect;
use ucdn::{Config, Engine, Request, Scheme};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let config = arguments.next().ok_or("usage: axum_router CONFIG [ADDRESS]")?;
    let address = arguments.next().unwrap_or("127.0.0.1:8080".into());

    let engine = Engine::start(Config::load(config)?)?;
    engine.ready().await;
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    let router = Router::new().fallback(redirect).with_state(engine);
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

async fn redirect(
    State(engine): State<Engine>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Redirect, StatusCode> {
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let path = uri.path_and_query().map_or("/", |path| path.as_str());
    let request = Request::http(peer.ip(), host).scheme(Scheme::Http).path(path);

    let snapshot = engine.snapshot();
    let decision = snapshot.decide(&request).map_err(|_| StatusCode::NOT_FOUND)?;
    let location = decision.location().ok_or(StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(Redirect::temporary(&location.to_string()))
}
