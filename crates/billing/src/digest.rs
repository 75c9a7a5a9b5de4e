//! A hash of numbers that is the same in every process and release.

/// It is `seed` if there are no numbers.
pub(crate) fn digest(seed: u64, numbers: impl Iterator<Item = f64>) -> u64 {
    numbers.fold(seed, |sum, it| {
        let product = u128::from(sum ^ !it.to_bits()) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    })
}
