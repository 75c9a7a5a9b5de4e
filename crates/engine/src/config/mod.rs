//! The configuration, from a TOML file or built in code. Both pass through the same checks.

mod builder;
mod dcdn;
mod fleet;
mod footprints;
pub(crate) mod fronts;
mod geo;
mod hint;
mod location;
mod partner_auth;
mod selector;
mod service;
mod telemetry;
mod values;

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cdni_fci::text::{decode, nearest, quote};
use serde::Deserialize;
use ucdn_core::{DcdnPolicy, ServicePolicy};

pub use builder::{ConfigBuilder, Dcdn, Service};
pub(crate) use dcdn::Sources;
pub(crate) use fleet::FleetSection;
pub(crate) use geo::GeoSection;
pub(crate) use location::{Location, check_transport};
pub(crate) use partner_auth::{Auth, Tls};
pub(crate) use selector::{Selector, selector};
pub(crate) use telemetry::{Kind, TelemetrySection};

use self::dcdn::DcdnSection;
use self::fronts::{Listen, ServiceFronts, Zone};
use self::service::ServiceSection;
use self::values::{all_distinct, ensure};

/// A checked configuration. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Config(Arc<Settings>);

/// A configuration that cannot be used: where the fault is, and what it is.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{place}: {message}")]
pub struct ConfigError {
    place: String,
    message: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) geo: Vec<GeoSection>,
    pub(crate) services: Arc<[ServicePolicy]>,
    pub(crate) dcdns: Vec<(Arc<DcdnPolicy>, Sources)>,
    pub(crate) own_telemetry: Vec<TelemetrySection>,
    pub(crate) fleet: Option<FleetSection>,
    listen: Listen,
    zones: Vec<Zone>,
    fronts: Vec<ServiceFronts>,
    /// What the fronts work out from the rest.
    derived: OnceLock<Arc<dyn Any + Send + Sync>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    state_dir: Option<PathBuf>,
    #[serde(default)]
    listen: Listen,
    #[serde(default)]
    geo: Vec<GeoSection>,
    #[serde(default)]
    zone: Vec<Zone>,
    #[serde(default)]
    service: Vec<ServiceSection>,
    #[serde(default)]
    dcdn: Vec<DcdnSection>,
    #[serde(default)]
    own_telemetry: Vec<TelemetrySection>,
    fleet: Option<FleetSection>,
}

