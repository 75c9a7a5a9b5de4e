//! What every route has at hand.

use std::sync::Arc;

use http::StatusCode;

use super::history::History;
use crate::live::Live;
use crate::problem::Problem;
use crate::reloader::Reloader;

pub(super) struct Api {
    pub(super) live: Live,
    pub(super) reloader: Arc<Reloader>,
    pub(super) history: History,
    /// Whether other machines can reach the listener.
    pub(super) is_exposed: bool,
}

pub(super) type State = axum::extract::State<Arc<Api>>;

/// Runs slow work off the threads that serve decisions.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Problem> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))
}
