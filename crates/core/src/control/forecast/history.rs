//! Our own admissions, kept just long enough to set them against a late reading.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::kernel::{KERNELS, Occupancy};

/// Two occupancies, one now and one as far back as readings reach, and the counts in between.
/// Counts are binned in proportion to the lag, so memory is the same at any time scale.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct History {
    pub(super) started: f64,
    pub(super) live: Occupancy,
    past: Occupancy,
    /// When each bin ended, and its count.
    bins: VecDeque<(f64, f64)>,
    open_bin: f64,
}

impl History {
    pub(super) fn new(now: f64) -> Self {
        let empty = Occupancy::empty(now);
        Self {
            started: now,
            live: empty.clone(),
            past: empty,
            bins: VecDeque::new(),
            open_bin: 0.0,
        }
    }

    pub(super) fn is_sound(&self) -> bool {
        self.live.fits_kernels() && self.past.fits_kernels()
    }

    /// Returns whether the live occupancy moved.
    pub(super) fn record(&mut self, now: f64, admitted: f64, lag: f64) -> bool {
        self.open_bin += admitted;
        if now - self.live.at < (lag / BINS_PER_LAG as f64).max(0.05) {
            return false;
        }
        let count = std::mem::take(&mut self.open_bin);
        self.live.advance(now, count);
        self.bins.push_back((now, count));
        if self.bins.len() > 2 * BINS_PER_LAG {
            self.forget_until(self.bins[0].0);
        }
        true
    }

    /// For each kernel, the percentile (or the mean) of what was present during a window.
    pub(super) fn present_during(
        &mut self,
        start: f64,
        end: f64,
        percentile: Option<f64>,
    ) -> Vec<f64> {
        self.forget_until(start);
        let mut moment = self.past.clone();
        let mut tracks = vec![Vec::new(); KERNELS.len()];
        let mut note = |moment: &Occupancy| {
            for (track, kernel) in tracks.iter_mut().zip(KERNELS.iter()) {
                track.push(moment.present(kernel));
            }
        };
        for &(until, count) in &self.bins {
            moment.advance(until, count);
            if until >= end {
                break;
            }
            note(&moment);
        }
        note(&moment);
        let summary = |mut track: Vec<f64>| match percentile {
            None => track.iter().sum::<f64>() / track.len() as f64,
            Some(percentile) => {
                let rank = ((track.len() - 1) as f64 * percentile / 100.0).round() as usize;
                *track.select_nth_unstable_by(rank, f64::total_cmp).1
            }
        };
        tracks.into_iter().map(summary).collect()
    }

    fn forget_until(&mut self, time: f64) {
        while let Some((until, count)) = self.bins.pop_front_if(|(until, _)| *until <= time) {
            self.past.advance(until, count);
        }
    }
}

const BINS_PER_LAG: usize = 192;
