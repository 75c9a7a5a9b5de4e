//! A Kalman filter for `usage = base + legacy × remaining + Σ cost × present`.
//!
//! `present` is the admissions of one account that are still there. `base` is usage that is not
//! ours. `legacy` is what was there when we started and fades like our own admissions: without it,
//! a restart under steady load would look as if admissions cost nothing.

use crate::control::tuning::TUNING;
use crate::tables::flows::MAX_ACCOUNTS;

pub(crate) type ByAccount = [f64; MAX_ACCOUNTS];

pub(crate) const BASE: usize = 0;
pub(crate) const LEGACY: usize = 1;
/// The index of the first account's cost; the others follow.
pub(crate) const COST: usize = 2;

/// What each part of the state is multiplied by at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Regressors(pub(crate) [f64; COST + MAX_ACCOUNTS]);

#[derive(Clone, Debug)]
pub(crate) struct Kalman {
    size: usize,
    /// The means, and then the covariance row after row.
    numbers: Box<[f64]>,
}

/// A number, and its standard deviation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Estimate {
    pub(crate) mean: f64,
    pub(crate) deviation: f64,
}

impl Regressors {
    pub(crate) fn new(remaining: f64, present: ByAccount) -> Self {
        let mut all = Self::ours(present);
        (all.0[BASE], all.0[LEGACY]) = (1.0, remaining);
        all
    }

    /// The difference that these admissions make.
    pub(crate) fn ours(present: ByAccount) -> Self {
        Self(std::array::from_fn(|at| at.checked_sub(COST).map_or(0.0, |it| present[it])))
    }

    pub(crate) fn present(&self) -> ByAccount {
        std::array::from_fn(|account| self.0[COST + account])
    }
}

impl Estimate {
    pub(crate) fn most(self) -> f64 {
        self.mean + TUNING.margin * self.deviation
    }

    pub(crate) fn least(self) -> f64 {
        (self.mean - TUNING.margin * self.deviation).max(0.0)
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        Self { mean: self.mean * factor, deviation: self.deviation * factor }
    }
}

impl Kalman {
    pub(crate) fn new(
        size: usize,
        mean: impl Fn(usize) -> f64,
        covariance: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let cells = (0..size * size).map(|cell| covariance(cell / size, cell % size));
        Self { size, numbers: (0..size).map(mean).chain(cells).collect() }
    }

    /// A filter whose state is these parts of this one's. A part may be named twice.
    pub(super) fn select(&self, parts: &[usize]) -> Self {
        let covariance = |row: usize, column: usize| self.covariance(parts[row], parts[column]);
        Self::new(parts.len(), |at| self.numbers[parts[at]], covariance)
    }

    pub(crate) fn accounts(&self) -> usize {
        self.size - COST
    }

    pub(crate) fn is_sound(&self) -> bool {
        let is_part_sound = |at| self.numbers[at] >= 0.0 && self.covariance(at, at) >= 0.0;
        self.numbers.iter().all(|it| it.is_finite()) && (0..self.size).all(is_part_sound)
    }

    pub(crate) fn covariance(&self, row: usize, column: usize) -> f64 {
        self.numbers[self.cell(row, column)]
    }

    pub(crate) fn get(&self, part: usize) -> Estimate {
        Estimate { mean: self.numbers[part], deviation: self.covariance(part, part).sqrt() }
    }

    pub(crate) fn cost(&self, account: usize) -> Estimate {
        self.get(COST + account)
    }

    /// Forgets all about a part.
    pub(super) fn reset(&mut self, part: usize, estimate: Estimate) {
        self.scale(part, 0.0);
        self.numbers[part] = estimate.mean;
        self.add_variance(part, estimate.deviation.powi(2));
    }

    pub(crate) fn scale(&mut self, part: usize, factor: f64) {
        self.numbers[part] *= factor;
        for other in 0..self.size {
            self.numbers[self.cell(part, other)] *= factor;
            self.numbers[self.cell(other, part)] *= factor;
        }
    }

    pub(super) fn add_variance(&mut self, part: usize, variance: f64) {
        self.numbers[self.cell(part, part)] += variance;
    }

    pub(crate) fn mean(&self, at: &Regressors) -> f64 {
        dot(&self.numbers[..self.size], &at.0)
    }

