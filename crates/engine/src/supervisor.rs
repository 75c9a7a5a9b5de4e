//! Starts what a configuration calls for, and on a reload changes only what differs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, Notify, watch};
use ucdn_core::{FleetLink, GeoSource, GeoTable};

use crate::Config;
use crate::base::clock;
use crate::base::task::Task;
use crate::compile::Compiler;
use crate::config::GeoSection;
use crate::control::hub::Hub;
use crate::fetch::{Fetcher, Lifetimes, Terms};
use crate::sources::partner::{Commons, Inbox, PartnerHandle};
use crate::sources::telemetry::Poller;
use crate::sources::watch::{Format, Surroundings, Watch};
use crate::state::fleet;
use crate::state::folder::Store;
use crate::state::saver;

pub(crate) struct Supervisor {
    commons: Commons,
    geo_ready: watch::Sender<bool>,
    geo_changed: Arc<Notify>,
    pub(crate) ready: watch::Sender<bool>,
    running: Mutex<Running>,
}

#[derive(Default)]
struct Running {
    config: Option<Config>,
    geo: Vec<GeoWatch>,
    /// What the compiler was last given.
    geo_sources: Vec<GeoSource>,
    partners: BTreeMap<String, PartnerHandle>,
    own_pollers: Vec<Poller>,
    fleet: Option<(Task, watch::Receiver<bool>)>,
}

type GeoWatch = Arc<(GeoSection, Watch<GeoTable>)>;

impl Supervisor {
    pub(crate) fn new(
        hub: Arc<Hub>,
        compiler: Compiler,
        store: Option<Arc<Store>>,
        polls_telemetry: bool,
    ) -> Self {
        let geo_ready = watch::Sender::new(false);
        Self {
            commons: Commons {
                hub,
                compiler,
                store,
                geo_ready: geo_ready.subscribe(),
                polls_telemetry,
            },
            geo_ready,
            geo_changed: Arc::default(),
            ready: watch::Sender::new(false),
            running: Mutex::default(),
        }
    }

    pub(crate) async fn run(&self, config: Config) {
        let hub = &self.commons.hub;
        let _saver = self
            .commons
            .store
            .clone()
            .map(|store| Task::spawn(saver::keep_saving(hub.clone(), store)));
        let first_tries = {
            let mut running = self.running.lock().await;
            running.geo =
                config.settings().geo.iter().map(|section| self.watch_geo(section)).collect();
            self.start_sources(&mut running, config);
            self.await_first_tries(&running.geo).await;
            self.use_geo(&mut running).await;
            self.geo_ready.send_replace(true);
            let partners = running.partners.values().map(|partner| partner.settled.clone());
            partners.chain(running.fleet.iter().map(|(_, tried)| tried.clone())).collect::<Vec<_>>()
        };
        let become_ready = async {
            for mut tried in first_tries {
                _ = tried.wait_for(|tried| *tried).await;
            }
            hub.update(|_| ());
            self.ready.send_replace(true);
        };
        let follow_geo = async {
            loop {
                self.geo_changed.notified().await;
                self.use_geo(&mut *self.running.lock().await).await;
            }
        };
        tokio::join!(become_ready, follow_geo);
    }

    /// Nothing changes unless all of it can.
    pub(crate) async fn reload(&self, config: Config) -> Result<(), String> {
        let mut running = self.lock_started().await;
        let settings = config.settings();
        if running.config.as_ref().is_some_and(|old| old.settings().state_dir != settings.state_dir)
        {
            return Err("a change of state-dir needs a restart".into());
        }
        let watch = |section: &GeoSection| {
            let kept = running.geo.iter().find(|watch| watch.0 == *section);
            kept.cloned().unwrap_or_else(|| self.watch_geo(section))
        };
        let geo: Vec<GeoWatch> = settings.geo.iter().map(watch).collect();
        self.await_first_tries(&geo).await;
        let is_new = |watch: &&GeoWatch| !running.geo.iter().any(|old| Arc::ptr_eq(old, watch));
        if let Some(broken) = geo.iter().filter(is_new).find(|watch| watch.1.held().is_none()) {
            return Err(format!("geo {}: {}", broken.0.path, broken.1.error().unwrap_or_default()));
        }
        let sources = geo_sources(&geo);
        self.commons.compiler.configure(config.clone(), sources.clone()).await?;
        (running.geo, running.geo_sources) = (geo, sources);
        self.start_sources(&mut running, config);
        Ok(())
    }

