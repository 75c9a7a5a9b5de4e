//! HTTP clients on rustls, with the system's roots or private ones.

use std::sync::{Arc, LazyLock};

use rustls::RootCertStore;

use crate::config::Tls;

static SYSTEM_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

/// The provider is passed in, not installed, to leave the embedder's choice of one alone.
pub(super) fn client(tls: &Tls, with_identity: bool) -> Result<reqwest::Client, String> {
    let roots = tls.roots().map_or(SYSTEM_ROOTS.clone(), |private| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(private);
        Arc::new(roots)
    });
    builder(roots, Some(tls).filter(|_| with_identity))?.build().map_err(super::body::describe)
}

/// The system's roots, and beside them any private ones.
pub(super) fn system_roots(and: Option<&Tls>) -> Arc<RootCertStore> {
    let mut roots = SYSTEM_ROOTS.clone();
    if let Some(private) = and.and_then(Tls::roots) {
        Arc::make_mut(&mut roots).add_parsable_certificates(private);
    }
    roots
}

pub(super) fn builder(
    roots: Arc<RootCertStore>,
    identity: Option<&Tls>,
) -> Result<reqwest::ClientBuilder, String> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = rustls::ClientConfig::builder_with_provider(provider);
    let config = builder.with_safe_default_protocol_versions().and_then(|builder| {
        let builder = builder.with_root_certificates(roots);
        match identity.and_then(Tls::identity) {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key),
            None => Ok(builder.with_no_client_auth()),
        }
    });
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(config.map_err(|error| format!("tls: {error}"))?)
        .user_agent(concat!("ucdn/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy())
}
