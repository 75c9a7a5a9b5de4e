//! A Kalman filter for `usage = base + legacy × remaining + Σ cost × present`.
//!
//! `present` is the admissions of one account that are still there. `base` is usage that is not
//! ours. `legacy` is what was there when we started and fades like our own admissions: without it,
//! a restart under steady load would look as if admissions cost nothing.

use super::{ByAccount, MAX_ACCOUNTS};

pub(super) const BASE: usize = 0;
pub(super) const LEGACY: usize = 1;
/// The place of the first account's cost; the others follow.
pub(super) const COST: usize = 2;
const MOST_UNKNOWNS: usize = COST + MAX_ACCOUNTS;

/// What the unknowns are multiplied by at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Point([f64; MOST_UNKNOWNS]);

#[derive(Clone, Debug)]
pub(super) struct Estimator {
    mean: Vec<f64>,
    /// Row after row.
    covariance: Vec<f64>,
}

/// A number, and its standard deviation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Estimate {
    pub(super) mean: f64,
    pub(super) deviation: f64,
}

impl Point {
    pub(super) fn new(remaining: f64, present: ByAccount) -> Self {
        let mut point = Self::change(present);
        (point.0[BASE], point.0[LEGACY]) = (1.0, remaining);
        point
    }

    /// The difference that these admissions make.
    pub(super) fn change(present: ByAccount) -> Self {
        Self(std::array::from_fn(|at| at.checked_sub(COST).map_or(0.0, |account| present[account])))
    }

    pub(super) fn legacy(remaining: f64) -> Self {
        Self(std::array::from_fn(|at| if at == LEGACY { remaining } else { 0.0 }))
    }

    pub(super) fn of_factors(factors: &[f32]) -> Self {
        Self(std::array::from_fn(|at| factors.get(at).map_or(0.0, |&it| it.into())))
    }

    pub(super) fn factors(self) -> [f64; MOST_UNKNOWNS] {
        self.0
    }

    pub(super) fn remaining(&self) -> f64 {
        self.0[LEGACY]
    }

    pub(super) fn plus(self, change: Self, times: f64) -> Self {
        Self(std::array::from_fn(|at| self.0[at] + times * change.0[at]))
    }

    pub(super) fn present(&self, account: usize) -> f64 {
        self.0[COST + account]
    }

    pub(super) fn set_present(&mut self, account: usize, present: f64) {
        self.0[COST + account] = present;
    }

    pub(super) fn without_ours(&self) -> Self {
        Self::new(self.0[LEGACY], ByAccount::default())
    }
}

impl Estimate {
    pub(super) fn most(self) -> f64 {
        self.mean + MARGIN * self.deviation
    }

    pub(super) fn least(self) -> f64 {
        (self.mean - MARGIN * self.deviation).max(0.0)
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self { mean: self.mean * factor, deviation: self.deviation * factor }
    }
}

impl Estimator {
    pub(super) fn new() -> Self {
        Self::of(vec![0.0; COST], vec![0.0; COST * COST])
    }

    pub(super) fn of(mean: Vec<f64>, covariance: Vec<f64>) -> Self {
        Self { mean, covariance }
    }

    /// The means, and then the upper half of the covariance.
    pub(super) fn numbers(&self) -> impl Iterator<Item = f64> {
        let rows = self.covariance.chunks(self.mean.len()).enumerate();
        self.mean.iter().chain(rows.flat_map(|(at, row)| &row[at..])).copied()
    }

    pub(super) fn of_numbers(accounts: usize, numbers: &[f32]) -> Self {
        let size = COST + accounts;
        let (mean, half) = numbers.split_at(size);
        let mut covariance = vec![0.0; size * size];
        let cells = (0..size).flat_map(|row| (row..size).map(move |column| (row, column)));
        for ((row, column), &value) in cells.zip(half) {
            covariance[row * size + column] = value.into();
            covariance[column * size + row] = value.into();
        }
        Self::of(mean.iter().map(|&it| it.into()).collect(), covariance)
    }

    pub(super) fn accounts(&self) -> usize {
        self.mean.len() - COST
    }

    pub(super) fn is_sound(&self, accounts: usize) -> bool {
        let size = COST + accounts;
        (self.mean.len(), self.covariance.len()) == (size, size * size)
            && self.mean.iter().all(|mean| (0.0..f64::INFINITY).contains(mean))
            && self.covariance.iter().all(|value| value.is_finite())
            && (0..size).all(|at| self.covariance[at * size + at] >= 0.0)
    }

    pub(super) fn add_account(&mut self) {
        let rows = self
            .covariance
            .chunks(self.mean.len())
            .flat_map(|row| row.iter().copied().chain([0.0]));
        self.covariance = rows.collect();
        self.mean.push(0.0);
        self.covariance.resize(self.mean.len().pow(2), 0.0);
    }

