//! The histories of all accounts as they are stored: what each had admitted by some moment, and
//! even bins from then on. Times count from the model's own.

use serde::{Deserialize, Serialize};

use crate::control::estimator::Estimator;
use crate::control::estimator::history::History;
use crate::control::estimator::kernel::{self, AGES, KERNELS};

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct StoredHistory {
    pub(super) started: f64,
    pub(super) past_at: f32,
    pub(super) past: Vec<Past>,
    /// When each ends, and its admissions by account.
    pub(super) bins: Vec<(f32, Vec<f32>)>,
    pub(super) open_bin: Vec<f32>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Past {
    /// The admissions in each stage of each kernel.
    pub(super) stages: Vec<f32>,
    /// Times and totals, each as its distance from the last. They may not reach back to the start.
    pub(super) arrivals: Vec<(f32, f32)>,
}

impl StoredHistory {
    pub(super) fn of(estimator: &Estimator, now: f64, lag: f64) -> Self {
        let histories = || estimator.histories.iter();
        let before_now = |bins: u32| lag * f64::from(bins) / 16.0;
        let bin = |at| {
            let admitted =
                histories().map(|it| it.between(now - before_now(at + 1), now - before_now(at)));
            (-before_now(at) as f32, admitted.map(|it| it.max(0.0) as f32).collect())
        };
        Self {
            started: estimator.started - now,
            past_at: -before_now(32) as f32,
            past: histories()
                .map(|it| Past::of(it, now - before_now(32), before_now(32)))
                .collect(),
            bins: (0..32).rev().map(bin).collect(),
            open_bin: histories().map(|_| 0.0).collect(),
        }
    }

    pub(super) fn is_sound(&self, accounts: usize) -> bool {
        let are_counts =
            |all: &[f32], len| all.len() == len && all.iter().all(|it| (0.0..1e30).contains(it));
        let is_past = |it: &Past| {
            are_counts(&it.stages, stage_count())
                && it
                    .arrivals
                    .first()
                    .is_some_and(|(time, total)| time.is_finite() && total.is_finite())
                && it.arrivals.is_sorted_by(|a, b| a.0 <= b.0 && a.1 <= b.1)
                && it.arrivals.last() == Some(&(0.0, 0.0))
        };
        let ends = self.bins.iter().map(|(end, _)| *end);
        self.started.is_finite()
            && self.past.len() == accounts
            && self.past.iter().all(is_past)
            && self
                .bins
                .iter()
                .map(|it| &it.1)
                .chain([&self.open_bin])
                .all(|it| are_counts(it, accounts))
            && [-1e12, self.past_at].into_iter().chain(ends).chain([0.0]).is_sorted()
    }

    /// `kernel` is the account's most likely one.
    pub(super) fn restored(&self, account: usize, kernel: usize, now: f64) -> History {
        let mut from = now + f64::from(self.past_at);
        let mut history = self.past[account].restored(kernel, from);
        for (end, admitted) in
            self.bins.iter().map(|(end, all)| (*end, all)).chain([(0.0, &self.open_bin)])
        {
            let until = now + f64::from(end);
            history.add(std::mem::replace(&mut from, until), until, admitted[account].into());
        }
        history
    }
}

impl Past {
    fn of(history: &History, time: f64, age: f64) -> Self {
        let mut stages = vec![0.0; stage_count()];
        for (ages, count) in AGES.windows(2).zip(history.by_age(time)).filter(|it| it.1 > 0.0) {
            let chances = KERNELS.iter().flat_map(|it| it.stage_chances(ages[0].midpoint(ages[1])));
            stages.iter_mut().zip(chances).for_each(|(sum, chance)| *sum += count * chance as f32);
        }
        let mut total = 0f64;
        let points = history.thinned(time, time + age, 0.07);
        let since = |&(then, _): &(f64, f64)| {
            total = total.max(history.between(then, time));
            ((then - time) as f32, -total as f32)
        };
        let mut arrivals = Vec::from_iter(points.iter().rev().map(since));
        arrivals.reverse();
        Self { stages, arrivals }
    }

    fn restored(&self, kernel: usize, time: f64) -> History {
        let mut history = History::default();
        for pair in self.arrivals.windows(2) {
            let [from, until] = [0, 1].map(|at| time + f64::from(pair[at].0));
            history.add(from, until, (pair[1].1 - pair[0].1).into());
        }
        // Those in the stages whom the arrivals do not account for came steadily before them.
        let first = KERNELS[..kernel].iter().map(|it| it.stages).sum();
        let staged: f32 = self.stages[first..][..KERNELS[kernel].stages].iter().sum();
        let missing = f64::from(staged - kernel::present(&history.by_age(time))[kernel]);
        let (kernel, oldest) = (KERNELS[kernel], -f64::from(self.arrivals[0].0));
        if missing > 0.02 * f64::from(staged) && kernel.remaining(oldest) > 0.02 {
            let (until, seconds) = (time - oldest, 5.0 * kernel.stay);
            history.add_earlier(until - seconds, until, 5.0 * missing / kernel.remaining(oldest));
        }
        history
    }
}

pub(super) fn stage_count() -> usize {
    KERNELS.iter().map(|it| it.stages).sum()
}
