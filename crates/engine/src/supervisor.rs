//! Starts what a configuration calls for, and on a reload changes only what differs.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, watch};

use crate::base::task::{Task, lock};
use crate::base::vitals::Part;
use crate::base::{clock, log};
use crate::compile::Refusal;
use crate::config::Config;
use crate::control::event::Event;
use crate::sources::geo::{BrokenGeo, GeoWatches};
use crate::sources::partner::{Commons, Inbox, PartnerHandle};
use crate::sources::telemetry::Poller;
use crate::state::drains;
use crate::state::fleet::{Fleet, Member};

pub(crate) struct Supervisor {
    commons: Commons,
    fleet: Fleet,
    geo_changed: Arc<Notify>,
    /// Held through a reload, and while new geo data is put in service. `None` until the start.
    basis: tokio::sync::Mutex<Option<(Config, GeoWatches)>>,
    running: Mutex<Running>,
    started: watch::Sender<bool>,
    /// Turns true once every source has been tried, and what came is in service.
    pub(crate) ready: watch::Sender<bool>,
}

#[derive(Default)]
struct Running {
    partners: BTreeMap<String, PartnerHandle>,
    own_pollers: Vec<Poller>,
    fleet: Option<(Task, watch::Receiver<bool>)>,
}

/// Why a reload changed nothing.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum ReloadFault {
    #[error("a change of state-dir needs a restart")]
    StateDir,
    #[error(transparent)]
    Geo(#[from] BrokenGeo),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("the engine has stopped")]
    Stopped,
}

impl Supervisor {
    pub(crate) fn new(commons: Commons, fleet: Fleet) -> Self {
        Self {
            commons,
            fleet,
            geo_changed: Arc::default(),
            basis: Default::default(),
            running: Mutex::default(),
            started: watch::Sender::new(false),
            ready: watch::Sender::new(false),
        }
    }

    pub(crate) async fn run(&self, config: Config) {
        let (Fleet { control, keeping, .. }, store) =
            (self.fleet.clone(), self.commons.store.clone());
        let _drains = store.map(|store| Task::spawn(drains::keep_saving(control, store, keeping)));
        let geo = GeoWatches::default().following(
            &config.settings().geo,
            &self.commons,
            &self.geo_changed,
        );
        self.start_sources(None, &config);
        *self.basis.lock().await = Some((config, geo));
        self.started.send_replace(true);
        let pulse = self.commons.register.vitals.pulse(Part::Pollers);
        let _heart = Task::spawn(async move {
            loop {
                pulse.beat();
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        });
        tokio::join!(self.become_ready(), self.follow_geo());
    }

    /// Nothing changes unless all of it can.
    pub(crate) async fn reload(&self, config: Config) -> Result<(), ReloadFault> {
        self.await_start().await;
        let mut basis = self.basis.lock().await;
        let (old, old_geo) = basis.as_ref().ok_or(ReloadFault::Stopped)?;
        if old.settings().state_dir != config.settings().state_dir {
            return Err(ReloadFault::StateDir);
        }
        let geo = old_geo.following(&config.settings().geo, &self.commons, &self.geo_changed);
        geo.try_new(old_geo).await?;
        self.commons.compiler.rebase(config.clone(), geo.data()).await?;
        tokio::task::block_in_place(|| self.start_sources(Some(old), &config));
        *basis = Some((config, geo));
        self.geo_changed.notify_one();
        self.commons.control.ask(Event::Flush).await;
        Ok(())
    }

    /// Where to put a dCDN's advertisement; `Some(None)` when it is polled instead.
    pub(crate) async fn inbox(&self, dcdn: &str) -> Option<Option<Arc<Inbox>>> {
        self.await_start().await;
        let running = lock(&self.running);
        let partner = running.partners.get(dcdn)?;
        Some(partner.sources.advertisement.is_none().then(|| partner.inbox.clone()))
    }

    async fn await_start(&self) {
        _ = self.started.subscribe().wait_for(|started| *started).await;
    }

    async fn become_ready(&self) {
        let (partners, fleet) = {
            let running = lock(&self.running);
            let partners =
                running.partners.iter().map(|(name, it)| (name.clone(), it.settled.clone()));
            (Vec::from_iter(partners), running.fleet.as_ref().map(|(_, tried)| tried.clone()))
        };
        for (name, mut settled) in partners {
            _ = settled.wait_for(|settled| *settled).await;
            self.commons.compiler.settled(&name).await;
        }
        self.commons.compiler.has_tried_geo().await;
        if let Some(mut tried) = fleet {
            _ = tried.wait_for(|tried| *tried).await;
        }
        self.commons.control.ask(Event::Show).await;
        self.ready.send_replace(true);
    }

    async fn follow_geo(&self) {
        loop {
            self.geo_changed.notified().await;
            let Some((config, watches)) = &*self.basis.lock().await else { return };
            let (geo, compiler) = (watches.data(), &self.commons.compiler);
            if geo != compiler.geo()
                && let Err(cause) = compiler.rebase(config.clone(), geo).await
            {
                log::warn(None, format!("the new geo data is not used: {cause}"));
            }
        }
    }

    fn start_sources(&self, old: Option<&Config>, config: &Config) {
        let (mut running, settings, old) =
            (lock(&self.running), config.settings(), old.map(Config::settings));
        let Commons { control, register, compiler, polls_telemetry, .. } = &self.commons;
        if old.and_then(|old| old.fleet.as_ref()) != settings.fleet.as_ref() {
            running.fleet = None;
            self.fleet.leave();
            running.fleet = settings.fleet.as_ref().map(|section| {
                let (tried, was_tried) = watch::channel(false);
                (
                    Task::spawn(Member::join(self.fleet.clone(), register, section).run(tried)),
                    was_tried,
                )
            });
        }

        let mut before = std::mem::take(&mut running.partners);
        for (policy, sources) in &settings.dcdns {
            let start =
                |inbox| PartnerHandle::start(&policy.name, sources, inbox, self.commons.clone());
            let partner = match before.remove(&policy.name) {
                Some(partner) if partner.sources == *sources => partner,
                Some(partner) => {
                    let (inbox, has_moved) = (
                        partner.inbox.clone(),
                        partner.sources.advertisement != sources.advertisement,
                    );
                    drop(partner);
                    // What is in service bridges the gap, but not for ever.
                    if has_moved {
                        compiler.bound_validity(&policy.name, clock::now() + sources.grace);
                    }
                    start(inbox)
                }
                None => start(Arc::default()),
            };
            running.partners.insert(policy.name.clone(), partner);
        }

        if *polls_telemetry && old.is_none_or(|old| old.own_telemetry != settings.own_telemetry) {
            running.own_pollers.clear();
            let sections = settings.own_telemetry.iter();
            running
                .own_pollers
                .extend(sections.filter_map(|it| Poller::for_own_usage(control, register, it)));
        }
    }
}
