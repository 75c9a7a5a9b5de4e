//! IPv6 addresses that have an IPv4 client within: NAT64's `64:ff9b::/96`, and 6to4's `2002::/16`.
//!
//! Such a client is looked up by its IPv4 address, unless a footprint or geo data names it, or
//! nothing at all covers that IPv4 address.

use std::net::Ipv4Addr;

use super::range_map::{AddressSet, RangeMap, Span};

/// Each block, and the length of its prefix.
const BLOCKS: [(Span, u8); 2] = [
    (Span { first: 0x64_ff9b << 96, last: 0x64_ff9b << 96 | 0xffff_ffff }, 96),
    (Span { first: 0x2002 << 112, last: (0x2003 << 112) - 1 }, 16),
];

/// The IPv4 address within, and how many bits come before it.
pub(crate) fn embedded(position: u128) -> Option<(Ipv4Addr, u8)> {
    let (_, length) = BLOCKS.into_iter().find(|(block, _)| block.contains(position))?;
    Some((Ipv4Addr::from_bits((position >> (96 - length)) as u32), length))
}

/// The runs other than 0 that name such clients. A wider one, such as `::/0`, does not.
pub(crate) fn named_in(map: &RangeMap<u32>) -> impl Iterator<Item = Span> {
    map.nonzero_spans().filter(|span| {
        BLOCKS.iter().any(|(block, _)| block.contains(span.first) && block.contains(span.last))
    })
}

/// All such clients but those in some spans.
pub(crate) fn unnamed(named: Vec<Span>) -> AddressSet {
    AddressSet::of_spans(BLOCKS.map(|(block, _)| block).into())
        .without(&AddressSet::of_spans(named))
}
