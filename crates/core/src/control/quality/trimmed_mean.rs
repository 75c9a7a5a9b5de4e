//! The interquartile mean, which a quarter of the votes cannot take out of the range of the others.

use super::tuning::{LEAST_VIEWERS, PRIOR_VIEWERS, USUAL_DEVIATION};

#[derive(Clone, Copy, Debug)]
pub(super) struct TrimmedMean {
    pub(super) mean: f64,
    pub(super) error: f64,
    pub(super) viewers: f64,
}

impl TrimmedMean {
    /// Of values with weights; `None` for too few. The standard error is Yuen's, from the winsorized
    /// variance. A few viewers may agree by chance, so that leans on the usual scatter.
    pub(super) fn of(values: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let mut values = Vec::from_iter(values);
        let viewers: f64 = values.iter().map(|it| it.1).sum();
        if viewers < LEAST_VIEWERS {
            return None;
        }
        values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (from, until) = (TRIMMED * viewers, (1.0 - TRIMMED) * viewers);
        let (mut before, mut sum, mut low, mut high) = (0.0, 0.0, f64::MAX, f64::MIN);
        for &(value, weight) in &values {
            let kept = (before + weight).min(until) - from.max(before);
            if kept > 0.0 {
                (sum, low, high) = (sum + kept * value, low.min(value), value);
            }
            before += weight;
        }
        let winsorized =
            || values.iter().map(|&(value, weight)| (value.max(low).min(high), weight));
        let centre = winsorized().map(|(value, weight)| value * weight).sum::<f64>() / viewers;
        let squares: f64 =
            winsorized().map(|(value, weight)| (value - centre).powi(2) * weight).sum();
        let kept = 1.0 - 2.0 * TRIMMED;
        let variance = (squares / kept.powi(2) + PRIOR_VIEWERS * USUAL_DEVIATION.powi(2))
            / (viewers + PRIOR_VIEWERS);
        Some(Self { mean: sum / (until - from), error: (variance / viewers).sqrt(), viewers })
    }

    /// What it is likely to be at least.
    pub(super) fn lower_bound(&self) -> f64 {
        self.mean - self.error
    }
}

/// At each end.
const TRIMMED: f64 = 0.25;

#[cfg(test)]
mod tests {
    use super::*;

    fn of(values: impl IntoIterator<Item = f64>) -> Option<TrimmedMean> {
        TrimmedMean::of(values.into_iter().map(|it| (it, 1.0)))
    }

    #[test]
    fn a_quarter_at_each_end_is_left_out() {
        assert_eq!(of([-1e9, -1e9, 1.0, 2.0, 3.0, 6.0, 1e9, 1e9]).unwrap().mean, 3.0);
        assert!(of([1.0; 4]).is_none());
    }

    #[test]
    fn the_error_is_the_scatter_of_the_mean() {
        let mut rng = fastrand::Rng::with_seed(1);
        let means =
            Vec::from_iter((0..2000).map(|_| of((0..400).map(|_| 2.0 * rng.f64())).unwrap()));
        let scatter = (means.iter().map(|it| (it.mean - 1.0).powi(2)).sum::<f64>() / 2000.0).sqrt();
        let error = means.iter().map(|it| it.error).sum::<f64>() / 2000.0;
        assert!((error / scatter - 1.0).abs() < 0.06, "{error} {scatter}");
    }
}
