//! Self-published geolocation feeds (RFC 8805).

use cdni_fci::text::quote;
use cdni_fci::{Country, Finding, Findings, Parsed, Prefix, ValueError};
use foldhash::HashMap;
use ipnet::IpNet;

use super::cells::is_blank;
use super::record::{GeoRecord, Places};
use super::rows::{Sheet, TextRow, nothing_usable};
use crate::address::range_map::RangeMap;
use crate::base::interner::Interner;

const SECTION: &str = "RFC 8805 §2.1.3";

pub(super) fn read(sheet: Sheet<'_>) -> Result<Parsed<Places>, Finding> {
    let mut findings = Findings::default();
    let mut records = Interner::starting_with(GeoRecord::default());
    let (mut first_lines, mut prefixes, mut misspelt) =
        (HashMap::default(), Vec::new(), Vec::new());
    for row in sheet.rows().map(TextRow::before_comment).skip_while(|row| !may_be_data(row)) {
        let warning =
            |message, cure| Finding::warning(row.place(), message).citing(SECTION).with_cure(cure);
        let (prefix, record) = match read_row(&row) {
            Ok(entry) => entry,
            Err(error) => {
                findings.push(warning(error.to_string(), "the row is dropped".to_owned()));
                continue;
            }
        };
        findings.extend(respelt(&row, row.field(1), &mut misspelt));
        if record.subdivisions.is_empty() && !is_blank(row.field(2)) {
            let message =
                format!("{} is not a subdivision code such as \"US-NY\"", quote(row.field(2)));
            findings.push(warning(message, "only the row's country is used".to_owned()));
        }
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
    let form = format!(
        "an RFC 8805 geofeed, with the columns {{ network = 1, country = 2, subdivision = 3 }}; {} rows",
        prefixes.len()
    );
    Ok(Parsed::new(
        Places { map: RangeMap::from_prefixes(&prefixes, 0), records: records.into_vec(), form },
        findings,
    ))
}

/// Whether a row at the top is more likely a bad one than a title or a header.
pub(super) fn may_be_data(row: &TextRow<'_>) -> bool {
    let is_part = |c: char| c.is_ascii_hexdigit() || "./:".contains(c);
    row.fields().any(|cell| cell.matches(['.', ':']).count() >= 2 && cell.chars().all(is_part))
}

/// A warning for the first row that has each code which is read as another, or is no country's.
pub(super) fn respelt(
    row: &TextRow<'_>,
    code: &str,
    reported: &mut Vec<Country>,
) -> Option<Finding> {
    let is_respelt = ["uk", "el"].iter().any(|it| code.eq_ignore_ascii_case(it));
    let is_odd = |it: &Country| is_respelt || (!it.is_assigned() && !is_blank(code));
    let country = code.parse().ok().filter(|it| is_odd(it) && !reported.contains(it))?;
    reported.push(country);
    Some(match is_respelt {
        true => Finding::warning(row.place(), format!("{} is read as {country}", quote(code)))
            .with_cure(Country::misspelling(code)?),
        false => Finding::warning(row.place(), format!("{} is no country's code", quote(code)))
            .with_cure("its clients are in no country or continent"),
    })
}

/// A row without a location is kept: it masks a wider prefix (RFC 8805 §2.1.2).
fn read_row(row: &TextRow<'_>) -> Result<(Prefix, GeoRecord), ValueError> {
    let optional = |at| Some(row.field(at)).filter(|text| !is_blank(text));
    Ok((row.field(0).parse()?, GeoRecord::of_place(optional(1), optional(2).into_iter())?))
}
