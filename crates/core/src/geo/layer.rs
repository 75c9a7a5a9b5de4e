//! One attribute of one source, indexed so that a selection costs about as much as it selects.

use std::hash::Hash;

use crate::address::range_map::{AddressSet, RangeMap, Span};
use crate::base::interner::Interner;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Layer<T> {
    /// Indexes `values`.
    map: RangeMap<u32>,
    /// The first is `None`, for addresses that the source does not place.
    values: Vec<Option<T>>,
    /// The places in `values`, in the order of the values.
    sorted: Vec<u32>,
    /// The runs of `map` that have each value.
    runs: Vec<Box<[u32]>>,
}

/// The values to select.
pub(crate) enum WantedValues<'a, T> {
    Among(&'a [T]),
    Passing(&'a dyn Fn(&T) -> bool),
}

impl<T: PartialEq> WantedValues<'_, T> {
    pub(crate) fn holds(&self, value: &T) -> bool {
        match self {
            Self::Among(values) => values.contains(value),
            Self::Passing(test) => test(value),
        }
    }
}

impl<T: Ord + Hash> Layer<T> {
    pub(super) fn project<GeoRecord>(
        map: &RangeMap<u32>,
        records: &[GeoRecord],
        attribute: impl Fn(&GeoRecord) -> Option<T>,
    ) -> Option<Self> {
        let mut values = Interner::starting_with(None);
        let ids: Vec<u32> = records.iter().map(|record| values.id(attribute(record))).collect();
        let map = map.map(|record| ids[record as usize]).shrunk();
        let values = values.into_vec();
        let mut sorted: Vec<u32> = (0..values.len() as u32).collect();
        sorted.sort_unstable_by_key(|&id| &values[id as usize]);
        let mut runs = vec![Vec::new(); values.len()];
        for (run, &value) in map.values.iter().enumerate() {
            runs[value as usize].push(run as u32);
        }
        let runs = runs.into_iter().map(Vec::into_boxed_slice).collect();
        (map.values != [0]).then_some(Self { map, values, sorted, runs })
    }
}

impl<T: Ord> Layer<T> {
    pub(crate) fn get(&self, position: u128) -> Option<&T> {
        self.values[self.map.get(position) as usize].as_ref()
    }

    /// The value of every address.
    pub(crate) fn map(&self) -> RangeMap<Option<T>>
    where
        T: Copy,
    {
        self.map.map(|id| self.values[id as usize])
    }

    /// The runs that have a value.
    pub(super) fn placed(&self) -> impl Iterator<Item = Span> {
        self.map.nonzero_spans()
    }

    /// The steps that it takes to find what is wanted.
    pub(crate) fn work(&self, wanted: &WantedValues<'_, T>) -> usize {
        let ids = self.ids(wanted);
        let searched =
            if let WantedValues::Among(values) = wanted { values.len() } else { self.values.len() };
        searched + self.runs_of(&ids).map(<[u32]>::len).sum::<usize>()
    }

    /// The addresses whose value is known and wanted.
    pub(crate) fn select(&self, wanted: &WantedValues<'_, T>) -> AddressSet {
        let ids = self.ids(wanted);
        if self.runs_of(&ids).map(<[u32]>::len).sum::<usize>() > self.map.len() / 16 {
            let mut passes = vec![false; self.values.len()];
            ids.iter().for_each(|&id| passes[id as usize] = true);
            return self.map.map(|value| passes[value as usize]);
        }
        let mut runs: Vec<u32> = self.runs_of(&ids).flatten().copied().collect();
        runs.sort_unstable();
        let mut set = AddressSet::constant(false);
        for run in runs {
            set.set_span(self.map.span(run as usize), true, false);
        }
        set
    }

    /// The part of a set that this source does not place.
    pub(crate) fn unplaced_of(&self, set: &AddressSet) -> AddressSet {
        let (mut unplaced, gaps) = (AddressSet::constant(false), &self.runs[0]);
        for span in (0..set.len()).filter(|&run| set.values[run]).map(|run| set.span(run)) {
            let gap = |&run: &u32| self.map.span(run as usize);
            let first = gaps.partition_point(|run| gap(run).last < span.first);
            for gap in gaps[first..].iter().map(gap).take_while(|gap| gap.first <= span.last) {
                let both = Span { first: gap.first.max(span.first), last: gap.last.min(span.last) };
                unplaced.set_span(both, true, false);
            }
        }
        unplaced
    }

    fn ids(&self, wanted: &WantedValues<'_, T>) -> Vec<u32> {
        let value = |id: u32| self.values[id as usize].as_ref();
        let mut ids: Vec<u32> = match wanted {
            WantedValues::Among(values) => {
                let find = |it| self.sorted.binary_search_by_key(&Some(it), |&id| value(id)).ok();
                values.iter().filter_map(find).map(|at| self.sorted[at]).collect()
            }
            WantedValues::Passing(test) => {
                (0..self.values.len() as u32).filter(|&id| value(id).is_some_and(test)).collect()
            }
        };
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    fn runs_of<'a>(&'a self, ids: &'a [u32]) -> impl Iterator<Item = &'a [u32]> {
        ids.iter().map(|&id| &*self.runs[id as usize])
    }
}
