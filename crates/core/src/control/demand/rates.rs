//! Rates from counts.

/// A rate over about the last `EVENTS` events or `SECONDS` seconds, whichever is shorter. So it
/// follows a jump at once when traffic is heavy, and is still steady when traffic is light.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RecentRate<const EVENTS: u32, const SECONDS: u32> {
    events: f64,
    seconds: f64,
}

/// Quick enough to set a share by.
pub(crate) type QuickRate = RecentRate<32, 10>;
/// Steady enough to compare with another.
pub(crate) type SteadyRate = RecentRate<400, 60>;

impl<const EVENTS: u32, const SECONDS: u32> RecentRate<EVENTS, SECONDS> {
    pub(crate) fn add(&mut self, events: f64, seconds: f64) {
        let keep = (-events / f64::from(EVENTS) - seconds / f64::from(SECONDS)).exp();
        self.events = flush_to_zero(self.events * keep + events);
        self.seconds = self.seconds * keep + seconds;
    }

    pub(crate) fn per_second(&self) -> f64 {
        if self.seconds > 0.0 { self.events / self.seconds } else { 0.0 }
    }

    /// How many events it rests on.
    pub(crate) fn events(&self) -> f64 {
        self.events
    }
}

/// A rate that forgets with a given time constant.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SmoothRate(pub(crate) f64);

impl SmoothRate {
    pub(crate) fn add(&mut self, events: f64, seconds: f64, time_constant: f64) {
        if events == 0.0 && self.0 == 0.0 {
            return;
        }
        let weight = -(-seconds / time_constant).exp_m1();
        self.0 = flush_to_zero(self.0 + weight * (events / seconds - self.0));
    }
}

/// The same, but right from its first second rather than climbing from 0.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MeanRate {
    events: SmoothRate,
    seconds: SmoothRate,
}

impl MeanRate {
    pub(crate) fn add(&mut self, events: f64, seconds: f64, time_constant: f64) {
        self.events.add(events, seconds, time_constant);
        self.seconds.add(seconds, seconds, time_constant);
    }

    pub(crate) fn per_second(&self) -> f64 {
        if self.seconds.0 > 0.0 { self.events.0 / self.seconds.0 } else { 0.0 }
    }
}

/// Admissions against those that the shares should have given. Keys are sticky and unevenly busy,
/// above all the resolvers of DNS mode, so a tenth of the keys is not a tenth of the viewers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Skew {
    admitted: f64,
    expected: f64,
}

impl Skew {
    /// It remembers about 200 admissions, and at least one round of the keys. `rounds` have passed.
    pub(crate) fn add(&mut self, admitted: f64, expected: f64, rounds: f64) {
        let keep = (-(admitted.max(expected) / 200.0).min(rounds)).exp();
        self.admitted = self.admitted * keep + admitted;
        self.expected = self.expected * keep + expected;
    }

    pub(crate) fn ratio(&self) -> f64 {
        ((self.admitted + 10.0) / (self.expected + 10.0)).clamp(0.1, 100.0)
    }
}

/// Subnormal numbers are slow, and an idle rate would decay into them.
fn flush_to_zero(value: f64) -> f64 {
    if value < 1e-9 { 0.0 } else { value }
}