impl Config {
    /// Reads a TOML file. Paths in it are relative to the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let bytes = std::fs::read(path).map_err(|error| ConfigError::new(&name, error))?;
        let text = decode(&bytes).map_err(|finding| ConfigError::new(&name, finding))?;
        Self::parse(&text, &name, path.parent().unwrap_or(Path::new("")))
    }

    /// Reads TOML text. Paths in it are relative to `directory`.
    pub fn from_toml(text: &str, directory: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::parse(text, UNNAMED, directory.as_ref())
    }

    /// Starts a configuration in code.
    pub fn builder() -> ConfigBuilder {
        ConfigBuilder::default()
    }

    /// The hosts of every service.
    pub fn hosts(&self) -> impl Iterator<Item = &str> {
        self.0.services.iter().flat_map(|service| &service.hosts).map(String::as_str)
    }

    /// The same configuration without `state-dir` and `[fleet]`, for a trial run that must not
    /// disturb the routers in service.
    pub fn standalone(&self) -> Self {
        Self(Arc::new(Settings { state_dir: None, fleet: None, ..self.settings().clone() }))
    }

    /// The same configuration with only the sources that are files, and whether any went.
    pub(crate) fn without_urls(&self) -> (Self, bool) {
        let mut settings = self.settings().clone();
        let mut removed = false;
        let mut is_url = |location: Option<&Location>| {
            let is_url = location.is_some_and(|location| location.url().is_some());
            removed |= is_url;
            is_url
        };
        settings.geo.retain(|geo| !is_url(Some(&geo.path)));
        settings.own_telemetry.retain(|own| !is_url(own.url.as_ref()));
        for (_, sources) in &mut settings.dcdns {
            for document in [
                &mut sources.advertisement,
                &mut sources.named_footprints,
                &mut sources.network_map,
            ] {
                document.take_if(|location| is_url(Some(location)));
            }
            sources.telemetry.retain(|telemetry| !is_url(telemetry.url.as_ref()));
            sources.allow_origins.clear();
        }
        (Self(Arc::new(settings)), removed)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0
    }

    fn parse(text: &str, name: &str, directory: &Path) -> Result<Self, ConfigError> {
        // The line itself is not shown, since it may hold a secret.
        let file = toml::from_str(text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
            let line = before.split('\n').count();
            let column = before.rsplit('\n').next().unwrap_or("").chars().count() + 1;
            ConfigError::new(format!("{name}:{line}:{column}"), with_suggestion(error.message()))
        })?;
        Self::check(file, directory).map_err(|message| ConfigError::new(name, message))
    }

    fn check(mut file: File, directory: &Path) -> Result<Self, String> {
        ensure(!file.service.is_empty(), || "there is no [[service]]".into())?;
        ensure(!file.dcdn.is_empty(), || "there is no [[dcdn]]".into())?;
        ensure(file.dcdn.len() <= MAX_DCDNS, || format!("there are more than {MAX_DCDNS} dCDNs"))?;
        let names: Vec<String> = file.dcdn.iter().map(|dcdn| dcdn.name.clone()).collect();
        all_distinct(&names, "dCDN name")?;

        let dcdns = file.dcdn.into_iter().zip(&names).map(|(dcdn, name)| {
            dcdn.check(directory).map_err(|fault| format!("dcdn {}: {fault}", quote(name)))
        });
        let dcdns = dcdns.collect::<Result<_, _>>()?;
        let services = file.service.into_iter().zip(1..).map(|(service, number)| {
            service.check(&names).map_err(|fault| format!("service {number}: {fault}"))
        });
        let (services, fronts): (Vec<_>, Vec<_>) = services.collect::<Result<_, String>>()?;
        all_distinct(services.iter().flat_map(|service| &service.hosts), "host")?;

        for geo in &mut file.geo {
            geo.check(directory).map_err(|fault| format!("geo {}: {fault}", geo.path))?;
        }
        for own in &mut file.own_telemetry {
            let checked = own.check(directory, false).and_then(|()| own.check_as_own());
            checked.map_err(|fault| format!("own-telemetry {}: {fault}", quote(&own.source)))?;
        }
        if let Some(fleet) = &mut file.fleet {
            fleet.check(directory).map_err(|fault| format!("fleet: {fault}"))?;
        }
        file.listen.check(directory).map_err(|fault| format!("listen: {fault}"))?;
        fronts::check_zones(&file.zone, &file.listen)?;
        Ok(Self(Arc::new(Settings {
            state_dir: file.state_dir.map(|path| directory.join(path)),
            geo: file.geo,
            services: services.into(),
            dcdns,
            own_telemetry: file.own_telemetry,
            fleet: file.fleet,
            listen: file.listen,
            zones: file.zone,
            fronts,
            derived: OnceLock::new(),
        })))
    }
}

impl ConfigError {
    /// The same fault for a report that names `file` already.
    pub(crate) fn into_finding(self, file: &str) -> cdni_fci::Finding {
        let position =
            self.place.strip_prefix(file).and_then(|rest| rest.strip_prefix(':')?.split_once(':'));
        let path =
            position.map_or("$".into(), |(line, column)| format!("line {line} column {column}"));
        cdni_fci::Finding::error(path, self.message)
    }

    fn new(place: impl ToString, message: impl ToString) -> Self {
        Self { place: place.to_string(), message: message.to_string() }
    }
}

/// Turns serde's "unknown field `x`, expected one of `a`, `b`" into a suggestion.
fn with_suggestion(message: &str) -> String {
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
        _ => return message.trim().replace("missing field", "missing key"),
    };
    let written = quoted.next().unwrap_or_default();
    let known: Vec<&str> = quoted.collect();
    match nearest(written, known.iter().copied()) {
        Some(meant) => format!("unknown {kind} {}; did you mean \"{meant}\"?", quote(written)),
        None => format!("unknown {kind} {}; expected one of {}", quote(written), known.join(", ")),
    }
}

const UNNAMED: &str = "configuration";
const MAX_DCDNS: usize = 1000;
