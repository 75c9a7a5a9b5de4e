//! The state that every part of the engine shares, and the one place that publishes snapshots.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};
use ucdn_core::{Controller, Memory, Tables};

use crate::base::clock;
use crate::base::health::Register;
use crate::base::task::lock;
use crate::config::Location;
use crate::control::usage::OwnUsage;
use crate::state::fleet::Outbox;
use crate::{Config, FleetStatus};

pub(crate) struct Hub {
    /// All that request threads touch.
    pub(crate) published: ArcSwap<Published>,
    pub(crate) register: Register,
    state: Mutex<State>,
}

pub(crate) struct Published {
    pub(crate) routing: ucdn_core::Snapshot,
    pub(crate) config: Config,
}

pub(crate) struct State {
    pub(crate) controller: Controller,
    pub(crate) config: Config,
    /// Stored models whose limits have not appeared yet.
    pub(crate) unclaimed: Memory,
    pub(crate) drains: BTreeMap<String, Drain>,
    pub(crate) own_usage: OwnUsage,
    /// Where each polled source is, by dCDN and source id, to tell when two are the same.
    pub(crate) telemetry_locations: BTreeMap<(String, String), Location>,
    pub(crate) outbox: Outbox,
    pub(crate) fleet: Option<FleetStatus>,
    /// Replaced snapshots that a request may still hold. They are freed here, not by it.
    replaced: Vec<Arc<Published>>,
}

/// The operator's last word on a dCDN. Across a fleet the latest wins.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Drain {
    pub(crate) drained: bool,
    /// Milliseconds since the Unix epoch.
    pub(crate) at: u64,
}

impl Hub {
    pub(crate) fn new(config: Config, tables: Tables) -> Self {
        let at = clock::now();
        let mut controller = Controller::new(Arc::new(tables), at);
        let published = Published { routing: controller.tick(at), config: config.clone() };
        let state = State {
            controller,
            config,
            unclaimed: Memory::default(),
            drains: BTreeMap::new(),
            own_usage: OwnUsage::default(),
            telemetry_locations: BTreeMap::new(),
            outbox: Outbox::default(),
            fleet: None,
            replaced: Vec::new(),
        };
        Self {
            published: ArcSwap::from_pointee(published),
            register: Register::default(),
            state: Mutex::new(state),
        }
    }

    /// For reading, and for changes that can wait for the next tick.
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Makes a change, and publishes a snapshot with it before returning.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state();
        let result = change(&mut state);
        state.replaced.retain(|snapshot| Arc::strong_count(snapshot) > 1);
        let at = clock::now();
        let next = Published { routing: state.controller.tick(at), config: state.config.clone() };
        state.replaced.push(self.published.swap(Arc::new(next)));
        result
    }
}

impl State {
    pub(crate) fn install(&mut self, tables: Tables) {
        self.controller.install(Arc::new(tables));
        self.controller.recall(&mut self.unclaimed, clock::now());
        self.apply_drains();
    }

    pub(crate) fn apply_drains(&mut self) {
        for (dcdn, drain) in &self.drains {
            self.controller.set_drained(dcdn, drain.drained);
        }
    }
}
