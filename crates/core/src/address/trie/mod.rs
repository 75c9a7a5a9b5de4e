//! The table that a request reads: a flat multibit trie from address to class.
//!
//! The first 16 bits index a plain array, and every further byte one node. A lookup costs what its
//! cache misses cost, so nodes are packed tightly. Each is a bitmap of the slots at which a run of
//! equal entries begins, followed by one entry for each run, of two bytes wherever that is enough.

mod batch;

use std::hint::select_unpredictable;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use multiversion::multiversion;
#[cfg(target_arch = "x86_64")]
use safe_arch::prefetch_t0 as prefetch;

use super::client::Client;
use super::range_map::{AddressSet, IPV4, RangeMap, Span, position};
use super::translated::embedded;
use crate::base::yielding;

/// Maps addresses to classes.
#[derive(Debug)]
pub struct Trie {
    ipv4: FamilyTrie,
    ipv6: FamilyTrie,
    /// The classes that addresses of [`TrieEntry::TRANSLATED`] would otherwise have.
    untranslated: RangeMap<u32>,
}

/// The trie would pass its memory bound.
#[derive(Debug)]
pub(crate) struct TrieTooLarge;

impl Trie {
    pub(crate) fn build(
        classes: &RangeMap<u32>,
        translated: &AddressSet,
    ) -> Result<Self, TrieTooLarge> {
        let (first, last) = (classes.run_at(IPV4.first), classes.run_at(IPV4.last));
        let mut ipv4 = RangeMap::constant(classes.values[first]);
        for run in first + 1..=last {
            ipv4.set_from(classes.starts[run] << 96, classes.values[run]);
        }
        // Mapped addresses never reach the IPv6 trie, but no IPv6 scope may span a mixed block.
        let mapped = if first == last { classes.values[first] } else { TrieEntry::LAST_CLASS };
        let mut ipv6 = RangeMap::constant(classes.values[0]);
        (1..=first).for_each(|run| ipv6.set_from(classes.starts[run], classes.values[run]));
        ipv6.set_span(IPV4, mapped, classes.values[last]);
        for run in last + 1..classes.len() {
            ipv6.set_from(classes.starts[run], classes.values[run]);
        }
        let untranslated =
            ipv6.combine(translated, |class, is| if is { class } else { 0 }).shrunk();
        if ipv4.values != [0] {
            ipv6 = ipv6
                .combine(translated, |class, is| if is { TrieEntry::TRANSLATED } else { class });
        }
        Ok(Self { ipv4: FamilyTrie::build(&ipv4)?, ipv6: FamilyTrie::build(&ipv6)?, untranslated })
    }

    /// The class of an address.
    #[inline]
    pub fn class(&self, address: IpAddr) -> u32 {
        walk(self, address.into())
    }

    /// For a caller that is itself built for the processor's features.
    #[inline(always)]
    pub(crate) fn class_of(&self, client: Client) -> u32 {
        match client.ipv4() {
            Some(address) => self.ipv4.class_of_short(address),
            None => match self.ipv6.class(client.position().to_be_bytes()) {
                TrieEntry::TRANSLATED => self.class_of_translated(client.position()),
                class => class,
            },
        }
    }

    #[cold]
    fn class_of_translated(&self, position: u128) -> u32 {
        let within =
            embedded(position).map(|(address, _)| self.ipv4.class_of_short(address.to_bits()));
        within.filter(|&class| class != 0).unwrap_or_else(|| self.untranslated.get(position))
    }

    /// The address by which a client is placed: its own, or the IPv4 one within.
    pub(crate) fn lookup_address(&self, client: IpAddr) -> IpAddr {
        let within = self.translation(client).map(|(address, _)| address.into());
        within.filter(|&address| self.class(address) != 0).unwrap_or(client)
    }

    fn translation(&self, client: IpAddr) -> Option<(Ipv4Addr, u8)> {
        let IpAddr::V6(address) = client else { return None };
        embedded(address.to_bits())
            .filter(|_| self.ipv6.class(address.octets()) == TrieEntry::TRANSLATED)
    }

