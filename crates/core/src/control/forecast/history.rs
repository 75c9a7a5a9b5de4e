//! Our own admissions, kept just long enough to set them against a late reading.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Sample;
use super::kernel::{KERNELS, Occupancy};

/// Two occupancies, one now and one as far back as readings reach, and the counts in between.
/// Counts are binned in proportion to the lag, so memory is the same at any time scale.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct History {
    pub(super) started: f64,
    pub(super) live: Occupancy,
    past: Occupancy,
    bins: VecDeque<Bin>,
    open_bin: Bin,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Bin {
    end: f64,
    admitted: f64,
    /// DNS queries, admitted or not.
    queries: f64,
}

/// What we were doing during the window of a reading.
pub(super) struct Window {
    /// For each kernel, the admissions present, summed up as the metric is; and by how much that
    /// differs between the earliest and the latest that the window may have been.
    pub(super) present: Vec<(f64, f64)>,
    pub(super) queries_per_second: f64,
}

impl History {
    pub(super) fn new(now: f64) -> Self {
        let (live, past) = (Occupancy::empty(now), Occupancy::empty(now));
        Self { started: now, live, past, bins: VecDeque::new(), open_bin: Bin::default() }
    }

    pub(super) fn is_sound(&self) -> bool {
        self.live.fits_kernels() && self.past.fits_kernels()
    }

    /// Returns whether the live occupancy moved.
    pub(super) fn record(&mut self, now: f64, admitted: f64, queries: f64, lag: f64) -> bool {
        self.open_bin.admitted += admitted;
        self.open_bin.queries += queries;
        if now - self.live.at < (lag / BINS_PER_LAG as f64).max(0.05) {
            return false;
        }
        let bin = Bin { end: now, ..std::mem::take(&mut self.open_bin) };
        self.live.advance(now, bin.admitted);
        self.bins.push_back(bin);
        if self.bins.len() > 2 * BINS_PER_LAG {
            self.forget_until(self.bins[0].end);
        }
        true
    }

    /// Fills the time until `now` at the rate of the last bins.
    pub(super) fn carry_on_until(&mut self, now: f64) {
        let first = self.bins.len().saturating_sub(RECENT_BINS);
        let since = first.checked_sub(1).map_or(self.past.at, |before| self.bins[before].end);
        let (from, step) = (self.live.at, (now - self.live.at) / RECENT_BINS as f64);
        if from <= since || step <= 0.0 {
            return;
        }
        let for_each_step = |count: fn(&Bin) -> f64| {
            self.bins.range(first..).map(count).sum::<f64>() * step / (from - since)
        };
        let (admitted, queries) =
            (for_each_step(|bin| bin.admitted), for_each_step(|bin| bin.queries));
        for steps in 1..=RECENT_BINS {
            let end = from + step * steps as f64;
            self.live.advance(end, admitted);
            self.bins.push_back(Bin { end, admitted, queries });
        }
    }

    pub(super) fn during(&mut self, sample: Sample) -> Window {
        let (start, end) = (sample.window_end - sample.window, sample.window_end);
        self.forget_until(start - sample.slack);
        let mut moment = self.past.clone();
        let (mut times, mut tracks, mut queries) =
            (Vec::new(), vec![Vec::new(); KERNELS.len()], 0.0);
        let mut bins = self.bins.iter();
        loop {
            times.push(moment.at);
            tracks
                .iter_mut()
                .zip(&*KERNELS)
                .for_each(|(track, kernel)| track.push(moment.present(kernel)));
            let Some(bin) = bins.next().filter(|_| moment.at < end) else { break };
            moment.advance(bin.end, bin.admitted);
            queries += bin.queries;
        }
        let moments = |from: f64, to: f64| {
            let last = times.partition_point(|&time| time < to).min(times.len() - 1);
            times.partition_point(|&time| time <= from).min(last)..=last
        };
        let (latest, earliest) =
            (moments(start, end), moments(start - sample.slack, end - sample.slack));
        let present = tracks.iter().map(|track| {
            let [late, early] =
                [&latest, &earliest].map(|at| summary(&track[at.clone()], sample.percentile));
            (late.midpoint(early), (late - early).abs())
        });
        Window {
            present: present.collect(),
            queries_per_second: queries / (moment.at - self.past.at).max(0.05),
        }
    }

    fn forget_until(&mut self, time: f64) {
        while let Some(bin) = self.bins.pop_front_if(|bin| bin.end <= time) {
            self.past.advance(bin.end, bin.admitted);
        }
    }
}

/// The percentile, or else the mean.
fn summary(values: &[f64], percentile: Option<f64>) -> f64 {
    let Some(percentile) = percentile else {
        return values.iter().sum::<f64>() / values.len() as f64;
    };
    let rank = ((values.len() - 1) as f64 * percentile / 100.0).round() as usize;
    *values.to_vec().select_nth_unstable_by(rank, f64::total_cmp).1
}

const BINS_PER_LAG: usize = 192;
const RECENT_BINS: usize = 16;
