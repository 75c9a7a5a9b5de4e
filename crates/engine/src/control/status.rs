//! What the engine is doing, as one serialisable view.

use std::collections::BTreeMap;

use serde::Serialize;
use ucdn_core::DcdnView;

use crate::SourceStatus;
use crate::base::clock;
use crate::control::hub::Hub;

/// The whole engine at one moment; the body of `GET /v1/status`.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Status {
    /// The release of `ucdn`.
    pub version: &'static str,
    /// Whether every source has been tried and the control loop is running.
    pub ready: bool,
    /// Seconds since the Unix epoch.
    pub time: f64,
    /// Every dCDN, in the order of the configuration.
    pub dcdns: Vec<DcdnView>,
    /// Requests sent to a fallback since the start, by reason.
    pub fallbacks: BTreeMap<String, u64>,
    /// How many hot addresses and very large resolvers there are. They are shed first.
    pub heavy_keys: usize,
    /// Every document and telemetry source.
    pub sources: Vec<SourceStatus>,
    /// Null without `[fleet]`.
    pub fleet: Option<FleetStatus>,
}

/// This router's view of its fleet.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FleetStatus {
    /// Whether Redis answers.
    pub connected: bool,
    /// How many routers were last heard from, this one included.
    pub routers: u32,
}

impl Status {
    pub(crate) fn of(hub: &Hub, ready: bool) -> Self {
        let mut sources = hub.register.statuses();
        sources.sort_by(|a, b| a.dcdn.cmp(&b.dcdn));
        let (state, now) = (hub.state(), clock::now());
        Self {
            version: env!("CARGO_PKG_VERSION"),
            ready,
            time: now.as_secs_f64(),
            dcdns: state.controller.view(now),
            fallbacks: state
                .controller
                .fallbacks()
                .map(|(reason, n)| (reason.to_string(), n))
                .collect(),
            heavy_keys: state.controller.heavy_keys(),
            sources,
            fleet: state.fleet,
        }
    }
}
