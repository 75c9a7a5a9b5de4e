//! Which dCDNs offer to serve a request, and at which destinations.

use foldhash::HashMap;

use crate::base::bits::ones_below;

/// Every distinct set of offers.
#[derive(Debug, Default)]
pub(crate) struct OfferSets {
    blocks: Vec<OfferBlock>,
    destinations: Vec<u32>,
}

/// One set of offers.
#[derive(Clone, Copy)]
pub(crate) struct Offers<'a> {
    first_block: usize,
    sets: &'a OfferSets,
}

/// The offers of 64 dCDNs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OfferBlock {
    /// A bit for each that has one.
    pub(crate) dcdns: u64,
    /// Their destinations follow in the order of the bits.
    first_destination: u32,
}

pub(super) struct OfferSetsBuilder {
    sets: OfferSets,
    blocks_per_set: usize,
    ids: HashMap<Vec<(usize, u32)>, u32>,
}

impl OfferSets {
    pub(super) const EMPTY: u32 = 0;

    #[inline(always)]
    pub(crate) fn get(&self, id: u32) -> Offers<'_> {
        Offers { first_block: id as usize, sets: self }
    }
}

impl OfferSetsBuilder {
    /// `dcdns` counts the fallback too.
    pub(super) fn new(dcdns: usize) -> Self {
        let mut builder = Self {
            sets: OfferSets::default(),
            blocks_per_set: dcdns.div_ceil(64),
            ids: HashMap::default(),
        };
        builder.id(&[]);
        builder
    }

    /// Takes dCDNs, in order, with their destinations.
    pub(super) fn id(&mut self, offers: &[(usize, u32)]) -> u32 {
        if let Some(&known) = self.ids.get(offers) {
            return known;
        }
        let OfferSets { blocks, destinations } = &mut self.sets;
        let id = blocks.len() as u32;
        for block in 0..self.blocks_per_set {
            let own = offers.iter().filter(|(dcdn, _)| dcdn / 64 == block);
            let dcdns = own.clone().map(|(dcdn, _)| 1 << (dcdn % 64)).sum();
            blocks.push(OfferBlock { dcdns, first_destination: destinations.len() as u32 });
            destinations.extend(own.map(|(_, destination)| destination));
        }
        self.ids.insert(offers.to_vec(), id);
        id
    }

    pub(super) fn block_count(&self) -> usize {
        self.sets.blocks.len()
    }

    pub(super) fn finish(self) -> OfferSets {
        self.sets
    }
}

impl Offers<'_> {
    #[inline(always)]
    pub(crate) fn block(self, number: u16) -> OfferBlock {
        self.sets.blocks[self.first_block + usize::from(number)]
    }

    #[inline(always)]
    pub(crate) fn destination(self, block: OfferBlock, bit: usize) -> u32 {
        self.sets.destinations[block.first_destination as usize + ones_below(block.dcdns, bit)]
    }
}
