//! What a limit is held to, and what is asked of it.

use crate::control::estimator::kalman::ByAccount;
use crate::control::tuning::TUNING;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Goal {
    pub(crate) setpoint: f64,
    pub(crate) hard: f64,
    /// Seconds from an admission until a reading shows all of it.
    pub(crate) lag: f64,
}

/// What one workload asks, in admissions per second.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Demand {
    /// The workload's own.
    pub(crate) account: usize,
    /// The part of its admissions that goes to that account, and to those of its surges.
    pub(crate) mix: ByAccount,
    pub(crate) offered: f64,
    /// As much of it as the dCDN's other limits let in.
    pub(crate) takeable: f64,
    /// Seconds for which an admission goes on bringing viewers.
    pub(crate) ttl: f64,
    pub(crate) has_large_resolvers: bool,
    /// It gets only what the others leave.
    pub(crate) goes_last: bool,
    /// Readings have shown roughly what it costs.
    pub(crate) is_measured: bool,
    /// The most that it may have, while it warms up.
    pub(crate) cap: Option<f64>,
    pub(crate) new_surge: Option<NewSurge>,
}

/// A surge whose stay readings cannot have shown yet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NewSurge {
    pub(crate) account: usize,
    /// Viewers since it began.
    pub(crate) offered: f64,
    pub(crate) admitted: f64,
}

impl Goal {
    /// The level this part of the way from the setpoint up to the hard limit.
    pub(crate) fn raised(self, part: f64) -> f64 {
        self.setpoint + part * (self.hard - self.setpoint)
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        Self { setpoint: self.setpoint * factor, hard: self.hard * factor, ..self }
    }

    /// What even an estimate that is off by its margin stays under.
    pub(crate) fn ceiling(self) -> f64 {
        self.raised(TUNING.ceiling)
    }
}
