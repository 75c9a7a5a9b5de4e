//! Keeps the drains in the state folder. They are written twice, since nobody could work them out
//! again from a damaged file.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::folder::{StateFile, Store};
use crate::base::work::blocking;
use crate::control::drain_durability::{DrainDurability, DrainStore};
use crate::control::drains::{Drain, Drains};
use crate::control::event::Event;
use crate::control::handle::ControlHandle;

impl StateFile for BTreeMap<String, Drain> {}

pub(crate) fn restore(control: &ControlHandle, store: &Store, keeper: &DrainStore) {
    let [first, copy] = [DRAINS, COPY].map(|name| store.load(name).map(Arc::new));
    let drains: Option<Drains> = first.clone().or(copy.clone());
    keeper.open(drains.clone().unwrap_or_default());
    // A file that is missing, damaged or behind is mended at once.
    if let Some(drains) = drains.as_ref().filter(|_| first != copy) {
        store.if_ours(|| keeper.note_attempt(drains.clone(), save(store, drains)));
    }
    control.send(Event::RelayedDrains(drains.unwrap_or_default()));
}

/// Writes them whenever they have changed, and until that succeeds.
pub(crate) async fn keep_saving(
    control: ControlHandle,
    store: Arc<Store>,
    durability: Arc<DrainDurability>,
) {
    loop {
        _ = tokio::time::timeout(RETRY, durability.folder.refresh_now.notified()).await;
        let (drains, store, durability) =
            (control.last_view().facts.drains.clone(), store.clone(), durability.clone());
        if !drains.is_empty() {
            _ = blocking(move || save_if_new(&store, &drains, &durability.folder)).await;
        }
    }
}

/// Also when the files have gone.
pub(super) fn save_if_new(store: &Store, drains: &Drains, keeper: &DrainStore) {
    let have_gone = || {
        !drains.is_empty() && [DRAINS, COPY].iter().any(|name| !store.directory.join(name).exists())
    };
    if !keeper.has(drains) || have_gone() {
        // Otherwise they go to the next process with the rest.
        let outcome = store.if_ours(|| save(store, drains));
        outcome.into_iter().for_each(|outcome| keeper.note_attempt(drains.clone(), outcome));
    }
}

fn save(store: &Store, drains: &BTreeMap<String, Drain>) -> io::Result<()> {
    [DRAINS, COPY].iter().try_for_each(|name| store.save(name, drains).map(drop))
}

const DRAINS: &str = "drains.json";
const COPY: &str = "drains.copy.json";
const RETRY: Duration = Duration::from_millis(250);
