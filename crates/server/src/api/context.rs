//! What every route has at hand.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use cdni_fci::text::printable_json;
use http::{StatusCode, header};

use super::history::UsageHistory;
use crate::http::Context;
use crate::problem::Problem;
use crate::reloader::Reloader;
use ucdn::Engine;

pub(super) struct Api {
    pub(super) engine: Engine,
    pub(super) context: Arc<Context>,
    pub(super) reloader: Arc<Reloader>,
    pub(super) history: UsageHistory,
    /// Whether other machines can reach the listener.
    pub(super) is_exposed: bool,
    pub(super) port: u16,
}

pub(super) type State = axum::extract::State<Arc<Api>>;

/// For an answer that holds a partner's text, and may well be shown on a terminal.
pub(super) fn printable(value: &impl serde::Serialize) -> Response {
    let json = printable_json(serde_json::to_string(value).unwrap_or_default());
    ([(header::CONTENT_TYPE, "application/json")], json).into_response()
}

/// Runs slow work off the threads that serve decisions.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Problem> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))
}
