//! A reading, placed in time.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) value: f64,
    pub(crate) window_end: f64,
    /// In seconds.
    pub(crate) window: f64,
    /// How much earlier the window may have been, since a poll sees a value only after a while.
    pub(crate) slack: f64,
    pub(crate) percentile: Option<f64>,
    /// Seconds from an admission until a reading shows all of it.
    pub(crate) lag: f64,
    pub(crate) hard: f64,
}

impl Sample {
    pub(crate) fn window_start(self) -> f64 {
        self.window_end - self.window
    }

    /// A mean over the ten seconds until `window_end`, under a limit of 100.
    #[cfg(test)]
    pub(crate) fn example(value: f64, window_end: f64) -> Self {
        let (window, lag, hard) = (10.0, 10.0, 100.0);
        Self { value, window_end, window, slack: 0.0, percentile: None, lag, hard }
    }
}
