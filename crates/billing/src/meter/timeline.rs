//! A meter's records with the gaps between them filled in, and the volume of any time.

use std::ops::Range;

use super::Meter;
use super::gaps::Gap;
use super::span::{QUARTER, Span};
use crate::contract::tariff::Tariff;

/// In order, from the first record on.
#[derive(Default)]
pub(crate) struct Timeline<'a>(Vec<Piece<'a>>);

struct Piece<'a> {
    time: Range<f64>,
    rate: f64,
    /// The part of it that readings cover.
    measured: f64,
    /// Its own record, or the one whose division among regions it is taken to have.
    like: &'a Span,
}

/// The bytes of some time.
#[derive(Clone, Debug)]
pub(crate) struct Volume {
    /// One for each region of the tariff.
    pub(crate) bytes: Vec<f64>,
    /// Those of them that cost steering has brought.
    pub(crate) shifted: Vec<f64>,
    pub(crate) estimated_bytes: f64,
    pub(crate) estimated_seconds: f64,
    /// A price region that has some of them and is not in the tariff. They count as general.
    pub(crate) former_region: Option<String>,
}

impl<'a> Timeline<'a> {
    /// It ends `now`, with an estimate of the time since the last reading. `routed` has the dCDN's decisions.
    pub(crate) fn of(meter: &'a Meter, routed: Option<&'a Meter>, since: f64, now: f64) -> Self {
        let earlier = meter.spans(0.0..since - QUARTER).next_back();
        let mut spans = earlier.into_iter().chain(meter.spans(since - QUARTER..now)).peekable();
        let mut pieces = Vec::new();
        while let Some(span) = spans.next() {
            let after = spans.peek().copied();
            if after.is_some_and(|it| std::ptr::eq(it, span)) {
                continue;
            }
            let measured = (span.seconds / (span.until - span.from)).min(1.0);
            pieces.push(Piece {
                time: span.from..span.until,
                rate: span.rate(),
                measured,
                like: span,
            });
            let time = span.until..after.map_or(now, |it| it.from);
            if time.end > time.start {
                fill(&Gap { time, before: span, after, meter, routed }, &mut pieces);
            }
        }
        Self(pieces)
    }

    pub(crate) fn start(&self) -> Option<f64> {
        Some(self.0.first()?.time.start)
    }

    pub(crate) fn volume(&self, time: Range<f64>, tariff: &Tariff) -> Volume {
        let mut volume = Volume::none(tariff);
        for (piece, seconds) in self.within(time) {
            let (bytes, own_rate) = (piece.rate * seconds, piece.like.rate());
            volume.estimated_bytes += (1.0 - piece.measured) * bytes;
            volume.estimated_seconds += (1.0 - piece.measured) * seconds;
            if own_rate == 0.0 {
                volume.bytes[0] += bytes;
            }
            let scale =
                if own_rate == 0.0 { seconds } else { bytes / own_rate } / piece.like.seconds;
            for part in &piece.like.parts {
                let region = tariff.index_of(&part.region);
                if region == 0 && !part.region.is_empty() && part.bytes > 0.0 {
                    volume.former_region.get_or_insert_with(|| part.region.clone());
                }
                volume.bytes[region] += part.bytes * scale;
                volume.shifted[region] += part.shifted * scale;
            }
        }
        volume
    }

    pub(crate) fn bytes(&self, time: Range<f64>) -> f64 {
        self.within(time).map(|(piece, seconds)| piece.rate * seconds).sum()
    }

    /// Each with its seconds in that time.
    fn within(&self, time: Range<f64>) -> impl Iterator<Item = (&Piece<'a>, f64)> {
        let later = &self.0[self.0.partition_point(|it| it.time.end <= time.start)..];
        let pieces = later.iter().take_while(move |it| it.time.start < time.end);
        pieces.map(move |it| {
            (it, (it.time.end.min(time.end) - it.time.start.max(time.start)).max(0.0))
        })
    }
}

impl Volume {
    pub(crate) fn none(tariff: &Tariff) -> Self {
        let none = vec![0.0; tariff.regions.len()];
        Self {
            bytes: none.clone(),
            shifted: none,
            estimated_bytes: 0.0,
            estimated_seconds: 0.0,
            former_region: None,
        }
    }

    pub(crate) fn total(&self) -> f64 {
        self.bytes.iter().fold(0.0, |sum, it| sum + it)
    }

    /// Adds a time without readings, divided among the regions as the rest is.
    pub(crate) fn add_estimate(&mut self, rate: f64, seconds: f64) {
        let (bytes, before) = (rate * seconds, self.total());
        match before > 0.0 {
            true => self.bytes.iter_mut().for_each(|it| *it += bytes * *it / before),
            false => self.bytes[0] = bytes,
        }
        self.estimated_bytes += bytes;
        self.estimated_seconds += seconds;
    }

    /// What it would have been under the configured weights.
    pub(crate) fn unsteered(&self) -> Vec<f64> {
        self.bytes
            .iter()
            .zip(&self.shifted)
            .map(|(bytes, shifted)| (bytes - shifted).max(0.0))
            .collect()
    }
}

fn fill<'a>(gap: &Gap<'a>, pieces: &mut Vec<Piece<'a>>) {
    let (start, length) = (gap.time.start, gap.time.end - gap.time.start);
    let steps = (length / QUARTER).ceil();
    let at = |step: f64| start + length * step / steps;
    let middles = Vec::from_iter((0..steps as u32).map(|it| at(f64::from(it) + 0.5)));
    for ((rate, like), step) in gap.estimates(&middles).into_iter().zip(0..) {
        let time = at(f64::from(step))..at(f64::from(step + 1));
        pieces.push(Piece { time, rate, measured: 0.0, like });
    }
}
