//! Estimates the rate while there were no readings.

use std::ops::Range;

use super::Meter;
use super::span::Span;
use crate::{DAY, HOUR};

/// The time between two records of a meter, or from its last one until now.
pub(super) struct Gap<'a> {
    pub(super) time: Range<f64>,
    pub(super) before: &'a Span,
    pub(super) after: Option<&'a Span>,
    pub(super) meter: &'a Meter,
    /// Those of the other dCDNs.
    pub(super) peers: &'a [&'a Meter],
}

/// What the rate may have risen and fallen with.
#[derive(Clone, Copy)]
enum Reference {
    /// The sum of the other dCDNs at the same time.
    Peers,
    /// The mean at the same time in the last so many seasons, of so many seconds.
    Seasons(u8, f64),
}

impl Gap<'_> {
    /// The rates at some moments of it. A long gap follows the reference that has fitted the readings around
    /// it best, scaled to meet them at its ends. A short one is a straight line.
    pub(super) fn rates(&self, moments: &[f64]) -> Vec<f64> {
        let references = REFERENCES.into_iter().filter(|_| self.length() > HOUR);
        let estimates =
            references.filter_map(|it| Some((self.following(it, moments)?, self.misfit(it))));
        let ends = [self.before, self.after.unwrap_or(self.before)].map(Span::rate);
        match estimates.min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((rates, _)) => rates,
            None => moments.iter().map(|&it| self.between(ends, it)).collect(),
        }
    }

    fn following(&self, reference: Reference, moments: &[f64]) -> Option<Vec<f64>> {
        let course =
            moments.iter().map(|&it| self.rate_of(reference, it)).collect::<Option<Vec<_>>>()?;
        let mean = course.iter().sum::<f64>() / course.len() as f64;
        // The further a gap reaches from its end, the less the last few minutes there say.
        let reach = (self.length() / 4.0).min(DAY);
        let scale = |edge: f64, reach: f64| {
            let pairs = self.pairs(reference, edge, reach);
            let [read, referred] = sums(&pairs);
            // A reference that was idle then gives no ratio.
            (referred > LEAST_AT_EDGE * mean * pairs.len() as f64).then(|| read / referred)
        };
        let before = scale(self.time.start, -reach)?;
        let ends = [before, self.after.map_or(Some(before), |_| scale(self.time.end, reach))?];
        Some(moments.iter().zip(course).map(|(&at, rate)| rate * self.between(ends, at)).collect())
    }

    /// The mean absolute error of the scaled reference, in half a day either side.
    fn misfit(&self, reference: Reference) -> f64 {
        let sides = [(self.time.start, -DAY / 2.0), (self.time.end, DAY / 2.0)];
        let sides = sides.map(|(edge, reach)| self.pairs(reference, edge, reach));
        let errors = sides.iter().flat_map(|pairs| {
            let [read, referred] = sums(pairs);
            pairs.iter().map(move |it| (it[0] - it[1] * read / referred.max(1e-9)).abs())
        });
        errors.sum::<f64>() / (sides[0].len() + sides[1].len()).max(1) as f64
    }

    /// The reading and the reference, at moments from an edge outwards.
    fn pairs(&self, reference: Reference, edge: f64, reach: f64) -> Vec<[f64; 2]> {
        let moments = (0..SAMPLES)
            .map(|it| edge + reach.signum() + reach * f64::from(it) / f64::from(SAMPLES));
        moments
            .filter_map(|it| Some([self.meter.rate_at(it)?, self.rate_of(reference, it)?]))
            .collect()
    }

    fn rate_of(&self, reference: Reference, moment: f64) -> Option<f64> {
        match reference {
            Reference::Peers => self.peers.iter().map(|it| it.rate_at(moment)).sum(),
            Reference::Seasons(count, length) => {
                let first = ((moment - self.time.start) / length).floor().max(0.0) + 1.0;
                let rates = (0..count)
                    .filter_map(|it| self.meter.rate_at(moment - (first + f64::from(it)) * length));
                let (count, sum) = rates.fold((0.0, 0.0), |all, it| (all.0 + 1.0, all.1 + it));
                (count > 0.0).then(|| sum / count)
            }
        }
    }

    fn between(&self, [first, last]: [f64; 2], moment: f64) -> f64 {
        first + (last - first) * (moment - self.time.start) / self.length()
    }

    fn length(&self) -> f64 {
        self.time.end - self.time.start
    }
}

fn sums(pairs: &[[f64; 2]]) -> [f64; 2] {
    [0, 1].map(|side| pairs.iter().map(|it| it[side]).sum())
}

const REFERENCES: [Reference; 3] =
    [Reference::Peers, Reference::Seasons(3, 7.0 * DAY), Reference::Seasons(7, DAY)];
const SAMPLES: u8 = 24;
/// Of the reference's mean over the gap.
const LEAST_AT_EDGE: f64 = 0.02;
