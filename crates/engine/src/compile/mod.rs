//! The thread that compiles. It builds aside and installs in one step, so it never delays a
//! control tick, and what it refuses leaves the tables in service.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use tokio::sync::oneshot;
use ucdn_core::{CompiledDcdn, DcdnPolicy, Documents, GeoSource, Tables, TooComplex, Validity};

use crate::Config;
use crate::base::health::Health;
use crate::control::hub::Hub;

/// The thread ends when the last of these is dropped.
#[derive(Clone)]
pub(crate) struct Compiler(mpsc::Sender<(Job, Reply)>);

type Reply = oneshot::Sender<Result<(), String>>;

enum Job {
    Documents { dcdn: String, documents: Documents, validity: Validity },
    Configure { config: Config, geo: Vec<GeoSource> },
}

impl Compiler {
    pub(crate) fn start(hub: Arc<Hub>, config: &Config) -> std::io::Result<Self> {
        let (sender, jobs) = mpsc::channel();
        let mut worker = Worker {
            dcdns: absent(config),
            config: config.clone(),
            geo: Vec::new(),
            health: BTreeMap::new(),
            hub,
        };
        std::thread::Builder::new().name("ucdn-compile".into()).spawn(move || {
            while let Ok(first) = jobs.recv() {
                // Linking costs the same for one change as for all that are waiting.
                let batch = std::iter::once(first).chain(jobs.try_iter()).collect();
                _ = catch_unwind(AssertUnwindSafe(|| worker.run(batch)));
            }
        })?;
        Ok(Self(sender))
    }

    /// Puts a dCDN's documents in service.
    pub(crate) async fn install(
        &self,
        dcdn: &str,
        documents: Documents,
        validity: Validity,
    ) -> Result<(), String> {
        self.ask(Job::Documents { dcdn: dcdn.to_owned(), documents, validity }).await
    }

    /// Compiles what is in service anew, under another configuration or with other geo data.
    pub(crate) async fn configure(
        &self,
        config: Config,
        geo: Vec<GeoSource>,
    ) -> Result<(), String> {
        self.ask(Job::Configure { config, geo }).await
    }

    async fn ask(&self, job: Job) -> Result<(), String> {
        let (reply, outcome) = oneshot::channel();
        _ = self.0.send((job, reply));
        outcome.await.unwrap_or_else(|_| Err("internal error: the compiler gave up".into()))
    }
}

/// The tables of a configuration before any document has come.
pub(crate) fn empty_tables(config: &Config) -> Result<Tables, TooComplex> {
    link(config, absent(config))
}

struct Worker {
    hub: Arc<Hub>,
    config: Config,
    geo: Vec<GeoSource>,
    dcdns: Vec<Arc<CompiledDcdn>>,
    health: BTreeMap<String, Arc<Health>>,
}

/// A compiled dCDN that waits to be linked.
struct Change {
    name: String,
    compiled: Arc<CompiledDcdn>,
    validity: Validity,
    reply: Reply,
}

impl Worker {
    fn run(&mut self, batch: Vec<(Job, Reply)>) {
        let started = Instant::now();
        let mut changes = Vec::new();
        for (job, reply) in batch {
            match job {
                Job::Documents { dcdn, documents, validity } => {
                    match self.compile(&dcdn, documents) {
                        Ok(compiled) => {
                            changes.push(Change { name: dcdn, compiled, validity, reply })
                        }
                        Err(cause) => self.refuse(&dcdn, cause, reply),
                    }
                }
                Job::Configure { config, geo } => {
                    self.install(std::mem::take(&mut changes));
                    _ = reply.send(self.configure(config, geo).map_err(|error| error.to_string()));
                }
            }
        }
        self.install(changes);
        metrics::counter!("ucdn_compiles_total").increment(1);
        metrics::counter!("ucdn_compile_milliseconds_total")
            .increment(started.elapsed().as_millis() as u64);
    }

    fn compile(&self, name: &str, documents: Documents) -> Result<Arc<CompiledDcdn>, String> {
        let settings = self.config.settings();
        let (_, policy) = self.find(name).ok_or("the dCDN is no longer configured")?;
        let compiled = CompiledDcdn::new(policy.clone(), &settings.services, documents, &self.geo);
        compiled.map(Arc::new).map_err(|error| error.to_string())
    }

