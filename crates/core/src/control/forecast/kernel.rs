//! Guesses at how long one admission stays, and the admissions that would remain under each.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

/// A distribution of hold times: a chain of exponential stages. One stage is memoryless, like
/// viewers who may leave at any moment; many stages approach a fixed length, like an episode.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kernel {
    /// The mean, in seconds.
    pub(super) hold: f64,
    /// The chain is then a delay that the metric did not advertise: admissions show only as they
    /// leave it. Without such guesses, a source that is later than it says makes them look free.
    pub(super) is_delay: bool,
    stages: usize,
    /// Where its stages begin in an [`Occupancy`].
    offset: usize,
}

/// From half a second to five days. Stored models depend on this list.
pub(super) static KERNELS: LazyLock<Vec<Kernel>> = LazyLock::new(|| {
    let memoryless = (0..35).map(|step| (0.5 * 1.5f64.powi(step), 1, false));
    let timed = (0..24).map(|step| (8.0 * 2f64.powf(f64::from(step) / 2.0), 8, false));
    let delays = (1..=10).map(|step| (2f64.powi(step), 4, true));
    let mut offset = 0;
    let kernels = memoryless.chain(timed).chain(delays).map(|(hold, stages, is_delay)| {
        offset += stages;
        Kernel { hold, is_delay, stages, offset: offset - stages }
    });
    kernels.collect()
});

impl Kernel {
    /// The part of a steady load that is left `elapsed` seconds after its arrivals stopped.
    pub(super) fn remaining(&self, elapsed: f64) -> f64 {
        let steps = elapsed.max(0.0) * self.stages as f64 / self.hold;
        let (mut chance, mut left) = ((-steps).exp(), 0.0);
        for taken in 0..self.stages {
            left += chance * if self.is_delay { self.stages } else { self.stages - taken } as f64;
            chance *= steps / (taken + 1) as f64;
        }
        left / self.stages as f64
    }
}

/// The admissions still present at one moment, under every kernel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Occupancy {
    pub(super) at: f64,
    stages: Vec<f64>,
}

impl Occupancy {
    pub(super) fn empty(at: f64) -> Self {
        Self { at, stages: vec![0.0; stage_count()] }
    }

    pub(super) fn fits_kernels(&self) -> bool {
        self.stages.len() == stage_count()
    }

    /// Moves on to `until`, with `admitted` arrivals spread evenly over the time.
    pub(super) fn advance(&mut self, until: f64, admitted: f64) {
        let elapsed = (until - self.at).max(1e-6);
        self.at = until;
        for kernel in KERNELS.iter() {
            let steps = elapsed * kernel.stages as f64 / kernel.hold;
            let leaving = -(-steps).exp_m1();
            let (staying, arriving_and_staying) = (1.0 - leaving, leaving / steps);
            let mut inflow = admitted;
            for stage in &mut self.stages[kernel.offset..][..kernel.stages] {
                let after = *stage * staying + inflow * arriving_and_staying;
                inflow += *stage - after;
                // Subnormal numbers are slow, and an idle limit would decay into them.
                *stage = if after > 1e-12 { after } else { 0.0 };
            }
        }
    }

    pub(super) fn present(&self, kernel: &Kernel) -> f64 {
        match kernel.is_delay {
            true => self.outflow(kernel) * kernel.hold,
            false => self.stages[kernel.offset..][..kernel.stages].iter().sum(),
        }
    }

    /// Departures per second.
    pub(super) fn outflow(&self, kernel: &Kernel) -> f64 {
        self.stages[kernel.offset + kernel.stages - 1] * kernel.stages as f64 / kernel.hold
    }
}

fn stage_count() -> usize {
    KERNELS.last().map_or(0, |kernel| kernel.offset + kernel.stages)
}
