//! The table that a request reads: a flat multibit trie from address to class.
//!
//! The first 16 bits index a plain array, and every further byte one node. A node stores each
//! run of equal entries once, behind a bitmap of where runs begin, and equal nodes are shared.
//! A million prefixes then take a few megabytes, which is what keeps lookups in the cache.

use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use crate::range_map::{IPV4, RangeMap, Span};

/// Maps addresses to classes.
#[derive(Debug)]
pub struct Trie {
    ipv4: Family,
    ipv6: Family,
}

/// The trie would pass its memory bound.
#[derive(Debug)]
pub(crate) struct TrieTooLarge;

impl Trie {
    pub(crate) fn build(classes: &RangeMap<u32>) -> Result<Self, TrieTooLarge> {
        let (first, last) = (classes.run_at(IPV4.first), classes.run_at(IPV4.last));
        let mut ipv4 = RangeMap::constant(classes.values[first]);
        for run in first + 1..=last {
            ipv4.set_from(classes.starts[run] << 96, classes.values[run]);
        }
        // Mapped addresses never reach the IPv6 trie, but no IPv6 scope may span a mixed block.
        let mapped = if first == last { classes.values[first] } else { CHILD - 1 };
        let mut ipv6 = RangeMap::constant(classes.values[0]);
        (1..=first).for_each(|run| ipv6.set_from(classes.starts[run], classes.values[run]));
        ipv6.set_span(IPV4, mapped, classes.values[last]);
        for run in last + 1..classes.len() {
            ipv6.set_from(classes.starts[run], classes.values[run]);
        }
        Ok(Self { ipv4: Family::build(&ipv4)?, ipv6: Family::build(&ipv6)? })
    }

    /// The class of an address.
    #[inline]
    pub fn class(&self, address: IpAddr) -> u32 {
        match address.to_canonical() {
            IpAddr::V4(address) => self.ipv4.class_of_short(address.to_bits()),
            IpAddr::V6(address) => self.ipv6.class(address.octets()),
        }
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
        IpNet::new(address, length).map_or(address.into(), |block| block.trunc())
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        let bytes = |family: &Family| {
            ROOT_SLOTS * 5 + size_of_val(&family.nodes[..]) + size_of_val(&family.entries[..])
        };
        bytes(&self.ipv4) + bytes(&self.ipv6)
    }
}

/// One address family, with addresses aligned to the top of 128 bits.
#[derive(Debug)]
struct Family {
    root: Box<[Entry; ROOT_SLOTS]>,
    /// The scope of each root slot that holds a class.
    root_scopes: Vec<u8>,
    /// Node 0 stands in for "no further node" and has entry 0 throughout.
    nodes: Vec<Node>,
    entries: Vec<Entry>,
}

/// A class, or `CHILD` plus the index of a node.
type Entry = u32;

/// 256 slots in one cache line.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Node([Word; 8]);

#[derive(Clone, Copy, Debug, Default)]
struct Word {
    /// Bit `31 - n` is set when a new run begins at this word's slot `n`.
    run_starts: u32,
    /// The entry of the run that reaches into this word.
    base: u32,
}

impl Family {
    #[inline]
    fn step(&self, node: u32, byte: u8) -> Entry {
        let word = self.nodes[node as usize].0[usize::from(byte >> 5)];
        self.entries[(word.base + (word.run_starts >> (31 - (byte & 31))).count_ones()) as usize]
    }

    /// Always takes both steps: the depth is unpredictable, and a wrong guess costs more.
    #[inline]
    fn class_of_short(&self, address: u32) -> u32 {
        let mut entry = self.root[(address >> 16) as usize];
        for byte in [(address >> 8) as u8, address as u8] {
            let is_child = entry >= CHILD;
            let next = self.step(entry.saturating_sub(CHILD), byte);
            entry = std::hint::select_unpredictable(is_child, next, entry);
        }
        entry
    }

    #[inline]
    fn class(&self, bytes: [u8; 16]) -> u32 {
        let mut entry = self.root[usize::from(u16::from_be_bytes([bytes[0], bytes[1]]))];
        for &byte in &bytes[2..] {
            if entry < CHILD {
                break;
            }
            entry = self.step(entry - CHILD, byte);
        }
        entry
    }

    fn scope(&self, bytes: [u8; 16]) -> u8 {
        let slot = usize::from(u16::from_be_bytes([bytes[0], bytes[1]]));
        let (mut entry, mut length) = (self.root[slot], 16);
        for &byte in &bytes[2..] {
            let Some(node) = entry.checked_sub(CHILD) else { break };
            (entry, length) = (self.step(node, byte), length + 8);
            if entry < CHILD {
                return length - self.nodes[node as usize].uniform_bits(byte);
            }
        }
        self.root_scopes[slot]
    }

