//! Asks a source whether it is alive, by lowering our admissions and raising them again.
//!
//! A steady load gives a source nothing to respond to. So while the checkpoint alone holds traffic
//! back, the goal follows a square wave.

use crate::control::tuning::TUNING;

#[derive(Clone, Copy, Debug)]
pub(super) struct Probe {
    began: f64,
    half_period: f64,
    pub(super) last_needed: f64,
}

impl Probe {
    /// `lag` is the seconds until readings show a change, and `stay` how long viewers take to go.
    pub(super) fn new(now: f64, lag: f64, stay: f64) -> Self {
        let half_period = 2.0 * lag + (stay / 2.0).min(TUNING.longest_stay / 3.0);
        Self { began: now, half_period, last_needed: now }
    }

    /// Whether a reading of this time has had two dips to respond to.
    pub(super) fn has_failed(&self, time: f64) -> bool {
        time - self.began > 4.0 * self.half_period
    }

    pub(super) fn has_lapsed(&self, now: f64) -> bool {
        // The first half only waits to see whether the need lasts.
        let halves = if now - self.began < self.half_period { 0.25 } else { 2.0 };
        now - self.last_needed > halves * self.half_period
    }

    /// The factor on the goal. `noise` is that of readings, as a part of their value.
    pub(super) fn factor(&self, now: f64, noise: f64) -> f64 {
        let is_low = ((now - self.began) / self.half_period) as u64 % 2 == 1;
        1.0 - f64::from(is_low) * (TUNING.probe_deviations * noise).clamp(0.1, 0.4)
    }
}
