//! Hands a sample of decisions to whoever writes them down.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use crate::tables::counters::Sampling;
use crate::{DcdnPolicy, Mode, Reason, ServicePolicy};

/// Sending takes no lock, as long as the receiver polls and never waits.
#[derive(Debug)]
pub struct DecisionQueue {
    /// Bounded.
    pub sender: SyncSender<LoggedDecision>,
    /// Those for which it had no room.
    pub dropped: AtomicU64,
}

/// One decision. It holds nothing that is large, since it may wait for long.
#[derive(Debug)]
pub struct LoggedDecision {
    /// When its snapshot was made.
    pub not_before: Duration,
    /// In full.
    pub client: IpAddr,
    /// How it was asked.
    pub mode: Mode,
    /// From 1.
    pub route: Option<usize>,
    /// `None` for the fallback.
    pub dcdn: Option<Arc<DcdnPolicy>>,
    /// Why.
    pub reason: Reason,
    /// The viewer was on that dCDN already.
    pub is_stay: bool,
    /// The hash that placed it. An address can be worked out from it.
    pub key: u64,
    /// Where the viewer was playing; the inner `None` is the fallback.
    pub previous: Option<Option<Arc<DcdnPolicy>>>,
    /// The name of the override that denied it, or gave it its tiers.
    pub applied_override: Option<Arc<str>>,
    /// The dCDN that would have had it, and the limit of that one's which turned it away.
    pub bound_by: Option<(Arc<DcdnPolicy>, Arc<str>)>,
    pub(super) service: (Arc<[ServicePolicy]>, usize),
}

#[derive(Clone, Debug)]
pub(crate) struct LogSampler {
    queue: Arc<DecisionQueue>,
    sampling: Sampling,
    pub(super) made_at: Duration,
    seed: u64,
}

impl LoggedDecision {
    /// Whose it is.
    pub fn service(&self) -> &ServicePolicy {
        &self.service.0[self.service.1]
    }
}

impl LogSampler {
    pub(super) fn new(queue: Arc<DecisionQueue>, part: f64, made_at: Duration, seed: u64) -> Self {
        Self { queue, sampling: Sampling::of(part), made_at, seed }
    }

    /// Each counter starts somewhere else, so that rare outcomes get their part too.
    #[inline]
    pub(super) fn takes(&self, counter: usize, count: u64) -> bool {
        self.sampling.takes(count.wrapping_add(self.seed).wrapping_add((counter as u64) << 24))
    }

    pub(super) fn send(&self, decision: LoggedDecision) {
        if self.queue.sender.try_send(decision).is_err() {
            self.queue.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}
