//! Saves and restores what the controller has learned, and its last readings.
//!
//! Only what has changed is written, and no faster than a budget of bytes allows.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use ucdn_core::{LearnedRates, LearnedState, ModelsOfFormat1, StoredFleet};

use super::billing::BillingFiles;
use super::folder::{StateFile, Store, content};
use super::models::ModelFiles;
use super::overrides::OverrideFiles;
use super::steering_keys::SteeringKeys;
use crate::base::task::Thread;
use crate::base::{clock, log};
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::push::AcceptedReading;
use crate::control::view::EngineView;

/// `control.json`
#[derive(Default, Serialize, Deserialize)]
struct ControlFile {
    notes: LearnedRates,
    readings: Vec<AcceptedReading>,
    /// Release 0.1.1 has none.
    #[serde(default)]
    fleet: StoredFleet,
    /// Format 1 had its models here.
    #[serde(skip)]
    migrated: LearnedState,
}

#[derive(Deserialize)]
struct Format1 {
    models: ModelsOfFormat1,
    readings: Vec<AcceptedReading>,
}

impl StateFile for ControlFile {
    const VERSION: u32 = 2;

    fn migrate(version: u32, file: &[u8]) -> Option<serde_json::Result<Self>> {
        let migrated = |old: Format1| Self {
            readings: old.readings,
            migrated: old.models.into(),
            ..Self::default()
        };
        (version == 1).then(|| content(file).map(migrated))
    }
}

struct Saver {
    store: Arc<Store>,
    model_files: ModelFiles,
    /// They may be about limits that have yet to appear.
    restored_notes: LearnedRates,
    written: Option<ControlFile>,
    /// The file of format 1 must stay until its models are in files of their own.
    is_migrating: bool,
    /// Bytes that may be written, of models and of the rest. A large file leaves a debt.
    credit: [f64; 2],
}

/// Restores at once, and then saves on a thread, for the last time when that is dropped.
pub(crate) fn start(
    control: ControlHandle,
    store: Arc<Store>,
    overrides: Arc<OverrideFiles>,
    billing: Arc<BillingFiles>,
    steering_keys: Arc<SteeringKeys>,
) -> io::Result<Thread> {
    steering_keys.restore(&store, store.directory.join(CONTROL).exists());
    let mut saver = Saver::restore(&control, store.clone());
    control.ask_and_wait(Event::Show);
    Thread::spawn("ucdn-save", move |stop| {
        let mut swept = None::<Instant>;
        let save_keys = || {
            let config = control.snapshot().config.clone();
            // The keys in the decision log are hashed with it too.
            if config.fronts().services.iter().any(|it| it.signs_state)
                || config.settings().decision_log.is_some()
            {
                steering_keys.save_if_new(&store);
            }
        };
        // Only changes are written, so a folder that a link has moved to would lack the rest.
        let follow_folder = |saver: &mut Saver| {
            if let Some(before) = store.if_ours(|| store.moved_from()).flatten() {
                log::info(
                    None,
                    "state-dir leads to another folder now, so everything is written again",
                );
                saver.mark_unsaved();
                steering_keys.mark_unsaved();
                overrides.mark_unsaved();
                billing.mark_unsaved();
                store.copy_documents_from(&before);
            }
        };
        save_keys();
        while !stop.comes_within(PAUSE) {
            follow_folder(&mut saver);
            store.if_ours(|| store.lock_or_warn());
            save_keys();
            store.if_ours(|| saver.save(&control.last_view()));
            overrides.journals.save_events(&store);
            overrides.journals.save_history(&store, false);
            billing.save_when_due();
            if swept.is_none_or(|then| then.elapsed() > SWEEP_INTERVAL) {
                saver.store.sweep();
                swept = Some(Instant::now());
            }
        }
        follow_folder(&mut saver);
        save_keys();
        let view = control.last_view();
        overrides.save_if_new();
        overrides.journals.save_events(&store);
        overrides.journals.save_history(&store, true);
        _ = billing.save(|_| true);
        let has_saved = store.if_ours(|| saver.save_within(&view, [f64::INFINITY; 2])).is_some();
        if has_saved && !overrides.are_saved() {
            log::warn(
                None,
                "the overrides could not be written, and the last changes to them are lost",
            );
            log::flush();
        }
    })
}

