//! The past demand on all metered dCDNs together.
//!
//! A meter that begins later than the others is of a new dCDN, which takes traffic from them, or of one
//! that had traffic all along. The sum has a step only in the second case, and what came before the step
//! is scaled up to remove it (ratio splicing).

use std::ops::Range;

use crate::DAY;
use crate::meter::timeline::Timeline;

pub(crate) struct DemandHistory<'a> {
    timelines: &'a [Timeline<'a>],
    /// The start of each meter that has any bytes, in order, with the factor for the time until the next.
    starts: Vec<(f64, f64)>,
    now: f64,
}

impl<'a> DemandHistory<'a> {
    pub(crate) fn new(timelines: &'a [Timeline<'a>], now: f64) -> Self {
        let used = timelines.iter().filter(|it| it.bytes(0.0..now) > 0.0);
        let mut meters = Vec::from_iter(used.filter_map(|it| Some((it.start()?, it))));
        meters.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut starts = Vec::from_iter(meters.iter().map(|it| (it.0, 1.0)));
        for at in (1..meters.len()).rev() {
            let (start, known) = (meters[at].0, meters[at].0 - meters[at - 1].0);
            let sum = |count: usize, time: Range<f64>| {
                meters[..count].iter().map(|it| it.1.bytes(time.clone())).sum::<f64>()
            };
            // The same hours of the day before, or else the time just before.
            let length = (now - start).min(known).min(DAY);
            let earlier = start - if known >= DAY { DAY } else { length };
            let [after, others, before] = [
                sum(at + 1, start..start + length),
                sum(at, start..start + length),
                sum(at, earlier..earlier + length),
            ];
            let step = if before > 0.0 { after / before.max(others) } else { 1.0 };
            starts[at - 1].1 = starts[at].1 * step.max(1.0);
        }
        Self { timelines, starts, now }
    }

    /// When the first meter began.
    pub(crate) fn start(&self) -> f64 {
        self.starts.first().map_or(self.now, |it| it.0)
    }

    /// When the last did.
    pub(crate) fn complete_from(&self) -> f64 {
        self.starts.last().map_or(self.now, |it| it.0)
    }

    pub(crate) fn bytes(&self, time: Range<f64>) -> f64 {
        let ends = self.starts.iter().skip(1).map(|it| it.0).chain([f64::INFINITY]);
        let parts = self.starts.iter().zip(ends).filter_map(|(&(start, factor), end)| {
            let within = time.start.max(start)..time.end.min(end);
            let bytes = self.timelines.iter().map(|it| it.bytes(within.clone()));
            (!within.is_empty()).then(|| factor * bytes.sum::<f64>())
        });
        parts.sum()
    }
}
