//! What the engine is doing, as one serialisable view.

use std::collections::BTreeMap;

use serde::Serialize;
use ucdn_billing::BillingStatus;
use ucdn_core::{DcdnView, ServiceView};

use super::decision_log::DecisionLogStatus;
use super::orders::drains::DrainStatus;
use super::orders::durability::{Durability, UnsavedDrain, UnsavedOverride};
use super::orders::status::OverrideStatus;
use super::quality::status::QualityStatus;
use super::target_health::TargetStatus;
use super::view::{EngineView, FleetStatus};
use crate::base::clock;
use crate::base::source_health::{SourceRegistry, SourceStatus};

/// The whole engine at one moment; the body of `GET /v1/status`.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Status {
    /// The release of `ucdn`.
    pub version: &'static str,
    /// Whether every source has been tried and no part has stalled.
    pub ready: bool,
    /// Seconds since the Unix epoch.
    pub time: f64,
    /// Every dCDN, in the order of the configuration.
    pub dcdns: Vec<DcdnView>,
    /// New viewers by service, route and dCDN.
    pub services: Vec<ServiceView>,
    /// Null unless some service has `quality`.
    pub quality: Option<QualityStatus>,
    /// Null without `[decision-log]`.
    pub decision_log: Option<DecisionLogStatus>,
    /// Requests sent to a fallback since the start, by reason.
    pub fallbacks: BTreeMap<String, u64>,
    /// How many hot addresses and very large resolvers there are. They are shed first.
    pub heavy_keys: usize,
    /// Every document and telemetry source.
    pub sources: Vec<SourceStatus>,
    /// Null without `[fleet]`.
    pub fleet: Option<FleetStatus>,
    /// The parts that hang: `control`, `pollers`, `metrics`, `compiler`, `files`, `state`, `fleet`, `quality` or `billing`.
    pub stalled: Vec<&'static str>,
    /// Every target that is probed, or has been reported unhealthy.
    pub health: Vec<TargetStatus>,
    /// No probe is answered, those of several dCDNs at once. That is put down to our own network, and
    /// routing goes on.
    pub probes_in_doubt: bool,
    /// The drains in force.
    pub drains: Vec<DrainStatus>,
    /// Drains that a restart would lose, or that other routers lack.
    pub unsaved_drains: Vec<UnsavedDrain>,
    /// The overrides in force, and those that will be. Drains are among them.
    pub overrides: Vec<OverrideStatus>,
    /// The orders that a restart would lose, or that other routers lack.
    pub unsaved_overrides: Vec<UnsavedOverride>,
    /// Null unless some dCDN has `billing`.
    pub billing: Option<BillingStatus>,
}

impl Status {
    pub(crate) fn of(
        view: &EngineView,
        registry: &SourceRegistry,
        durability: &Durability,
        was_ready: bool,
    ) -> Self {
        let (mut sources, stalled) = (registry.statuses(), registry.watchdog.stalled());
        sources.sort_by(|a, b| a.dcdn.cmp(&b.dcdn));
        let (orders, config) = (&view.facts.orders, &view.published.config);
        let unsaved = durability.unsaved(&orders.overrides);
        Self {
            version: env!("CARGO_PKG_VERSION"),
            ready: was_ready && stalled.is_empty(),
            time: clock::now().as_secs_f64(),
            dcdns: view.control.describe(),
            services: view.control.services(),
            quality: view.facts.quality.as_ref().map(|it| it.status.clone()),
            decision_log: view.facts.decision_log,
            fallbacks: view
                .control
                .fallbacks()
                .map(|(reason, n)| (reason.to_string(), n))
                .collect(),
            heavy_keys: view.control.heavy_keys(),
            sources,
            fleet: view.facts.fleet,
            stalled,
            health: view
                .facts
                .health
                .iter()
                .cloned()
                .chain(orders.fault_statuses(config))
                .collect(),
            probes_in_doubt: view.facts.probes_in_doubt,
            drains: orders.drain_statuses(config),
            unsaved_drains: unsaved.iter().filter_map(UnsavedDrain::of).collect(),
            overrides: orders.statuses(config, &view.control, &unsaved),
            unsaved_overrides: unsaved,
            billing: view.facts.billing.as_ref().map(|it| it.status.clone()),
        }
    }
}
