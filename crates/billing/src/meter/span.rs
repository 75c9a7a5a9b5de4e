//! The meter's record of one quarter of an hour.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::digest::digest;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Span {
    /// The first and the last moment that readings cover.
    pub(crate) from: f64,
    pub(crate) until: f64,
    /// How much of that time they cover.
    pub(crate) seconds: f64,
    pub(crate) parts: Vec<Part>,
}

/// The volume of one price region.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part {
    /// Empty for the general price.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) region: String,
    pub(crate) bytes: f64,
    /// Those of them that cost steering has brought. It is negative if it has taken some away.
    pub(crate) shifted: f64,
}

impl Span {
    pub(super) fn at(from: f64) -> Self {
        Self { from, until: from, seconds: 0.0, parts: Vec::new() }
    }

    pub(super) fn extend(&mut self, time: Range<f64>, rates: &[Part]) {
        let seconds = time.end - time.start;
        (self.until, self.seconds) = (time.end, self.seconds + seconds);
        for rate in rates {
            let at =
                self.parts.iter().position(|it| it.region == rate.region).unwrap_or_else(|| {
                    self.parts.reserve_exact(1);
                    self.parts.push(Part { region: rate.region.clone(), bytes: 0.0, shifted: 0.0 });
                    self.parts.len() - 1
                });
            self.parts[at].bytes += rate.bytes * seconds;
            self.parts[at].shifted += rate.shifted * seconds;
        }
    }

    pub(crate) fn rate(&self) -> f64 {
        self.parts.iter().map(|it| it.bytes).sum::<f64>() / self.seconds
    }

    /// A total order, so that every router keeps the same one. To break a tie by volume would always
    /// keep the reading whose noise is upwards.
    pub(super) fn is_better_than(&self, other: &Self) -> bool {
        (self.seconds, self.until, self.digest(0)) > (other.seconds, other.until, other.digest(0))
    }

    pub(crate) fn digest(&self, seed: u64) -> u64 {
        let parts = self.parts.iter().flat_map(|it| [it.bytes, it.shifted]);
        digest(seed, [self.seconds, self.until, self.from].into_iter().chain(parts))
    }

    /// It may come from a file or from Redis.
    pub(super) fn is_valid(&self) -> bool {
        let end = (f64::from(quarter_of(self.from)) + 1.0) * QUARTER;
        (self.from > 0.0 && self.from < self.until && self.until <= end)
            && (self.seconds > 0.0 && self.seconds <= self.until - self.from + 1.0)
            && self
                .parts
                .iter()
                .all(|it| (0.0..1e30).contains(&it.bytes) && it.shifted.abs() < 1e30)
    }
}

pub(super) fn quarter_of(time: f64) -> u32 {
    (time / QUARTER) as u32
}

pub(crate) const QUARTER: f64 = 900.0;
