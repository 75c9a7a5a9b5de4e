//! Distributions of how long an admission stays, and what each leaves of past admissions.

use std::sync::LazyLock;

/// An Erlang distribution of stays. One stage is memoryless, like viewers who may leave at any
/// moment, and eight give stays of about the same length. With none, every stay is exactly as
/// long, like an episode.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kernel {
    /// The mean, in seconds.
    pub(crate) stay: f64,
    pub(crate) stages: usize,
}

/// A number for each kernel.
pub(crate) type ByKernel = [f32; KERNEL_COUNT];
/// Admissions in each band of [`AGES`].
pub(crate) type ByAge = [f32; AGE_COUNT];

/// From half a second to five days. Stored models depend on this list.
pub(crate) static KERNELS: LazyLock<[Kernel; KERNEL_COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|at| match at {
        ..MEMORYLESS => Kernel { stay: 0.5 * 1.5f64.powi(at as i32), stages: 1 },
        MEMORYLESS..STAGED => {
            Kernel { stay: 8.0 * ((at - MEMORYLESS) as f64 / 2.0).exp2(), stages: 8 }
        }
        STAGED.. => Kernel { stay: AGES[at - STAGED + 37], stages: 0 },
    })
});

/// The edges of the bands of age, in seconds: four to each doubling, up to 19 days. Every fixed
/// stay ends on an edge.
pub(crate) static AGES: LazyLock<[f64; AGE_COUNT + 1]> = LazyLock::new(|| {
    std::array::from_fn(|at| if at == 0 { 0.0 } else { 30.0 * ((at as f64 - 37.0) / 4.0).exp2() })
});

/// For each band of age, the part of its admissions that is still present.
static SURVIVAL: LazyLock<Vec<ByKernel>> = LazyLock::new(|| {
    by_band(|kernel, from, to| kernel.stay * (kernel.remaining(from) - kernel.remaining(to)))
});

/// For each band of age, the part of its admissions that leaves in a second. Of a fixed stay, only
/// those who have just left are counted, since the true stay may be a little longer.
static DEPARTURES: LazyLock<Vec<ByKernel>> =
    LazyLock::new(|| by_band(|kernel, from, to| kernel.survival(from) - kernel.survival(to)));

impl Kernel {
    /// The memoryless kernel whose stay is nearest.
    pub(crate) fn nearest(stay: f64) -> usize {
        ((stay / 0.5).log(1.5).round() as usize).min(MEMORYLESS - 1)
    }

    /// The chance that an admission of this age is in each stage.
    pub(crate) fn stage_chances(self, age: f64) -> impl Iterator<Item = f64> {
        let steps = age.max(0.0) * self.stages as f64 / self.stay;
        // Smaller chances would be subnormal in single precision, and slow.
        let first = if steps < 50.0 { (-steps).exp() } else { 0.0 };
        (1..=self.stages).scan(first, move |chance, next| {
            Some(std::mem::replace(chance, *chance * steps / next as f64))
        })
    }

    /// The part of a steady load that is left `elapsed` seconds after its arrivals stopped.
    pub(crate) fn remaining(self, elapsed: f64) -> f64 {
        if self.stages == 0 {
            return (1.0 - elapsed / self.stay).clamp(0.0, 1.0);
        }
        if elapsed > 50.0 * self.stay {
            return 0.0;
        }
        let stages_left = self.stage_chances(elapsed).zip((1..=self.stages).rev());
        stages_left.map(|(chance, left)| chance * left as f64).sum::<f64>() / self.stages as f64
    }

    fn survival(self, age: f64) -> f64 {
        if self.stages == 0 { f64::from(age <= self.stay) } else { self.stage_chances(age).sum() }
    }
}

/// How many are present under each kernel.
pub(crate) fn present(admitted: &ByAge) -> ByKernel {
    convolve(admitted, &SURVIVAL)
}

/// How many leave in a second under each kernel.
pub(crate) fn departures(admitted: &ByAge) -> ByKernel {
    convolve(admitted, &DEPARTURES)
}

/// By how much the count under a kernel would differ for a stay between it and the next, beyond
/// what another cost would make up for. That is large only while a crowd is leaving.
pub(super) fn grid_error(kernel: usize, present: &ByKernel) -> f32 {
    let like = |other: usize| {
        let is_like = KERNELS.get(other).is_some_and(|it| it.stages == KERNELS[kernel].stages);
        if is_like { other } else { kernel }
    };
    let (shorter, longer) = (like(kernel.wrapping_sub(1)), like(kernel + 1));
    let as_steady = |at: usize| present[at] * (KERNELS[kernel].stay / KERNELS[at].stay) as f32;
    let steadily = as_steady(longer) - as_steady(shorter);
    (present[longer] - present[shorter]).abs().min(steadily.abs()) / 2.0
}

/// Whether two kernels disagree by more than a steady or a growing load would make them. A crowd is
/// then leaving, and no cost under one stands for a cost under the other.
pub(super) fn is_leaving(one: usize, other: usize, present: &ByKernel) -> bool {
    let steadily = KERNELS[one].stay / KERNELS[other].stay;
    let usual = steadily.min(1.0) / 1.5..steadily.max(1.0) * 1.5;
    !usual.contains(&f64::from(present[one] / present[other]))
}

fn by_band(integral: impl Fn(Kernel, f64, f64) -> f64) -> Vec<ByKernel> {
    let mean = |ages: &[f64]| {
        KERNELS.map(|kernel| (integral(kernel, ages[0], ages[1]) / (ages[1] - ages[0])) as f32)
    };
    AGES.windows(2).map(mean).collect()
}

fn convolve(admitted: &ByAge, weights: &[ByKernel]) -> ByKernel {
    let mut sums = [0.0; KERNEL_COUNT];
    for (count, weights) in admitted.iter().zip(weights).filter(|(count, _)| **count > 0.0) {
        sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += count * weight);
    }
    sums
}

pub(crate) const KERNEL_COUNT: usize = STAGED + 35;
/// The kernels that have stages come first.
pub(crate) const STAGED: usize = MEMORYLESS + 24;
const MEMORYLESS: usize = 35;
const AGE_COUNT: usize = 100;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_rate_gives_littles_law_under_every_kernel() {
        let one_a_second = std::array::from_fn(|at| (AGES[at + 1] - AGES[at]) as f32);
        let (present, departures) = (present(&one_a_second), departures(&one_a_second));
        for (at, kernel) in KERNELS.iter().enumerate().filter(|(_, it)| it.stay < 1e5) {
            assert!((f64::from(present[at]) / kernel.stay - 1.0).abs() < 1e-3, "{kernel:?}");
            assert!((departures[at] - 1.0).abs() < 1e-3, "{kernel:?}");
        }
    }

    #[test]
    fn the_stays_are_those_of_stored_models() {
        let stays = [0, 34, 35, 58, 59, 93].map(|at| KERNELS[at].stay.round());
        assert_eq!(stays, [1.0, 485_370.0, 8.0, 23_170.0, 30.0, 10_861.0]);
    }
}
