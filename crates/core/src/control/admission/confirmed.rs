//! The last admitted rate that a reading has shown the result of.

use std::collections::VecDeque;

#[derive(Clone, Debug, Default)]
pub(crate) struct ConfirmedRates {
    /// Times, and all admissions until each, as far back as readings reach.
    totals: VecDeque<(f64, f64)>,
    total: f64,
    /// When the last reading came.
    received: f64,
    pub(crate) rate: Option<f64>,
}

impl ConfirmedRates {
    pub(crate) fn record(&mut self, now: f64, elapsed: f64, admitted: f64, lag: f64) {
        if self.totals.is_empty() {
            self.totals.push_back((now - elapsed, self.total));
        }
        self.total += admitted;
        if self.totals.back().is_some_and(|(at, _)| now - at >= lag / STEPS_PER_LAG as f64) {
            self.totals.push_back((now, self.total));
            self.totals.drain(..self.totals.len().saturating_sub(8 * STEPS_PER_LAG));
        }
    }

    /// Takes a reading that describes the time from `start` to `end`, unless it is the last one
    /// again. `part` is how much of the rate of that time it vouches for.
    pub(crate) fn confirm(&mut self, received: f64, start: f64, end: f64, part: f64) {
        if std::mem::replace(&mut self.received, received) == received {
            return;
        }
        let until = |time: f64| self.totals.iter().rev().find(|(at, _)| *at <= time);
        if let (Some((from, before)), Some((to, after))) =
            (until(start).or(self.totals.front()), until(end))
            && to > from
        {
            self.rate = Some((after - before) / (to - from) * part);
        }
    }
}

const STEPS_PER_LAG: usize = 16;
