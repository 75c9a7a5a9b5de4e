//! A Kalman filter for `usage = base + cost × present + legacy × remaining`.
//!
//! `present` is our admissions that are still there. `base` is usage that is not ours. `legacy` is
//! what was there when we started and fades like our own admissions: without it, a restart under
//! steady load would look as if admissions cost nothing.

use serde::{Deserialize, Serialize};

const BASE: usize = 0;
const COST: usize = 1;
const LEGACY: usize = 2;

/// What the unknowns are multiplied by at one moment.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Point {
    pub(super) present: f64,
    pub(super) remaining: f64,
}

impl Point {
    fn vector(self) -> [f64; 3] {
        [1.0, self.present, self.remaining]
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Estimator {
    mean: [f64; 3],
    covariance: [[f64; 3]; 3],
}

impl Estimator {
    /// Starts over from usage of about `level`. In doubt it is put down to earlier admissions,
    /// which makes admissions look dear rather than free.
    pub(super) fn assume_level(&mut self, level: f64, may_have_base: bool) {
        let (cost, variance) = (self.mean[COST], self.covariance[COST][COST]);
        *self = Self::default();
        self.assume_cost(cost, variance.sqrt());
        self.covariance[BASE][BASE] = if may_have_base { (0.3 * level).powi(2) } else { 0.0 };
        self.covariance[LEGACY][LEGACY] = level.powi(2);
    }

    pub(super) fn assume_cost(&mut self, cost: f64, deviation: f64) {
        self.mean[COST] = cost;
        self.covariance[COST][COST] = deviation.powi(2);
    }

    pub(super) fn has_cost(&self) -> bool {
        self.covariance[COST][COST] > 0.0
    }

    pub(super) fn cost(&self) -> f64 {
        self.mean[COST]
    }

    pub(super) fn usage(&self, point: Point) -> f64 {
        dot(self.mean, point.vector())
    }

    pub(super) fn variance(&self, point: Point) -> f64 {
        dot(self.spread(point.vector()), point.vector()).max(0.0)
    }

    /// Lets the base and the cost wander by these variances.
    pub(super) fn drift(&mut self, base: f64, cost: f64) {
        self.covariance[BASE][BASE] += base;
        self.covariance[COST][COST] += cost;
    }

    pub(super) fn observe(&mut self, point: Point, usage: f64, noise: f64) {
        let spread = self.spread(point.vector());
        let total = self.variance(point) + noise;
        let error = usage - self.usage(point);
        for row in 0..3 {
            self.mean[row] += spread[row] / total * error;
            for column in 0..3 {
                self.covariance[row][column] -= spread[row] * spread[column] / total;
            }
            self.covariance[row][row] = self.covariance[row][row].max(0.0);
        }
        self.keep_non_negative();
    }

    /// The most admissions that may be present while usage, `margin` deviations above its
    /// estimate, stays at `level`. `None` when no number is that safe.
    pub(super) fn most_present(&self, remaining: f64, level: f64, margin: f64) -> Option<f64> {
        // Solves (room - cost × x)² = margin² × variance(x) for the root with room to spare.
        let none = Point { present: 0.0, remaining };
        let (room, cost, square) = (level - self.usage(none), self.cost(), margin * margin);
        let a = cost * cost - square * self.covariance[COST][COST];
        let half_b = room * cost + square * self.spread(none.vector())[COST];
        let c = room * room - square * self.variance(none);
        let root = (half_b * half_b - a * c).sqrt();
        let present = if half_b > 0.0 { c / (half_b + root) } else { (half_b - root) / a };
        (present.is_finite() && cost * present <= room).then_some(present)
    }

    pub(super) fn is_finite(&self) -> bool {
        self.mean.iter().chain(self.covariance.iter().flatten()).all(|value| value.is_finite())
    }

    /// Moves a negative unknown to zero, and the others with it as far as they are correlated.
    fn keep_non_negative(&mut self) {
        for unknown in [LEGACY, BASE, COST] {
            if self.covariance[unknown][unknown] <= 0.0 {
                continue;
            }
            let excess = self.mean[unknown].min(0.0) / self.covariance[unknown][unknown];
            for row in 0..3 {
                self.mean[row] -= self.covariance[row][unknown] * excess;
            }
        }
        self.mean = self.mean.map(|value| value.max(0.0));
    }

    fn spread(&self, vector: [f64; 3]) -> [f64; 3] {
        self.covariance.map(|row| dot(row, vector))
    }
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
