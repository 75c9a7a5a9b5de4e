//! `start,end,value[,…]` tables of countries or AS numbers. The narrowest row wins.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use cdni_fci::text::quote;
use cdni_fci::{Finding, Findings, Parsed, parse_asn};

use super::rows::{Row, nothing_usable, rows};
use super::{GeoTable, Record};
use crate::interner::Interner;
use crate::range_map::RangeMap;

/// A geofeed has a country, or nothing, where this format has its second address.
pub(super) fn is_range_table(text: &str) -> bool {
    let mut balance = 0;
    for row in rows(text).take(200) {
        match address(row.field(0)).and(address(row.field(1))) {
            Ok(_) => balance += 1,
            Err(_) => balance -= i32::from(row.field(0).parse::<cdni_fci::Prefix>().is_ok()),
        }
    }
    balance > 0
}

pub(super) fn read(name: &str, text: &str) -> Result<Parsed<GeoTable>, Finding> {
    let mut findings = Findings::default();
    let mut records = Interner::starting_with(Record::default());
    let mut ranges = Vec::new();
    for row in rows(text) {
        match read_row(&row) {
            Ok((first, last, record)) => ranges.push((first, last, records.id(record))),
            Err(message) => {
                findings
                    .push(Finding::warning(row.place(), message).with_cure("the row is dropped"));
            }
        }
    }
    if ranges.is_empty() {
        return Err(nothing_usable(&findings));
    }
    let map = RangeMap::from_ranges(&ranges, 0);
    Ok(Parsed::new(GeoTable::from_records(name, &map, &records.into_vec()), findings))
}

fn read_row(row: &Row<'_>) -> Result<(IpAddr, IpAddr, Record), String> {
    let (first, last) = match (address(row.field(0))?, address(row.field(1))?) {
        (first, last) if [first, last].iter().all(|end| end.to_canonical().is_ipv4()) => {
            (first.to_canonical(), last.to_canonical())
        }
        // In a table of numbers, the lowest IPv6 addresses look like IPv4.
        (IpAddr::V4(first), last) if !row.field(0).contains('.') => {
            (Ipv6Addr::from(u128::from(first.to_bits())).into(), last)
        }
        ends => ends,
    };
    if first.is_ipv4() != last.is_ipv4() || first > last {
        return Err(format!("{first} to {last} is not a range"));
    }
    let record = match row.field(2) {
        // How the common tables say that a range has no country or is not routed.
        "-" | "0" | "ZZ" | "zz" | "??" => Record::default(),
        value => match (value.parse(), parse_asn(value)) {
            (Ok(country), _) => Record { country: Some(country), ..Record::default() },
            (_, Ok(asn)) => Record { asn: Some(asn), ..Record::default() },
            _ => {
                return Err(format!("{} is neither a country code nor an AS number", quote(value)));
            }
        },
    };
    Ok((first, last, record))
}

/// An address in text, or as the decimal number that some tables use.
fn address(text: &str) -> Result<IpAddr, String> {
    let from_number = |number: u128| match u32::try_from(number) {
        Ok(number) => Ipv4Addr::from(number).into(),
        Err(_) => Ipv6Addr::from(number).into(),
    };
    let address: Option<IpAddr> = text.parse().ok().or_else(|| text.parse().ok().map(from_number));
    address.ok_or_else(|| format!("{} is not an address", quote(text)))
}
