//! `[regions]`: names for sets of footprints. The continents are built in.

use std::collections::{BTreeMap, BTreeSet};

use cdni_fci::text::{nearest, quote};
use cdni_fci::{Continent, Footprint};

use super::footprints::{objects, plain_value, union_of};
use super::values::ensure;

/// The plain values that each name stands for.
#[derive(Clone, Debug)]
pub(crate) struct Regions(BTreeMap<String, BTreeSet<String>>);

type Written = BTreeMap<String, Vec<String>>;

impl Regions {
    /// One of the operator's takes the place of a continent of the same name.
    pub(super) fn check(written: Written) -> Result<Self, String> {
        let written: Written =
            written.into_iter().map(|(name, it)| (name.to_ascii_lowercase(), it)).collect();
        let continents = Continent::ALL.iter().filter(|it| !written.contains_key(it.name()));
        let countries = |it: &Continent| it.countries().map(|code| code.to_string()).collect();
        let mut regions =
            Self(continents.map(|it| (it.name().to_owned(), countries(it))).collect());
        let mut depths = BTreeMap::new();
        for name in written.keys() {
            regions.define(name, &written, &mut Vec::new(), &mut depths)?;
        }
        Ok(regions)
    }

    /// A `footprints` key: plain values and regions, which are alternatives, or FCI objects.
    pub(crate) fn read(&self, list: &[toml::Value]) -> Result<Vec<Footprint>, String> {
        let read = match list.iter().map(toml::Value::as_str).collect::<Option<Vec<_>>>() {
            _ if list.is_empty() => {
                Err("the list is empty, so it can never match; leave it out for everywhere".into())
            }
            Some(values) => self.expand(values).and_then(|values| Ok(vec![union_of(&values)?])),
            None => objects(list),
        };
        read.map_err(|fault| format!("footprints: {fault}"))
    }

    /// The same values, with those of each region in place of its name.
    pub(crate) fn expand<'a>(
        &'a self,
        values: impl IntoIterator<Item = &'a str>,
    ) -> Result<Vec<&'a str>, String> {
        let mut plain = Vec::new();
        for value in values {
            match self.0.get(&value.trim().to_ascii_lowercase()) {
                Some(members) => plain.extend(members.iter().map(String::as_str)),
                None => plain.push(
                    union_of(&[value]).map(|_| value).map_err(|it| self.with_cure(it, value))?,
                ),
            }
            ensure(plain.len() <= MOST_VALUES, || {
                format!("there are more than {MOST_VALUES} values")
            })?;
        }
        Ok(plain)
    }

    fn with_cure(&self, fault: String, value: &str) -> String {
        match nearest(value, self.0.keys().map(String::as_str)) {
            _ if value.len() <= 2 || !value.starts_with(char::is_alphabetic) => fault,
            Some(meant) => format!("{fault}; did you mean the region \"{meant}\"?"),
            None => format!(
                "{fault}; a region is a continent such as north-america, or is named in [regions]"
            ),
        }
    }

    /// `within` are the regions that are being defined, and have led to this one. `depths` has the
    /// levels in each that is defined, itself included.
    fn define<'w>(
        &mut self,
        name: &'w str,
        written: &'w Written,
        within: &mut Vec<&'w str>,
        depths: &mut BTreeMap<&'w str, usize>,
    ) -> Result<usize, String> {
        let at_fault = |fault: String| format!("region {}: {fault}", quote(name));
        let known = depths.get(name).copied();
        ensure(within.len() + known.unwrap_or(1) <= MOST_LEVELS || within.contains(&name), || {
            format!("region {}: it is more than {MOST_LEVELS} regions deep", quote(within[0]))
        })?;
        if let Some(depth) = known {
            return Ok(depth);
        }
        let is_circular = within.contains(&name);
        within.push(name);
        let fault = match () {
            () if is_circular => Some(format!(
                "it refers to itself ({}); list its members instead",
                within.join(" -> ")
            )),
            () if plain_value(name).is_ok() => {
                Some("this is a footprint already; choose another name".into())
            }
            () if written[name].is_empty() => {
                Some("it is empty; list its members, or remove it".into())
            }
            () => None,
        };
        fault.map(at_fault).map_or(Ok(()), Err)?;
        let mut depth = 1;
        for (member, _) in written[name]
            .iter()
            .filter_map(|it| written.get_key_value(&it.trim().to_ascii_lowercase()))
        {
            depth = depth.max(1 + self.define(member, written, within, depths)?);
        }
        within.pop();
        let members = self.expand(written[name].iter().map(String::as_str)).map_err(at_fault)?;
        let members = members.into_iter().map(str::to_owned).collect();
        self.0.insert(name.to_owned(), members);
        depths.insert(name, depth);
        Ok(depth)
    }
}

/// A list of footprints in a few words.
pub(super) fn label(list: &[toml::Value]) -> String {
    let values = Vec::from_iter(list.iter().filter_map(toml::Value::as_str).take(3));
    match list.len() - values.len() {
        _ if list.is_empty() => "everywhere".into(),
        _ if values.is_empty() => "its footprints".into(),
        0 => values.join(", "),
        more => format!("{} and {more} more", values.join(", ")),
    }
}

const MOST_LEVELS: usize = 16;
const MOST_VALUES: usize = 10_000_000;
