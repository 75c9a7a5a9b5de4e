//! Many long arrays that differ in few places, stored as radix trees that share their equal nodes
//! (hash consing). Memory grows with the differences, not with the number times the length.

use foldhash::{HashMap, HashSet};

/// Arrays of numbers, all of one length. An array is named by its root node, and root 0 is all zeros.
#[derive(Debug)]
pub(crate) struct SharedArrays {
    /// A leaf holds numbers, and any other node holds the ids of its children.
    nodes: Vec<[u32; FAN_OUT]>,
    levels: u32,
}

pub(crate) struct SharedArraysBuilder {
    arrays: SharedArrays,
    ids: HashMap<[u32; FAN_OUT], u32>,
    /// By level and nodes.
    merged: HashMap<(u32, Vec<u32>), u32>,
}

impl SharedArrays {
    #[inline(always)]
    pub(crate) fn get(&self, root: u32, index: u32) -> u32 {
        let child = |node: u32, level| self.nodes[node as usize][digit(index, level)];
        child((1..self.levels).rev().fold(root, child), 0)
    }

    /// Every index and number other than 0 that some of the arrays has.
    pub(crate) fn entries(&self, roots: &[u32]) -> HashSet<(u32, u32)> {
        let mut level = HashSet::from_iter(roots.iter().map(|&root| (0, root)));
        for _ in 0..self.levels {
            let children = level.iter().flat_map(|&(prefix, node)| {
                (prefix * FAN_OUT as u32..).zip(self.nodes[node as usize])
            });
            level = children.filter(|&(_, child)| child != 0).collect();
        }
        level
    }
}

impl SharedArraysBuilder {
    pub(crate) fn new(length: usize) -> Self {
        let levels = length.saturating_sub(1).max(1).ilog(FAN_OUT) + 1;
        let (arrays, ids) = (SharedArrays { nodes: Vec::new(), levels }, HashMap::default());
        let mut builder = Self { arrays, ids, merged: HashMap::default() };
        builder.id([0; FAN_OUT]);
        builder
    }

    /// An array with one number in it.
    pub(crate) fn single(&mut self, index: u32, number: u32) -> u32 {
        (0..self.arrays.levels).fold(number, |child, level| {
            let mut node = [0; FAN_OUT];
            node[digit(index, level)] = child;
            self.id(node)
        })
    }

    /// The array that has, at each index, the least of these arrays' numbers other than 0.
    pub(crate) fn least_of(&mut self, roots: Vec<u32>) -> u32 {
        self.merge(roots, self.arrays.levels)
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.arrays.nodes[..])
    }

    pub(crate) fn finish(mut self) -> SharedArrays {
        self.arrays.nodes.shrink_to_fit();
        self.arrays
    }

    /// With no levels below them, `nodes` are the numbers themselves.
    fn merge(&mut self, mut nodes: Vec<u32>, levels: u32) -> u32 {
        nodes.retain(|&node| node != 0);
        nodes.sort_unstable();
        nodes.dedup();
        if nodes.len() <= 1 || levels == 0 {
            return nodes.first().copied().unwrap_or(0);
        }
        let key = (levels, nodes);
        if let Some(&known) = self.merged.get(&key) {
            return known;
        }
        let node = std::array::from_fn(|at| {
            let children = key.1.iter().map(|&node| self.arrays.nodes[node as usize][at]).collect();
            self.merge(children, levels - 1)
        });
        let id = self.id(node);
        // Long lists seldom come again, and would take more memory than the result.
        if key.1.len() <= FAN_OUT && self.merged.len() < 2 * self.ids.len() {
            self.merged.insert(key, id);
        }
        id
    }

    fn id(&mut self, node: [u32; FAN_OUT]) -> u32 {
        *self.ids.entry(node).or_insert_with(|| {
            self.arrays.nodes.push(node);
            self.arrays.nodes.len() as u32 - 1
        })
    }
}

#[inline(always)]
fn digit(index: u32, level: u32) -> usize {
    (index >> (FAN_OUT.ilog2() * level)) as usize % FAN_OUT
}

/// A node is one cache line.
const FAN_OUT: usize = 16;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_arrays_equal_plain_ones() {
        let mut rng = fastrand::Rng::with_seed(1);
        for length in [1, 2, 16, 17, 256, 257, 5000] {
            let mut builder = SharedArraysBuilder::new(length);
            let mut all = Vec::from_iter((0..40).map(|_| {
                let (index, number, mut plain) =
                    (rng.usize(..length), rng.u32(1..6), vec![0; length]);
                plain[index] = number;
                (builder.single(index as u32, number), plain)
            }));
            for _ in 0..60 {
                let parts =
                    Vec::from_iter((0..rng.usize(..5)).map(|_| &all[rng.usize(..all.len())]));
                let least = |at| parts.iter().map(|it| it.1[at]).filter(|&it: &u32| it > 0).min();
                let plain = (0..length).map(|at: usize| least(at).unwrap_or(0)).collect();
                all.push((builder.least_of(parts.iter().map(|it| it.0).collect()), plain));
            }
            let arrays = builder.finish();
            for (root, plain) in all {
                assert!(
                    (0..length as u32).map(|at| arrays.get(root, at)).eq(plain.iter().copied())
                );
                let entries = (0..).zip(plain).filter(|&(_, number)| number > 0).collect();
                assert_eq!(arrays.entries(&[root]), entries);
            }
        }
    }
}
