//! Cuts the address space into classes: addresses on which all inputs agree.

use crate::address::range_map::RangeMap;
use crate::base::interner::Interner;

/// Inputs are laid over each other in pairs, so the work is their total size times the logarithm
/// of their number. Class 0 is where every input is 0.
pub(crate) struct Partition {
    pub(crate) classes: RangeMap<u32>,
    overlay: Overlay,
}

/// How to get back from a class to the inputs' values.
enum Overlay {
    Input(usize),
    Pair { halves: Box<[Overlay; 2]>, classes: Vec<[u32; 2]> },
}

impl Partition {
    pub(crate) fn of(inputs: Vec<RangeMap<u32>>) -> Self {
        let leaves = inputs.into_iter().enumerate();
        let leaves = leaves.map(|(at, classes)| Self { classes, overlay: Overlay::Input(at) });
        reduce_in_pairs(leaves.collect(), Self::overlay)
            .unwrap_or(Self { classes: RangeMap::constant(0), overlay: Overlay::Input(0) })
    }

    pub(crate) fn class_count(&self) -> usize {
        match &self.overlay {
            Overlay::Pair { classes, .. } => classes.len(),
            Overlay::Input(_) => {
                self.classes.values.iter().max().map_or(1, |&max| max as usize + 1)
            }
        }
    }

    /// The inputs that are not 0 in a class, in order, with their values there.
    pub(crate) fn members(&self, class: u32) -> Vec<(usize, u32)> {
        let mut members = Vec::new();
        self.overlay.collect(class, &mut members);
        members
    }

    fn overlay(self, other: Self) -> Self {
        let (left, right) = (self.class_count(), other.class_count());
        let (classes, pairs) = if left.saturating_mul(right) <= DIRECT_PAIRS {
            let mut ids = vec![u32::MAX; left * right];
            let mut pairs = vec![[0, 0]];
            ids[0] = 0;
            let classes = self.classes.combine(&other.classes, |a, b| {
                let id = &mut ids[a as usize * right + b as usize];
                if *id == u32::MAX {
                    *id = pairs.len() as u32;
                    pairs.push([a, b]);
                }
                *id
            });
            (classes, pairs)
        } else {
            let mut ids = Interner::starting_with([0, 0]);
            (self.classes.combine(&other.classes, |a, b| ids.id([a, b])), ids.into_vec())
        };
        let overlay =
            Overlay::Pair { halves: Box::new([self.overlay, other.overlay]), classes: pairs };
        Self { classes, overlay }
    }
}

impl Overlay {
    fn collect(&self, class: u32, members: &mut Vec<(usize, u32)>) {
        match self {
            _ if class == 0 => {}
            Self::Input(at) => members.push((*at, class)),
            Self::Pair { halves, classes } => {
                for (half, class) in halves.iter().zip(classes[class as usize]) {
                    half.collect(class, members);
                }
            }
        }
    }
}

/// Like `Iterator::reduce`, but as a balanced tree: merging `n` maps one by one is quadratic.
pub(super) fn reduce_in_pairs<T>(mut items: Vec<T>, mut merge: impl FnMut(T, T) -> T) -> Option<T> {
    while items.len() > 1 {
        let mut level = items.into_iter();
        items = Vec::new();
        while let Some(left) = level.next() {
            items.push(match level.next() {
                Some(right) => merge(left, right),
                None => left,
            });
        }
    }
    items.pop()
}

/// Up to this many possible pairs, an array numbers them faster than a hash map does.
const DIRECT_PAIRS: usize = 1 << 16;
