//! What the control loop publishes. Nothing in it changes.

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::MetricRef;
use serde::Serialize;
use ucdn_billing::BillingStatus;
use ucdn_core::{ClientGroup, Latest, QualitySteering, QualityView};

use super::decision_log::DecisionLogStatus;
use super::orders::standing::Orders;
use super::push::AcceptedReading;
use super::quality::status::QualityStatus;
use super::target_health::TargetStatus;
use crate::config::{Config, SourceLocation};

/// All that request threads touch.
pub(crate) struct Published {
    pub(crate) routing: ucdn_core::Snapshot,
    pub(crate) config: Config,
}

/// All that anybody else reads.
pub(crate) struct EngineView {
    /// The snapshot of the same moment.
    pub(crate) published: Arc<Published>,
    pub(crate) control: ucdn_core::ControlView,
    pub(crate) facts: EngineFacts,
}

impl EngineView {
    /// The latest of every metric, the operator's own among them.
    pub(crate) fn readings(&self) -> Vec<AcceptedReading> {
        let of_dcdns = self
            .control
            .readings()
            .map(|(dcdn, metric, reading, received)| (Some(dcdn), metric, (reading, received)));
        let own =
            self.facts.own_usage.iter().map(|(metric, latest)| (None, metric, latest.as_given()));
        let taken =
            of_dcdns.chain(own).map(|(dcdn, metric, (reading, received))| AcceptedReading {
                dcdn: dcdn.map(str::to_owned),
                source: metric.source.clone(),
                metric: metric.metric.clone(),
                value: reading.value,
                sampled_at: reading.sampled_at.map(|time| time.as_secs_f64()),
                received: received.as_secs_f64(),
            });
        taken.collect()
    }
}

/// What the control loop knows beside the controller. Cloning is cheap.
#[derive(Clone, Default)]
pub(crate) struct EngineFacts {
    pub(crate) ticks: u64,
    pub(crate) orders: Orders,
    /// Of the targets that are probed.
    pub(crate) health: Arc<[TargetStatus]>,
    pub(crate) probes_in_doubt: bool,
    /// The operator's own readings. A metric's name is its limit type.
    pub(crate) own_usage: Arc<BTreeMap<MetricRef, Latest>>,
    /// Where each polled source is, to tell when two are the same.
    pub(crate) polled: Arc<BTreeMap<SourceName, SourceLocation>>,
    pub(crate) fleet: Option<FleetStatus>,
    pub(crate) decision_log: Option<DecisionLogStatus>,
    pub(crate) quality: Option<Arc<QualityFacts>>,
    pub(crate) billing: Option<Arc<BillingFacts>>,
}

/// What the last assessment of the bills came to.
pub(crate) struct BillingFacts {
    pub(crate) weights: Vec<ClientGroup>,
    pub(crate) status: BillingStatus,
}

/// What the last assessment of quality came to.
pub(crate) struct QualityFacts {
    pub(crate) steering: Arc<QualitySteering>,
    pub(crate) view: QualityView,
    pub(crate) status: QualityStatus,
}

/// A telemetry source's dCDN and id.
pub(crate) type SourceName = (Option<String>, String);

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
