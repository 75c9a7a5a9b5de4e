//! Lines up the readings of a dCDN's metrics, which come at different times and with different delays.

use std::collections::VecDeque;
use std::ops::Range;

/// For a fixed list of metrics. The first ones are required, and any others are optional.
#[derive(Debug, Default)]
pub struct Integrator {
    metrics: Vec<Series>,
    required: usize,
    /// Everything before this is in `complete`, or has been handed on.
    cursor: f64,
    complete: VecDeque<Interval>,
    /// The end of the first reading of any metric.
    began: Option<f64>,
}

#[derive(Clone, Debug, Default)]
struct Series {
    /// The times that readings stand for, in order, each with its rate.
    waiting: VecDeque<(Range<f64>, f64)>,
    last_end: Option<f64>,
}

/// A time in which every required metric has one rate.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    /// When.
    pub time: Range<f64>,
    /// The sum of the required metrics.
    pub total: f64,
    /// One for each metric.
    pub rates: Vec<Option<f64>>,
}

impl Integrator {
    /// For so many metrics of each kind.
    pub fn new(required: usize, optional: usize) -> Self {
        Self { metrics: vec![Series::default(); required + optional], required, ..Self::default() }
    }

    /// Takes a reading whose time ends at `end`, of a source that has news every `period` seconds. It
    /// stands for the time since the one before, unless some are missing between them.
    pub fn add(&mut self, metric: usize, rate: f64, end: f64, period: f64) {
        if self.metrics[metric].waiting.len() == MOST_WAITING {
            while let Some(interval) = self.line_up() {
                self.complete.push_back(interval);
            }
        }
        self.began.get_or_insert(end);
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

    /// The first metric whose readings are over so many seconds behind another's.
    pub fn lagging(&self, seconds: f64) -> Option<usize> {
        let newest = self.metrics.iter().filter_map(|it| it.last_end).reduce(f64::max)?;
        self.metrics
            .iter()
            .position(|it| it.last_end.or(self.began).is_some_and(|end| newest - end > seconds))
    }

    fn line_up(&mut self) -> Option<Interval> {
        loop {
            for series in &mut self.metrics {
                while series.waiting.pop_front_if(|(time, _)| time.end <= self.cursor).is_some() {}
            }
            let (required, optional) = self.metrics.split_at(self.required);
            let newest = required.iter().filter_map(|it| it.last_end).reduce(f64::min)?;
            let is_expected =
                |it: &Series| it.last_end.is_some_and(|end| newest - end <= LONGEST_WAIT);
            let mut awaited = required.iter().chain(optional.iter().filter(|it| is_expected(it)));
            if awaited.any(|it| it.waiting.is_empty()) {
                return None;
            }
            let (start, firsts) =
                (self.cursor, || self.metrics.iter().map(|it| it.waiting.front()));
            let changes = firsts()
                .flatten()
                .map(|(time, _)| if time.start > start { time.start } else { time.end });
            self.cursor = changes.reduce(f64::min)?;
            let rates = Vec::from_iter(
                firsts().map(|it| it.filter(|it| it.0.start <= start).map(|it| it.1)),
            );
            if let Some(total) = rates[..self.required].iter().copied().sum() {
                return Some(Interval { time: start..self.cursor, total, rates });
            }
        }
    }
}

/// The intervals that are complete. Where a required metric has no reading, the others count for nothing.
impl Iterator for Integrator {
    type Item = Interval;

    fn next(&mut self) -> Option<Interval> {
        self.complete.pop_front().or_else(|| self.line_up())
    }
}

/// Seconds between two readings that are no gap, however often the source has news.
const JITTER: f64 = 5.0;
/// Seconds by which an optional metric may be behind, and still be waited for.
const LONGEST_WAIT: f64 = 900.0;
/// Over two hours of a metric that is read every second, while it waits for a late one.
const MOST_WAITING: usize = 8192;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_metric_holds_the_others_back_and_a_missing_one_leaves_a_gap() {
        let mut integrator = Integrator::new(2, 0);
        (1..=12).for_each(|it| integrator.add(0, f64::from(it), 10.0 * f64::from(it), 10.0));
        assert_eq!(integrator.next(), None);
        integrator.add(1, 7.0, 15.0, 15.0);
        integrator.add(1, 9.0, 15.0, 15.0);
        integrator.add(1, 8.0, 105.0, 15.0);
        let found = Vec::from_iter(
            integrator.map(|it| (it.time, Vec::from_iter(it.rates.into_iter().flatten()))),
        );
        let expected = [
            (0.0..10.0, vec![1.0, 7.0]),
            (10.0..15.0, vec![2.0, 7.0]),
            (90.0..100.0, vec![10.0, 8.0]),
            (100.0..105.0, vec![11.0, 8.0]),
        ];
        assert_eq!(found, expected);
    }

    #[test]
    fn an_optional_metric_is_waited_for_only_while_it_has_readings() {
        let mut integrator = Integrator::new(1, 1);
        let mut read = |metric, end| {
            integrator.add(metric, 1.0, end, 600.0);
            Vec::from_iter(integrator.by_ref().map(|it| (it.time.end, it.rates[1].is_some())))
        };
        assert_eq!(read(0, 600.0), [(600.0, false)]);
        assert_eq!([read(1, 600.0), read(0, 1200.0)], [[]; 2]);
        assert_eq!(read(1, 1200.0), [(1200.0, true)]);
        assert_eq!(read(0, 1800.0), []);
        assert_eq!(read(0, 2400.0), [(1800.0, false), (2400.0, false)]);
        assert_eq!([integrator.lagging(1000.0), integrator.lagging(1300.0)], [Some(1), None]);
    }

    #[test]
    fn a_long_history_is_counted_in_full() {
        let mut integrator = Integrator::new(1, 0);
        (1..=20_000).for_each(|it| integrator.add(0, 1.0, 10.0 * f64::from(it), 10.0));
        assert_eq!(integrator.map(|it| it.time.end - it.time.start).sum::<f64>(), 200_000.0);
    }
}
