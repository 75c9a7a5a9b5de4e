//! Keeps the drains in the state folder. They are written twice, since nobody could work them out
//! again from a damaged file.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::folder::{Record, Store};
use crate::base::work::blocking;
use crate::control::drains::{Drain, Drains, Keeper, Safekeeping};
use crate::control::event::Event;
use crate::control::handle::Control;

impl Record for BTreeMap<String, Drain> {}

pub(crate) fn restore(control: &Control, store: &Store, keeper: &Keeper) {
    // One that the operator has deleted stays deleted.
    let was_there = store.directory.join(DRAINS).exists();
    let whole: Option<Drains> = store.load(DRAINS).map(Arc::new);
    let drains = whole.clone().or_else(|| store.load(COPY).filter(|_| was_there).map(Arc::new));
    let has_copy = store.directory.join(COPY).exists();
    keeper.open(whole.clone().unwrap_or_default());
    // A folder of format 1 has no copy yet. That, and a damaged file, are mended at once.
    if let Some(drains) = drains.as_ref().filter(|_| whole.is_none() || !has_copy) {
        keeper.note_attempt(drains.clone(), save(store, drains));
    }
    control.send(Event::RelayedDrains(drains.unwrap_or_default()));
}

/// Writes them whenever they have changed, and until that succeeds.
pub(crate) async fn keep_saving(control: Control, store: Arc<Store>, keeping: Arc<Safekeeping>) {
    loop {
        _ = tokio::time::timeout(RETRY, keeping.folder.hurry.notified()).await;
        let (drains, store, keeping) =
            (control.last_view().facts.drains.clone(), store.clone(), keeping.clone());
        if !keeping.folder.has(&drains) {
            _ = blocking(move || save_if_new(&store, &drains, &keeping.folder)).await;
        }
    }
}

pub(super) fn save_if_new(store: &Store, drains: &Drains, keeper: &Keeper) {
    if !keeper.has(drains) {
        keeper.note_attempt(drains.clone(), save(store, drains));
    }
}

fn save(store: &Store, drains: &BTreeMap<String, Drain>) -> io::Result<()> {
    [DRAINS, COPY].iter().try_for_each(|name| store.save(name, drains).map(drop))
}

const DRAINS: &str = "drains.json";
const COPY: &str = "drains.copy.json";
const RETRY: Duration = Duration::from_millis(250);
