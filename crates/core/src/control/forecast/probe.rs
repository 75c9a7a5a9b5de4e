//! Asks a source whether it is alive, by lowering our admissions and raising them again.
//!
//! A steady load gives a source nothing to answer. So while the trusted model alone holds traffic
//! back, the goal dips in every other turn.

#[derive(Clone, Copy, Debug)]
pub(super) struct Probe {
    began: f64,
    /// Seconds for each turn.
    turn: f64,
    last_needed: f64,
    /// How often readings have clearly failed to follow since it began.
    pub(super) failures: u32,
}

/// Sets readings against the usage that they should have shown, by least squares. Over many
/// readings this finds a move that is lost in the noise of any one.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    weight: f64,
    mean_expected: f64,
    mean_read: f64,
    /// Sums of products of the distances from those means.
    spread: f64,
    agreement: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    TooEarly,
    /// Readings move by this much of what was expected.
    Follows(f64),
    Deaf,
}

impl Probe {
    /// `reply` is the seconds until readings show a change, and `stay` how long viewers take to go.
    pub(super) fn new(now: f64, reply: f64, stay: f64) -> Self {
        Self {
            began: now,
            turn: 2.0 * reply + (stay / 2.0).min(LONGEST_DRAIN),
            last_needed: now,
            failures: 0,
        }
    }

    pub(super) fn renew(&mut self, now: f64) {
        self.last_needed = now;
    }

    pub(super) fn has_lapsed(&self, now: f64) -> bool {
        // The first turn only waits to see whether the need lasts.
        let patience = if now - self.began < self.turn { 0.25 } else { 2.0 };
        now - self.last_needed > patience * self.turn
    }

    /// The factor on the goal.
    pub(super) fn dip(&self, now: f64, noise: f64) -> f64 {
        let is_low_turn = ((now - self.began) / self.turn) as u64 % 2 == 1;
        if is_low_turn { 1.0 - (DIP_DEVIATIONS * noise).clamp(0.1, 0.4) } else { 1.0 }
    }
}

impl Fit {
    /// `scatter` is the standard deviation of a reading. A verdict starts the fit anew.
    pub(super) fn add(&mut self, expected: f64, read: f64, weight: f64, scatter: f64) -> Verdict {
        self.weight += weight;
        let apart = expected - self.mean_expected;
        self.mean_expected += apart * weight / self.weight;
        self.mean_read += (read - self.mean_read) * weight / self.weight;
        self.spread += weight * apart * (expected - self.mean_expected);
        self.agreement += weight * apart * (read - self.mean_read);

        let (slope, power) = (self.agreement / self.spread, self.spread.sqrt() / scatter);
        let verdict = match () {
            () if slope * power > SIGNIFICANT && slope < STEEPEST => Verdict::Follows(slope),
            () if power > 3.0 * SIGNIFICANT => Verdict::Deaf,
            () => return Verdict::TooEarly,
        };
        *self = Self::default();
        verdict
    }
}

/// Seconds: the longest that a turn waits for viewers to leave.
const LONGEST_DRAIN: f64 = 3600.0;
const DIP_DEVIATIONS: f64 = 6.0;
/// In standard deviations.
const SIGNIFICANT: f64 = 4.5;
/// A move that is this many times what was expected has some other cause.
const STEEPEST: f64 = 3.0;
