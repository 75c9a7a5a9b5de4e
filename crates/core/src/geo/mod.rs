//! What is known about addresses: their country, subdivisions and autonomous system.
//!
//! Whatever its format, a source becomes one [`RangeMap`] for each attribute that it knows.

mod geofeed;
mod mmdb;
mod range_table;
mod rows;

use std::hash::Hash;

use cdni_fci::{Attribute, Country, Finding, Parsed, Subdivision};

use crate::interner::Interner;
use crate::range_map::{AddressSet, RangeMap};

/// One source of geo data, ready to resolve footprints.
#[derive(Debug, PartialEq, Eq)]
pub struct GeoTable {
    name: String,
    pub(crate) countries: Option<Layer<Country>>,
    pub(crate) subdivisions: Option<Layer<Vec<Subdivision>>>,
    pub(crate) asns: Option<Layer<u32>>,
}

impl GeoTable {
    /// Reads a MaxMind-format database, an RFC 8805 geofeed or a `start,end,value` table, told
    /// apart by content. `name` is how explanations refer to it.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        if mmdb::is_database(bytes) {
            return mmdb::read(name, bytes);
        }
        let text = rows::text(bytes)?;
        if range_table::is_range_table(&text) {
            range_table::read(name, &text)
        } else {
            geofeed::read(name, &text)
        }
    }

    /// Reads an RFC 8805 geofeed and nothing else.
    pub fn parse_geofeed(name: &str, bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        geofeed::read(name, &rows::text(bytes)?)
    }

    /// How explanations refer to it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it knows an attribute of any address.
    pub fn knows(&self, attribute: Attribute) -> bool {
        match attribute {
            Attribute::Country => self.countries.is_some(),
            Attribute::Subdivision => self.subdivisions.is_some(),
            Attribute::Asn => self.asns.is_some(),
            _ => false,
        }
    }

    /// An attribute of the address at `position`, written as in a footprint.
    pub(crate) fn describe(&self, attribute: Attribute, position: u128) -> Option<String> {
        match attribute {
            Attribute::Country => Some(self.countries.as_ref()?.get(position)?.to_string()),
            Attribute::Subdivision => {
                let levels = self.subdivisions.as_ref()?.get(position)?;
                Some(levels.iter().map(Subdivision::to_string).collect::<Vec<_>>().join(", "))
            }
            Attribute::Asn => Some(format!("as{}", self.asns.as_ref()?.get(position)?)),
            _ => None,
        }
    }

    /// Splits a map of whole records into one layer for each attribute.
    fn from_records(name: &str, map: &RangeMap<u32>, records: &[Record]) -> Self {
        Self {
            name: name.to_owned(),
            countries: Layer::project(map, records, |record| record.country),
            subdivisions: Layer::project(map, records, |record| {
                Some(record.subdivisions.clone()).filter(|levels| !levels.is_empty())
            }),
            asns: Layer::project(map, records, |record| record.asn),
        }
    }
}

/// What a source says about one range. The default says nothing, and has id 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Record {
    country: Option<Country>,
    subdivisions: Vec<Subdivision>,
    asn: Option<u32>,
}

/// One attribute of one source.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Layer<T> {
    /// Indexes `values`.
    map: RangeMap<u32>,
    /// The first is `None`, for addresses that the source does not place.
    values: Vec<Option<T>>,
    /// The runs of `map` that have each value, so that a small selection needs no full scan.
    runs: Vec<Box<[u32]>>,
}

impl<T: Clone + Eq + Hash> Layer<T> {
    fn project(
        map: &RangeMap<u32>,
        records: &[Record],
        attribute: impl Fn(&Record) -> Option<T>,
    ) -> Option<Self> {
        let mut values = Interner::starting_with(None);
        let ids: Vec<u32> = records.iter().map(|record| values.id(attribute(record))).collect();
        let map = map.map(|record| ids[record as usize]).shrunk();
        let values = values.into_vec();
        let mut runs = vec![Vec::new(); values.len()];
        for (run, &value) in map.values.iter().enumerate() {
            runs[value as usize].push(run as u32);
        }
        let runs = runs.into_iter().map(Vec::into_boxed_slice).collect();
        (map.values != [0]).then_some(Self { map, values, runs })
    }
}

impl<T> Layer<T> {
    pub(crate) fn get(&self, position: u128) -> Option<&T> {
        self.values[self.map.get(position) as usize].as_ref()
    }

    pub(crate) fn runs(&self) -> usize {
        self.map.len()
    }

    pub(crate) fn distinct_values(&self) -> usize {
        self.values.len()
    }

    /// The addresses whose value is known and passes `test`.
    pub(crate) fn select(&self, test: impl Fn(&T) -> bool) -> AddressSet {
        let passes: Vec<bool> =
            self.values.iter().map(|value| value.as_ref().is_some_and(&test)).collect();
        let chosen = || self.runs.iter().zip(&passes).filter(|(_, passes)| **passes);
        if chosen().map(|(runs, _)| runs.len()).sum::<usize>() > self.map.len() / 16 {
            return self.map.map(|value| passes[value as usize]);
        }
        let mut runs: Vec<u32> = chosen().flat_map(|(runs, _)| runs.iter().copied()).collect();
        runs.sort_unstable();
        let mut set = AddressSet::constant(false);
        for run in runs {
            set.set_span(self.map.span(run as usize), true, false);
        }
        set
    }
}
