//! The daemon's configuration: the engine's, and the keys of the same file that are the fronts'.

mod listen;
mod record;
mod service;
mod zone;

use std::path::Path;

use cdni_fci::Finding;
use serde::Deserialize;
use ucdn::internal::{ConfigText, has_pushed_telemetry};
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
        let is_steered =
            self.engine.hosts().any(|host| self.zones.iter().any(|zone| zone.may_steer(host)));
        let unsteered = (!self.zones.is_empty() && !is_steered).then(|| {
            Finding::warning("zone", "no service's host is in any zone, so DNS steers nobody")
                .with_cure("add a [[zone]] that holds one")
        });
        let unpushable = (has_pushed_telemetry(&self.engine) && self.listen.api_token.is_none())
            .then(|| {
                Finding::warning(
                    "listen",
                    "telemetry is pushed, but without api-token the API takes no readings",
                )
                .with_cure("set api-token, unless the library supplies them")
            });
        self.zones
            .iter()
            .flat_map(|zone| zone.dead_names(&self.engine))
            .chain(unsteered)
            .chain(unpushable)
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
