//! Estimates the rate while there were no readings.
//!
//! A long gap follows a reference, which is scaled to meet the readings at its ends. Our own decisions are
//! the best one, since they show a crowd, an outage and a change of weights. Without them it is the
//! dCDN's traffic in earlier weeks or days. A short gap is a straight line.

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
    /// The decisions that have gone to the dCDN.
    pub(super) routed: Option<&'a Meter>,
}

#[derive(Clone, Copy)]
enum Reference {
    Routed,
    /// The mean at the same time in the last so many seasons, of so many seconds.
    Seasons(u8, f64),
}

/// How the readings around a gap relate to a reference.
struct Fit {
    /// The part of the rate that does not follow it, such as traffic that others route.
    constant: f64,
    /// The mean absolute error, over the mean rate.
    error: f64,
}

impl<'a> Gap<'a> {
    /// The rate at some moments of it, each with a record whose division among regions it is taken to have.
    pub(super) fn estimates(&self, moments: &[f64]) -> Vec<(f64, &'a Span)> {
        let busier = self.after.filter(|it| it.rate() > self.before.rate()).unwrap_or(self.before);
        let routed_at = |moment| self.routed?.span_at(moment);
        let following =
            |reference| (self.length() > HOUR).then(|| self.following(reference, moments))?;
        let has_decisions =
            2 * moments.iter().filter_map(|&it| routed_at(it)).count() > moments.len();
        let by_decisions = has_decisions.then(|| following(Reference::Routed)).flatten();
        if let Some((rates, _)) = by_decisions.filter(|it| it.1 < MOST_ERROR) {
            return rates
                .into_iter()
                .zip(moments.iter().map(|&it| routed_at(it).unwrap_or(busier)))
                .collect();
        }
        let seasonal = SEASONS.into_iter().filter_map(following).min_by(|a, b| a.1.total_cmp(&b.1));
        let ends = [self.before, self.after.unwrap_or(self.before)].map(Span::rate);
        let straight = || moments.iter().map(|&it| self.between(ends, it)).collect();
        seasonal.map_or_else(straight, |it| it.0).into_iter().map(|it| (it, busier)).collect()
    }

    /// With the error of its fit.
    fn following(&self, reference: Reference, moments: &[f64]) -> Option<(Vec<f64>, f64)> {
        let course =
            moments.iter().map(|&it| self.rate_of(reference, it)).collect::<Option<Vec<_>>>()?;
        let (mean, fit) = (course.iter().sum::<f64>() / course.len() as f64, self.fit(reference));
        // The further a gap reaches from its end, the less the last few minutes there say.
        let reach = (self.length() / 4.0).min(DAY);
        let scale = |edge: f64, reach: f64| {
            let [read, referred] = means(&self.pairs(reference, edge, reach));
            // A reference that was idle then gives no ratio.
            (referred > LEAST_AT_EDGE * mean).then(|| (read - fit.constant).max(0.0) / referred)
        };
        let (before, after) =
            (scale(self.time.start, -reach), self.after.and_then(|_| scale(self.time.end, reach)));
        let ends = [before.or(after)?, after.or(before)?];
        let rates = moments
            .iter()
            .zip(course)
            .map(|(&at, rate)| fit.constant + rate * self.between(ends, at));
        Some((rates.collect(), fit.error))
    }

    /// By least squares, over a day either side.
    fn fit(&self, reference: Reference) -> Fit {
        let pairs = [
            self.pairs(reference, self.time.start, -DAY),
            self.pairs(reference, self.time.end, DAY),
        ]
        .concat();
        let [read, referred] = means(&pairs);
        let [covariance, variance] = means(&Vec::from_iter(
            pairs
                .iter()
                .map(|it| [it[0] - read, it[1] - referred].map(|own| own * (it[1] - referred))),
        ));
        // A reference that hardly varies cannot tell a constant from a factor.
        let is_varied = variance > (LEAST_VARIATION * referred).powi(2);
        let has_constant = is_varied && matches!(reference, Reference::Routed);
        let least = pairs.iter().map(|it| it[0]).fold(read, f64::min);
        let constant = if has_constant {
            (read - covariance / variance * referred).clamp(0.0, least)
        } else {
            0.0
        };
        let factor = (read - constant) / referred.max(f64::MIN_POSITIVE);
        let errors = pairs.iter().map(|it| (it[0] - constant - factor * it[1]).abs());
        Fit {
            constant,
            error: errors.sum::<f64>() / (pairs.len() as f64 * read).max(f64::MIN_POSITIVE),
        }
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
            // No router may have been running for a part of the gap.
            Reference::Routed => {
                (0..7).find_map(|days| self.routed?.rate_at(moment - f64::from(days) * DAY))
            }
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

fn means(pairs: &[[f64; 2]]) -> [f64; 2] {
    [0, 1].map(|side| pairs.iter().map(|it| it[side]).sum::<f64>() / pairs.len().max(1) as f64)
}

const SEASONS: [Reference; 2] = [Reference::Seasons(3, 7.0 * DAY), Reference::Seasons(7, DAY)];
const SAMPLES: u8 = 48;
/// Beyond this, the dCDN's traffic has little to do with our decisions.
const MOST_ERROR: f64 = 0.35;
/// These are parts of the reference's mean.
const LEAST_AT_EDGE: f64 = 0.02;
const LEAST_VARIATION: f64 = 0.1;
