//! A sequential test of whether readings respond to our admissions.
//!
//! It regresses readings on the load that they should have shown. Over many readings that finds a
//! move which is lost in the noise of any one.

use crate::control::estimator::observation::Observation;
use crate::control::tuning::TUNING;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ResponseTest {
    weight: f64,
    mean_load: f64,
    mean_value: f64,
    /// Sums of products of the distances from those means.
    load_squares: f64,
    products: f64,
}

impl ResponseTest {
    pub(super) fn starting_at((load, value): (f64, f64), weight: f64) -> Self {
        Self { weight, mean_load: load, mean_value: value, ..Self::default() }
    }

    /// Takes a reading and its load. Returns by how much of the load's moves readings have moved,
    /// if that is significant. `threshold` is the least significant move of one reading, and
    /// `likely` the slope that a live source would have.
    pub(super) fn add(
        &mut self,
        (load, value): (f64, f64),
        weight: f64,
        threshold: f64,
        likely: f64,
    ) -> Option<f64> {
        self.weight += weight;
        let apart = load - self.mean_load;
        self.mean_load += apart * weight / self.weight;
        self.mean_value += (value - self.mean_value) * weight / self.weight;
        self.load_squares += weight * apart * (load - self.mean_load);
        self.products += weight * apart * (value - self.mean_value);
        let (slope, least) =
            (self.products / self.load_squares, threshold / self.load_squares.sqrt());
        // Once it is decided either way, it must not outweigh what comes next.
        if slope > least || (least < likely && slope < likely / 2.0) {
            *self = Self::starting_at((load, value), weight);
        }
        (slope > least).then_some(slope)
    }
}

/// A source that fails steps to a wrong value and stays there. One that keeps falling is alive, and
/// shows a crowd that leaves sooner than was forecast.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Decline {
    /// The reading at the last step, and when its window ended.
    last: Option<(f64, f64)>,
    steps: u8,
}

impl Decline {
    /// Takes a reading. Returns whether there have been three significant steps down in a row.
    pub(super) fn goes_on(&mut self, seen: &Observation) -> bool {
        let Observation { sample, noise, .. } = *seen;
        let (value, end) = self.last.get_or_insert((sample.value, sample.window_end));
        let (step, is_apart) =
            (*value - sample.value, sample.window_start() + sample.slack >= *end);
        if is_apart && step.abs() > TUNING.response_deviations[1] * noise {
            (*value, *end) = (sample.value, sample.window_end);
            self.steps = if step > 0.0 { self.steps.saturating_add(1) } else { 0 };
        }
        self.steps >= 3
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_as_small_as_the_noise_is_found_and_noise_alone_is_not() {
        let first_response = |slope: f64| {
            let (mut test, mut rng) = (ResponseTest::default(), fastrand::Rng::with_seed(1));
            (1..10_000).find_map(|count| {
                let (load, noise) = (f64::from(count % 2), 3.4 * (rng.f64() - 0.5));
                Some((count, test.add((load, 50.0 + slope * load + noise), 1.0, 4.5, 1.0)?))
            })
        };
        assert!(matches!(first_response(1.0), Some((20..200, 0.7..1.5))));
        assert_eq!(first_response(0.0), None);
    }
}
