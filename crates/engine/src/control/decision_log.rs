//! Where sampled decisions wait between the request threads and the one that writes them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, OnceLock};

use serde::Serialize;
use ucdn_core::{DecisionQueue, LoggedDecision, Snapshot};

use crate::base::clock;
use crate::base::task::lock;
use crate::config::Config;

#[derive(Default)]
pub(crate) struct DecisionLog {
    /// Made when a configuration first asks for it.
    queue: OnceLock<(Arc<DecisionQueue>, Mutex<Receiver<LoggedDecision>>)>,
    must_reopen: AtomicBool,
    written: AtomicU64,
}

/// How the decision log has kept up since the start.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DecisionLogStatus {
    /// Lines written.
    pub written: u64,
    /// Lines lost, because they came too fast or could not be written.
    pub dropped: u64,
}

impl DecisionLog {
    /// Has a snapshot log as its configuration says.
    pub(super) fn tap(&self, snapshot: &mut Snapshot, config: &Config) {
        let make = || {
            let (sender, receiver) = sync_channel(ROOM);
            (Arc::new(DecisionQueue { sender, dropped: 0.into() }), Mutex::new(receiver))
        };
        let section = config.settings().decision_log.as_ref().filter(|it| it.sample > 0.0);
        snapshot.log_to(
            section.map(|it| (self.queue.get_or_init(make).0.clone(), it.sample)),
            clock::now(),
        );
    }

    pub(crate) fn reopen(&self) {
        self.must_reopen.store(true, Ordering::Relaxed);
    }

    pub(super) fn must_reopen(&self) -> bool {
        self.must_reopen.swap(false, Ordering::Relaxed)
    }

    /// It never waits, since waking it would cost a request thread a lock.
    pub(super) fn take(&self, most: usize) -> Vec<LoggedDecision> {
        self.queue.get().map(|(_, it)| lock(it).try_iter().take(most).collect()).unwrap_or_default()
    }

    pub(super) fn count(&self, lines: usize, are_written: bool) {
        let counter = if are_written {
            Some(&self.written)
        } else {
            self.queue.get().map(|(it, _)| &it.dropped)
        };
        counter.into_iter().for_each(|it| _ = it.fetch_add(lines as u64, Ordering::Relaxed));
    }

    pub(super) fn status(&self) -> Option<DecisionLogStatus> {
        let dropped = self.queue.get()?.0.dropped.load(Ordering::Relaxed);
        Some(DecisionLogStatus { written: self.written.load(Ordering::Relaxed), dropped })
    }
}

const ROOM: usize = 16_384;
