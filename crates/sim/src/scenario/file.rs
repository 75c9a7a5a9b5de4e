//! Reads a scenario file of either kind.

use std::path::Path;

use cdni_fci::text::{decode, decode_lossy};

/// A scenario that cannot be run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(pub(crate) String);

/// `parse` gets its text and its folder.
pub(super) fn read_file<T>(
    path: &Path,
    parse: fn(&str, &Path) -> Result<T, ScenarioError>,
) -> Result<T, ScenarioError> {
    let read = || {
        let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
        let text = decode(&bytes).map_err(|finding| finding.to_string())?;
        parse(&text, path.parent().unwrap_or(Path::new(""))).map_err(|error| error.0)
    };
    read().map_err(|cause| ScenarioError(format!("{}: {cause}", path.display())))
}

/// Whether a file is TOML with one of these keys at its top.
pub(super) fn has_any_key(path: &Path, keys: &[&str]) -> bool {
    let table = decode_lossy(&std::fs::read(path).unwrap_or_default()).parse::<toml::Table>();
    table.is_ok_and(|it| keys.iter().any(|key| it.contains_key(*key)))
}
