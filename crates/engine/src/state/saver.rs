//! Saves and restores what the controller knows: drains, learned models and the last readings.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use ucdn_core::{Memory, MemoryOfFormat1};

use crate::base::clock;
use crate::control::hub::{Drain, Hub};
use crate::control::push::Taken;
use crate::state::folder::{Record, Store, content};

#[derive(Serialize, Deserialize)]
struct Control<Models = Memory> {
    models: Models,
    readings: Vec<Taken>,
}

impl Record for Control {
    const VERSION: u32 = 2;

    fn migrate(version: u32, file: &[u8]) -> Option<serde_json::Result<Self>> {
        let migrated = |old: Control<MemoryOfFormat1>| Self {
            models: old.models.into(),
            readings: old.readings,
        };
        (version == 1).then(|| content(file).map(migrated))
    }
}

impl Record for BTreeMap<String, Drain> {}

pub(crate) fn restore(hub: &Hub, store: &Store) {
    let (drains, control) = (store.load(DRAINS), store.load::<Control>(CONTROL));
    hub.update(|state| {
        state.drains = drains.unwrap_or_default();
        state.apply_drains();
        let Some(control) = control else { return };
        state.unclaimed = control.models;
        state.unclaimed.forget_before(clock::now().saturating_sub(MODEL_LIFE));
        // Each is as old as it was, so one that has gone stale meanwhile does not count.
        control.readings.iter().for_each(|reading| _ = state.take(reading));
    });
}

pub(crate) fn save_drains(hub: &Hub, store: &Store) {
    store.save_current(DRAINS, || hub.state().drains.clone());
}

pub(crate) fn save_control(hub: &Hub, store: &Store) {
    store.save_current(CONTROL, || {
        let state = hub.state();
        let mut models = state.controller.memory();
        models.fill_from(&state.unclaimed);
        let readings = state.controller.readings().map(|(dcdn, metric, reading, received)| Taken {
            dcdn: Some(dcdn.to_owned()),
            source: metric.source.clone(),
            metric: metric.metric.clone(),
            value: reading.value,
            sampled_at: reading.sampled_at.map(|time| time.as_secs_f64()),
            received: received.as_secs_f64(),
        });
        Control { models, readings: readings.collect() }
    });
}

/// Saves every second, or less often when there is so much that saving would take over 2% of the
/// time.
pub(crate) async fn keep_saving(hub: Arc<Hub>, store: Arc<Store>) {
    let (mut pause, mut swept) = (SHORTEST_PAUSE, None::<Instant>);
    loop {
        tokio::time::sleep(pause).await;
        let (hub, store, started) = (hub.clone(), store.clone(), Instant::now());
        let sweeps = swept.is_none_or(|then| then.elapsed() > SWEEP_INTERVAL);
        swept = if sweeps { Some(started) } else { swept };
        let save = move || {
            save_control(&hub, &store);
            sweeps.then(|| store.sweep());
        };
        _ = tokio::task::spawn_blocking(save).await;
        pause = (started.elapsed() * 50).clamp(SHORTEST_PAUSE, Duration::from_secs(60));
    }
}

const DRAINS: &str = "drains.json";
const CONTROL: &str = "control.json";
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_secs(600);
/// A month-old cost says little about today's bitrates.
const MODEL_LIFE: Duration = Duration::from_secs(30 * 86_400);
