//! A configuration in code. The builders fill in the keys of the file format, so every key is
//! within reach and there is one set of checks.

use std::path::Path;

use serde::Serialize;

use super::text::{UNNAMED, with_suggestion};
use super::{Config, ConfigError, Override};

/// Builds a [`Config`].
///
/// ```
/// use ucdn::{Config, Dcdn, Service};
///
/// let config = Config::builder()
///     .service(Service::new(["video.example.com"], "edge.example.net"))
///     .dcdn(Dcdn::new("east").target("cdn.east.example").set("control", "ramp"))
///     .build()?;
/// assert!(config.hosts().eq(["video.example.com"]));
/// # Ok::<(), ucdn::ConfigError>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct ConfigBuilder(Keys);

/// A `[[service]]`: hosts that are routed alike.
#[derive(Clone)]
#[must_use]
pub struct Service(Keys);

/// A `[[service.route]]`: the order of the dCDNs for some clients.
///
/// ```
/// use ucdn::{Config, Dcdn, Limit, Route, Service};
///
/// let europe = Route::new().footprints(["europe"]).split([("big", 70.0), ("fallback", 30.0)]);
/// let big = Dcdn::new("big").advertises(false).target("{label}.big.example");
/// Config::builder()
///     .service(Service::new(["*.cdn.example.com"], "edge.example.net").route(europe))
///     .dcdn(big.limit(Limit::new("requests", "50k/s")))
///     .build()?;
/// # Ok::<(), ucdn::ConfigError>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Route(Keys);

/// A `[[dcdn.limit]]`: a limit of the contract.
#[derive(Clone)]
#[must_use]
pub struct Limit(Keys);

/// A `[[dcdn]]`. Without [`advertisement`](Self::advertisement) nothing is polled, and
/// [`Engine::advertise`](crate::Engine::advertise) supplies the document.
#[derive(Clone)]
#[must_use]
pub struct Dcdn(Keys);

impl Config {
    /// Starts a configuration in code.
    pub fn builder() -> ConfigBuilder {
        ConfigBuilder::default()
    }
}

impl ConfigBuilder {
    /// Adds a service.
    pub fn service(self, service: Service) -> Self {
        Self(self.0.push("service", service.0))
    }

    /// Adds a dCDN.
    pub fn dcdn(self, dcdn: Dcdn) -> Self {
        Self(self.0.push("dcdn", dcdn.0))
    }

    /// Adds an override, as `[[override]]` does.
    pub fn with_override(self, order: Override) -> Self {
        Self(self.0.push("override", Keys::of(order)))
    }

    /// Adds a source of geo data: a file or a URL.
    pub fn geo(self, location: impl AsRef<Path>) -> Self {
        Self(self.0.push("geo", Keys::default().set("path", location.as_ref())))
    }

    /// Names a set of footprints.
    pub fn region(
        mut self,
        name: &str,
        members: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let regions = self.0.table.entry("regions").or_insert(toml::Table::new().into());
        regions
            .as_table_mut()
            .into_iter()
            .zip([texts(members)])
            .for_each(|(all, it)| _ = all.insert(name.into(), it.into()));
        self
    }

    /// Sets any top-level key of the file format.
    pub fn set(self, key: &str, value: impl Serialize) -> Self {
        Self(self.0.set(key, value))
    }

    /// Checks it. Paths are relative to the working directory.
    pub fn build(self) -> Result<Config, ConfigError> {
        let parse = |table: toml::Table| table.try_into().map_err(|e| with_suggestion(e.message()));
        let written = self.0.table.to_string();
        let file = self.0.fault.map_or(Ok(self.0.table), Err).and_then(parse);
        let config = file.and_then(|file| Config::check::<false>(file, &written, Path::new("")));
        config.map_err(|message| ConfigError::new(UNNAMED, message))
    }
}

impl Service {
    /// `fallback` gets the requests that no dCDN takes.
    pub fn new(hosts: impl IntoIterator<Item = impl Into<String>>, fallback: &str) -> Self {
        Self(Keys::default().set("hosts", texts(hosts)).set("fallback", fallback))
    }

    /// What it goes by in models, metrics and status. Default: its first host and path.
    pub fn name(self, name: &str) -> Self {
        self.set("name", name)
    }

    /// Narrows it to the HTTP requests whose paths begin with one of these.
    pub fn paths(self, prefixes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.set("paths", texts(prefixes))
    }

    /// Adds a route. The first that holds a client counts.
    pub fn route(self, route: Route) -> Self {
        Self(self.0.push("route", route.0))
    }