    fn build(classes: &RangeMap<u32>) -> Result<Self, TrieTooLarge> {
        let mut builder = Builder {
            classes,
            run: 0,
            nodes: vec![Node::default()],
            entries: vec![0],
            known: HashMap::default(),
            pending: Vec::new(),
        };
        let mut root = Box::new([0; ROOT_SLOTS]);
        let mut root_scopes = vec![16; ROOT_SLOTS];
        for slot in 0..ROOT_SLOTS {
            let first = (slot as u128) << 112;
            root[slot] = builder.entry(first, 112)?;
            root_scopes[slot] = widest_block(first, classes.span(builder.run));
        }
        let Builder { mut nodes, mut entries, .. } = builder;
        nodes.shrink_to_fit();
        entries.shrink_to_fit();
        Ok(Self { root, root_scopes, nodes, entries })
    }
}

impl Node {
    /// How many low bits of `slot` can vary without leaving its run.
    fn uniform_bits(&self, slot: u8) -> u8 {
        let run = |slot: u8| {
            let word = self.0[usize::from(slot >> 5)];
            word.base + (word.run_starts >> (31 - (slot & 31))).count_ones()
        };
        let masks = (1..8).map(|bits| (1u8 << bits) - 1);
        masks.take_while(|mask| run(slot & !mask) == run(slot | mask)).count() as u8
    }
}

/// The length of the widest aligned block around `address` inside `span`.
fn widest_block(address: u128, span: Span) -> u8 {
    let apart = |outside: Option<u128>| outside.map_or(0, |at| (at ^ address).leading_zeros() + 1);
    apart(span.first.checked_sub(1)).max(apart(span.last.checked_add(1))) as u8
}

/// Walks the runs once, left to right.
struct Builder<'a> {
    classes: &'a RangeMap<u32>,
    /// The run that the walk has reached.
    run: usize,
    nodes: Vec<Node>,
    entries: Vec<Entry>,
    known: HashMap<Box<[(u8, Entry)]>, Entry>,
    /// The runs of the nodes under construction, outermost first.
    pending: Vec<(u8, Entry)>,
}

impl Builder<'_> {
    /// The entry for the block of `bits` bits that begins at `first`.
    fn entry(&mut self, first: u128, bits: u32) -> Result<Entry, TrieTooLarge> {
        while self.classes.span(self.run).last < first {
            self.run += 1;
        }
        if self.classes.span(self.run).last >= first | ((1 << bits) - 1) {
            return Ok(self.classes.values[self.run]);
        }
        let (mark, bits) = (self.pending.len(), bits - 8);
        let mut slot = 0;
        while slot < 256 {
            let entry = self.entry(first | (slot << bits), bits)?;
            if self.pending[mark..].last().is_none_or(|&(_, previous)| previous != entry) {
                self.pending.push((slot as u8, entry));
            }
            // A class fills every slot up to the one in which its run ends.
            let after_run = (self.classes.span(self.run).last - first).saturating_add(1) >> bits;
            slot = if entry < CHILD { after_run.max(slot + 1) } else { slot + 1 };
        }
        let entry = match self.known.get(&self.pending[mark..]) {
            Some(&entry) => entry,
            None => self.add_node(mark)?,
        };
        self.pending.truncate(mark);
        Ok(entry)
    }

    fn add_node(&mut self, mark: usize) -> Result<Entry, TrieTooLarge> {
        if self.nodes.len() >= MAX_NODES {
            return Err(TrieTooLarge);
        }
        let runs = &self.pending[mark..];
        let mut node = Node::default();
        for &(slot, _) in &runs[1..] {
            node.0[usize::from(slot >> 5)].run_starts |= 1 << (31 - (slot & 31));
        }
        let mut base = self.entries.len() as u32;
        for word in &mut node.0 {
            word.base = base;
            base += word.run_starts.count_ones();
        }
        self.entries.extend(runs.iter().map(|&(_, entry)| entry));
        let entry = CHILD + self.nodes.len() as u32;
        self.nodes.push(node);
        self.known.insert(runs.into(), entry);
        Ok(entry)
    }
}

const ROOT_SLOTS: usize = 1 << 16;
const CHILD: Entry = 1 << 31;
/// About a gigabyte for one family.
const MAX_NODES: usize = 16_000_000;
