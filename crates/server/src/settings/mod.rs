//! The daemon's configuration: the engine's, and the keys of the same file that are the fronts'.

mod listen;
mod record;
mod service;
mod zone;

use std::path::Path;

use cdni_fci::Finding;
use serde::Deserialize;
use ucdn::internal::ConfigText;
use ucdn::{Config, ConfigError};

pub use self::listen::{ClientHeader, Listen};
pub(crate) use self::record::Record;
use self::service::ServiceSection;
pub(crate) use self::service::{ServiceFronts, SessionKey};
pub(crate) use self::zone::ZoneSection;

/// A checked configuration for a daemon.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The engine's part.
    pub engine: Config,
    /// `[listen]`
    pub listen: Listen,
    pub(crate) zones: Vec<ZoneSection>,
    /// In the order of the engine's services.
    pub(crate) services: Vec<ServiceFronts>,
}

/// The engine has refused any key that is unknown to both.
#[derive(Deserialize)]
struct File {
    #[serde(default)]
    listen: Listen,
    #[serde(default)]
    zone: Vec<ZoneSection>,
    service: Vec<ServiceSection>,
}

impl Settings {
    /// Reads a TOML file. Paths in it are relative to the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::parse(&ConfigText::read(path.as_ref())?)
    }

    /// Reads TOML text. Paths in it are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::parse(&ConfigText::unnamed(text, Path::new("")))
    }

    /// What is allowed in the fronts' keys, but cannot work.
    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        self.zones.iter().flat_map(|zone| zone.dead_names(&self.engine))
    }

    fn parse(text: &ConfigText) -> Result<Self, ConfigError> {
        let (engine, file) = (Config::from_text(text)?, text.parse()?);
        Self::check(engine, file, text.directory()).map_err(|message| text.error(message))
    }

    fn check(engine: Config, mut file: File, directory: &Path) -> Result<Self, String> {
        let services = file.service.into_iter().zip(1..).map(|(service, number)| {
            service.check().map_err(|fault| format!("service {number}: {fault}"))
        });
        let services = services.collect::<Result<_, _>>()?;
        file.listen.check(directory).map_err(|fault| format!("listen: {fault}"))?;
        zone::check_zones(&file.zone, &file.listen, &engine)?;
        Ok(Self { engine, listen: file.listen, zones: file.zone, services })
    }
}
