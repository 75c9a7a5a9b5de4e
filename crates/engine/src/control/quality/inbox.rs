//! Where requests leave their reports, and where the fleet's task meets the assessor.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock, mpsc};

use serde::{Deserialize, Serialize};
use ucdn_core::{OutsideScore, ReportOutcome, SharedReport, ViewerReport};

use crate::base::task::lock;

#[derive(Default)]
pub(crate) struct QualityInbox {
    /// Made on first use, since it takes some megabytes.
    queue: OnceLock<(mpsc::SyncSender<ViewerReport>, Mutex<mpsc::Receiver<ViewerReport>>)>,
    results: [AtomicU64; RESULTS.len()],
    pub(crate) to_fleet: Mutex<SharedEvidence>,
    pub(crate) from_fleet: Mutex<SharedEvidence>,
}

/// What one router passes to the others.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SharedEvidence {
    pub(crate) reports: Vec<SharedReport>,
    pub(crate) scores: Vec<OutsideScore>,
}

impl QualityInbox {
    /// It never waits: when the queue is full, the report is dropped.
    pub(crate) fn offer(&self, report: ViewerReport) {
        if self.queue().0.try_send(report).is_err() {
            self.add(DROPPED);
        }
    }

    pub(crate) fn count_malformed(&self) {
        self.add(MALFORMED);
    }

    /// Hands over those that wait, but no more than one queue holds.
    pub(super) fn drain(&self, mut take: impl FnMut(ViewerReport) -> ReportOutcome) {
        for report in lock(&self.queue().1).try_iter().take(QUEUE_LENGTH) {
            self.add(take(report) as usize);
        }
    }

    pub(super) fn results(&self) -> BTreeMap<&'static str, u64> {
        RESULTS.into_iter().zip(self.results.iter().map(|it| it.load(Ordering::Relaxed))).collect()
    }

    fn add(&self, result: usize) {
        self.results[result].fetch_add(1, Ordering::Relaxed);
    }

    fn queue(&self) -> &(mpsc::SyncSender<ViewerReport>, Mutex<mpsc::Receiver<ViewerReport>>) {
        self.queue.get_or_init(|| {
            let (sender, receiver) = mpsc::sync_channel(QUEUE_LENGTH);
            (sender, receiver.into())
        })
    }
}

impl SharedEvidence {
    pub(crate) fn is_empty(&self) -> bool {
        self.reports.is_empty() && self.scores.is_empty()
    }

    /// If nobody takes them, as while Redis is lost, the oldest go.
    pub(crate) fn add(&mut self, more: Self) {
        self.reports.extend(more.reports);
        self.scores.extend(more.scores);
        self.reports.drain(..self.reports.len().saturating_sub(2 * SharedReport::MOST_PER_SECOND));
        self.scores.drain(..self.scores.len().saturating_sub(2 * OutsideScore::MOST));
    }
}

/// The first are in the order of [`ReportOutcome`].
const RESULTS: [&str; 7] =
    ["counted", "placed", "late", "unattributed", "capped", "dropped", "malformed"];
const DROPPED: usize = 5;
const MALFORMED: usize = 6;
const QUEUE_LENGTH: usize = 32_768;
