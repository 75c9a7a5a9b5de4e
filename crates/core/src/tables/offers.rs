//! Which dCDNs offer to serve a request, and at which destinations.

use foldhash::HashMap;

/// dCDNs are numbered in blocks of this many, so that a set of them is one word for each block.
pub(crate) const BLOCK: usize = 64;

/// Every distinct set of offers. The id of a set is the index of its first block.
#[derive(Debug, Default)]
pub(crate) struct OfferSets {
    blocks: Vec<OfferBlock>,
    /// Those of one block overlap with its neighbours' where it has no offers.
    destinations: Vec<u32>,
}

#[derive(Clone, Copy, Debug, Default)]
struct OfferBlock {
    /// A bit for each dCDN that has an offer.
    dcdns: u64,
    /// Where the destination of the block's first dCDN is, or would be.
    start: u32,
}

#[derive(Default)]
pub(super) struct OfferSetsBuilder {
    blocks_per_set: usize,
    sets: OfferSets,
    known_sets: HashMap<Vec<(usize, u32)>, u32>,
    known_blocks: HashMap<Vec<(usize, u32)>, OfferBlock>,
}

impl OfferSets {
    pub(super) const EMPTY: u32 = 0;

    /// The dCDNs of one block that have an offer in a set, and by bit the destination of each.
    #[inline(always)]
    pub(crate) fn get(&self, set: u32, block: u16) -> (u64, &[u32]) {
        let OfferBlock { dcdns, start } = self.blocks[set as usize + usize::from(block)];
        (dcdns, &self.destinations[start as usize..start as usize + BLOCK])
    }
}

impl OfferSetsBuilder {
    /// `dcdns` counts the fallback too.
    pub(super) fn new(dcdns: usize) -> Self {
        let mut builder = Self { blocks_per_set: dcdns.div_ceil(BLOCK), ..Self::default() };
        builder.id(&[]);
        builder
    }

    /// Takes dCDNs, in order, with their destinations.
    pub(super) fn id(&mut self, offers: &[(usize, u32)]) -> u32 {
        if let Some(&known) = self.known_sets.get(offers) {
            return known;
        }
        let id = self.sets.blocks.len();
        self.sets.blocks.resize(id + self.blocks_per_set, OfferBlock::default());
        for of_block in offers.chunk_by(|a, b| a.0 / BLOCK == b.0 / BLOCK) {
            self.sets.blocks[id + of_block[0].0 / BLOCK] = self.block(of_block);
        }
        self.known_sets.insert(offers.to_vec(), id as u32);
        id as u32
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.sets.blocks[..]) + size_of_val(&self.sets.destinations[..])
    }

    pub(super) fn finish(mut self) -> OfferSets {
        self.sets.destinations.extend([0; BLOCK]);
        self.sets
    }

    fn block(&mut self, offers: &[(usize, u32)]) -> OfferBlock {
        let destinations = &mut self.sets.destinations;
        *self.known_blocks.entry(offers.to_vec()).or_insert_with(|| {
            let start = destinations.len().saturating_sub(offers[0].0 % BLOCK);
            for &(dcdn, destination) in offers {
                destinations.resize(start + dcdn % BLOCK, 0);
                destinations.push(destination);
            }
            let dcdns = offers.iter().map(|(dcdn, _)| 1 << (dcdn % BLOCK)).sum();
            OfferBlock { dcdns, start: start as u32 }
        })
    }
}
