//! Self-published geolocation feeds (RFC 8805).

use cdni_fci::{Country, Finding, Findings, Parsed, Prefix, Subdivision, ValueError};
use foldhash::HashMap;
use ipnet::IpNet;

use super::rows::{Row, nothing_usable, rows};
use super::{GeoTable, Record};
use crate::interner::Interner;
use crate::range_map::RangeMap;

const SECTION: &str = "RFC 8805 §2.1.3";

pub(super) fn read(name: &str, text: &str) -> Result<Parsed<GeoTable>, Finding> {
    let mut findings = Findings::default();
    let mut records = Interner::starting_with(Record::default());
    let mut first_lines = HashMap::default();
    let mut prefixes = Vec::new();
    for row in rows(text) {
        let warning =
            |message, cure| Finding::warning(row.place(), message).citing(SECTION).with_cure(cure);
        let (prefix, record) = match read_row(&row) {
            Ok(entry) => entry,
            Err(error) => {
                findings.push(warning(error.to_string(), "the row is dropped".to_owned()));
                continue;
            }
        };
        let block: IpNet = prefix.masked();
        if prefix.has_host_bits() {
            let message = format!("{} has bits past its length", row.field(0));
            findings.push(warning(message, format!("write {block}, as which it is read")));
        }
        let first_line = *first_lines.entry(block).or_insert(row.line);
        if first_line == row.line {
            prefixes.push((block, records.id(record)));
        } else {
            let message = format!("{block} is already on line {first_line}");
            findings.push(warning(message, "the row is dropped".to_owned()));
        }
    }
    if prefixes.is_empty() {
        return Err(nothing_usable(&findings));
    }
    let map = RangeMap::from_prefixes(&prefixes, 0);
    Ok(Parsed::new(GeoTable::from_records(name, &map, &records.into_vec()), findings))
}

/// A row without a location is kept: it masks a wider prefix (RFC 8805 §2.1.2).
fn read_row(row: &Row<'_>) -> Result<(Prefix, Record), ValueError> {
    let optional = |at| Some(row.field(at)).filter(|text| !text.is_empty());
    let prefix = row.field(0).parse()?;
    let code = optional(1).filter(|code| !code.eq_ignore_ascii_case("zz"));
    let country: Option<Country> = code.map(str::parse).transpose()?;
    let region: Option<Subdivision> = optional(2).map(str::parse).transpose()?;
    let country = country.or(region.map(Subdivision::country));
    Ok((prefix, Record { country, subdivisions: region.into_iter().collect(), asn: None }))
}
