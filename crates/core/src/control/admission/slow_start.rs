//! Brings traffic back gradually after an outage, a drain or a hard stop.

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SlowStart {
    closed_since: Option<f64>,
    /// When the climb began, and how long it takes.
    ramp: Option<(f64, f64)>,
}

impl SlowStart {
    pub(crate) fn close(&mut self, now: f64) {
        self.closed_since.get_or_insert(now);
    }

    /// The factor on the share. The climb takes a quarter of the lag, from 2 to 60 seconds, but no
    /// longer than the closure did; a blip of under a second needs none.
    pub(crate) fn open(&mut self, now: f64, lag: f64) -> f64 {
        if let Some(closed_for) = self.closed_since.take().map(|since| now - since)
            && closed_for >= 1.0
        {
            self.ramp = Some((now, (lag / 4.0).clamp(2.0, 60.0).min(closed_for)));
        }
        self.ramp.map_or(1.0, |(began, length)| ((now - began) / length).clamp(0.01, 1.0))
    }
}
