//! Hands a sample of decisions to whoever writes them down.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use crate::base::hash;
use crate::model::request::RequestKind;
use crate::tables::counters::Sampling;
use crate::{DcdnPolicy, Decision, Mode, Reason, ServicePolicy, Snapshot};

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
    /// The dCDN that would have had it, and the limit of that one's which turned it away.
    pub bound_by: Option<(Arc<DcdnPolicy>, Arc<str>)>,
    service: (Arc<[ServicePolicy]>, usize),
}

#[derive(Clone, Debug)]
pub(crate) struct LogSampler {
    queue: Arc<DecisionQueue>,
    sampling: Sampling,
    made_at: Duration,
    seed: u64,
}

impl LoggedDecision {
    /// Whose it is.
    pub fn service(&self) -> &ServicePolicy {
        &self.service.0[self.service.1]
    }
}

impl Snapshot {
    /// Has a part of its counted decisions sent to a queue, or none.
    pub fn log_to(&mut self, log: Option<(Arc<DecisionQueue>, f64)>, now: Duration) {
        let seed = hash::mix(Arc::as_ptr(&self.tables) as u64);
        self.log = log.map(|(queue, part)| LogSampler {
            queue,
            sampling: Sampling::of(part),
            made_at: now,
            seed,
        });
    }
}

impl LogSampler {
    /// Each counter starts somewhere else, so that rare outcomes get their part too.
    #[inline]
    pub(crate) fn takes(&self, counter: usize, count: u64) -> bool {
        self.sampling.takes(count.wrapping_add(self.seed).wrapping_add((counter as u64) << 24))
    }

    #[cold]
    pub(crate) fn write(&self, decision: Decision<'_>) {
        let tables = &decision.snapshot.tables;
        let dcdn = |destination: u32| &tables.dcdns[tables.destinations[destination as usize].dcdn];
        let bound_by = bound(&decision).and_then(|(destination, limit)| {
            Some((
                dcdn(destination).policy.clone(),
                dcdn(destination).limits.get(usize::from(limit))?.label.clone(),
            ))
        });
        let entry = LoggedDecision {
            not_before: self.made_at,
            client: decision.client(),
            mode: if decision.request.kind == RequestKind::Dns { Mode::Dns } else { Mode::Http },
            route: decision.route(),
            dcdn: decision.outcome.ok().map(|destination| dcdn(destination).policy.clone()),
            reason: decision.reason(),
            bound_by,
            service: (tables.services.clone(), decision.case.host.service()),
        };
        if self.queue.sender.try_send(entry).is_err() {
            self.queue.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// The destination and the limit of the best candidate that a limit kept from having the request.
fn bound(decision: &Decision<'_>) -> Option<(u32, u16)> {
    let has_stayed = decision.request.current == Some(decision.dcdn().unwrap_or(crate::FALLBACK));
    let weighed = || decision.usable().map(|it| (it.weigh(decision.case.applicant), it));
    let admitting = weighed().filter(|((admits, _), _)| *admits);
    let winning_rank = admitting.map(|((_, rank), _)| rank).min().unwrap_or(u64::MAX);
    let is_by_limit = |reason| {
        [Reason::SoftLimit, Reason::HardLimit, Reason::UsageUnknown].contains(&reason)
            && decision.outcome.err().is_none_or(|given| given == reason)
    };
    let ahead = weighed().filter(|((_, rank), it)| {
        !has_stayed && *rank < winning_rank && is_by_limit(it.gate.refusal)
    });
    ahead.min_by_key(|((_, rank), _)| *rank).map(|(_, it)| (it.destination, it.gate.limit))
}
