//! `[[geo]]`

use std::path::Path;
use std::time::Duration;

use cdni_fci::Attribute;
use serde::{Deserialize, Deserializer, de};
use ucdn_core::{Columns, GeoOptions};

use super::location::{AllowedOrigin, SourceLocation};
use super::values::ConfigDuration;
use super::{Auth, Headers, Tls};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct GeoSection {
    #[serde(alias = "url")]
    pub(crate) path: SourceLocation,
    #[serde(default)]
    pub(crate) source_uris: Vec<String>,
    #[serde(default = "ConfigDuration::of::<86_400>")]
    pub(crate) ttl: ConfigDuration,
    #[serde(default)]
    pub(crate) allow_origins: Vec<AllowedOrigin>,
    #[serde(default)]
    pub(crate) allow_plain_http: bool,
    pub(crate) auth: Option<Auth>,
    #[serde(default)]
    pub(crate) headers: Headers,
    #[serde(default)]
    pub(crate) tls: Tls,
    #[serde(default, deserialize_with = "columns")]
    columns: Option<Columns>,
    #[serde(default, deserialize_with = "attributes")]
    attributes: Option<Vec<Attribute>>,
    member: Option<String>,
    #[serde(default)]
    pub(crate) allow_shrinking: bool,
}

impl GeoSection {
    pub(crate) fn options(&self) -> GeoOptions {
        GeoOptions {
            columns: self.columns.clone(),
            attributes: self.attributes.clone(),
            member: self.member.clone(),
        }
    }

    pub(super) fn check(&mut self, directory: &Path) -> Result<(), String> {
        self.path.check(directory, self.allow_plain_http)?;
        self.auth.as_mut().map_or(Ok(()), |auth| auth.check(directory, self.allow_plain_http))?;
        self.ttl.at_least(Duration::from_secs(1), "ttl")?;
        self.headers.check(directory, self.auth.as_ref())?;
        self.tls.load(directory)
    }
}

/// A table of what to read and where, or a list of what each column holds.
fn columns<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Columns>, D::Error> {
    let text =
        |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let value = toml::Value::deserialize(input)?;
    let columns = match &value {
        toml::Value::Table(table) => Columns::new(table.iter().flat_map(|(role, indexes)| {
            let indexes = indexes.as_array().map_or(std::slice::from_ref(indexes), Vec::as_slice);
            indexes.iter().map(move |place| (&**role, text(place)))
        })),
        toml::Value::Array(roles) => {
            let numbered = roles.iter().map(|role| role.as_str().unwrap_or("?")).zip(1..);
            let read = numbered.filter(|(role, _)| !["", "-", "_"].contains(role));
            Columns::new(read.map(|(role, number): (_, u32)| (role, number.to_string())))
        }
        _ => Err("expected a table such as { start = 1, end = 2, country = 4 }".into()),
    };
    columns.map(Some).map_err(|fault| de::Error::custom(format!("columns: {fault}")))
}

fn attributes<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<Attribute>>, D::Error> {
    let attribute = |name: &String| match &**name {
        "country" | "countrycode" => Ok(Attribute::Country),
        "subdivision" | "subdivisioncode" => Ok(Attribute::Subdivision),
        "asn" => Ok(Attribute::Asn),
        _ => Err(de::Error::unknown_variant(name, &["country", "subdivision", "asn"])),
    };
    match &Vec::<String>::deserialize(input)?[..] {
        [] => {
            Err(de::Error::custom("attributes is empty; leave it out to take all that there are"))
        }
        names => names.iter().map(attribute).collect::<Result<_, _>>().map(Some),
    }
}
