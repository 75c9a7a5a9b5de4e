//! Estimates the rate while there were no readings.

use std::ops::Range;

use super::span::Span;
use crate::{DAY, HOUR};

/// The time between two records, or from the last one until now.
pub(super) struct Gap<'a, F> {
    pub(super) time: Range<f64>,
    pub(super) before: &'a Span,
    pub(super) after: Option<&'a Span>,
    /// The measured rate at any moment.
    pub(super) rate_at: F,
}

/// Its seconds, and how many of it are averaged.
type Season = (f64, u8);

impl<F: Fn(f64) -> Option<f64>> Gap<'_, F> {
    /// The rates at some moments of it. A long gap follows the usual course of the day and the week,
    /// scaled to meet the readings at its ends. A short one is a straight line.
    pub(super) fn rates(&self, moments: &[f64]) -> Vec<f64> {
        let mut seasons = [(7.0 * DAY, 3), (DAY, 7)]
            .into_iter()
            .filter(|_| self.time.end - self.time.start > HOUR);
        let seasonal = seasons.find_map(|it| self.seasonal(moments, it));
        let ends = [self.before, self.after.unwrap_or(self.before)].map(Span::rate);
        seasonal.unwrap_or_else(|| moments.iter().map(|&it| self.between(ends, it)).collect())
    }

    fn seasonal(&self, moments: &[f64], season: Season) -> Option<Vec<f64>> {
        let usual =
            moments.iter().map(|&it| self.usual_rate(it, season)).collect::<Option<Vec<_>>>()?;
        let mean = usual.iter().sum::<f64>() / usual.len() as f64;
        // The further a gap reaches from its end, the less the last few minutes there say.
        let reach = ((self.time.end - self.time.start) / 4.0).min(DAY);
        let scale = |edge: f64, direction: f64| {
            let moments = (0..SAMPLES)
                .map(|it| edge + direction * (1.0 + reach * f64::from(it) / f64::from(SAMPLES)));
            let pairs =
                moments.filter_map(|it| (self.rate_at)(it).zip(self.usual_rate(it, season)));
            let (count, read, usual) =
                pairs.fold((0.0, 0.0, 0.0), |sum, it| (sum.0 + 1.0, sum.1 + it.0, sum.2 + it.1));
            // A dCDN that was idle then gives no ratio.
            (usual > LEAST_AT_EDGE * mean * count).then(|| read / usual)
        };
        let before = scale(self.time.start, -1.0)?;
        let ends = [before, self.after.map_or(Some(before), |_| scale(self.time.end, 1.0))?];
        Some(moments.iter().zip(usual).map(|(&at, usual)| usual * self.between(ends, at)).collect())
    }

    /// The mean at the same time in the last seasons before the gap.
    fn usual_rate(&self, moment: f64, (length, count): Season) -> Option<f64> {
        let first = ((moment - self.time.start) / length).floor().max(0.0) + 1.0;
        let rates =
            (0..count).filter_map(|it| (self.rate_at)(moment - (first + f64::from(it)) * length));
        let (count, sum) = rates.fold((0.0, 0.0), |all, it| (all.0 + 1.0, all.1 + it));
        (count > 0.0).then(|| sum / count)
    }

    fn between(&self, [first, last]: [f64; 2], moment: f64) -> f64 {
        first + (last - first) * (moment - self.time.start) / (self.time.end - self.time.start)
    }
}

const SAMPLES: u8 = 24;
/// Of the usual mean over the gap.
const LEAST_AT_EDGE: f64 = 0.02;