    /// Sets any key of `[[service]]`.
    pub fn set(self, key: &str, value: impl Serialize) -> Self {
        Self(self.0.set(key, value))
    }
}

impl Route {
    /// One for every client, with no tier yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Prefixes, countries, subdivisions, AS numbers and regions.
    pub fn footprints(self, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.set("footprints", texts(values))
    }

    /// Adds a tier of one dCDN, or of `fallback`.
    pub fn prefer(self, name: &str) -> Self {
        self.split([(name, 1.0)])
    }

    /// Adds a tier whose members divide the keys by weight.
    pub fn split<'a>(self, weights: impl IntoIterator<Item = (&'a str, f64)>) -> Self {
        let tier = weights
            .into_iter()
            .fold(Keys::default(), |tier, (name, weight)| tier.set(name, weight));
        Self(self.0.push("prefer", tier))
    }

    /// Refuses its clients, with [`Reason::Denied`](crate::Reason::Denied). It then has no tiers.
    pub fn deny(self) -> Self {
        self.set("deny", true)
    }

    /// Sets any key of `[[service.route]]`.
    pub fn set(self, key: &str, value: impl Serialize) -> Self {
        Self(self.0.set(key, value))
    }
}

impl Limit {
    /// `hard` is a number in the unit of RFC 9808, or text such as `"200 Gbit/s"`.
    pub fn new(limit_type: &str, hard: impl Serialize) -> Self {
        Self(Keys::default().set("type", limit_type).set("hard", hard))
    }

    /// Measures it by a metric of one of the dCDN's telemetry sources.
    pub fn measured_by(self, source: &str, metric: &str) -> Self {
        self.set("source", source).set("metric", metric)
    }

    /// Sets any key of `[[dcdn.limit]]`.
    pub fn set(self, key: &str, value: impl Serialize) -> Self {
        Self(self.0.set(key, value))
    }
}

impl Dcdn {
    /// The name seeds its hashes, so renaming a dCDN moves keys.
    pub fn new(name: &str) -> Self {
        Self(Keys::default().set("name", name))
    }

    /// The URL or file to poll.
    pub fn advertisement(self, location: &str) -> Self {
        self.set("advertisement", location)
    }

    /// With false it publishes nothing, and serves its `footprints` at its target.
    pub fn advertises(self, advertises: bool) -> Self {
        self.set("advertises", advertises)
    }

    /// Adds a limit, which applies beside any that it advertises.
    pub fn limit(self, limit: Limit) -> Self {
        Self(self.0.push("limit", limit.0))
    }

    /// Where clients go when it advertises no `FCI.RedirectTarget`.
    pub fn target(self, host: &str) -> Self {
        self.set("target", host)
    }

    /// Lower first. Default: 1.
    pub fn priority(self, priority: u32) -> Self {
        self.set("priority", priority)
    }

    /// Divides keys among equal priorities. Default: 1.
    pub fn weight(self, weight: f64) -> Self {
        self.set("weight", weight)
    }

    /// Polls `url` for a JSON object of metric names and numbers, as the advertised source `source`.
    pub fn telemetry(self, source: &str, url: &str) -> Self {
        Self(self.0.push("telemetry", Keys::default().set("source", source).set("url", url)))
    }

    /// Sets any key of `[[dcdn]]`. Tables may be given as `serde_json::json!` values.
    pub fn set(self, key: &str, value: impl Serialize) -> Self {
        Self(self.0.set(key, value))
    }
}

fn texts(values: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    values.into_iter().map(Into::into).collect()
}

#[derive(Clone, Default)]
struct Keys {
    table: toml::Table,
    /// The first value that could not be converted; reported when the configuration is built.
    fault: Option<String>,
}

impl Keys {
    fn of(section: impl Serialize) -> Self {
        match toml::Table::try_from(section) {
            Ok(table) => Self { table, fault: None },
            Err(error) => Self { fault: Some(error.to_string()), ..Self::default() },
        }
    }

    fn set(mut self, key: &str, value: impl Serialize) -> Self {
        match toml::Value::try_from(value) {
            Ok(value) => drop(self.table.insert(key.to_owned(), value)),
            Err(error) => self.fault = self.fault.or(Some(format!("{key}: {error}"))),
        }
        self
    }

    fn push(mut self, key: &str, entry: Keys) -> Self {
        self.fault = self.fault.or(entry.fault);
        let list = self.table.entry(key).or_insert(toml::Value::Array(Vec::new()));
        list.as_array_mut().into_iter().for_each(|list| list.push(entry.table.clone().into()));
        self
    }
}
