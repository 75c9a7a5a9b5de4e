//! What is known about addresses: their country, subdivisions and autonomous system.
//!
//! Whatever its format, a source becomes one [`RangeMap`] for each attribute that it knows.

mod geofeed;
mod layer;
mod mmdb;
mod range_table;
mod rows;

use cdni_fci::{Attribute, Country, Finding, Parsed, Subdivision};

pub(crate) use self::layer::{Layer, Wanted};
use crate::range_map::RangeMap;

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
