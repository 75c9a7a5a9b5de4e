//! Words as sets of small numbers.

/// The positions of the bits that are set, lowest first.
#[inline(always)]
pub(crate) fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = std::num::NonZero::new(bits)?.trailing_zeros();
        bits &= bits - 1;
        Some(lowest as usize)
    })
}

/// How many bits are set below a position: its index in an array with an entry for each.
#[inline(always)]
pub(crate) fn ones_below(bits: u64, position: usize) -> usize {
    (bits & ((1 << position) - 1)).count_ones() as usize
}
