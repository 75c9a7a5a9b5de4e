//! Keeps a compile from holding up the requests that share its core.

/// For each step of a loop over ranges. A low priority is not enough: Linux lets even such a thread
/// finish its slice of some milliseconds.
#[inline]
pub(crate) fn step(count: usize) {
    if count % STEPS == STEPS - 1 {
        std::thread::yield_now();
    }
}

/// Some tens of microseconds.
const STEPS: usize = 2048;
