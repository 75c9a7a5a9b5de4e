//! A configuration as text, and faults that say where in it they are.

use std::path::{Path, PathBuf};

use cdni_fci::Finding;
use cdni_fci::text::{decode, nearest, quote};
use serde::de::DeserializeOwned;

pub(super) struct ConfigText {
    text: String,
    name: String,
    directory: PathBuf,
}

/// A configuration that cannot be used: where the fault is, and what it is.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{place}: {message}")]
pub struct ConfigError {
    place: String,
    message: String,
}

impl ConfigText {
    /// Reads a file.
    pub(super) fn read(path: &Path) -> Result<Self, ConfigError> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).map_err(|error| ConfigError::new(&name, error))?;
        let text = decode(&bytes).map_err(|finding| ConfigError::new(&name, finding))?.into();
        Ok(Self { text, name, directory: path.parent().unwrap_or(Path::new("")).into() })
    }

    /// Text that is from no file.
    pub(super) fn unnamed(text: &str, directory: &Path) -> Self {
        Self { text: text.into(), name: UNNAMED.into(), directory: directory.into() }
    }

    pub(super) fn as_str(&self) -> &str {
        &self.text
    }

    /// What paths in it are relative to.
    pub(super) fn directory(&self) -> &Path {
        &self.directory
    }

    /// A fault names its line, but does not show it, since it may hold a secret.
    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        toml::from_str(&self.text).map_err(|error| {
            let before = error.span().and_then(|span| self.text.get(..span.start)).unwrap_or("");
            let line = before.split('\n').count();
            let column = before.rsplit('\n').next().unwrap_or("").chars().count() + 1;
            let place = format!("{}:{line}:{column}", self.name);
            ConfigError::new(place, with_suggestion(error.message()))
        })
    }

    /// A fault that belongs to no one line.
    pub(super) fn error(&self, message: String) -> ConfigError {
        ConfigError::new(&self.name, message)
    }
}

impl ConfigError {
    /// The same fault for a report that names `file` already.
    #[doc(hidden)]
    pub fn into_finding(self, file: &str) -> Finding {
        let position =
            self.place.strip_prefix(file).and_then(|rest| rest.strip_prefix(':')?.split_once(':'));
        let path =
            position.map_or("$".into(), |(line, column)| format!("line {line} column {column}"));
        Finding::error(path, self.message)
    }

    pub(super) fn new(place: impl ToString, message: impl ToString) -> Self {
        Self { place: place.to_string(), message: message.to_string() }
    }
}

/// Turns serde's "unknown field `x`, expected one of `a`, `b`" into a suggestion.
pub(crate) fn with_suggestion(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let kind = match message {
        _ if message.starts_with("unknown field") => "key",
        _ if message.starts_with("unknown variant") => "value",
        "invalid type: map, expected a sequence" => {
            return "expected a list; a section that can repeat has double brackets".into();
        }
        "invalid socket address syntax" => {
            return "expected an IP address and a port, such as \"127.0.0.1:8470\"".into();
        }
        // A string where a table belongs, such as `auth`, may well be a secret.
        _ if message.starts_with("invalid type: string")
            && !message.contains("expected a sequence") =>
        {
            let expected =
                message.rsplit_once(", expected ").map_or("", |(_, expected)| expected.trim());
            let is_table = ["struct", "enum", "map"].iter().any(|it| expected.contains(it));
            return format!(
                "expected {}, not a string",
                if is_table { "a table" } else { expected }
            );
        }
        _ => return message.trim().replace("missing field", "missing key"),
    };
    let written = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    match nearest(written, known.iter().copied()) {
        Some(meant) => format!("unknown {kind} {}; did you mean \"{meant}\"?", quote(written)),
        None => format!("unknown {kind} {}; expected one of {}", quote(written), known.join(", ")),
    }
}

pub(super) const UNNAMED: &str = "configuration";