    pub(super) fn get(&self, unknown: usize) -> Estimate {
        let variance = self.covariance[unknown * self.mean.len() + unknown];
        Estimate { mean: self.mean[unknown], deviation: variance.sqrt() }
    }

    pub(super) fn cost(&self, account: usize) -> Estimate {
        self.get(COST + account)
    }

    /// Forgets all about an unknown.
    pub(super) fn assume(&mut self, unknown: usize, estimate: Estimate) {
        self.scale(unknown, 0.0);
        self.mean[unknown] = estimate.mean;
        self.doubt(unknown, estimate.deviation.powi(2));
    }

    pub(super) fn scale(&mut self, unknown: usize, factor: f64) {
        let size = self.mean.len();
        self.mean[unknown] *= factor;
        for other in 0..size {
            self.covariance[unknown * size + other] *= factor;
            self.covariance[other * size + unknown] *= factor;
        }
    }

    pub(super) fn doubt(&mut self, unknown: usize, variance: f64) {
        self.covariance[unknown * self.mean.len() + unknown] += variance;
    }

    /// Doubts several unknowns together: they are off by the same multiple of `direction`.
    pub(super) fn doubt_along(&mut self, direction: Point, variance: f64) {
        for (row, one) in self.covariance.chunks_mut(self.mean.len()).zip(direction.0) {
            row.iter_mut()
                .zip(direction.0)
                .for_each(|(cell, other)| *cell += variance * one * other);
        }
    }

    pub(super) fn usage(&self, point: Point) -> f64 {
        dot(&self.mean, &point.0)
    }

    pub(super) fn variance(&self, point: Point) -> f64 {
        dot(&self.spread(point), &point.0).max(0.0)
    }

    pub(super) fn observe(&mut self, point: Point, usage: f64, noise: f64) {
        let (spread, size) = (self.spread(point), self.mean.len());
        let total = dot(&spread, &point.0).max(0.0) + noise;
        let error = usage - self.usage(point);
        for (at, row) in self.covariance.chunks_mut(size).enumerate() {
            let gain = spread[at] / total;
            self.mean[at] += gain * error;
            row.iter_mut().zip(spread).for_each(|(cell, spread)| *cell -= gain * spread);
            row[at] = row[at].max(0.0);
        }
        self.keep_non_negative();
    }

    /// Narrows the doubt about a cost to `deviation`, without moving any estimate.
    pub(super) fn narrow(&mut self, account: usize, deviation: f64) {
        let cost = self.cost(account);
        if cost.deviation > 1.01 * deviation {
            let mut alone = Point::default();
            alone.set_present(account, 1.0);
            self.observe(alone, cost.mean, (deviation.powi(-2) - cost.deviation.powi(-2)).recip());
        }
    }

    /// How many times `step` can be added to `from` while usage, a margin above its estimate,
    /// stays at `level`. `None` when no number is that safe.
    pub(super) fn most_steps(&self, from: Point, step: Point, level: f64) -> Option<f64> {
        // Solves (room - cost × x)² = margin² × variance(x) for the root with room to spare.
        let (room, cost, square) = (level - self.usage(from), self.usage(step), MARGIN * MARGIN);
        let spread = self.spread(step);
        let a = cost * cost - square * dot(&spread, &step.0);
        let half_b = room * cost + square * dot(&spread, &from.0);
        let c = room * room - square * self.variance(from);
        let root = (half_b * half_b - a * c).sqrt();
        let steps = if half_b > 0.0 { c / (half_b + root) } else { (half_b - root) / a };
        (steps.is_finite() && cost * steps <= room).then_some(steps)
    }

    /// Moves a negative unknown to zero, and the others with it as far as they are correlated.
    fn keep_non_negative(&mut self) {
        let size = self.mean.len();
        for unknown in [LEGACY, BASE].into_iter().chain(COST..size) {
            let row = &self.covariance[unknown * size..][..size];
            if self.mean[unknown] < 0.0 && row[unknown] > 0.0 {
                let excess = self.mean[unknown] / row[unknown];
                self.mean.iter_mut().zip(row).for_each(|(mean, cell)| *mean -= cell * excess);
            }
        }
        self.mean.iter_mut().for_each(|mean| *mean = mean.max(0.0));
    }

    fn spread(&self, point: Point) -> [f64; MOST_UNKNOWNS] {
        let mut spread = [0.0; MOST_UNKNOWNS];
        let rows = self.covariance.chunks_exact(self.mean.len());
        spread.iter_mut().zip(rows).for_each(|(sum, row)| *sum = dot(row, &point.0));
        spread
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Standard deviations of caution.
pub(super) const MARGIN: f64 = 2.0;