    /// The widest aligned block around an address that is all of one class.
    pub fn scope(&self, address: IpAddr) -> IpNet {
        let address = address.to_canonical();
        let length = match address {
            IpAddr::V4(address) => {
                self.ipv4.scope((u128::from(address.to_bits()) << 96).to_be_bytes())
            }
            IpAddr::V6(address) => self.ipv6.scope(address.octets()),
        };
        let length = self.translation(address).map_or(length, |(within, before)| {
            let own = self.untranslated.span(self.untranslated.run_at(position(address)));
            length
                .max(before + self.scope(within.into()).prefix_len())
                .max(widest_block(position(address), own))
        });
        IpNet::new(address, length).map_or(address.into(), |block| block.trunc())
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        2 * ROOT_SLOTS * 5 + self.ipv4.nodes.len() + self.ipv6.nodes.len()
    }
}

/// Plain x86-64 has no instruction that counts bits, so this is built twice and chosen at run time.
#[multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn walk(trie: &Trie, client: Client) -> u32 {
    trie.class_of(client)
}

#[cfg(not(target_arch = "x86_64"))]
fn prefetch(_: &u8) {}

/// One address family, with addresses aligned to the top of 128 bits.
#[derive(Debug)]
struct FamilyTrie {
    /// Its entries count back from the end of `nodes`.
    root: Box<[TrieEntry; ROOT_SLOTS]>,
    /// The scope of each root slot that holds a class.
    root_scopes: Vec<u8>,
    /// Children come before their parents. The first node is a blank, and a [`WINDOW`] of padding
    /// follows the last.
    nodes: Vec<u8>,
}

/// With the low two bits clear, the others are a class. Otherwise they are the distance back to a
/// child, in units of four bytes, and the low bits are the [`TrieNode::width`] of that child.
#[derive(Clone, Copy, Debug)]
struct TrieEntry(u32);

/// Where a node is. It begins with four words, each for 64 slots: a `u64` whose bit `63 - n` is set
/// when a new run begins at slot `n`, and a byte that counts the bits of the words before.
#[derive(Clone, Copy, Debug, PartialEq)]
struct TrieNode {
    offset: u32,
    /// Its entries take `1 << width` bytes.
    width: u32,
}

impl TrieEntry {
    const LAST_CLASS: u32 = u32::MAX >> 2;
    /// The class is that of the IPv4 address within.
    const TRANSLATED: u32 = Self::LAST_CLASS - 1;

    #[inline(always)]
    fn is_child(self) -> bool {
        self.0 & 3 != 0
    }

    #[inline(always)]
    fn class(self) -> u32 {
        self.0 >> 2
    }

    #[inline(always)]
    fn child(self, parent: u32) -> TrieNode {
        TrieNode { offset: parent.wrapping_sub(self.0 & !3), width: self.0 & 3 }
    }

    /// The blank node, unless it is a child.
    #[inline(always)]
    fn child_or_blank(self, parent: u32) -> TrieNode {
        let node = self.child(parent);
        TrieNode { offset: select_unpredictable(self.is_child(), node.offset, 0), ..node }
    }
}

/// A node, and as many bytes after it as any index could reach. One check of bounds serves for all.
#[derive(Clone, Copy)]
struct NodeBytes<'a> {
    bytes: &'a [u8],
    width: u32,
}

impl NodeBytes<'_> {
    /// Which of the node's runs has this slot.
    #[inline(always)]
    fn run(self, slot: u8) -> usize {
        let [starts @ .., before] = self.read::<WORD>(usize::from(slot >> 6) * WORD);
        usize::from(before)
            + (u64::from_le_bytes(starts) >> (63 - (slot & 63))).count_ones() as usize
    }

    /// How many low bits of `slot` can vary without leaving its run.
    fn uniform_bits(self, slot: u8) -> u8 {
        let word = |at: u8| u64::from_le_bytes(self.read(usize::from(at >> 6) * WORD));
        let starts = u128::from(word(slot & 128)) << 64 | u128::from(word(slot | 64));
        // Its run, as far as it lies in this half of the node.
        let at = u32::from(slot & 127);
        let first = at.saturating_sub((starts >> (127 - at)).trailing_zeros());
        let next = (at + 1 + (starts << at << 1).leading_zeros()).min(128);
        // A slot that is outside differs from `at` in some bit, and only those below it may vary.
        (first.wrapping_sub(1) ^ at).min(next ^ at).ilog2() as u8
    }

    /// Asks for the cache lines that are so many bytes into the node.
    #[inline(always)]
    fn prefetch(self, distances: [usize; 3]) {
        distances.iter().for_each(|&at| prefetch(&self.bytes[at]));
    }

    #[inline(always)]
    fn entry(self, slot: u8) -> TrieEntry {
        let bytes = self.read(HEADER + (self.run(slot) << (self.width & 3)));
        TrieEntry(u32::from_le_bytes(bytes) & if self.width == 1 { 0xffff } else { u32::MAX })
    }

    #[inline(always)]
    fn read<const N: usize>(self, offset: usize) -> [u8; N] {
        let mut bytes = [0; N];
        bytes.copy_from_slice(&self.bytes[offset..offset + N]);
        bytes
    }
}

