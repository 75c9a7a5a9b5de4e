//! Small, dense ids for values that repeat.

use std::borrow::Borrow;
use std::hash::Hash;

use foldhash::HashMap;

/// Numbers distinct values in the order in which they first appear.
pub(crate) struct Interner<T> {
    ids: HashMap<T, u32>,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { ids: HashMap::default() }
    }
}

impl<T: Eq + Hash> Interner<T> {
    /// An interner in which `first` has id 0.
    pub(crate) fn starting_with(first: T) -> Self {
        let mut interner = Self::default();
        interner.id(first);
        interner
    }

    #[inline]
    pub(crate) fn id(&mut self, value: T) -> u32 {
        let next = self.ids.len() as u32;
        *self.ids.entry(value).or_insert(next)
    }

    /// Like [`id`](Self::id), copying the value only when it is new.
    pub(crate) fn id_of<Q>(&mut self, value: &Q) -> u32
    where
        Q: Eq + Hash + ToOwned<Owned = T> + ?Sized,
        T: Borrow<Q>,
    {
        self.ids.get(value).copied().unwrap_or_else(|| self.id(value.to_owned()))
    }

    pub(crate) fn len(&self) -> usize {
        self.ids.len()
    }

    /// The values, indexed by id.
    pub(crate) fn into_vec(self) -> Vec<T> {
        let mut pairs: Vec<(T, u32)> = self.ids.into_iter().collect();
        pairs.sort_unstable_by_key(|&(_, id)| id);
        pairs.into_iter().map(|(value, _)| value).collect()
    }
}
