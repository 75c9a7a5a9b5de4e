//! A client's address as two machine words.
//!
//! An `IpAddr` is a tag and sixteen unaligned bytes. It is written in pieces and read in words,
//! which makes a processor finish all earlier work first.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use super::range_map::{IPV4, position};

/// An IPv4 address is held in its mapped form.
#[derive(Clone, Copy, Default)]
pub(crate) struct Client {
    pub(crate) high: u64,
    low: u64,
}

impl Client {
    #[inline(always)]
    pub(crate) fn ipv4(self) -> Option<u32> {
        (self.high == 0 && self.low >> 32 == IPV4.first as u64 >> 32).then_some(self.low as u32)
    }

    #[inline(always)]
    pub(crate) fn position(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }

    /// Of the sixteen, from the most significant.
    #[inline(always)]
    pub(crate) fn byte(self, at: usize) -> u8 {
        ((if at < 8 { self.high } else { self.low }) >> (56 - 8 * (at % 8))) as u8
    }

    #[inline]
    pub(crate) fn address(self) -> IpAddr {
        let ipv6 = || Ipv6Addr::from_bits(self.position()).into();
        self.ipv4().map_or_else(ipv6, |bits| IpAddr::V4(bits.into()))
    }
}

impl From<IpAddr> for Client {
    #[inline(always)]
    fn from(address: IpAddr) -> Self {
        let position = position(address);
        Self { high: (position >> 64) as u64, low: position as u64 }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address().fmt(f)
    }
}
