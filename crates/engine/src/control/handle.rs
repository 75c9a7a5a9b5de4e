//! How every other part talks to the owner.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use tokio::sync::oneshot;

use super::decision_log::DecisionLog;
use super::event::{Event, Reply};
use super::view::{Published, View};

/// Whoever sends much waits for a reply, which is what bounds the queue.
#[derive(Clone)]
pub(crate) struct Control {
    pub(super) events: mpsc::Sender<Event>,
    pub(super) board: Arc<Board>,
}

/// Where the owner publishes.
pub(super) struct Board {
    pub(super) snapshot: ArcSwap<Published>,
    /// Counts the snapshots, each once it is there.
    pub(super) generation: AtomicU64,
    pub(super) view: ArcSwap<View>,
    /// Somebody has been told of a change that the view does not have yet.
    pub(super) view_is_behind: AtomicBool,
    pub(super) decision_log: Arc<DecisionLog>,
}

impl Control {
    #[inline]
    pub(crate) fn snapshot(&self) -> Guard<Arc<Published>> {
        self.board.snapshot.load()
    }

    #[inline]
    pub(crate) fn generation(&self) -> u64 {
        self.board.generation.load(Ordering::Acquire)
    }

    /// One that may be kept for long, unlike a guard.
    pub(crate) fn lasting_snapshot(&self) -> Arc<Published> {
        self.board.snapshot.load_full()
    }

    pub(crate) fn decision_log(&self) -> &DecisionLog {
        &self.board.decision_log
    }

    /// That of the last tick, or later.
    pub(crate) fn last_view(&self) -> Arc<View> {
        self.board.view.load_full()
    }

    /// One that has every change that anybody has been told of, unless the owner has stalled.
    pub(crate) fn current_view(&self) -> Arc<View> {
        if self.board.view_is_behind.load(Ordering::Acquire) {
            _ = self.post(Event::Show).recv_timeout(Duration::from_secs(1));
        }
        self.last_view()
    }

    pub(crate) fn send(&self, event: Event) {
        _ = self.events.send(event);
    }

    /// `None` when the owner has ended, or dropped the event.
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
