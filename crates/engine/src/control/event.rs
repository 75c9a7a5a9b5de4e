//! All that can happen to the controller.

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::{Endpoint, MetricRef};
use ucdn_core::{
    FleetUpdate, HandedShares, LearnedState, LimitValues, ReadingError, StoredFleet, Tables,
    Validity,
};

use super::orders::book::Provenance;
use super::orders::standing::Orders;
use super::push::{AcceptedReading, Reading, ReportError};
use super::target_health::{HealthTarget, HealthThresholds, ProbeFailure, TargetStatus};
use super::view::{BillingFacts, FleetStatus, QualityFacts, SourceName};
use crate::config::{Config, SourceLocation};

/// Called once the snapshot that has the event is published.
pub(crate) type Reply<T> = Box<dyn FnOnce(T) + Send>;

/// Makes the entries for an order from those that stand; `None` when it is refused.
pub(crate) type NewEntries = Box<dyn FnOnce(&Orders) -> Option<Orders> + Send>;

pub(crate) enum Event {
    /// What one poll of one source gave. Without a dCDN it is the operator's own usage.
    Polled {
        dcdn: Option<String>,
        readings: Vec<(MetricRef, ucdn_core::Reading)>,
        received: Duration,
        reply: Reply<Vec<Result<(), ReadingError>>>,
    },
    Pushed(Vec<Reading>, Reply<Vec<Result<Option<AcceptedReading>, ReportError>>>),
    /// Readings that an earlier run or another router took.
    Relayed(Vec<AcceptedReading>),
    PollingBegan(SourceName, SourceLocation),
    PollingEnded(SourceName, SourceLocation),

    /// The values of a dCDN's limits, and how long its advertisement lasts.
    LimitValues {
        dcdn: String,
        limit_values: Option<LimitValues>,
        validity: Validity,
    },
    /// Without tables, those in service fit the configuration, and at most its weights differ.
    Linked(Config, Option<Box<Tables>>),

    /// Which of a dCDN's targets are probed from now on, and which cannot be.
    Probing(String, Vec<(Option<Endpoint>, HealthThresholds)>, Vec<Option<Endpoint>>),
    Probed(HealthTarget, Option<ProbeFailure>),

    /// `None` when no service has `quality` any more.
    Quality(Option<Arc<QualityFacts>>),

    /// `None` when no dCDN has `billing` any more.
    Billing(Option<Arc<BillingFacts>>),

    /// An order that is given here.
    Ordered(NewEntries, Reply<()>),
    /// Of each, the later of ours and theirs counts.
    RelayedOrders(Orders, Provenance),

    /// Stored models. Each waits for its limit to appear.
    Restored(LearnedState),
    /// From the run before this one.
    StoredFleet(StoredFleet),
    /// The fleet's models, for the limits that want one now.
    Lent(LearnedState),
    FleetUpdate(FleetUpdate),
    FleetStatus(Option<FleetStatus>),

    /// For the process that replaces this one, and from the one that this replaces.
    HandOver(Reply<(LearnedState, HandedShares)>),
    TakeOver(LearnedState, HandedShares),
    InheritedHealth(Vec<TargetStatus>),

    /// Asks for a snapshot with every event before it.
    Flush(Reply<()>),
    /// The same, and for a view.
    Show(Reply<()>),
    Stop,
}
