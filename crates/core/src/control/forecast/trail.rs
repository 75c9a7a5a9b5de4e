//! A coarse record of the admissions present over many lags, for a source that is later than it
//! says.

use std::collections::VecDeque;

use super::Sample;
use super::guess::DELAYS;
use super::history::{Moment, Present};
use super::kernel::KERNEL_COUNT;
use super::onset::Lateness;

#[derive(Clone, Debug, Default)]
pub(super) struct Trail {
    /// The last one is still being added to.
    stretches: VecDeque<Stretch>,
}

/// The mean over some moments.
#[derive(Clone, Debug)]
struct Stretch {
    first: f64,
    last: f64,
    moments: f32,
    /// By account and kernel.
    present: Vec<[f32; KERNEL_COUNT]>,
}

impl Trail {
    pub(super) fn is_empty(&self) -> bool {
        self.stretches.is_empty()
    }

    pub(super) fn add_account(&mut self) {
        self.stretches.iter_mut().for_each(|stretch| stretch.present.push([0.0; KERNEL_COUNT]));
    }

    pub(super) fn merge(&mut self, from: usize, into: usize) {
        for stretch in &mut self.stretches {
            let moved = std::mem::replace(&mut stretch.present[from], [0.0; KERNEL_COUNT]);
            stretch.present[into].iter_mut().zip(moved).for_each(|(sum, count)| *sum += count);
        }
    }

    pub(super) fn record(&mut self, moment: &Moment, lag: f64) {
        let (at, length) = (moment.at, lag / STRETCHES_PER_LAG as f64);
        // The first stays a single moment, since it stands for all earlier time.
        if self.stretches.len() < 2
            || self.stretches.back().is_some_and(|it| at - it.first >= length)
        {
            let present = vec![[0.0; KERNEL_COUNT]; moment.accounts.len()];
            self.stretches.push_back(Stretch { first: at, last: at, moments: 0.0, present });
            self.stretches.drain(..self.stretches.len().saturating_sub(LAGS * STRETCHES_PER_LAG));
        }
        let Some(stretch) = self.stretches.back_mut() else { return };
        (stretch.last, stretch.moments) = (at, stretch.moments + 1.0);
        for (means, account) in stretch.present.iter_mut().zip(&moment.accounts) {
            for (mean, present) in means.iter_mut().zip(account.present_by_kernel()) {
                *mean += (present as f32 - *mean) / stretch.moments;
            }
        }
    }

    /// What a reading would describe under each delay.
    pub(super) fn delayed(
        &self,
        account: usize,
        sample: Sample,
        lag: f64,
        lateness: Option<Lateness>,
    ) -> [[Present; KERNEL_COUNT]; DELAYS.len()] {
        // Over a short time the load moves one way, so a percentile is its value at some moment.
        let rank = sample.percentile.map_or(0.5, |percentile| (percentile / 100.0).min(1.0)) as f32;
        let seen_after = |lags: f64| {
            let earlier = lags * lag + sample.slack / 2.0;
            let [first, last] = [0.8, 0.2]
                .map(|part| self.at(account, sample.window_end - part * sample.window - earlier));
            std::array::from_fn::<_, KERNEL_COUNT, _>(|kernel| {
                let (least, most) =
                    (first[kernel].min(last[kernel]), first[kernel].max(last[kernel]));
                f64::from(least + rank * (most - least))
            })
        };
        let mut sooner = [0.0; KERNEL_COUNT];
        std::array::from_fn(|delay| {
            let next = DELAYS.get(delay + 1).unwrap_or(&(LAGS as f64));
            let later = seen_after(DELAYS[delay].midpoint(*next));
            let sooner = std::mem::replace(&mut sooner, later);
            if let Some(timed) = lateness.filter(|it| delay > 0 && it.delay() == delay) {
                let [sooner, later] = [timed.least, timed.most].map(seen_after);
                return std::array::from_fn(|at| Present::between([sooner[at], later[at]]));
            }
            // While the first admissions may or may not have shown, a reading says nothing of their cost.
            let between = |kernel: usize| Present::between([sooner[kernel], later[kernel]]);
            std::array::from_fn(|kernel| {
                if later[kernel] < 1e-3 { Present::default() } else { between(kernel) }
            })
        })
    }

    fn at(&self, account: usize, time: f64) -> [f32; KERNEL_COUNT] {
        let middle = |stretch: &Stretch| stretch.first.midpoint(stretch.last);
        let next = self.stretches.partition_point(|stretch| middle(stretch) <= time);
        let before = &self.stretches[next.saturating_sub(1)];
        let after = self.stretches.get(next).unwrap_or(before);
        let part =
            ((time - middle(before)) / (middle(after) - middle(before)).max(1e-6)).clamp(0.0, 1.0);
        let (before, after) = (&before.present[account], &after.present[account]);
        std::array::from_fn(|kernel| {
            before[kernel] + part as f32 * (after[kernel] - before[kernel])
        })
    }
}

const STRETCHES_PER_LAG: usize = 4;
const LAGS: usize = 17;
