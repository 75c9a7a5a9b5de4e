//! All that can happen to the controller.

use std::time::Duration;

use cdni_fci::MetricRef;
use ucdn_core::{FleetNews, Memory, ReadingError, Tables, Terms, Validity};

use super::drains::{Drain, Drains, UnknownDcdn};
use super::push::{Reading, ReportError, Taken};
use super::view::{FleetStatus, SourceName};
use crate::config::{Config, Location};

/// Called once the snapshot that has the event is published.
pub(crate) type Reply<T> = Box<dyn FnOnce(T) + Send>;

pub(crate) enum Event {
    /// What one poll of one source gave. Without a dCDN it is the operator's own usage.
    Polled {
        dcdn: Option<String>,
        readings: Vec<(MetricRef, ucdn_core::Reading)>,
        received: Duration,
        reply: Reply<Vec<Result<(), ReadingError>>>,
    },
    Pushed(Vec<Reading>, Reply<Vec<Result<Taken, ReportError>>>),
    /// Readings that an earlier run or another router took.
    Relayed(Vec<Taken>),
    PollingBegan(SourceName, Location),
    PollingEnded(SourceName, Location),

    /// The values of a dCDN's limits, and how long its advertisement lasts.
    Terms {
        dcdn: String,
        terms: Option<Terms>,
        validity: Validity,
    },
    /// Without tables, those in service fit the configuration.
    Linked(Config, Option<Box<Tables>>),

    Drain {
        dcdn: String,
        drained: bool,
        reply: Reply<Result<Drain, UnknownDcdn>>,
    },
    /// Of each, the later of ours and theirs counts.
    RelayedDrains(Drains),

    /// Stored models. Each waits for its limit to appear.
    Restored(Memory),
    /// The fleet's models, for the limits that want one now.
    Lent(Memory),
    FleetNews(FleetNews),
    FleetStatus(Option<FleetStatus>),

    /// Asks for a snapshot with every event before it.
    Flush(Reply<()>),
    /// The same, and for a view.
    Show(Reply<()>),
    Stop,
}
