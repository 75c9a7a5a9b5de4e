//! How far each override has been made safe from a restart.

use serde::Serialize;
use tokio::sync::{Notify, watch};

use super::drains;
use super::ledger::Ledger;
use crate::config::Override;

/// An override, or the lifting of one, that is in force here and has yet to reach some place. It is
/// tried again until it does.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct UnsavedOverride {
    /// The override's name.
    pub name: String,
    /// True when it is its lifting that is not saved.
    pub lifted: bool,
    /// `state`, without which a restart loses it; or `fleet`, without which other routers lack it.
    pub place: &'static str,
    /// Why the last attempt failed; null while the first is under way.
    pub cause: Option<String>,
}

/// The same for a drain that [`Engine::start_drain`](crate::Engine::start_drain) or its route has made.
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

/// The two places that keep overrides.
#[derive(Default)]
pub(crate) struct Durability {
    pub(crate) folder: Keeper,
    pub(crate) fleet: Keeper,
}

#[derive(Default)]
pub(crate) struct Keeper {
    /// Told when there is something new to keep.
    pub(crate) refresh_now: Notify,
    /// `None` when the place is not configured.
    kept: watch::Sender<Option<Kept>>,
}

#[derive(Default)]
struct Kept {
    safe: Ledger<Override>,
    /// What the last attempt was about, and why it failed if it did.
    tried: Ledger<Override>,
    cause: Option<String>,
}

impl UnsavedDrain {
    pub(crate) fn of(unsaved: &UnsavedOverride) -> Option<Self> {
        let (dcdn, footprint) = drains::parts_of(&unsaved.name)?;
        Some(Self {
            dcdn: dcdn.to_owned(),
            footprint: footprint.map(str::to_owned),
            drained: !unsaved.lifted,
            place: unsaved.place,
            cause: unsaved.cause.clone(),
        })
    }
}

impl Durability {
    pub(crate) fn unsaved(&self, ledger: &Ledger<Override>) -> Vec<UnsavedOverride> {
        let mut unsaved = Vec::new();
        for (place, keeper) in [("state", &self.folder), ("fleet", &self.fleet)] {
            let kept = keeper.kept.borrow();
            let Some(kept) = kept.as_ref().filter(|it| it.safe != *ledger) else { continue };
            let missing = ledger.entries().filter(|(name, entry)| !kept.safe.holds(name, entry));
            // The undrain of a whole dCDN leaves a tombstone under the name of its drain too.
            let missing = missing.filter(|(name, _)| !name.contains(':') || drains::is_name(name));
            unsaved.extend(missing.map(|(name, entry)| UnsavedOverride {
                name: name.clone(),
                lifted: entry.order.is_none(),
                place,
                cause: kept.cause.clone(),
            }));
        }
        unsaved
    }

    /// Resolves once each place has these entries, or has failed to take them.
    pub(crate) async fn try_to_save(&self, entries: Ledger<Override>) {
        let keepers = [&self.folder, &self.fleet];
        keepers.iter().for_each(|keeper| keeper.refresh_now.notify_one());
        for keeper in keepers {
            let was_tried = |kept: &Option<Kept>| {
                kept.as_ref().is_none_or(|it| {
                    entries.entries().all(|(name, entry)| it.tried.holds(name, entry))
                })
            };
            _ = keeper.kept.subscribe().wait_for(was_tried).await;
        }
    }
}

impl Keeper {
    /// The place is configured, and holds these already.
    pub(crate) fn open(&self, safe: Ledger<Override>) {
        self.kept.send_replace(Some(Kept { safe, ..Kept::default() }));
    }

    pub(crate) fn close(&self) {
        self.kept.send_replace(None);
    }

    pub(crate) fn has(&self, ledger: &Ledger<Override>) -> bool {
        self.kept.borrow().as_ref().is_none_or(|kept| kept.safe == *ledger && kept.cause.is_none())
    }

    pub(crate) fn note_attempt(
        &self,
        ledger: Ledger<Override>,
        outcome: Result<(), impl ToString>,
    ) {
        self.kept.send_modify(|kept| {
            let Some(kept) = kept else { return };
            kept.cause = outcome.err().map(|error| error.to_string());
            if kept.cause.is_none() {
                kept.safe = ledger.clone();
            }
            kept.tried = ledger;
        });
    }
}
