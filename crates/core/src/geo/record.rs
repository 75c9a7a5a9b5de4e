//! What every form of geo data is first read into.

use cdni_fci::{Country, Subdivision, ValueError};

use super::cells::is_short_code;
use crate::address::range_map::RangeMap;

pub(super) struct Places {
    /// Indexes `records`.
    pub(super) map: RangeMap<u32>,
    pub(super) records: Vec<GeoRecord>,
    /// What it was taken to be, in words.
    pub(super) form: String,
}

/// What a source says about one range. The default says nothing, and has id 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct GeoRecord {
    pub(super) country: Option<Country>,
    pub(super) subdivisions: Vec<Subdivision>,
    pub(super) asn: Option<u32>,
}

impl GeoRecord {
    /// A region may lack its country's code, or be all that gives the country.
    pub(super) fn of_place<'a>(
        country: Option<&str>,
        regions: impl Iterator<Item = &'a str>,
    ) -> Result<Self, ValueError> {
        let country: Option<Country> = country.map(str::parse).transpose()?;
        let region = |code: &str| match country {
            Some(country) if is_short_code(code) => format!("{country}-{code}").parse(),
            _ => code.parse::<Subdivision>(),
        };
        // A region that cannot be read must not leave the client to a wider row's country.
        let regions = regions.map(region).filter(|region| region.is_ok() || country.is_none());
        let subdivisions: Vec<_> = regions.collect::<Result<_, _>>()?;
        Ok(Self {
            country: country.or(subdivisions.first().map(|it| it.country())),
            subdivisions,
            asn: None,
        })
    }
}
