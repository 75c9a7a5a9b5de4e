//! The things that a filter cannot learn, and that are therefore tried side by side.

use std::sync::LazyLock;

use super::kernel::{KERNEL_COUNT, KERNELS, STAGED};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Guess {
    /// How long an admission stays.
    pub(super) kernel: usize,
    /// How much later the source is than it says, as a place in [`DELAYS`].
    pub(super) delay: usize,
    /// Otherwise all usage is ours, which is the cautious belief until readings refute it.
    pub(super) may_have_base: bool,
}

/// Every kernel with a base, every kernel without, and then some of them under each delay. Stored
/// models depend on this list.
pub(super) static GUESSES: LazyLock<Vec<Guess>> = LazyLock::new(|| {
    let on_time = [true, false].into_iter().flat_map(|may_have_base| {
        (0..KERNEL_COUNT).map(move |kernel| Guess { kernel, delay: 0, may_have_base })
    });
    let late = (1..DELAYS.len()).flat_map(|delay| {
        let kernels = (0..STAGED).step_by(2).filter(|&at| KERNELS[at].stay < LONGEST_LATE_STAY);
        kernels.map(move |kernel| Guess { kernel, delay, may_have_base: true })
    });
    let late_and_fixed = (1..=USUAL_DELAYS).flat_map(|delay| {
        let kernels = (STAGED + FIRST_LATE_FIXED..KERNEL_COUNT).step_by(2);
        kernels.map(move |kernel| Guess { kernel, delay, may_have_base: true })
    });
    on_time.chain(late).chain(late_and_fixed).collect()
});

/// In lags. Each stands for the delays up to halfway to its neighbours.
pub(super) const DELAYS: [f64; 11] = [0.0, 0.4, 0.8, 1.2, 1.7, 2.3, 3.0, 4.0, 6.0, 9.0, 14.0];

/// The place of the delay that stands for so many lags.
pub(super) fn delay_holding(lags: f64) -> usize {
    DELAYS.windows(2).take_while(|pair| pair[0].midpoint(pair[1]) < lags).count()
}

/// Seconds. Beside a longer stay, a delay changes little.
const LONGEST_LATE_STAY: f64 = 12_000.0;
/// The delays of up to three lags.
const USUAL_DELAYS: usize = 6;
/// A shorter fixed stay, seen late, looks like any other short stay.
const FIRST_LATE_FIXED: usize = 12;
