//! Looks up many addresses at once, in little more time than their slowest cache misses take.

use std::net::IpAddr;

use multiversion::multiversion;

use super::{FamilyTrie, Trie, TrieEntry};
use crate::address::client::Client;
use crate::base::bits::set_bits;

/// One address on its way down.
#[derive(Clone, Copy)]
struct Walk {
    client: Client,
    entry: TrieEntry,
    parent: u32,
}

impl Trie {
    /// About as many misses as a core can wait for at once.
    pub const BATCH: usize = 32;

    /// The classes of the first [`BATCH`](Self::BATCH) addresses. They go down the trie side by side,
    /// so their cache misses overlap.
    #[inline]
    pub fn classes(&self, addresses: impl Iterator<Item = IpAddr>) -> [u32; Self::BATCH] {
        let (mut clients, mut count) = ([Client::default(); Self::BATCH], 0);
        for (client, address) in clients.iter_mut().zip(addresses) {
            (*client, count) = (address.into(), count + 1);
        }
        self.classes_of(&clients[..count], |client| *client)
    }

    #[inline(always)]
    pub(crate) fn classes_of<T>(
        &self,
        all: &[T],
        client: impl Fn(&T) -> Client,
    ) -> [u32; Self::BATCH] {
        let idle = Walk { client: Client::default(), entry: TrieEntry(0), parent: 0 };
        let (mut walks, mut families) = ([idle; Self::BATCH], [0; 2]);
        for at in 0..all.len().min(Self::BATCH) {
            walks[at].client = client(&all[at]);
            let is_ipv4 = walks[at].client.ipv4().is_some();
            families[0] |= u64::from(is_ipv4) << at;
            families[1] |= u64::from(!is_ipv4) << at;
        }
        walk_together(&self.ipv4, 12, &mut walks, families[0]);
        walk_together(&self.ipv6, 0, &mut walks, families[1]);
        std::array::from_fn(|at| match walks[at].entry.class() {
            TrieEntry::TRANSLATED => self.class_of_translated(walks[at].client.position()),
            class => class,
        })
    }
}

/// Takes down those with a bit in `going`, whose addresses begin at byte `first`.
///
/// All nodes of a level are asked for before the first is read. No branch depends on what is read,
/// so the processor never has to wait for one miss before it starts the next.
#[multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn walk_together(
    family: &FamilyTrie,
    first: usize,
    walks: &mut [Walk; Trie::BATCH],
    mut going: u64,
) {
    for at in set_bits(going) {
        let walk = &mut walks[at];
        let slot = u16::from_be_bytes([walk.client.byte(first), walk.client.byte(first + 1)]);
        (walk.entry, walk.parent) = (family.root[usize::from(slot)], family.end());
        going ^= u64::from(!walk.entry.is_child()) << at;
    }
    for depth in first + 2..16 {
        if going == 0 {
            return;
        }
        for at in set_bits(going) {
            family.window(walks[at].entry.child(walks[at].parent)).prefetch([0, 64, 128]);
        }
        for at in set_bits(going) {
            let walk = &mut walks[at];
            let node = walk.entry.child(walk.parent);
            (walk.entry, walk.parent) =
                (family.window(node).entry(walk.client.byte(depth)), node.offset);
            going ^= u64::from(!walk.entry.is_child()) << at;
        }
    }
}
