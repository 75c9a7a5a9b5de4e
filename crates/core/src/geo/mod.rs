//! What is known about addresses: their country, subdivisions and autonomous system.
//!
//! Whatever its format, a source becomes one map of ranges for each attribute that it knows.

mod archive;
mod cells;
mod geofeed;
mod inference;
mod iso;
mod layer;
mod layout;
mod mmdb;
mod reach;
mod record;
mod rows;
mod table;

use cdni_fci::text::quote;
use cdni_fci::{Attribute, Country, Finding, Parsed, Subdivision};

pub(crate) use self::layer::{Layer, WantedValues};
pub use self::layout::Columns;
pub use self::reach::{Reach, Shrinkage};
use self::record::{GeoRecord, Places};
use self::rows::Sheet;
use crate::address::range_map::Span;
use crate::address::translated;

/// One source of geo data, ready to resolve footprints.
#[derive(Debug, PartialEq, Eq)]
pub struct GeoTable {
    name: String,
    form: Form,
    pub(crate) countries: Option<Layer<Country>>,
    pub(crate) subdivisions: Option<Layer<Vec<Subdivision>>>,
    pub(crate) asns: Option<Layer<u32>>,
    /// The same without the codes that ISO 3166 lacks, if it has any of those.
    iso_countries: Option<Option<Layer<Country>>>,
    iso_subdivisions: Option<Option<Layer<Vec<Subdivision>>>>,
    /// The NAT64 and 6to4 clients that it places.
    pub(crate) named_translated: Vec<Span>,
}

/// What the operator says about a source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GeoOptions {
    /// Of a table.
    pub columns: Option<Columns>,
    /// All that it is to supply.
    pub attributes: Option<Vec<Attribute>>,
    /// The end of the name of the file that is wanted from an archive.
    pub member: Option<String>,
}

/// What a source was read as. Two that place everybody alike are the same whatever this says.
#[derive(Debug, Eq)]
struct Form(String);

impl PartialEq for Form {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl GeoTable {
    /// The most bytes of a source, packed or unpacked.
    pub const MAX_BYTES: usize = 1 << 30;

    /// Reads a MaxMind-format database, an RFC 8805 geofeed or a table, told apart by content and
    /// perhaps in an archive. `name` is how explanations refer to it.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        Self::parse_with(name, bytes, &GeoOptions::default())
    }

    /// The same, with the operator's options.
    pub fn parse_with(
        name: &str,
        bytes: &[u8],
        options: &GeoOptions,
    ) -> Result<Parsed<Self>, Finding> {
        let unpacked = archive::unpack(bytes, options.member.as_deref(), Self::MAX_BYTES)?;
        let bytes = unpacked.as_ref().map_or(bytes, |it| &it.bytes);
        let mut parsed = match (mmdb::is_database(bytes), &options.columns) {
            (true, None) => mmdb::read(bytes)?,
            (true, Some(_)) => {
                return Err(Finding::error("$", "a database has no columns")
                    .with_cure("use attributes to choose what it supplies"));
            }
            (false, columns) => table::read(Sheet::of(&rows::text(bytes)?), columns.as_ref())?,
        };
        for member in unpacked.into_iter().flat_map(|it| it.names) {
            parsed.value.form += &format!(", from {}", quote(&member));
        }
        let mut parsed = parsed.map(|places| {
            Self::of(name, places, options.attributes.as_deref().unwrap_or(Attribute::ALL))
        });
        if let Some(lacking) =
            options.attributes.iter().flatten().find(|&&it| !parsed.value.knows(it))
        {
            return Err(Finding::error(
                "$",
                format!("it gives nobody's {lacking}, which attributes lists"),
            ));
        }
        let is_empty = !Attribute::ALL.iter().any(|&it| parsed.value.knows(it));
        parsed.findings.extend(is_empty.then(|| Finding::warning("$", "it places nobody")));
        Ok(parsed)
    }

    /// Reads an RFC 8805 geofeed and nothing else.
    pub fn parse_geofeed(name: &str, bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        let unpacked = archive::unpack(bytes, None, Self::MAX_BYTES / 8)?;
        let text = rows::text(unpacked.as_ref().map_or(bytes, |it| &it.bytes))?;
        let parsed = geofeed::read(Sheet::of(&text), geofeed::Author::Dcdn)?;
        Ok(parsed.map(|places| Self::of(name, places, Attribute::ALL)))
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

    /// The layer in which to look for these countries. For ISO's codes, a client whose code ISO
    /// lacks is not placed, so the next source is asked. Other codes can only be the source's own.
    pub(crate) fn countries_for(&self, codes: &[Country]) -> &Option<Layer<Country>> {
        let iso = self.iso_countries.as_ref().filter(|_| codes.iter().all(|it| it.is_assigned()));
        iso.unwrap_or(&self.countries)
    }

    /// The layer of the countries that ISO 3166 has.
    pub(crate) fn iso_countries(&self) -> &Option<Layer<Country>> {
        self.countries_for(&[])
    }

    /// The same as [`countries_for`](Self::countries_for), for subdivisions.
    pub(crate) fn subdivisions_for(
        &self,
        codes: &[Subdivision],
    ) -> &Option<Layer<Vec<Subdivision>>> {
        let iso =
            self.iso_subdivisions.as_ref().filter(|_| codes.iter().copied().all(iso::is_listed));
        iso.unwrap_or(&self.subdivisions)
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
    fn of(name: &str, Places { map, records, form }: Places, wanted: &[Attribute]) -> Self {
        let wants = |attribute| wanted.contains(&attribute);
        let country = |it: &GeoRecord| it.country.filter(|_| wants(Attribute::Country));
        let levels = |it: &GeoRecord| {
            Some(it.subdivisions.clone())
                .filter(|levels| !levels.is_empty() && wants(Attribute::Subdivision))
        };
        let iso_country = |it: &GeoRecord| country(it).filter(|code| code.is_assigned());
        let iso_levels =
            |it: &GeoRecord| levels(it).filter(|all| all.iter().copied().any(iso::is_listed));
        Self {
            named_translated: translated::named_in(&map).collect(),
            name: name.to_owned(),
            form: Form(form),
            countries: Layer::project(&map, &records, country),
            subdivisions: Layer::project(&map, &records, levels),
            iso_countries: (records.iter().any(|it| country(it) != iso_country(it)))
                .then(|| Layer::project(&map, &records, iso_country)),
            iso_subdivisions: (records.iter().any(|it| levels(it) != iso_levels(it)))
                .then(|| Layer::project(&map, &records, iso_levels)),
            asns: Layer::project(&map, &records, |it| it.asn.filter(|_| wants(Attribute::Asn))),
        }
    }
}