    pub(crate) fn usage(&self, at: &Regressors) -> Estimate {
        Estimate { mean: self.mean(at), deviation: dot(&self.project(at), &at.0).max(0.0).sqrt() }
    }

    /// The measurement update. `noise` is the variance of the reading.
    pub(super) fn update(&mut self, at: &Regressors, usage: f64, noise: f64) {
        let (projected, error) = (self.project(at), usage - self.mean(at));
        let total = dot(&projected, &at.0).max(0.0) + noise;
        let (means, covariance) = self.numbers.split_at_mut(self.size);
        for (part, row) in covariance.chunks_mut(self.size).enumerate() {
            let gain = projected[part] / total;
            means[part] += gain * error;
            row.iter_mut().zip(projected).for_each(|(cell, other)| *cell -= gain * other);
            row[part] = row[part].max(0.0);
        }
        // A negative part moves to zero, and the others with it as far as they are correlated.
        for part in [LEGACY, BASE].into_iter().chain(COST..self.size) {
            let row = &covariance[part * self.size..][..self.size];
            if means[part] < 0.0 && row[part] > 0.0 {
                let excess = means[part] / row[part];
                means.iter_mut().zip(row).for_each(|(mean, cell)| *mean -= cell * excess);
            }
        }
        means.iter_mut().for_each(|mean| *mean = mean.max(0.0));
    }

    /// How many times `step` can be added to `from` before the estimate of usage, plus `margin`
    /// deviations, reaches `level`. The margin may be negative.
    pub(crate) fn steps_to(
        &self,
        level: f64,
        margin: f64,
        from: &Regressors,
        step: &Regressors,
    ) -> f64 {
        let (usage, cost, projected) = (self.usage(from), self.mean(step), self.project(step));
        let (room, square) = (level - usage.mean, margin * margin);
        if room <= margin * usage.deviation {
            return 0.0;
        }
        // The roots of (room - cost × x)² = margin² × variance(x).
        let a = cost * cost - square * dot(&projected, &step.0);
        let half_b = room * cost + square * dot(&projected, &from.0);
        let c = room * room - square * usage.deviation.powi(2);
        let root = (half_b * half_b - a * c).max(0.0).sqrt();
        match () {
            () if margin >= 0.0 => c / (half_b + root).max(0.0),
            () if a > 0.0 => (half_b + root) / a,
            () => f64::INFINITY,
        }
    }

    /// The covariance times the regressors.
    fn project(&self, at: &Regressors) -> [f64; COST + MAX_ACCOUNTS] {
        let mut projected = Regressors::default().0;
        let rows = self.numbers[self.size..].chunks_exact(self.size);
        projected.iter_mut().zip(rows).for_each(|(sum, row)| *sum = dot(row, &at.0));
        projected
    }

    fn cell(&self, row: usize, column: usize) -> usize {
        (1 + row) * self.size + column
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn present(count: f64) -> ByAccount {
        [count, 0.0, 0.0, 0.0, 0.0]
    }

    #[test]
    fn two_loads_tell_the_base_from_the_cost() {
        let mut kalman = Kalman::new(3, |_| 0.0, |row, column| f64::from(row == column) * 1e6);
        for count in [10.0, 30.0] {
            kalman.update(&Regressors::new(0.0, present(count)), 7.0 + 2.0 * count, 1e-4);
        }
        let found = [BASE, COST].map(|part| (kalman.get(part).mean * 100.0).round());
        assert_eq!(found, [700.0, 200.0]);
    }

    #[test]
    fn steps_end_where_the_estimate_and_its_margin_meet_the_level() {
        let kalman = Kalman::new(3, |_| 1.0, |row, column| if row == column { 0.04 } else { 0.01 });
        let (from, step) = (Regressors::new(0.0, present(5.0)), Regressors::ours(present(2.0)));
        for margin in [2.0, 0.0, -2.0] {
            let steps = kalman.steps_to(50.0, margin, &from, &step);
            let usage = kalman.usage(&Regressors::new(0.0, present(5.0 + 2.0 * steps)));
            assert!((usage.mean + margin * usage.deviation - 50.0).abs() < 1e-6, "{margin}");
        }
        assert_eq!(kalman.steps_to(7.0, 2.0, &from, &step), 0.0);
        assert_eq!(kalman.steps_to(50.0, -6.0, &from, &step), f64::INFINITY);
    }
}