impl Saver {
    fn restore(control: &ControlHandle, store: Arc<Store>) -> Self {
        let ControlFile { notes, readings, fleet, migrated } =
            store.load(CONTROL).unwrap_or_default();
        let mut model_files = ModelFiles::load(&store);
        migrated.models.iter().for_each(|(key, model)| model_files.put(key, Some(model)));
        let running_at =
            clock::from_seconds(readings.iter().map(|it| it.received).fold(0.0, f64::max));
        let mut memory = LearnedState { models: model_files.models().collect(), notes, running_at };
        memory.forget_before(clock::now().saturating_sub(MODEL_LIFE));
        let forgotten: Vec<_> =
            model_files.models().filter(|(key, _)| !memory.models.contains_key(key)).collect();
        forgotten.iter().for_each(|(key, _)| model_files.put(key, None));
        let (restored_notes, is_migrating) = (memory.notes.clone(), !migrated.models.is_empty());
        control.send(Event::Restored(memory));
        control.send(Event::StoredFleet(fleet));
        // Each is as old as it was, so one that has gone stale meanwhile does not count.
        control.send(Event::Relayed(readings));
        Self { store, model_files, restored_notes, written: None, is_migrating, credit: [0.0; 2] }
    }

    fn mark_unsaved(&mut self) {
        self.model_files.mark_unsaved();
        self.written = None;
    }

    fn save(&mut self, view: &EngineView) {
        let for_models = (BYTES_PER_MODEL * self.model_files.len() as f64).max(LEAST_MODEL_BYTES);
        let for_models = if self.is_migrating { f64::INFINITY } else { for_models };
        self.save_within(view, [for_models, LATEST_BYTES]);
    }

    fn save_within(&mut self, view: &EngineView, allowances: [f64; 2]) {
        self.credit = [0, 1].map(|at| self.credit[at].min(0.0) + allowances[at]);
        self.model_files.follow(&view.control);
        while self.credit[0] > 0.0 {
            match self.model_files.write_next(&self.store) {
                Some(Ok(bytes)) => self.credit[0] -= on_disk(bytes),
                Some(Err(_)) => break,
                None => (self.is_migrating, self.credit[0]) = (false, 0.0),
            }
        }
        if self.credit[1] <= 0.0 || self.is_migrating {
            return;
        }
        let latest = self.latest(view);
        let is_new = |known: &ControlFile| {
            (&known.notes, &known.readings, &known.fleet)
                != (&latest.notes, &latest.readings, &latest.fleet)
        };
        if self.written.as_ref().is_none_or(is_new) {
            let written = self.store.save(CONTROL, &latest).ok();
            self.credit[1] -= written.map_or(0.0, on_disk).min(LONGEST_DEBT * LATEST_BYTES);
            self.written = written.map(|_| latest);
        }
    }

    fn latest(&self, view: &EngineView) -> ControlFile {
        let mut notes = view.control.notes();
        notes.fill_from(&self.restored_notes);
        let fleet = view.control.stored_fleet().clone();
        ControlFile { notes, readings: view.readings(), fleet, migrated: LearnedState::default() }
    }
}

fn on_disk(bytes: usize) -> f64 {
    bytes.next_multiple_of(4096) as f64
}

const CONTROL: &str = "control.json";
const PAUSE: Duration = Duration::from_secs(1);
/// For each pause.
const BYTES_PER_MODEL: f64 = 250.0;
const LEAST_MODEL_BYTES: f64 = 25_000.0;
const LATEST_BYTES: f64 = 12_288.0;
/// In pauses.
const LONGEST_DEBT: f64 = 60.0;
const SWEEP_INTERVAL: Duration = Duration::from_secs(600);
/// A month-old cost says little about today's bitrates.
const MODEL_LIFE: Duration = Duration::from_secs(30 * 86_400);