impl FamilyTrie {
    /// Where the root's entries count back from.
    #[inline(always)]
    fn end(&self) -> u32 {
        self.nodes.len() as u32
    }

    #[inline(always)]
    fn window(&self, TrieNode { offset, width }: TrieNode) -> NodeBytes<'_> {
        NodeBytes { bytes: &self.nodes[offset as usize..offset as usize + WINDOW], width }
    }

    /// The wait for the entry runs beside the wait for the bitmap that says where it is.
    #[inline(always)]
    fn entry(&self, node: TrieNode, slot: u8) -> TrieEntry {
        let window = self.window(node);
        window.prefetch([64, 128, 192]);
        window.entry(slot)
    }

    /// Always takes both steps: the depth is unpredictable, and a wrong guess costs more.
    #[inline(always)]
    fn class_of_short(&self, address: u32) -> u32 {
        let (mut entry, mut parent) = (self.root[(address >> 16) as usize], self.end());
        for slot in [(address >> 8) as u8, address as u8] {
            let node = entry.child_or_blank(parent);
            entry = select_unpredictable(entry.is_child(), self.entry(node, slot), entry);
            parent = node.offset;
        }
        entry.class()
    }

    #[inline(always)]
    fn class(&self, bytes: [u8; 16]) -> u32 {
        let mut entry = self.root[usize::from(u16::from_be_bytes([bytes[0], bytes[1]]))];
        let mut parent = self.end();
        for &slot in &bytes[2..] {
            if !entry.is_child() {
                break;
            }
            let node = entry.child(parent);
            (entry, parent) = (self.entry(node, slot), node.offset);
        }
        entry.class()
    }

    fn scope(&self, bytes: [u8; 16]) -> u8 {
        let root_slot = usize::from(u16::from_be_bytes([bytes[0], bytes[1]]));
        let (mut entry, mut parent, mut length) = (self.root[root_slot], self.end(), 16);
        for &slot in &bytes[2..] {
            if !entry.is_child() {
                break;
            }
            let node = entry.child(parent);
            (entry, parent, length) = (self.entry(node, slot), node.offset, length + 8);
            if !entry.is_child() {
                return length - self.window(node).uniform_bits(slot);
            }
        }
        self.root_scopes[root_slot]
    }

    fn build(classes: &RangeMap<u32>) -> Result<Self, TrieTooLarge> {
        let mut builder =
            TrieBuilder { classes, run: 0, nodes: vec![0; HEADER + 4], pending: Vec::new() };
        let (mut blocks, mut root_scopes) = (Vec::new(), Vec::with_capacity(ROOT_SLOTS));
        for slot in 0..ROOT_SLOTS {
            let first = (slot as u128) << 112;
            blocks.push(builder.block(first, 112)?);
            root_scopes.push(widest_block(first, classes.span(builder.run)));
        }
        let mut nodes = builder.nodes;
        nodes.extend([0; WINDOW]);
        nodes.shrink_to_fit();
        let mut root = Box::new([TrieEntry(0); ROOT_SLOTS]);
        root.iter_mut()
            .zip(blocks)
            .for_each(|(entry, block)| *entry = block.seen_from(nodes.len() as u32));
        Ok(Self { root, root_scopes, nodes })
    }
}

/// The length of the widest aligned block around `address` inside `span`.
fn widest_block(address: u128, span: Span) -> u8 {
    let apart = |outside: Option<u128>| outside.map_or(0, |at| (at ^ address).leading_zeros() + 1);
    apart(span.first.checked_sub(1)).max(apart(span.last.checked_add(1))) as u8
}

