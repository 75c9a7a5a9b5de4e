//! Notices any part of the engine that hangs.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crate::base::clock;
use crate::base::task::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Control,
    Pollers,
    Metrics,
    Compiler,
    /// Reading a file that the configuration names.
    Files,
    /// Writing to the state folder.
    State,
    Fleet,
}

#[derive(Clone, Default)]
pub(crate) struct Vitals(Arc<Mutex<Vec<Weak<Pulse>>>>);

/// Its part has stalled if this neither beats nor is dropped in time.
pub(crate) struct Pulse {
    part: Part,
    /// In milliseconds.
    last_beat: AtomicU64,
}

impl Part {
    /// Its name in status, and how long it may be silent.
    fn terms(self) -> (&'static str, Duration) {
        let (name, seconds) = match self {
            Self::Control => ("control", 2),
            Self::Pollers => ("pollers", 5),
            Self::Metrics => ("metrics", 10),
            Self::Files => ("files", 10),
            Self::State => ("state", 10),
            Self::Fleet => ("fleet", 60),
            Self::Compiler => ("compiler", 120),
        };
        (name, Duration::from_secs(seconds))
    }
}

impl Vitals {
    pub(crate) fn pulse(&self, part: Part) -> Arc<Pulse> {
        let pulse = Arc::new(Pulse { part, last_beat: AtomicU64::new(0) });
        pulse.beat();
        let mut pulses = lock(&self.0);
        pulses.retain(|pulse| pulse.strong_count() > 0);
        pulses.push(Arc::downgrade(&pulse));
        pulse
    }

    pub(crate) fn stalled(&self) -> Vec<&'static str> {
        self.stalled_at(clock::now())
    }

    fn stalled_at(&self, now: Duration) -> Vec<&'static str> {
        let stalled = |pulse: Arc<Pulse>| {
            let (name, patience) = pulse.part.terms();
            (Duration::from_millis(pulse.last_beat.load(Ordering::Relaxed)) + patience < now)
                .then_some(name)
        };
        let mut names: Vec<_> =
            lock(&self.0).iter().filter_map(Weak::upgrade).filter_map(stalled).collect();
        names.sort_unstable();
        names.dedup();
        names
    }
}

impl Pulse {
    pub(crate) fn beat(&self) {
        self.last_beat.store(clock::now().as_millis() as u64, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_has_stalled_from_the_end_of_its_patience_until_its_work_ends() {
        let vitals = Vitals::default();
        let [control, _state] = [Part::Control, Part::State].map(|part| vitals.pulse(part));
        let after = |seconds| vitals.stalled_at(clock::now() + Duration::from_secs(seconds));
        assert_eq!(
            [after(0), after(3), after(11)],
            [vec![], vec!["control"], vec!["control", "state"]]
        );
        drop(control);
        assert_eq!(after(11), ["state"]);
    }
}
