//! The addresses of the regions.

use std::net::Ipv4Addr;

use cdni_fci::Area;
use ipnet::IpNet;

/// Region `n` is the block `(n + 11).0.0.0/8`. The addresses are only ever looked up.
pub(crate) fn first_address_of(region: usize) -> u32 {
    (11 + region as u32) << 24
}

pub(crate) fn block_of(region: usize) -> IpNet {
    IpNet::new_assert(Ipv4Addr::from(first_address_of(region)).into(), 8)
}

pub(crate) fn area_of(regions: &[usize]) -> Area {
    Area::Ipv4(regions.iter().copied().map(block_of).collect())
}
