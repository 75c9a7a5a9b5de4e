//! How badly the best hypothesis fits. While the truth is like none, coming nearest proves little.

/// The leader's misses of late, in standard deviations.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Misfit {
    mean: f64,
    mean_square: f64,
}

impl Misfit {
    pub(super) fn add(&mut self, miss: f64, weight: f64) {
        let miss = if miss.is_nan() { 0.0 } else { miss.clamp(-5.0, 5.0) };
        self.mean += PACE * weight * (miss - self.mean);
        self.mean_square += PACE * weight * (miss * miss - self.mean_square);
    }

    /// The part of a hypothesis' deficit that one reading forgives. A late source makes the leader
    /// miss either way, but a wrong stay matters only when usage runs away upward.
    pub(super) fn forgives(self, has_hidden_delay: bool, weight: f64, lag: f64) -> f64 {
        if has_hidden_delay && lag < LEAST_LAG {
            0.0
        } else if has_hidden_delay {
            let variances = self.mean_square + 4.0 * self.mean.max(0.0).powi(2);
            (FOR_EACH_VARIANCE * (variances - USUAL_VARIANCES) * weight).clamp(0.0, 0.8)
        } else {
            (FOR_EACH_DEVIATION * (self.mean - USUAL_BIAS) * weight).clamp(0.0, 0.5)
        }
    }
}

/// Seconds. With a shorter lag, ticks and polls alone make the leader miss as a delay would.
const LEAST_LAG: f64 = 10.0;
const PACE: f64 = 0.2;
const USUAL_VARIANCES: f64 = 2.0;
const FOR_EACH_VARIANCE: f64 = 0.05;
const USUAL_BIAS: f64 = 0.8;
const FOR_EACH_DEVIATION: f64 = 0.25;
