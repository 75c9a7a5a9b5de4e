//! Guesses at how long one admission stays, and the admissions that would remain under each.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::arrivals::Arrivals;

/// A distribution of stays. Most are a chain of exponential stages: one stage is memoryless, like
/// viewers who may leave at any moment, and eight give stays of about the same length. With none,
/// every stay is exactly as long, like an episode.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kernel {
    /// The mean, in seconds.
    pub(super) stay: f64,
    stages: usize,
    /// Where its stages begin in an [`Occupancy`].
    offset: usize,
}

/// From half a second to five days. Stored models depend on this list.
pub(super) static KERNELS: LazyLock<[Kernel; KERNEL_COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|at| match at {
        ..MEMORYLESS => Kernel { stay: 0.5 * 1.5f64.powi(at as i32), stages: 1, offset: at },
        MEMORYLESS..STAGED => Kernel {
            stay: 8.0 * 2f64.powf((at - MEMORYLESS) as f64 / 2.0),
            stages: TIMED_STAGES,
            offset: MEMORYLESS + (at - MEMORYLESS) * TIMED_STAGES,
        },
        STAGED.. => {
            Kernel { stay: 30.0 * FIXED_STEP.powi((at - STAGED) as i32), stages: 0, offset: 0 }
        }
    })
});

impl Kernel {
    /// The memoryless kernel whose stay is nearest.
    pub(super) fn nearest(stay: f64) -> usize {
        ((stay / 0.5).log(1.5).round() as usize).min(MEMORYLESS - 1)
    }

    pub(super) fn is_fixed(&self) -> bool {
        self.stages == 0
    }

    /// The part of a steady load that is left `elapsed` seconds after its arrivals stopped.
    pub(super) fn remaining(&self, elapsed: f64) -> f64 {
        if self.is_fixed() {
            return (1.0 - elapsed / self.stay).clamp(0.0, 1.0);
        }
        let steps = elapsed.max(0.0) * self.stages as f64 / self.stay;
        if steps > 50.0 {
            return 0.0;
        }
        let (mut chance, mut left) = ((-steps).exp(), 0.0);
        for taken in 0..self.stages {
            left += chance * (self.stages - taken) as f64;
            chance *= steps / (taken + 1) as f64;
        }
        left / self.stages as f64
    }
}

/// The admissions still present at one moment, under every kernel.
#[derive(Clone, Debug)]
pub(super) struct Occupancy {
    stages: Vec<f64>,
    arrivals: Arrivals,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct StoredOccupancy {
    stages: Vec<f32>,
    arrivals: Vec<(f32, f32)>,
}

impl StoredOccupancy {
    pub(super) fn is_sound(&self) -> bool {
        self.stages.len() == STAGE_COUNT
            && self.stages.iter().all(|stage| (0.0..1e30).contains(stage))
            && self
                .arrivals
                .first()
                .is_some_and(|(time, total)| time.is_finite() && total.is_finite())
            && self.arrivals.is_sorted_by(|a, b| a.0 <= b.0 && a.1 <= b.1)
            && self.arrivals.last() == Some(&(0.0, 0.0))
    }

    pub(super) fn restored(&self) -> Occupancy {
        let stages = self.stages.iter().map(|&stage| stage.into()).collect();
        Occupancy { stages, arrivals: Arrivals::restored(&self.arrivals) }
    }
}

/// What some seconds do to each kernel's stages.
pub(super) struct Passage {
    seconds: f64,
    steps: [Step; STAGED],
}

#[derive(Clone, Copy)]
struct Step {
    staying: f64,
    arriving_and_staying: f64,
}

impl Passage {
    pub(super) fn of(seconds: f64) -> Self {
        let seconds = seconds.max(1e-6);
        let steps = std::array::from_fn(|at| {
            let steps = seconds * KERNELS[at].stages as f64 / KERNELS[at].stay;
            let leaving = -(-steps).exp_m1();
            Step { staying: 1.0 - leaving, arriving_and_staying: leaving / steps }
        });
        Self { seconds, steps }
    }
}

impl Occupancy {
    pub(super) fn empty() -> Self {
        Self::of_stages(vec![0.0; STAGE_COUNT])
    }

