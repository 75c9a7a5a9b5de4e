//! How every other part talks to the control loop.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use tokio::sync::oneshot;

use super::billing::inbox::BillingInbox;
use super::decision_log::DecisionLog;
use super::event::{Event, Reply};
use super::quality::inbox::QualityInbox;
use super::record::events::EventLog;
use super::record::history::History;
use super::view::{EngineView, Published};

/// Whoever sends much waits for a reply, which is what bounds the queue.
#[derive(Clone)]
pub(crate) struct ControlHandle {
    pub(super) events: mpsc::Sender<Event>,
    pub(super) shared: Arc<SharedState>,
}

/// Where the control loop publishes.
pub(super) struct SharedState {
    pub(super) snapshot: ArcSwap<Published>,
    /// Counts the snapshots, each once it is there.
    pub(super) generation: AtomicU64,
    pub(super) view: ArcSwap<EngineView>,
    /// Somebody has been told of a change that the view does not have yet.
    pub(super) view_is_behind: AtomicBool,
    pub(super) decision_log: Arc<DecisionLog>,
    pub(super) events: Arc<EventLog>,
    pub(super) history: History,
    pub(super) quality_inbox: QualityInbox,
    pub(super) billing_inbox: BillingInbox,
}

impl ControlHandle {
    #[inline]
    pub(crate) fn snapshot(&self) -> Guard<Arc<Published>> {
        self.shared.snapshot.load()
    }

    #[inline]
    pub(crate) fn generation(&self) -> u64 {
        self.shared.generation.load(Ordering::Acquire)
    }

    /// One that may be kept for long, unlike a guard.
    pub(crate) fn lasting_snapshot(&self) -> Arc<Published> {
        self.shared.snapshot.load_full()
    }

    pub(crate) fn decision_log(&self) -> &DecisionLog {
        &self.shared.decision_log
    }

    pub(crate) fn events(&self) -> &EventLog {
        &self.shared.events
    }

    pub(crate) fn history(&self) -> &History {
        &self.shared.history
    }

    pub(crate) fn quality_inbox(&self) -> &QualityInbox {
        &self.shared.quality_inbox
    }

    pub(crate) fn billing_inbox(&self) -> &BillingInbox {
        &self.shared.billing_inbox
    }

    /// That of the last tick, or later.
    pub(crate) fn last_view(&self) -> Arc<EngineView> {
        self.shared.view.load_full()
    }

    /// One that has every change that anybody has been told of, unless the control loop has stalled.
    pub(crate) fn current_view(&self) -> Arc<EngineView> {
        if self.shared.view_is_behind.load(Ordering::Acquire) {
            _ = self.post(Event::Show).recv_timeout(Duration::from_secs(1));
        }
        self.last_view()
    }

    pub(crate) fn send(&self, event: Event) {
        _ = self.events.send(event);
    }

    /// `None` when the control loop has ended, or dropped the event.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        event: impl FnOnce(Reply<T>) -> Event,
    ) -> Option<T> {
        let (send, answer) = oneshot::channel();
        self.send(event(Box::new(|value| _ = send.send(value))));
        answer.await.ok()
    }

    /// The same on any thread, inside a runtime or not.
    pub(crate) fn ask_and_wait<T: Send + 'static>(
        &self,
        event: impl FnOnce(Reply<T>) -> Event,
    ) -> Option<T> {
        self.post(event).recv().ok()
    }

    fn post<T: Send + 'static>(&self, event: impl FnOnce(Reply<T>) -> Event) -> mpsc::Receiver<T> {
        let (send, answer) = mpsc::channel();
        self.send(event(Box::new(move |value| _ = send.send(value))));
        answer
    }
}
