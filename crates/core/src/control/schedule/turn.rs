//! One limit's place in the scheduler's turns.

/// When a limit was last asked for, and evaluated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    pub(crate) asked_at: f64,
    pub(super) last_turn_at: f64,
    /// Whether it has a turn in this tick.
    pub(crate) has_turn: bool,
}

impl Schedule {
    pub(crate) const NEW: Self =
        Self { asked_at: f64::NEG_INFINITY, last_turn_at: 0.0, has_turn: true };

    /// Whether it has been asked for, or evaluated, in the last seconds.
    pub(crate) fn is_recent(self, now: f64) -> bool {
        self.is_busy(now) || now - self.last_turn_at < BUSY_SECONDS
    }

    pub(crate) fn is_busy(self, now: f64) -> bool {
        now - self.asked_at < BUSY_SECONDS
    }
}

/// How long after a request a limit is still busy.
const BUSY_SECONDS: f64 = 3.0;
