//! What every compile starts from, and how one is run.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ucdn_core::{CompiledDcdn, GeoSource, OverrideScopes, RouteMap, Tables, TooComplex};

use crate::base::source_health::{SourceHealth, SourceRegistry};
use crate::base::task::lock;
use crate::base::watchdog::Component;
use crate::base::work::{WorkFailed, at_low_priority};
use crate::config::Config;
use crate::control::orders::standing::Orders;

/// What a dCDN's documents are compiled under.
pub(super) struct CompileInputs {
    pub(super) config: Config,
    pub(super) geo: Geo,
    /// What the tables must tell apart for the overrides.
    pub(super) scopes: OverrideScopes,
}

/// The operator's geo data.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Geo {
    pub(crate) sources: Vec<GeoSource>,
    /// Some source has not been tried yet.
    pub(crate) is_awaited: bool,
}

/// Why documents, or a configuration, are not in service.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum CompileError {
    #[error(transparent)]
    TooComplex(#[from] TooComplex),
    /// Alone it would do.
    #[error(transparent)]
    TooMuchTogether(TooComplex),
    /// It needs a network map that is not at hand.
    #[error("{0}")]
    Unmatched(String),
    #[error("the dCDN was reconfigured meanwhile")]
    Reconfigured,
    #[error(transparent)]
    WorkFailed(#[from] WorkFailed),
}

/// Runs the work, and knows how it went for each dCDN.
pub(super) struct CompileRunner {
    registry: SourceRegistry,
    health: Mutex<BTreeMap<String, Arc<SourceHealth>>>,
    /// Absent while there is nothing to say.
    of_routes: Mutex<Option<Arc<SourceHealth>>>,
    of_services: Mutex<Option<Arc<SourceHealth>>>,
}

impl CompileRunner {
    pub(super) fn new(registry: SourceRegistry) -> Self {
        Self {
            registry,
            health: Mutex::default(),
            of_routes: Mutex::default(),
            of_services: Mutex::default(),
        }
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, WorkFailed> {
        let (watchdog, _loading) = (self.registry.watchdog.clone(), self.registry.loading());
        at_low_priority(move || {
            let (_heartbeat, started) = (watchdog.heartbeat(Component::Compiler), Instant::now());
            let made = work();
            metrics::counter!("ucdn_compile_milliseconds_total")
                .increment(started.elapsed().as_millis() as u64);
            made
        })
        .await
    }

    pub(super) fn health_of(&self, dcdn: &str) -> Arc<SourceHealth> {
        let add = || self.registry.add(Some(dcdn), "compile", dcdn);
        lock(&self.health).entry(dcdn.to_owned()).or_insert_with(add).clone()
    }

    pub(super) fn report_routes(&self, routes: &RouteMap, geo: &Geo) {
        let mut health = lock(&self.of_routes);
        if routes.findings().is_empty() || geo.is_awaited {
            return *health = None;
        }
        health
            .get_or_insert_with(|| self.registry.add(None, "routes", "routes"))
            .warn(routes.findings().clone());
    }

    pub(super) fn report_services(&self, tables: &Tables) {
        let mut health = lock(&self.of_services);
        let Some(finding) = tables.finding() else { return *health = None };
        health
            .get_or_insert_with(|| self.registry.add(None, "services", "services"))
            .warn([finding].into_iter().collect());
    }

    pub(super) fn forget_all_but(&self, config: &Config) {
        lock(&self.health).retain(|name, _| config.settings().index_of(name).is_some());
    }
}

/// The tables of a configuration before any document has come.
pub(crate) fn empty_tables(config: &Config) -> Result<Tables, TooComplex> {
    let routes =
        RouteMap::new(&config.settings().services, &Orders::default().scopes(config), &[])?;
    link(config, Arc::new(routes), absent(config))
}

pub(super) fn absent(config: &Config) -> Vec<Arc<CompiledDcdn>> {
    let settings = config.settings();
    let policies = settings.dcdns.iter().map(|(policy, _)| policy.clone());
    policies.map(|policy| Arc::new(CompiledDcdn::absent(policy, &settings.services))).collect()
}

pub(super) fn link(
    config: &Config,
    routes: Arc<RouteMap>,
    dcdns: Vec<Arc<CompiledDcdn>>,
) -> Result<Tables, TooComplex> {
    // Room for three fronts on every core, and some over.
    let threads = 3 * std::thread::available_parallelism().map_or(8, usize::from) + 16;
    Tables::link_with(routes, config.settings().services.clone(), dcdns, threads)
}

pub(super) fn count_compile() {
    metrics::counter!("ucdn_compiles_total").increment(1);
}
