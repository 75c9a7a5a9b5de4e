//! `[decision-log]`

use std::path::{Path, PathBuf};

use cdni_fci::Finding;
use serde::Deserialize;

use super::values::ensure;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct DecisionLogSection {
    pub(crate) path: PathBuf,
    #[serde(default = "one_in_a_hundred")]
    pub(crate) sample: f64,
    #[serde(default = "length::<24>")]
    pub(crate) ipv4_prefix: u8,
    #[serde(default = "length::<48>")]
    pub(crate) ipv6_prefix: u8,
}

impl DecisionLogSection {
    pub(crate) fn is_standard_output(&self) -> bool {
        self.path == Path::new("-")
    }

    pub(super) fn check(&mut self, directory: &Path) -> Result<(), String> {
        ensure((0.0..=1.0).contains(&self.sample), || {
            "sample is from 0 to 1; 0.01 is one decision in a hundred".into()
        })?;
        ensure(self.ipv4_prefix <= 32 && self.ipv6_prefix <= 128, || {
            "ipv4-prefix is at most 32, and ipv6-prefix 128".into()
        })?;
        if !self.is_standard_output() {
            self.path = directory.join(&self.path);
        }
        Ok(())
    }

    pub(super) fn finding(&self) -> Option<Finding> {
        let folder = self.path.parent().filter(|it| !it.as_os_str().is_empty() && !it.is_dir())?;
        let finding =
            Finding::warning("decision-log", format!("there is no folder {}", folder.display()));
        Some(finding.with_cure("create it"))
    }
}

fn one_in_a_hundred() -> f64 {
    0.01
}

fn length<const BITS: u8>() -> u8 {
    BITS
}
