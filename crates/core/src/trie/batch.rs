//! Looks up many addresses at once, in little more time than their slowest cache misses take.

use std::net::IpAddr;

use multiversion::multiversion;

use super::{Entry, Family, Trie};

/// One address on its way down.
#[derive(Clone, Copy)]
struct Walk<'a> {
    family: &'a Family,
    bytes: [u8; 16],
    entry: Entry,
    parent: usize,
}

impl Trie {
    /// About as many misses as a core can wait for at once. A `u32` has a bit for each.
    pub const BATCH: usize = 32;

    /// The classes of the first [`BATCH`](Self::BATCH) addresses. They go down the trie side by side,
    /// so their cache misses overlap.
    #[inline]
    pub fn classes(&self, addresses: impl Iterator<Item = IpAddr>) -> [u32; Self::BATCH] {
        let idle = Walk { family: &self.ipv4, bytes: [0; 16], entry: Entry(0), parent: 0 };
        let (mut walks, mut count) = ([idle; Self::BATCH], 0);
        for (walk, address) in walks.iter_mut().zip(addresses) {
            let (family, bytes) = match address.to_canonical() {
                IpAddr::V4(address) => {
                    (&self.ipv4, (u128::from(address.to_bits()) << 96).to_be_bytes())
                }
                IpAddr::V6(address) => (&self.ipv6, address.octets()),
            };
            let entry = family.root[usize::from(u16::from_be_bytes([bytes[0], bytes[1]]))];
            *walk = Walk { family, bytes, entry, parent: family.nodes.len() };
            count += 1;
        }
        walk_together(&mut walks[..count]);
        std::array::from_fn(|at| match walks[at].entry.class() {
            Entry::TRANSLATED => self.class_of_translated(u128::from_be_bytes(walks[at].bytes)),
            class => class,
        })
    }
}

/// All nodes of a level are asked for before the first is read. No branch depends on what is read,
/// so the processor never has to wait for one miss before it starts the next.
#[multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn walk_together(walks: &mut [Walk<'_>]) {
    let mut going = walks.iter().rev().fold(0, |all, it| all << 1 | u32::from(it.entry.is_child()));
    for depth in 2..16 {
        if going == 0 {
            return;
        }
        for at in set_bits(going) {
            let walk = &walks[at];
            walk.family.prefetch(walk.entry.child(walk.parent), [0, 64, 128]);
        }
        for at in set_bits(going) {
            let walk = &mut walks[at];
            let node = walk.entry.child(walk.parent);
            let entry = walk.family.fetched_entry(node, walk.bytes[depth]);
            (walk.entry, walk.parent) = (entry, node.offset);
            going ^= u32::from(!entry.is_child()) << at;
        }
    }
}

#[inline(always)]
fn set_bits(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = std::num::NonZero::new(bits)?.trailing_zeros();
        bits &= bits - 1;
        Some(lowest as usize)
    })
}