/// Walks the runs once, left to right.
struct TrieBuilder<'a> {
    classes: &'a RangeMap<u32>,
    /// The run that the walk has reached.
    run: usize,
    nodes: Vec<u8>,
    /// The first slot of each run of the nodes under construction, outermost node first.
    pending: Vec<(u8, Block)>,
}

/// What an entry will stand for.
#[derive(Clone, Copy, PartialEq)]
enum Block {
    Uniform(u32),
    Mixed(TrieNode),
}

impl Block {
    fn seen_from(self, parent: u32) -> TrieEntry {
        match self {
            Self::Uniform(class) => TrieEntry(class << 2),
            Self::Mixed(node) => TrieEntry((parent - node.offset) | node.width),
        }
    }
}

impl TrieBuilder<'_> {
    /// The block of `bits` bits that begins at `first`.
    fn block(&mut self, first: u128, bits: u32) -> Result<Block, TrieTooLarge> {
        while self.classes.span(self.run).last < first {
            self.run += 1;
            yielding::step(self.run);
        }
        if self.classes.span(self.run).last >= first | ((1 << bits) - 1) {
            return Ok(Block::Uniform(self.classes.values[self.run]));
        }
        let (mark, bits) = (self.pending.len(), bits - 8);
        let mut slot = 0;
        while slot < 256 {
            let block = self.block(first | (slot << bits), bits)?;
            if self.pending[mark..].last().is_none_or(|&(_, previous)| previous != block) {
                self.pending.push((slot as u8, block));
            }
            // A class fills every slot up to the one in which its run ends.
            let after_run = (self.classes.span(self.run).last - first).saturating_add(1) >> bits;
            slot = if let Block::Uniform(_) = block { after_run.max(slot + 1) } else { slot + 1 };
        }
        let node = self.add_node(mark);
        self.pending.truncate(mark);
        if self.nodes.len() > MAX_BYTES { Err(TrieTooLarge) } else { Ok(Block::Mixed(node)) }
    }

    fn add_node(&mut self, mark: usize) -> TrieNode {
        let (runs, offset) = (&self.pending[mark..], self.nodes.len() as u32);
        let mut words = [0u64; 4];
        for &(slot, _) in &runs[1..] {
            words[usize::from(slot >> 6)] |= 1 << (63 - (slot & 63));
        }
        let mut before = 0;
        for starts in words {
            self.nodes.extend(starts.to_le_bytes());
            self.nodes.push(before);
            before += starts.count_ones() as u8;
        }
        let entries = runs.iter().map(|(_, block)| block.seen_from(offset).0);
        let width = if entries.clone().all(|entry| entry <= 0xffff) { 1 } else { 2 };
        entries.for_each(|entry| self.nodes.extend(&entry.to_le_bytes()[..1 << width]));
        self.nodes.resize(self.nodes.len().next_multiple_of(4), 0);
        TrieNode { offset, width }
    }
}

const ROOT_SLOTS: usize = 1 << 16;
const WORD: usize = 9;
const HEADER: usize = 4 * WORD;
/// More than the compiler can see a node to need, which is what spares the checks.
const WINDOW: usize = 4096;
/// For one family.
const MAX_BYTES: usize = 1 << 30;

#[cfg(test)]
mod tests {
    use super::*;

    /// Large classes and distant children both force wide entries, which small worlds never do.
    #[test]
    fn narrow_and_wide_entries_read_back_in_sparse_and_full_nodes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut classes, mut probes) = (RangeMap::constant(0), Vec::new());
        for (mut next, widest_gap) in [(IPV4.first + (10 << 24), 10), (0x2001 << 112, 70)] {
            for run in 0..30_000 {
                let is_dense = run % 3000 < 600;
                next += if is_dense { 1 } else { 1 << rng.u32(..widest_gap) };
                classes.set_from(next, if run % 500 == 0 { 16_383 + run / 500 } else { run % 7 });
                probes.extend([next - 1, next].map(|at| IpAddr::V6(at.into())));
            }
        }
        let trie = Trie::build(&classes, &AddressSet::constant(false)).unwrap();
        for batch in probes.chunks(Trie::BATCH - 1) {
            let together = trie.classes(batch.iter().copied());
            assert!(batch.iter().zip(together).all(|(&probe, class)| trie.class(probe) == class));
        }
        for probe in probes {
            assert_eq!(
                trie.class(probe),
                classes.values[classes.run_at(position(probe))],
                "{probe}"
            );
        }
    }
}
