//! Drains, and how far each has been made safe from a restart.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};

/// By the name of the dCDN.
pub(crate) type Drains = Arc<BTreeMap<String, Drain>>;

/// The operator's last word on a dCDN. Across a fleet the latest wins.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Drain {
    pub(crate) drained: bool,
    /// Milliseconds since the Unix epoch.
    pub(crate) at: u64,
}

/// No dCDN has this name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no dCDN has this name")]
#[non_exhaustive]
pub struct UnknownDcdn;

/// A drain, or the end of one, that is in force here and has yet to reach some place. It is tried
/// again until it does.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct UnsavedDrain {
    /// The dCDN's name.
    pub dcdn: String,
    /// False for the end of a drain.
    pub drained: bool,
    /// `state`, without which a restart loses it; or `fleet`, without which other routers lack it.
    pub place: &'static str,
    /// Why the last attempt failed; null while the first is under way.
    pub cause: Option<String>,
}

/// The two places that keep drains.
#[derive(Default)]
pub(crate) struct Safekeeping {
    pub(crate) folder: Keeper,
    pub(crate) fleet: Keeper,
}

#[derive(Default)]
pub(crate) struct Keeper {
    /// Told when there is something new to keep.
    pub(crate) hurry: Notify,
    /// `None` when the place is not configured.
    kept: watch::Sender<Option<Kept>>,
}

#[derive(Default)]
struct Kept {
    safe: Drains,
    /// What the last attempt was about, and why it failed if it did.
    tried: Drains,
    cause: Option<String>,
}

impl Safekeeping {
    pub(crate) fn unsaved(&self, drains: &Drains) -> Vec<UnsavedDrain> {
        let mut unsaved = Vec::new();
        for (place, keeper) in [("state", &self.folder), ("fleet", &self.fleet)] {
            let Some(kept) = &*keeper.kept.borrow() else { continue };
            for (dcdn, drain) in
                drains.iter().filter(|(dcdn, drain)| !holds(&kept.safe, dcdn, drain))
            {
                let (dcdn, cause) = (dcdn.clone(), kept.cause.clone());
                unsaved.push(UnsavedDrain { dcdn, drained: drain.drained, place, cause });
            }
        }
        unsaved
    }

    /// Resolves once each place has the drain, or has failed to take it.
    pub(crate) async fn try_to_keep(&self, dcdn: &str, drain: Drain) {
        let keepers = [&self.folder, &self.fleet];
        keepers.iter().for_each(|keeper| keeper.hurry.notify_one());
        for keeper in keepers {
            let was_tried =
                |kept: &Option<Kept>| kept.as_ref().is_none_or(|it| holds(&it.tried, dcdn, &drain));
            _ = keeper.kept.subscribe().wait_for(was_tried).await;
        }
    }
}

impl Keeper {
    /// The place is configured, and holds these already.
    pub(crate) fn open(&self, safe: Drains) {
        self.kept.send_replace(Some(Kept { safe, ..Kept::default() }));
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

/// Whether they have this word on a dCDN, or a later one.
pub(crate) fn holds(drains: &BTreeMap<String, Drain>, dcdn: &str, drain: &Drain) -> bool {
    drains.get(dcdn).is_some_and(|known| known.at >= drain.at)
}
