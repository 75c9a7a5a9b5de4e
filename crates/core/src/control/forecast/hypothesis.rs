//! One account of where usage comes from, and what it allows.

use serde::{Deserialize, Serialize};

use super::Goal;
use super::estimator::{Estimator, Point};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Hypothesis {
    pub(super) estimator: Estimator,
    /// Otherwise all usage is ours, which is the cautious belief until readings refute it.
    pub(super) may_have_base: bool,
    /// How much worse than the best it has predicted lately.
    pub(super) deficit: f64,
    /// Where the last reading was taken.
    anchor: Point,
    /// The part of that reading which it could not explain.
    surprise: f64,
}

/// A reading, as every hypothesis is shown it.
#[derive(Clone, Copy)]
pub(super) struct Evidence {
    pub(super) value: f64,
    /// Its standard deviation.
    pub(super) scatter: f64,
    /// Below 1 when its window overlaps the last one.
    pub(super) weight: f64,
    /// Lags since the last one.
    pub(super) lags: f64,
    pub(super) hard: f64,
}

impl Hypothesis {
    pub(super) fn new(may_have_base: bool) -> Self {
        Self { may_have_base, ..Self::default() }
    }

    pub(super) fn usage(&self, point: Point) -> f64 {
        self.estimator.usage(point) + self.surprise
    }

    /// The part of the last reading that it puts down to our admissions.
    pub(super) fn ours(&self) -> f64 {
        self.estimator.cost() * self.anchor.present
    }

    /// Returns how far off its prediction was, in standard deviations. `swing` is by how much the
    /// admissions present would differ had the window been a little earlier.
    pub(super) fn observe(&mut self, point: Point, swing: f64, evidence: Evidence) -> f64 {
        let Evidence { value, weight, lags, hard, .. } = evidence;
        let estimator = &mut self.estimator;
        let present = point.present.max(1.0);
        let (of_base, of_cost) = (f64::from(self.may_have_base), f64::from(estimator.has_cost()));
        // A cost of zero must be able to rise again.
        let cost = estimator.cost().max(0.1 * value / present);
        let (base_drift, cost_drift) = (BASE_DRIFT * hard, COST_DRIFT * cost);
        estimator.drift(of_base * base_drift.powi(2) * lags, of_cost * cost_drift.powi(2) * lags);

        let scatter = evidence.scatter.hypot((estimator.cost() * swing).min(value));
        let error = value - estimator.usage(point);
        // An error beyond three deviations is believed at once if it is upward, and only slowly
        // otherwise: one odd reading must never make admissions look free.
        let jump = (error * error / 9.0 - estimator.variance(point) - scatter * scatter).max(0.0);
        let (rise, doubt) = if error > 0.0 { (jump, 0.0) } else { (0.0, jump) };
        estimator.drift(of_base * rise, of_cost * rise / (present * present));
        estimator.observe(point, value, (scatter * scatter + doubt) / weight);
        self.anchor = point;
        self.surprise = (value - estimator.usage(point) - 2.0 * scatter).max(0.0);
        error / scatter
    }

    /// How many admissions may be present: enough to bring the estimate to the setpoint, but so
    /// few that an estimate which is off by its margin still stays under the hard limit.
    pub(super) fn wanted_present(&self, remaining: f64, goal: Goal) -> f64 {
        let estimator = &self.estimator;
        let ceiling = goal.setpoint + 0.75 * (goal.hard - goal.setpoint);
        let others = self.usage(Point { present: 0.0, remaining });
        // Usage that stays when we stop, such as a full cache, must not lock us out for good.
        let setpoint = goal.setpoint.max(others + 0.25 * (ceiling - others));
        let by_estimate = (setpoint - others) / estimator.cost().max(f64::MIN_POSITIVE);

        let by_margin = estimator.most_present(remaining, ceiling - self.surprise, MARGIN);
        // However uncertain the cost, no more than all of the last reading was ours.
        let worst_last = self.usage(self.anchor) + MARGIN * estimator.variance(self.anchor).sqrt();
        let growth = match worst_last <= ceiling {
            true => ceiling / worst_last,
            false => (ceiling - others).max(0.0) / (worst_last - others),
        };
        by_estimate.min(by_margin.unwrap_or(0.0).max(self.anchor.present * growth))
    }
}

/// Standard deviations of caution between the estimate and the ceiling.
const MARGIN: f64 = 2.0;
/// How far the base may wander in one lag, as a part of the hard limit.
const BASE_DRIFT: f64 = 0.01;
/// How far the cost may wander in one lag, as a part of itself.
const COST_DRIFT: f64 = 0.04;
