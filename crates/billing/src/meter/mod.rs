//! A dCDN's volume, by quarters of an hour. Every time zone's midnight falls between two.
//!
//! Two meters merge by keeping the better record of each quarter. So however many routers have read
//! the same traffic, and in whatever order their records meet, it is counted once.

pub(crate) mod figures;
mod gaps;
pub(crate) mod integrator;
pub(crate) mod span;
pub(crate) mod timeline;

use std::collections::BTreeMap;
use std::ops::Range;

use self::span::{Part, QUARTER, Span, quarter_of};
use crate::DAY;

#[derive(Clone, Debug, Default)]
pub(crate) struct Meter(BTreeMap<u32, Span>);

impl Meter {
    /// `rates` has the bytes of one second. Time that has been counted already is passed over.
    pub(crate) fn add(&mut self, time: Range<f64>, rates: &[Part]) {
        for quarter in quarter_of(time.start)..=quarter_of(time.end) {
            let start = f64::from(quarter) * QUARTER;
            let counted = self.0.get(&quarter).map_or(start, |it| it.until);
            let (from, until) = (time.start.max(counted), time.end.min(start + QUARTER));
            if from < until {
                self.0.entry(quarter).or_insert_with(|| Span::at(from)).extend(from..until, rates);
            }
        }
    }

    pub(crate) fn merge(&mut self, span: Span) {
        let quarter = quarter_of(span.from);
        if span.is_valid() && self.0.get(&quarter).is_none_or(|own| span.is_better_than(own)) {
            self.0.insert(quarter, span);
        }
    }

    pub(crate) fn forget_before(&mut self, time: f64) {
        while let Some(first) = self.0.first_entry().filter(|it| it.get().from < time) {
            first.remove();
        }
    }

    /// Those of the quarters that begin in this time, and of the one that holds its start.
    pub(crate) fn spans(&self, time: Range<f64>) -> impl DoubleEndedIterator<Item = &Span> {
        let first = quarter_of(time.start);
        self.0.range(first..((time.end / QUARTER).ceil() as u32).max(first)).map(|(_, span)| span)
    }

    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = &Span> {
        self.0.values()
    }

    /// The measured rate in the quarter that holds a moment.
    pub(crate) fn rate_at(&self, time: f64) -> Option<f64> {
        self.span_at(time).map(Span::rate)
    }

    pub(crate) fn span_at(&self, time: f64) -> Option<&Span> {
        self.0.get(&quarter_of(time))
    }

    /// The end of its last record.
    pub(crate) fn end(&self) -> Option<f64> {
        Some(self.all().next_back()?.until)
    }
}

/// A dCDN without readings is estimated for so long. To drop the plan halfway costs more than that error does.
pub(crate) const LONGEST_SILENCE: f64 = 7.0 * DAY;
