//! The demo's packager, which knows of no CDN, and its playlist as a viewer gets it.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use axum::routing::get;
use tokio::net::TcpListener;

use super::HOST;

pub(super) const PATH: &str = "/live/main.m3u8";
const PLAYLIST: &str = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=5000000\nhigh.m3u8\n";

pub(super) async fn start() -> io::Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    tokio::spawn(
        axum::serve(listener, Router::new().route(PATH, get(async || PLAYLIST))).into_future(),
    );
    Ok(address)
}

/// Asks the daemon's redirector for it.
pub(super) fn rewritten(redirector: SocketAddr) -> reqwest::Result<String> {
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]);
    let client = client.redirect(reqwest::redirect::Policy::none()).build()?;
    let request = client.get(format!("http://{redirector}{PATH}")).header("Host", HOST);
    request.header("X-Forwarded-For", "198.19.0.7").send()?.text()
}