    fn install(&mut self, mut changes: Vec<Change>) {
        let mut kept = self.dcdns.clone();
        while !changes.is_empty() {
            let mut dcdns = kept.clone();
            for change in &changes {
                self.find(&change.name)
                    .into_iter()
                    .for_each(|(at, _)| dcdns[at] = change.compiled.clone());
            }
            let error = match link(&self.config, dcdns.clone()) {
                Ok(tables) => return self.publish(dcdns, tables, changes),
                Err(error) => error,
            };
            // The most complex dCDN gives way, so that it cannot hold up the others' changes.
            match changes.iter().position(|change| change.name == error.dcdn) {
                Some(at) => self.refuse(&error.dcdn, error.to_string(), changes.remove(at).reply),
                None => {
                    let Some((at, _)) = self.find(&error.dcdn) else { return };
                    kept[at] = absent(&self.config).swap_remove(at);
                    self.health_of(&error.dcdn).fail(error.to_string());
                }
            }
        }
    }

    fn publish(&mut self, dcdns: Vec<Arc<CompiledDcdn>>, tables: Tables, changes: Vec<Change>) {
        self.hub.update(|state| {
            state.install(tables);
            for change in &changes {
                state.controller.set_validity(&change.name, change.validity);
            }
        });
        self.dcdns = dcdns;
        for change in changes {
            tracing::info!(dcdn = change.name, "new documents are in service");
            let health = self.health_of(&change.name);
            health.warn(change.compiled.findings().clone());
            health.succeed();
            _ = change.reply.send(Ok(()));
        }
    }

    fn configure(&mut self, config: Config, geo: Vec<GeoSource>) -> Result<(), TooComplex> {
        let (old, new) = (self.config.settings(), config.settings());
        let same_services = old.services == new.services;
        let same_geo = geo == self.geo;
        let mut dcdns = absent(&config);
        for ((policy, _), dcdn) in new.dcdns.iter().zip(&mut dcdns) {
            let Some((at, old_policy)) = self.find(&policy.name) else { continue };
            let before = &self.dcdns[at];
            if same_services && same_geo && old_policy == policy {
                *dcdn = before.clone();
            } else if let Some(documents) = before.documents().cloned() {
                *dcdn = match CompiledDcdn::new(policy.clone(), &new.services, documents, &geo) {
                    Ok(compiled) => Arc::new(compiled),
                    // New geo data must reach the others, whatever it does to this one.
                    Err(error) if same_services && old_policy == policy => {
                        self.health
                            .get(&policy.name)
                            .inspect(|health| health.fail(error.to_string()));
                        before.clone()
                    }
                    Err(error) => return Err(error),
                };
            }
        }
        let is_same = |(a, b): (&Arc<_>, &Arc<_>)| Arc::ptr_eq(a, b);
        let unchanged =
            dcdns.len() == self.dcdns.len() && dcdns.iter().zip(&self.dcdns).all(is_same);
        let tables = (!unchanged).then(|| link(&config, dcdns.clone())).transpose()?;
        self.hub.update(|state| {
            state.config = config.clone();
            tables.into_iter().for_each(|tables| state.install(tables));
        });
        self.health.retain(|name, _| new.dcdns.iter().any(|(policy, _)| policy.name == *name));
        for ((policy, _), dcdn) in new.dcdns.iter().zip(&dcdns) {
            self.health.get(&policy.name).inspect(|health| health.warn(dcdn.findings().clone()));
        }
        (self.config, self.geo, self.dcdns) = (config.clone(), geo, dcdns);
        Ok(())
    }

    fn refuse(&mut self, dcdn: &str, cause: String, reply: Reply) {
        self.health_of(dcdn).fail(cause.clone());
        _ = reply.send(Err(cause));
    }

    fn find(&self, name: &str) -> Option<(usize, &Arc<DcdnPolicy>)> {
        let policies = self.config.settings().dcdns.iter().map(|(policy, _)| policy);
        policies.enumerate().find(|(_, policy)| policy.name == name)
    }

    fn health_of(&mut self, dcdn: &str) -> &Health {
        let add = || self.hub.register.add(Some(dcdn), "compile", dcdn);
        self.health.entry(dcdn.to_owned()).or_insert_with(add)
    }
}

fn absent(config: &Config) -> Vec<Arc<CompiledDcdn>> {
    let settings = config.settings();
    let policies = settings.dcdns.iter().map(|(policy, _)| policy.clone());
    policies.map(|policy| Arc::new(CompiledDcdn::absent(policy, &settings.services))).collect()
}

fn link(config: &Config, dcdns: Vec<Arc<CompiledDcdn>>) -> Result<Tables, TooComplex> {
    // Room for three fronts on every core, and some over.
    let threads = 3 * std::thread::available_parallelism().map_or(8, usize::from) + 16;
    Tables::link(config.settings().services.clone(), dcdns, threads)
}
