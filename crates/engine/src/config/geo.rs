//! `[[geo]]`

use std::path::Path;
use std::time::Duration;

use serde::Deserialize;

use super::location::{Location, Origin};
use super::values::Span;
use super::{Auth, Tls};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct GeoSection {
    #[serde(alias = "url")]
    pub(crate) path: Location,
    #[serde(default)]
    pub(crate) source_uris: Vec<String>,
    #[serde(default = "Span::of::<86_400>")]
    pub(crate) ttl: Span,
    #[serde(default)]
    pub(crate) allow_origins: Vec<Origin>,
    #[serde(default)]
    pub(crate) allow_plain_http: bool,
    pub(crate) auth: Option<Auth>,
    #[serde(default)]
    pub(crate) tls: Tls,
}

impl GeoSection {
    pub(super) fn check(&mut self, directory: &Path) -> Result<(), String> {
        self.path.check(directory, self.allow_plain_http)?;
        self.auth.as_mut().map_or(Ok(()), |auth| auth.check(directory, self.allow_plain_http))?;
        self.ttl.at_least(Duration::from_secs(1), "ttl")?;
        self.tls.load(directory)
    }
}