    /// Where to put a dCDN's advertisement; `Some(None)` when it is polled instead.
    pub(crate) async fn inbox(&self, dcdn: &str) -> Option<Option<Arc<Inbox>>> {
        let running = self.lock_started().await;
        let partner = running.partners.get(dcdn)?;
        Some(partner.sources.advertisement.is_none().then(|| partner.inbox.clone()))
    }

    /// Stops every task.
    pub(crate) async fn stop(&self) {
        *self.running.lock().await = Running::default();
    }

    async fn lock_started(&self) -> tokio::sync::MutexGuard<'_, Running> {
        _ = self.geo_ready.subscribe().wait_for(|ready| *ready).await;
        self.running.lock().await
    }

    fn start_sources(&self, running: &mut Running, config: Config) {
        let (hub, settings) = (&self.commons.hub, config.settings());
        let mut before = std::mem::take(&mut running.partners);
        for (policy, sources) in &settings.dcdns {
            let start =
                |inbox| PartnerHandle::start(&policy.name, sources, inbox, self.commons.clone());
            let partner = match before.remove(&policy.name) {
                Some(partner) if partner.sources == *sources => partner,
                Some(partner) => {
                    // What is in service bridges the gap, but not for ever.
                    if partner.sources.advertisement != sources.advertisement {
                        hub.state()
                            .controller
                            .bound_validity(&policy.name, clock::now() + sources.grace);
                    }
                    let inbox = partner.inbox.clone();
                    drop(partner);
                    start(inbox)
                }
                None => start(Arc::default()),
            };
            running.partners.insert(policy.name.clone(), partner);
        }

        let old = running.config.as_ref().map(Config::settings);
        if self.commons.polls_telemetry
            && old.is_none_or(|old| old.own_telemetry != settings.own_telemetry)
        {
            running.own_pollers.clear();
            let sections = settings.own_telemetry.iter();
            running
                .own_pollers
                .extend(sections.filter_map(|section| Poller::for_own_usage(hub, section)));
        }
        if old.and_then(|old| old.fleet.as_ref()) != settings.fleet.as_ref() {
            hub.update(|state| {
                FleetLink::leave(&mut state.controller);
                state.fleet = None;
            });
            running.fleet = settings.fleet.as_ref().map(|section| {
                let (tried, was_tried) = watch::channel(false);
                let member = fleet::Member::new(hub, self.commons.store.clone(), section);
                (Task::spawn(member.run(tried)), was_tried)
            });
        }
        running.config = Some(config.clone());
    }

    fn watch_geo(&self, section: &GeoSection) -> GeoWatch {
        let fetcher = Fetcher::new(Terms {
            home: section.path.url(),
            allow_origins: section.allow_origins.iter().map(|origin| origin.0.clone()).collect(),
            allow_plain_http: section.allow_plain_http,
            auth: section.auth.as_ref(),
            tls: &section.tls,
            timeout: GEO_TIMEOUT,
        });
        let ttl = section.ttl.0;
        let surroundings = Surroundings {
            dcdn: None,
            fetcher: Arc::new(fetcher),
            // Old geo data is far better than none.
            lifetimes: Lifetimes {
                ttl,
                min_ttl: ttl.min(Duration::from_secs(5)),
                grace: GEO_GRACE,
            },
            register: self.commons.hub.register.clone(),
            store: self.commons.store.clone(),
            changed: self.geo_changed.clone(),
        };
        let name = section.path.to_string();
        let format = Format::new("geo", "*/*", move |body| GeoTable::parse(&name, body));
        let watch = Watch::start(
            section.path.clone(),
            Format { most_bytes: MAX_GEO, ..format },
            &surroundings,
        );
        Arc::new((section.clone(), watch))
    }

    async fn await_first_tries(&self, geo: &[GeoWatch]) {
        while !geo.iter().all(|watch| watch.1.was_tried()) {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    async fn use_geo(&self, running: &mut Running) {
        let sources = geo_sources(&running.geo);
        let Some(config) = running.config.clone().filter(|_| sources != running.geo_sources) else {
            return;
        };
        match self.commons.compiler.configure(config, sources.clone()).await {
            Ok(()) => running.geo_sources = sources,
            Err(cause) => tracing::warn!("the new geo data is not used: {cause}"),
        }
    }
}

fn geo_sources(watches: &[GeoWatch]) -> Vec<GeoSource> {
    let source = |watch: &GeoWatch| {
        Some(GeoSource { table: watch.1.held()?.value, uris: watch.0.source_uris.clone() })
    };
    watches.iter().filter_map(source).collect()
}

pub(crate) const MAX_GEO: usize = 1 << 30;
const GEO_TIMEOUT: Duration = Duration::from_secs(120);
const GEO_GRACE: Duration = Duration::from_secs(365 * 86_400);
