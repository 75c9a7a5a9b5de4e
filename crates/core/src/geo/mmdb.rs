//! MaxMind-format databases, in the GeoLite2 layout or with a flat `country_code`.

use cdni_fci::{Country, Finding, Findings, Parsed, parse_asn};
use foldhash::HashMap;
use maxminddb::{MaxMindDbError, Reader, WithinOptions};
use serde::Deserialize;

use super::{GeoTable, Record};
use crate::interner::Interner;
use crate::range_map::RangeMap;

/// The metadata marker lies within the last 128 KiB.
pub(super) fn is_database(bytes: &[u8]) -> bool {
    const MARKER: &[u8] = b"\xab\xcd\xefMaxMind.com";
    let tail = &bytes[bytes.len().saturating_sub(128 << 10)..];
    tail.windows(MARKER.len()).any(|window| window == MARKER)
}

pub(super) fn read(name: &str, bytes: &[u8]) -> Result<Parsed<GeoTable>, Finding> {
    let table = walk(name, bytes).map_err(|error| {
        Finding::error("database", format!("it is damaged: {error}")).with_cure("copy it again")
    })?;
    if cdni_fci::Attribute::ALL.iter().all(|&attribute| !table.knows(attribute)) {
        return Err(Finding::error("database", "no record has a country or an AS number")
            .with_cure("use a country, city or ASN database"));
    }
    Ok(Parsed::new(table, Findings::default()))
}

/// Aliases of the IPv4 tree, such as `2002::/16`, are not followed.
fn walk(name: &str, bytes: &[u8]) -> Result<GeoTable, MaxMindDbError> {
    let reader = Reader::from_source(bytes)?;
    let mut records = Interner::starting_with(Record::default());
    let mut by_offset = HashMap::default();
    let mut ranges = Vec::new();
    // A sound tree has one leaf more than it has nodes; a damaged one can loop.
    let most_networks = bytes.len() / 3;
    for (seen, network) in reader.networks(WithinOptions::default())?.enumerate() {
        if seen > most_networks {
            return Err(MaxMindDbError::invalid_database("its search tree has a loop"));
        }
        let entry = network?;
        let id = match by_offset.get(&entry.offset()) {
            Some(&id) => id,
            None => {
                let record = entry.decode::<Stored<'_>>()?.map(Record::from).unwrap_or_default();
                *by_offset.entry(entry.offset()).or_insert(records.id(record))
            }
        };
        let block = entry.network()?;
        ranges.push((block.network(), block.broadcast(), id));
    }
    Ok(GeoTable::from_records(name, &RangeMap::from_ranges(&ranges, 0), &records.into_vec()))
}

/// The members that matter. `registered_country` says who owns the block, not where it is used.
#[derive(Deserialize)]
struct Stored<'a> {
    #[serde(borrow)]
    country: Option<Place<'a>>,
    country_code: Option<&'a str>,
    #[serde(borrow, default)]
    subdivisions: Vec<Place<'a>>,
    autonomous_system_number: Option<u32>,
    #[serde(borrow)]
    asn: Option<Number<'a>>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Place<'a> {
    Nested { iso_code: Option<&'a str> },
    Flat(&'a str),
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Number<'a> {
    Plain(u32),
    Text(&'a str),
}

impl<'a> Place<'a> {
    fn code(&self) -> Option<&'a str> {
        match *self {
            Self::Nested { iso_code } => iso_code,
            Self::Flat(code) => Some(code),
        }
    }
}

impl From<Stored<'_>> for Record {
    fn from(stored: Stored<'_>) -> Self {
        let codes = stored.country_code.into_iter().chain(stored.country.and_then(|c| c.code()));
        let mut codes = codes.filter(|code| !code.eq_ignore_ascii_case("zz"));
        let country: Option<Country> = codes.find_map(|code| code.parse().ok());
        let subdivision =
            |place: &Place<'_>| format!("{}-{}", country?, place.code()?).parse().ok();
        let asn = stored.autonomous_system_number.or(match stored.asn {
            Some(Number::Plain(number)) => Some(number),
            Some(Number::Text(text)) => parse_asn(text).ok(),
            None => None,
        });
        Self {
            country,
            subdivisions: stored.subdivisions.iter().filter_map(subdivision).collect(),
            asn,
        }
    }
}