    /// Takes the stages of today's kernels from the start of a list.
    pub(super) fn of_stages(mut stages: Vec<f64>) -> Self {
        stages.truncate(STAGE_COUNT);
        Self { stages, arrivals: Arrivals::default() }
    }

    pub(super) fn stored(&self) -> StoredOccupancy {
        let stages = self.stages.iter().map(|&stage| stage as f32).collect();
        StoredOccupancy { stages, arrivals: self.arrivals.stored() }
    }

    /// Lets time pass, with `admitted` arrivals spread evenly over it.
    pub(super) fn advance(&mut self, passage: &Passage, admitted: f64) {
        self.arrivals.advance(passage.seconds, admitted);
        for (kernel, step) in KERNELS.iter().zip(&passage.steps) {
            let mut inflow = admitted;
            for stage in &mut self.stages[kernel.offset..][..kernel.stages] {
                let after = *stage * step.staying + inflow * step.arriving_and_staying;
                inflow += *stage - after;
                // Subnormal numbers are slow, and an idle limit would decay into them.
                *stage = if after > 1e-12 { after } else { 0.0 };
            }
        }
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.stages.iter_mut().for_each(|stage| *stage *= factor);
        self.arrivals.scale(factor);
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.stages.iter_mut().zip(&other.stages).for_each(|(ours, theirs)| *ours += theirs);
        self.arrivals.absorb(&other.arrivals);
    }

    pub(super) fn present(&self, kernel: &Kernel) -> f64 {
        match kernel.is_fixed() {
            true => self.arrivals.within(kernel.stay),
            false => self.stages[kernel.offset..][..kernel.stages].iter().sum(),
        }
    }

    pub(super) fn admitted_within(&self, seconds: f64) -> f64 {
        self.arrivals.within(seconds)
    }

    pub(super) fn present_by_kernel(&self) -> [f64; KERNEL_COUNT] {
        KERNELS.each_ref().map(|kernel| self.present(kernel))
    }

    /// How many would be left after some seconds if they went on leaving as they do now.
    pub(super) fn staying(&self, kernel: &Kernel, seconds: f64) -> f64 {
        if !kernel.is_fixed() {
            let last_stage = self.stages[kernel.offset + kernel.stages - 1];
            return self.present(kernel)
                - last_stage * kernel.stages as f64 / kernel.stay * seconds;
        }
        // Only those who have just left are counted on, since the true stay may be a little longer.
        let (present, lately) = (self.present(kernel), kernel.stay * (FIXED_STEP - 1.0));
        let outflow = (self.arrivals.within(kernel.stay + lately) - present) / lately;
        (present - outflow * seconds).max(self.arrivals.within(kernel.stay - seconds))
    }
}

/// By how much the count under a kernel would differ for a stay between it and the next, beyond
/// what another cost would make up for. That is large only while a crowd is leaving.
pub(super) fn roughness(kernel: usize, present: impl Fn(usize) -> f64) -> f64 {
    let (first, end) = match kernel {
        ..MEMORYLESS => (0, MEMORYLESS),
        MEMORYLESS..STAGED => (MEMORYLESS, STAGED),
        STAGED.. => (STAGED, KERNEL_COUNT),
    };
    let (shorter, longer) = (kernel.saturating_sub(1).max(first), (kernel + 1).min(end - 1));
    let as_steady = |other: usize| present(other) * KERNELS[kernel].stay / KERNELS[other].stay;
    (present(longer) - present(shorter)).min((as_steady(longer) - as_steady(shorter)).abs()).abs()
        / 2.0
}

pub(super) const KERNEL_COUNT: usize = STAGED + 35;
/// The kernels that have stages come first.
pub(super) const STAGED: usize = MEMORYLESS + 24;
const MEMORYLESS: usize = 35;
const TIMED_STAGES: usize = 8;
const STAGE_COUNT: usize = MEMORYLESS + (STAGED - MEMORYLESS) * TIMED_STAGES;
/// The fourth root of 2.
const FIXED_STEP: f64 = 1.189_207_115;
