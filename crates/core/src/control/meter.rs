//! Rates from counts.

/// A rate over about the last 32 events or ten seconds, whichever is shorter. So it follows a jump
/// within one tick when traffic is heavy, and is still steady when traffic is light.
#[derive(Clone, Copy, Debug)]
pub(super) struct QuickRate {
    events: f64,
    seconds: f64,
}

impl QuickRate {
    pub(super) const ZERO: Self = Self { events: 0.0, seconds: 0.0 };

    pub(super) fn add(&mut self, events: f64, seconds: f64) {
        let keep = (-events / 32.0 - seconds / 10.0).exp();
        self.events = self.events * keep + events;
        self.seconds = self.seconds * keep + seconds;
    }

    pub(super) fn per_second(&self) -> f64 {
        if self.seconds > 0.0 { self.events / self.seconds } else { 0.0 }
    }
}

/// A rate that forgets with a given time constant.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SmoothRate(pub(super) f64);

impl SmoothRate {
    pub(super) fn add(&mut self, events: f64, seconds: f64, time_constant: f64) {
        let weight = -(-seconds / time_constant).exp_m1();
        self.0 += weight * (events / seconds - self.0);
        if self.0 < 1e-9 {
            self.0 = 0.0;
        }
    }
}

/// Admissions against those that the shares should have given. Keys are sticky and unevenly busy,
/// above all the resolvers of DNS mode, so a tenth of the keys is not a tenth of the requests.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Skew {
    admitted: f64,
    expected: f64,
}

impl Skew {
    pub(super) fn add(&mut self, admitted: f64, expected: f64, seconds: f64) {
        let keep = (-(admitted.max(expected) / 200.0).min(seconds)).exp();
        self.admitted = self.admitted * keep + admitted;
        self.expected = self.expected * keep + expected;
    }

    pub(super) fn ratio(&self) -> f64 {
        ((self.admitted + 10.0) / (self.expected + 10.0)).clamp(0.1, 100.0)
    }
}
