//! Lines up the readings of a dCDN's metrics, which come at different times and with different delays.

use std::collections::VecDeque;
use std::ops::Range;

/// For a fixed list of metrics.
#[derive(Debug, Default)]
pub struct Integrator {
    metrics: Vec<Series>,
    /// Everything before this has been handed on.
    cursor: f64,
}

#[derive(Clone, Debug, Default)]
struct Series {
    /// The times that readings stand for, in order, each with its rate.
    waiting: VecDeque<(Range<f64>, f64)>,
    last_end: Option<f64>,
}

/// A time in which every metric has one rate.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    /// When.
    pub time: Range<f64>,
    /// One for each metric.
    pub rates: Vec<f64>,
}

impl Integrator {
    /// For so many metrics.
    pub fn new(metrics: usize) -> Self {
        Self { metrics: vec![Series::default(); metrics], cursor: 0.0 }
    }

    /// Takes a reading whose time ends at `end`, of a source that has news every `period` seconds. It
    /// stands for the time since the one before, unless some are missing between them.
    pub fn add(&mut self, metric: usize, rate: f64, end: f64, period: f64) {
        let series = &mut self.metrics[metric];
        if series.last_end.is_some_and(|last| end <= last) {
            return;
        }
        let before =
            series.last_end.replace(end).filter(|it| end - it <= (2.5 * period).max(JITTER));
        if series.waiting.len() == MOST_WAITING {
            series.waiting.pop_front();
        }
        series.waiting.push_back((before.unwrap_or(end - period)..end, rate));
    }
}

/// The intervals that are complete. Where one metric has no reading, the others count for nothing.
impl Iterator for Integrator {
    type Item = Interval;

    fn next(&mut self) -> Option<Interval> {
        loop {
            for series in &mut self.metrics {
                while series.waiting.pop_front_if(|(time, _)| time.end <= self.cursor).is_some() {}
            }
            let firsts = self.metrics.iter().map(|it| it.waiting.front());
            let firsts = firsts.collect::<Option<Vec<_>>>()?;
            let start = firsts.iter().map(|it| it.0.start).fold(self.cursor, f64::max);
            self.cursor = firsts.iter().map(|it| it.0.end).reduce(f64::min)?;
            if start < self.cursor {
                let rates = firsts.iter().map(|it| it.1).collect();
                return Some(Interval { time: start..self.cursor, rates });
            }
        }
    }
}

/// Seconds between two readings that are no gap, however often the source has news.
const JITTER: f64 = 5.0;
/// Over two hours of a metric that is read every second, while it waits for a late one.
const MOST_WAITING: usize = 8192;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_metric_holds_the_others_back_and_a_missing_one_leaves_a_gap() {
        let mut integrator = Integrator::new(2);
        (1..=12).for_each(|it| integrator.add(0, f64::from(it), 10.0 * f64::from(it), 10.0));
        assert_eq!(integrator.next(), None);
        integrator.add(1, 7.0, 15.0, 15.0);
        integrator.add(1, 9.0, 15.0, 15.0);
        integrator.add(1, 8.0, 105.0, 15.0);
        let found = Vec::from_iter(integrator.map(|it| (it.time, it.rates)));
        let expected = [
            (0.0..10.0, vec![1.0, 7.0]),
            (10.0..15.0, vec![2.0, 7.0]),
            (90.0..100.0, vec![10.0, 8.0]),
            (100.0..105.0, vec![11.0, 8.0]),
        ];
        assert_eq!(found, expected);
    }
}
