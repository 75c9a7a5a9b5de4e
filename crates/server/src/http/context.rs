//! What the HTTP fronts remember between requests.

use std::sync::Arc;

use ucdn::Engine;

use super::manifest_cache::ManifestCache;
use super::sessions::Sessions;

/// All HTTP fronts share one, so it does not matter by which of them a player asks.
pub(crate) struct Context {
    pub(crate) engine: Engine,
    pub(super) sessions: Sessions,
    pub(super) manifests: Arc<ManifestCache>,
}

impl Context {
    pub(crate) fn new(engine: Engine) -> Arc<Self> {
        Arc::new(Self { engine, sessions: Sessions::new(), manifests: ManifestCache::new() })
    }
}
