//! How far each drain has been made safe from a restart.

use serde::Serialize;
use tokio::sync::{Notify, watch};

use super::drains::{Drains, holds, parts_of};

/// A drain, or the end of one, that is in force here and has yet to reach some place. It is tried
/// again until it does.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct UnsavedDrain {
    /// The dCDN's name.
    pub dcdn: String,
    /// Null for the whole dCDN.
    pub footprint: Option<String>,
    /// False for the end of a drain.
    pub drained: bool,
    /// `state`, without which a restart loses it; or `fleet`, without which other routers lack it.
    pub place: &'static str,
    /// Why the last attempt failed; null while the first is under way.
    pub cause: Option<String>,
}

/// The two places that keep drains.
#[derive(Default)]
pub(crate) struct DrainDurability {
    pub(crate) folder: DrainStore,
    pub(crate) fleet: DrainStore,
}

#[derive(Default)]
pub(crate) struct DrainStore {
    /// Told when there is something new to keep.
    pub(crate) refresh_now: Notify,
    /// `None` when the place is not configured.
    kept: watch::Sender<Option<SavedDrains>>,
}

#[derive(Default)]
struct SavedDrains {
    safe: Drains,
    /// What the last attempt was about, and why it failed if it did.
    tried: Drains,
    cause: Option<String>,
}

impl DrainDurability {
    pub(crate) fn unsaved(&self, drains: &Drains) -> Vec<UnsavedDrain> {
        let mut unsaved = Vec::new();
        for (place, keeper) in [("state", &self.folder), ("fleet", &self.fleet)] {
            let Some(kept) = &*keeper.kept.borrow() else { continue };
            for (dcdn, drain) in
                drains.iter().filter(|(dcdn, drain)| !holds(&kept.safe, dcdn, drain))
            {
                let ((dcdn, footprint), cause) = (parts_of(dcdn), kept.cause.clone());
                unsaved.push(UnsavedDrain {
                    dcdn: dcdn.to_owned(),
                    footprint: footprint.map(str::to_owned),
                    drained: drain.drained,
                    place,
                    cause,
                });
            }
        }
        unsaved
    }

    /// Resolves once each place has these drains, or has failed to take them.
    pub(crate) async fn try_to_save(&self, drains: Drains) {
        let keepers = [&self.folder, &self.fleet];
        keepers.iter().for_each(|keeper| keeper.refresh_now.notify_one());
        for keeper in keepers {
            let was_tried = |kept: &Option<SavedDrains>| {
                kept.as_ref().is_none_or(|it| {
                    drains.iter().all(|(name, drain)| holds(&it.tried, name, drain))
                })
            };
            _ = keeper.kept.subscribe().wait_for(was_tried).await;
        }
    }
}

impl DrainStore {
    /// The place is configured, and holds these already.
    pub(crate) fn open(&self, safe: Drains) {
        self.kept.send_replace(Some(SavedDrains { safe, ..SavedDrains::default() }));
    }

    pub(crate) fn close(&self) {
        self.kept.send_replace(None);
    }

    pub(crate) fn has(&self, drains: &Drains) -> bool {
        self.kept.borrow().as_ref().is_none_or(|kept| kept.safe == *drains && kept.cause.is_none())
    }

    pub(crate) fn note_attempt(&self, drains: Drains, outcome: Result<(), impl ToString>) {
        self.kept.send_modify(|kept| {
            let Some(kept) = kept else { return };
            kept.cause = outcome.err().map(|error| error.to_string());
            if kept.cause.is_none() {
                kept.safe = drains.clone();
            }
            kept.tried = drains;
        });
    }
}
