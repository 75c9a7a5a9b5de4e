//! The hashes that place keys. They are fixed for good: a change would move every viewer and
//! empty the dCDNs' caches.

/// Spreads every input bit over the result.
#[inline]
pub(crate) fn mix(value: u64) -> u64 {
    fold(fold(value ^ 0x243f_6a88_85a3_08d3, GOLDEN), 0xa409_3822_299f_31d1)
}

#[inline]
pub(crate) fn bytes(bytes: &[u8]) -> u64 {
    let (words, tail) = bytes.as_chunks::<8>();
    let tail = tail.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let words = words.iter().map(|word| u64::from_le_bytes(*word)).chain([tail]);
    words.fold(bytes.len() as u64, |state, word| mix(state ^ word))
}

/// Two independent draws for a key at a dCDN.
#[derive(Clone, Copy)]
pub(crate) struct Draw(u64);

impl Draw {
    #[inline]
    pub(crate) fn new(key: u64, salt: u64) -> Self {
        Self(fold(key ^ salt, GOLDEN))
    }

    /// Whether the key is within a share, which is given out of 2³².
    #[inline]
    pub(crate) fn is_under(self, threshold: u64) -> bool {
        self.0 & 0xffff_ffff < threshold
    }

    /// Exponentially distributed, so the least `distance / weight` wins in proportion to weight
    /// (rendezvous hashing). A cubic stands in for the logarithm, within 0.3%: it is faster, and
    /// unlike `ln` it is the same on every platform.
    #[inline]
    pub(crate) fn distance(self) -> f32 {
        // A number of 24 bits is split into its exponent and a mantissa from 1 to 2.
        let number = (self.0 >> 40) as u32 | 1;
        let exponent = number.leading_zeros() - 8;
        let mantissa = f32::from_bits((number << exponent) + (126 << 23));
        let (whole, rest) = (exponent as f32, 2.0 - mantissa);
        whole + rest * (0.7235 + rest * (0.145 + rest * 0.1315))
    }
}

#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
