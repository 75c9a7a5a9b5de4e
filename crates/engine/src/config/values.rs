//! The kinds of value that several sections use.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use cdni_fci::text::{decode, quote};
use serde::{Deserialize, Deserializer, de};

/// A time such as `"5m"` or `"250ms"`, or a number of seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ConfigDuration(pub(crate) Duration);

impl ConfigDuration {
    /// For a default.
    pub(crate) fn of<const SECONDS: u64>() -> Self {
        Self(Duration::from_secs(SECONDS))
    }

    /// Checks the value of `key`.
    pub(crate) fn at_least(self, least: Duration, key: &str) -> Result<(), String> {
        ensure(self.0 >= least, || format!("{key} must be at least {least:?}"))
    }
}

impl<'de> Deserialize<'de> for ConfigDuration {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        const YEAR: Duration = Duration::from_secs(365 * 86_400);
        let seconds = |number: f64| Duration::try_from_secs_f64(number).ok();
        let duration = match toml::Value::deserialize(input)? {
            toml::Value::String(text) => humantime::parse_duration(text.trim())
                .ok()
                .or_else(|| seconds(text.trim().parse().ok()?)),
            toml::Value::Integer(number) => seconds(number as f64),
            toml::Value::Float(number) => seconds(number),
            _ => None,
        };
        let wanted = "expected a time of up to a year, such as \"30s\", \"5m\" or \"250ms\"";
        duration.filter(|time| *time <= YEAR).map(Self).ok_or_else(|| de::Error::custom(wanted))
    }
}

/// A password or token: `"literal"`, `{ env = "NAME" }` or `{ file = "path" }`. It never displays.
#[derive(Clone, PartialEq, Eq)]
pub enum Secret {
    /// Written in the configuration.
    Literal(String),
    /// In an environment variable.
    Env(String),
    /// In a file, which is read at each use so that it can rotate.
    File(PathBuf),
}

impl Secret {
    /// The value as it is now, without surrounding white space.
    pub fn reveal(&self) -> Result<String, String> {
        let (value, place) = match self {
            Self::Literal(value) => (Ok(value.clone()), "the secret".to_owned()),
            Self::Env(name) => (
                std::env::var(name).map_err(|_| "it is not set".to_owned()),
                format!("the environment variable {name}"),
            ),
            Self::File(path) => (
                std::fs::read(path).map_err(|error| error.to_string()).and_then(|bytes| {
                    decode(&bytes).map(String::from).map_err(|finding| finding.message)
                }),
                path.display().to_string(),
            ),
        };
        let value = value.map_err(|cause| format!("cannot read {place}: {cause}"))?;
        ensure(!value.trim().is_empty(), || format!("{place} is empty"))?;
        Ok(value.trim().to_owned())
    }

    /// Checks that it can be read, with a file relative to `directory`.
    pub(crate) fn check(&mut self, directory: &Path) -> Result<(), String> {
        if let Self::File(path) = self {
            *path = directory.join(&*path);
        }
        self.reveal().map(drop)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let secret = match toml::Value::deserialize(input)? {
            toml::Value::String(value) => Some(Self::Literal(value)),
            toml::Value::Table(table) if table.len() == 1 => {
                let text = |key| table.get(key).and_then(toml::Value::as_str);
                let env = text("env").map(|name| Self::Env(name.into()));
                env.or(text("file").map(|path| Self::File(path.into())))
            }
            _ => None,
        };
        let wanted = "expected a string, { env = \"NAME\" } or { file = \"path\" }";
        secret.ok_or_else(|| de::Error::custom(wanted))
    }
}

pub(super) fn one<T: From<u8>>() -> T {
    T::from(1)
}

/// A check whose fault is put into words only if there is one.
pub(crate) fn ensure(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}

pub(super) fn ensure_positive(number: f64, key: &str) -> Result<(), String> {
    ensure(number.is_finite() && number > 0.0, || format!("{key} must be a number above 0"))
}

/// Checks that no name is given twice.
pub(crate) fn all_distinct<'a>(
    names: impl IntoIterator<Item = &'a String>,
    what: &str,
) -> Result<(), String> {
    let mut seen = HashSet::new();
    match names.into_iter().find(|name| !seen.insert(*name)) {
        Some(twice) => Err(format!("the {what} {} is given twice", quote(twice))),
        None => Ok(()),
    }
}
