//! Notices any part of the engine that hangs.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::clock;
use super::task::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Component {
    Control,
    Pollers,
    Metrics,
    Compiler,
    /// Reading a file that the configuration names.
    Files,
    /// Writing to the state folder.
    State,
    Fleet,
    Quality,
    Billing,
}

#[derive(Clone, Default)]
pub(crate) struct Watchdog(Arc<Mutex<Vec<Weak<Heartbeat>>>>);

/// Its part has stalled if this neither beats nor is dropped in time.
pub(crate) struct Heartbeat {
    part: Component,
    /// In milliseconds.
    last_beat: AtomicU64,
}

impl Component {
    /// Its name in status, and how long it may be silent.
    fn terms(self) -> (&'static str, Duration) {
        let (name, seconds) = match self {
            Self::Control => ("control", 2),
            Self::Pollers => ("pollers", 5),
            Self::Metrics => ("metrics", 10),
            Self::Files => ("files", 10),
            Self::State => ("state", 10),
            Self::Fleet => ("fleet", 60),
            Self::Quality => ("quality", 60),
            Self::Billing => ("billing", 300),
            Self::Compiler => ("compiler", 120),
        };
        (name, Duration::from_secs(seconds))
    }
}

impl Watchdog {
    pub(crate) fn heartbeat(&self, part: Component) -> Arc<Heartbeat> {
        let heartbeat = Arc::new(Heartbeat { part, last_beat: AtomicU64::new(0) });
        heartbeat.beat();
        let mut heartbeats = lock(&self.0);
        heartbeats.retain(|heartbeat| heartbeat.strong_count() > 0);
        heartbeats.push(Arc::downgrade(&heartbeat));
        heartbeat
    }

    pub(crate) fn stalled(&self) -> Vec<&'static str> {
        self.stalled_at(clock::now())
    }

    fn stalled_at(&self, now: Duration) -> Vec<&'static str> {
        let stalled = |heartbeat: Arc<Heartbeat>| {
            let (name, patience) = heartbeat.part.terms();
            (Duration::from_millis(heartbeat.last_beat.load(Ordering::Relaxed)) + patience < now)
                .then_some(name)
        };
        let mut names: Vec<_> =
            lock(&self.0).iter().filter_map(Weak::upgrade).filter_map(stalled).collect();
        names.sort_unstable();
        names.dedup();
        names
    }
}

impl Heartbeat {
    pub(crate) fn beat(&self) {
        self.last_beat.store(clock::now().as_millis() as u64, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_has_stalled_from_its_deadline_until_its_work_ends() {
        let (watchdog, start) = (Watchdog::default(), clock::now());
        let [control, state] =
            [Component::Control, Component::State].map(|part| watchdog.heartbeat(part));
        for heartbeat in [&control, &state] {
            heartbeat.last_beat.store(start.as_millis() as u64, Ordering::Relaxed);
        }
        let after = |seconds| watchdog.stalled_at(start + Duration::from_secs(seconds));
        assert_eq!(
            [after(0), after(3), after(11)],
            [vec![], vec!["control"], vec!["control", "state"]]
        );
        drop(control);
        assert_eq!(after(11), ["state"]);
    }
}
