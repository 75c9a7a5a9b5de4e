//! Estimates what an admission costs and how long it stays, from late readings and our own counts.

pub(crate) mod bank;
pub(crate) mod filter;
pub(crate) mod history;
pub(crate) mod hypothesis;
pub(crate) mod kalman;
pub(crate) mod kernel;
pub(crate) mod observation;
pub(crate) mod prior;
#[cfg(test)]
pub(crate) mod tests;

use self::bank::Bank;
use self::history::History;
use self::hypothesis::DELAYS;
use self::kernel::ByKernel;
use self::observation::{Observation, Window};
use super::telemetry::sample::Sample;
use super::tuning::TUNING;

#[derive(Clone, Debug)]
pub(crate) struct Estimator {
    /// Usage from before this time is not of our counting.
    pub(crate) started: f64,
    /// One for each account.
    pub(crate) histories: Vec<History>,
    pub(crate) bank: Bank,
    /// The standard deviation of a reading, as a part of its value.
    pub(crate) noise: f64,
    /// When the window of the last reading that it learned from ended.
    pub(crate) learned_until: Option<f64>,
    /// How many of those have described admissions of ours.
    pub(crate) readings: u32,
    /// By how many deviations the best filter missed the last one.
    last_innovation: f64,
    /// The usage that we started with, while readings stay at it although we shed most requests.
    first_value: Option<f64>,
}

impl Estimator {
    /// We have admitted nobody since `started`. It needs an account before anything else.
    pub(crate) fn new(started: f64) -> Self {
        Self {
            started,
            histories: Vec::new(),
            bank: Bank::default(),
            noise: TUNING.noise[1],
            learned_until: None,
            readings: 0,
            last_innovation: 0.0,
            first_value: None,
        }
    }

    /// For each account, the admissions present at about the time of the last reading.
    pub(crate) fn last_present(&self) -> Vec<ByKernel> {
        let time = self.learned_until.unwrap_or(self.started);
        (0..self.histories.len()).map(|account| self.present(account, time)).collect()
    }

    pub(crate) fn present(&self, account: usize, time: f64) -> ByKernel {
        kernel::present(&self.histories[account].by_age(time))
    }

    /// Seconds by which the source seems to be later than its stated lag.
    pub(crate) fn hidden_delay(&self, lag: f64) -> f64 {
        DELAYS[self.bank.best().assumes().delay] * lag
    }

    /// Sets a reading against the admissions of its time. `demand` is viewers per second.
    pub(crate) fn observe(&self, sample: Sample, demand: f64) -> Observation {
        let is_since_start = sample.window_start() >= self.started;
        let elapsed =
            self.learned_until.filter(|_| is_since_start).map(|it| sample.window_end - it);
        let level = sample.value.max(TUNING.least_level / 4.0 * sample.hard);
        // Prompt readings do not make the world change faster.
        let drift_unit = sample.lag.max(TUNING.drift_seconds.min(30.0 * sample.lag));
        let admitted = |it: &History| it.between(sample.window_start(), sample.window_end);
        let admission_rate = self.histories.iter().map(admitted).sum::<f64>() / sample.window;
        Observation {
            sample,
            level,
            noise: self.noise * level,
            weight: elapsed.map_or(1.0, |elapsed| (elapsed / sample.window).min(1.0)),
            // After a long silence, as much has drifted as is going to.
            drift_time: elapsed.unwrap_or(0.0).min(50.0 * sample.lag) / drift_unit,
            age: (sample.window_end - sample.window / 2.0 - self.started).max(0.0),
            is_level_shift: false,
            admission_rate,
            is_mostly_shed: admission_rate < demand / 4.0,
            windows: self.histories.iter().map(|it| Window::for_each_delay(it, sample)).collect(),
        }
    }

    /// For a reading from before our first admissions.
    pub(crate) fn start_from(&mut self, seen: &Observation) {
        self.bank.start_from(seen);
        (self.learned_until, self.first_value) =
            (Some(seen.sample.window_end), Some(seen.sample.value));
    }

    pub(crate) fn learn(&mut self, seen: &Observation) {
        // Had the usage that we started with been ours, it would have fallen then. Left in doubt, it
        // would hide what our few admissions cost.
        let chance = TUNING.outlier_deviations * seen.noise;
        let has_moved = |first: f64| (seen.sample.value - first).abs() > chance;
        self.first_value.take_if(|first| !seen.is_mostly_shed || has_moved(*first));
        if self.first_value.is_some() {
            self.bank.filters().for_each(|filter| filter.bound_legacy(seen, chance));
        }
        let innovation = self.bank.best().predict(seen);
        self.bank.learn(seen);
        let end = *self.learned_until.insert(seen.sample.window_end);
        let has_admitted = self.histories.iter().any(|it| it.between(f64::MIN, end) >= 1.0);
        self.readings = self.readings.saturating_add(has_admitted.into());

        // A vague prediction, or a reading of next to nothing, says little about the noise.
        let sureness = innovation.noise / (innovation.noise + innovation.variance);
        let weight = TUNING.noise_gain * seen.weight * sureness * seen.sample.value / seen.level;
        // An error that persists is the model's fault, so mostly the change in it counts.
        let size = innovation.size();
        let change = size - std::mem::replace(&mut self.last_innovation, size);
        let square = (0.75 * change * change / 2.0 + 0.25 * size * size).min(9.0);
        let noise = self.noise * (1.0 + weight * (square - 1.0)).sqrt();
        if noise.is_finite() {
            self.noise = noise.clamp(TUNING.noise[0], TUNING.noise[2]);
        }
    }

    /// Removes an account, and gives its admissions to another. Returns those that were present.
    pub(crate) fn merge(&mut self, from: usize, into: usize) -> Vec<ByKernel> {
        let (present, moved) = (self.last_present(), self.histories[from].clone());
        self.bank.merge(from, into, &present);
        self.histories[into].absorb(&moved);
        self.histories.remove(from);
        present
    }

    /// After viewers have left for a reason of ours or for a fault, a reading shows how many are
    /// still there. Returns that part.
    pub(crate) fn count_survivors(&mut self, seen: &Observation) -> f64 {
        let best = self.bank.best();
        let (innovation, base) = (best.predict(seen), best.kalman.get(kalman::BASE).mean);
        let ours = seen.sample.value - innovation.error - base;
        if innovation.error > -TUNING.margin * innovation.noise.sqrt() || ours <= 0.0 {
            return 1.0;
        }
        let part = (1.0 + innovation.error / ours).max(0.0);
        self.histories.iter_mut().for_each(|it| it.keep_only(part, seen.sample.window_end));
        self.bank.keep_only(part);
        part
    }
}
