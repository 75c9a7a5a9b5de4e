//! What every compile starts from, and how one is run.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ucdn_core::{CompiledDcdn, GeoSource, Tables, TooComplex};

use crate::base::health::{Health, Register};
use crate::base::task::lock;
use crate::base::vitals::Part;
use crate::base::work::{GivenUp, heavy};
use crate::config::Config;

/// What a dCDN's documents are compiled under.
pub(super) struct Basis {
    pub(super) config: Config,
    pub(super) geo: Geo,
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
pub(crate) enum Refusal {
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
    GivenUp(#[from] GivenUp),
}

/// Runs the work, and knows how it went for each dCDN.
pub(super) struct Workshop {
    register: Register,
    health: Mutex<BTreeMap<String, Arc<Health>>>,
}

impl Workshop {
    pub(super) fn new(register: Register) -> Self {
        Self { register, health: Mutex::default() }
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, GivenUp> {
        let vitals = self.register.vitals.clone();
        heavy(move || {
            let (_pulse, started) = (vitals.pulse(Part::Compiler), Instant::now());
            let made = work();
            metrics::counter!("ucdn_compile_milliseconds_total")
                .increment(started.elapsed().as_millis() as u64);
            made
        })
        .await
    }

    pub(super) fn health_of(&self, dcdn: &str) -> Arc<Health> {
        let add = || self.register.add(Some(dcdn), "compile", dcdn);
        lock(&self.health).entry(dcdn.to_owned()).or_insert_with(add).clone()
    }

    pub(super) fn forget_all_but(&self, config: &Config) {
        lock(&self.health).retain(|name, _| config.settings().place_of(name).is_some());
    }
}

/// The tables of a configuration before any document has come.
pub(crate) fn empty_tables(config: &Config) -> Result<Tables, TooComplex> {
    link(config, absent(config))
}

pub(super) fn absent(config: &Config) -> Vec<Arc<CompiledDcdn>> {
    let settings = config.settings();
    let policies = settings.dcdns.iter().map(|(policy, _)| policy.clone());
    policies.map(|policy| Arc::new(CompiledDcdn::absent(policy, &settings.services))).collect()
}

pub(super) fn link(config: &Config, dcdns: Vec<Arc<CompiledDcdn>>) -> Result<Tables, TooComplex> {
    // Room for three fronts on every core, and some over.
    let threads = 3 * std::thread::available_parallelism().map_or(8, usize::from) + 16;
    Tables::link(config.settings().services.clone(), dcdns, threads)
}

pub(super) fn count_compile() {
    metrics::counter!("ucdn_compiles_total").increment(1);
}
