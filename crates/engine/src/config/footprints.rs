//! Configured `footprints`: plain values that are alternatives, or FCI footprint objects
//! that narrow each other. What a partner's data would get away with is refused here.

use cdni_fci::text::quote;
use cdni_fci::{Area, Attribute, Country, Footprint, Prefix, Severity, Subdivision, parse_asn};
use ucdn_core::PlainValues;

use super::values::ensure;

/// One plain value in the one way that it is written, and the attribute that places clients in it.
pub(crate) fn plain_value(value: &str) -> Result<(String, Option<Attribute>), String> {
    let union = union_of(&[value])?;
    let written = union.and_members().find_map(|member| match &member.area {
        Area::Ipv4(blocks) | Area::Ipv6(blocks) => Some((blocks.first()?.to_string(), None)),
        Area::Country(codes) => Some((codes.first()?.to_string(), Some(Attribute::Country))),
        Area::Subdivision(codes) => {
            Some((codes.first()?.to_string(), Some(Attribute::Subdivision)))
        }
        Area::Asn(numbers) => Some((format!("as{}", numbers.first()?), Some(Attribute::Asn))),
        _ => None,
    });
    written.ok_or_else(|| format!("{} is no footprint", quote(value)))
}

pub(crate) fn union_of(values: &[&str]) -> Result<Footprint, String> {
    let mut all = PlainValues::default();
    for value in values {
        if let Ok(prefix) = value.parse::<Prefix>() {
            let masked = prefix.masked();
            ensure(!prefix.has_host_bits(), || {
                format!("{value} has host bits set; write {masked}")
            })?;
            all.blocks.push(masked);
        } else if let Ok(country) = value.parse::<Country>() {
            Country::misspelling(value).map_or(Ok(()), Err)?;
            all.countries.push(country);
        } else if let Ok(subdivision) = value.parse::<Subdivision>() {
            Country::misspelling(value).map_or(Ok(()), Err)?;
            all.subdivisions.push(subdivision);
        } else {
            let wanted = "is not a prefix, a country, a subdivision or an AS number";
            all.asns.push(parse_asn(value).map_err(|_| format!("{} {wanted}", quote(value)))?);
        }
    }
    Ok(all.union())
}

pub(super) fn objects(list: &[toml::Value]) -> Result<Vec<Footprint>, String> {
    let json = serde_json::to_vec(list).map_err(|error| error.to_string())?;
    let parsed = Footprint::parse_list(&json).map_err(|finding| finding.to_string())?;
    match parsed.findings.iter().find(|finding| finding.severity >= Severity::Warning) {
        Some(finding) => Err(finding.to_string()),
        None => Ok(parsed.value),
    }
}
