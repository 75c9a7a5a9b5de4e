//! What a Kalman filter cannot estimate, and is therefore tried side by side.

use std::sync::LazyLock;

use super::kernel::{KERNEL_COUNT, KERNELS, STAGED};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hypothesis {
    /// How long an admission stays.
    pub(crate) kernel: usize,
    /// How much later the source is than it says, as an index into [`DELAYS`].
    pub(crate) delay: usize,
    /// Otherwise all usage is ours, which is the cautious belief until readings refute it.
    pub(crate) may_have_base: bool,
}

/// Every kernel with a base, every kernel without, and then some of them under each delay. Stored
/// models depend on this list.
pub(crate) static HYPOTHESES: LazyLock<Vec<Hypothesis>> = LazyLock::new(|| {
    let on_time = [true, false].into_iter().flat_map(|may_have_base| {
        (0..KERNEL_COUNT).map(move |kernel| Hypothesis { kernel, delay: 0, may_have_base })
    });
    // Beside a stay of many hours, a delay changes little.
    let late = (1..DELAYS.len()).flat_map(|delay| {
        let kernels = (0..STAGED).step_by(2).filter(|&at| KERNELS[at].stay < 12_000.0);
        kernels.map(move |kernel| Hypothesis { kernel, delay, may_have_base: true })
    });
    // A short fixed stay, seen late, looks like any other short stay.
    let late_and_fixed = (1..=USUAL_DELAY).flat_map(|delay| {
        let kernels = (STAGED + 12..KERNEL_COUNT).step_by(2);
        kernels.map(move |kernel| Hypothesis { kernel, delay, may_have_base: true })
    });
    on_time.chain(late).chain(late_and_fixed).collect()
});

/// In lags. Each stands for the delays up to halfway to its neighbours.
pub(crate) const DELAYS: [f64; 11] = [0.0, 0.4, 0.8, 1.2, 1.7, 2.3, 3.0, 4.0, 6.0, 9.0, 14.0];
/// The index of the longest delay that is allowed for without evidence of it.
pub(crate) const USUAL_DELAY: usize = 6;
