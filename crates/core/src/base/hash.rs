//! The hashes that place keys. They are fixed for good: a change would move every viewer and
//! empty the dCDNs' caches.

use wide::bytemuck::cast;
use wide::{f32x4, i32x4, u32x4};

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

    /// Uniform below 2³². The key is admitted when this is under the share.
    #[inline]
    pub(crate) fn ticket(self) -> u64 {
        self.0 & 0xffff_ffff
    }
}

/// Of four [`Draw`]s, the halves that are not tickets.
#[derive(Clone, Copy, Default)]
pub(crate) struct Draws(u32x4);

impl Draws {
    /// With the bits of the tickets.
    #[inline(always)]
    pub(crate) fn split(draws: [Draw; 4]) -> (i32x4, Self) {
        let low_half_first = if cfg!(target_endian = "big") { 32 } else { 0 };
        let [first, second, third, fourth] = draws.map(|draw| draw.0.rotate_left(low_half_first));
        let (left, right): (i32x4, i32x4) = (cast([first, third]), cast([second, fourth]));
        let (low, high) = (left.interleave_low(right), left.interleave_high(right));
        let ([a, b], [c, d]): ([u64; 2], [u64; 2]) = (cast(low), cast(high));
        (cast([a, c]), Self(cast([b, d])))
    }

    /// Exponentially distributed, so the least `distance / weight` wins in proportion to weight
    /// (rendezvous hashing). A cubic stands in for the logarithm, within 0.3%: it is faster, and
    /// unlike `ln` it is the same on every platform.
    ///
    /// Four take no longer than one. Each is given over its weight, as bits that sort as it does.
    #[inline(always)]
    pub(crate) fn distances(self, inverse_weights: f32x4) -> i32x4 {
        let tops = cast::<_, i32x4>(self.0 >> 8_u32) | i32x4::splat(1);
        let bits: i32x4 = cast(f32x4::from_i32x4(tops));
        let whole = f32x4::from_i32x4(150 - (bits >> 23));
        let mantissa: f32x4 = cast(bits & i32x4::splat(0x007f_ffff) | i32x4::splat(0x3f80_0000));
        let rest = 2.0 - mantissa;
        let distance = whole + rest * (0.7235 + rest * (0.145 + rest * 0.1315));
        cast(distance * inverse_weights)
    }
}

#[inline]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
