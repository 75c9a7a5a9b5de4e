//! A reading, and the admissions that were present while it was taken.

use super::history::History;
use super::hypothesis::DELAYS;
use super::kernel::{self, ByKernel};
use crate::control::telemetry::sample::Sample;
use crate::control::tuning::TUNING;

#[derive(Clone, Debug)]
pub(crate) struct Observation {
    pub(crate) sample: Sample,
    /// The value, but no less than can be told from nothing.
    pub(crate) level: f64,
    /// The standard deviation of the reading.
    pub(crate) noise: f64,
    /// Below 1 when its window overlaps the last one.
    pub(crate) weight: f64,
    /// The time since the last one, in the unit by which costs and the base drift.
    pub(super) drift_time: f64,
    /// Seconds from our start to the middle of the window.
    pub(super) age: f64,
    /// It is an outlier that another has confirmed.
    pub(crate) is_level_shift: bool,
    /// Per second, in its window.
    pub(crate) admission_rate: f64,
    /// Whether that was under a quarter of the demand.
    pub(crate) is_mostly_shed: bool,
    /// By account and delay.
    pub(super) windows: Vec<[Window; DELAYS.len()]>,
}

/// The admissions present under each kernel, summed up as the metric is.
#[derive(Clone, Debug)]
pub(super) struct Window {
    pub(super) present: ByKernel,
    /// How far that may be off, since the time of the window and the stay are only about known.
    pub(super) error: ByKernel,
}

impl Observation {
    /// Whether an account had admitted anybody shortly before it.
    pub(crate) fn shows(&self, account: usize) -> bool {
        self.windows[account][0].present[kernel::Kernel::nearest(self.sample.lag)] >= 0.5
    }
}

impl Window {
    pub(super) fn for_each_delay(history: &History, sample: Sample) -> [Self; DELAYS.len()] {
        let seen_after =
            |lags: f64| summary(history, sample, lags * sample.lag + sample.slack / 2.0, 1);
        let mut sooner = [0.0; _];
        std::array::from_fn(|delay| {
            let next = DELAYS.get(delay + 1).map_or(1.5 * DELAYS[delay], |next| *next);
            let later = seen_after(DELAYS[delay].midpoint(next));
            let sooner = std::mem::replace(&mut sooner, later);
            if delay == 0 {
                let slack = sample.slack.max(TUNING.least_timing_error);
                let [latest, earliest] = [0.0, slack].map(|it| summary(history, sample, it, 8));
                return Self::between(&latest, &earliest, (sample.slack / slack / 2.0) as f32);
            }
            // While the first admissions may or may not have shown, a reading says nothing of them.
            let sooner = std::array::from_fn(|at| if later[at] < 1e-3 { 0.0 } else { sooner[at] });
            Self::between(&sooner, &later, 0.5)
        })
    }

    fn between(one: &ByKernel, other: &ByKernel, part: f32) -> Self {
        let present = std::array::from_fn(|at| one[at] + part * (other[at] - one[at]));
        let error = |at: usize| (one[at] - other[at]).abs() + kernel::grid_error(at, &present);
        Self { present, error: std::array::from_fn(error) }
    }
}

/// The percentile or the mean of those present, from some even steps through an earlier window.
fn summary(history: &History, sample: Sample, earlier: f64, steps: usize) -> ByKernel {
    let time = |step| sample.window_end - earlier - sample.window * step as f64 / steps as f64;
    let moments = Vec::from_iter((0..=steps).map(|it| kernel::present(&history.by_age(time(it)))));
    let mut values = vec![0.0; steps + 1];
    std::array::from_fn(|kernel| {
        values.iter_mut().zip(&moments).for_each(|(value, moment)| *value = moment[kernel]);
        let Some(percentile) = sample.percentile else {
            return (values.iter().sum::<f32>() - values[0].midpoint(values[steps])) / steps as f32;
        };
        values.sort_unstable_by(f32::total_cmp);
        let rank = steps as f32 * (percentile as f32 / 100.0).min(1.0);
        let below = (rank as usize).min(steps - 1);
        values[below] + (rank - below as f32) * (values[below + 1] - values[below])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_is_summed_up_as_its_metric_is_and_is_earlier_under_a_delay() {
        let mut history = History::default();
        history.add(0.0, 100.0, 100.0);
        let never_leave = kernel::KERNEL_COUNT - 1;
        for (percentile, expected) in [(None, [95.0, 91.0]), (Some(90.0), [99.0, 95.0])] {
            let sample = Sample { percentile, ..Sample::example(0.0, 100.0) };
            let windows = Window::for_each_delay(&history, sample);
            assert_eq!([0, 1].map(|delay| windows[delay].present[never_leave].round()), expected);
        }
    }
}
