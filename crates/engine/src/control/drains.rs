//! Drains: of a whole dCDN or of one of its footprints, for good or for a time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// By the name of the dCDN, or by that, a slash and a footprint. A router of release 0.1 keeps and
/// passes on the second kind, and takes it for an unknown dCDN.
pub(crate) type Drains = Arc<BTreeMap<String, Drain>>;

/// The operator's last order. Across a fleet the latest wins.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Drain {
    pub(crate) drained: bool,
    /// Milliseconds since the Unix epoch.
    pub(crate) at: u64,
    /// When it ends by itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<u64>,
}

/// What to drain, for [`Engine::start_drain`](crate::Engine::start_drain).
#[derive(Clone, Debug)]
pub struct DrainOrder {
    pub(crate) dcdn: String,
    pub(crate) footprints: Option<Vec<String>>,
    pub(crate) duration: Option<Duration>,
}

/// A drain that is in force.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DrainStatus {
    /// The dCDN's name.
    pub dcdn: String,
    /// Null for the whole dCDN.
    pub footprint: Option<String>,
    /// Seconds until it ends; null when it lasts until it is ended.
    pub ends_in: Option<f64>,
}

/// No dCDN has this name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no dCDN has this name")]
#[non_exhaustive]
pub struct UnknownDcdn;

/// Why a drain was not started or ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DrainError {
    /// No dCDN has this name.
    #[error(transparent)]
    UnknownDcdn(#[from] UnknownDcdn),
    /// A footprint or the duration cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// This footprint is not drained, so that cannot be ended.
    #[error("{0} is not among the dCDN's drained footprints")]
    NotDrained(String),
    /// It is recorded, but the tables with it pass a bound.
    #[error("it is recorded but not in force: {0}")]
    NotInForce(String),
}

impl DrainOrder {
    /// All of a dCDN, until it is ended.
    pub fn new(dcdn: &str) -> Self {
        Self { dcdn: dcdn.to_owned(), footprints: None, duration: None }
    }

    /// Only for the clients in any of these prefixes, countries, subdivisions and AS numbers.
    #[must_use]
    pub fn footprints(self, footprints: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { footprints: Some(footprints.into_iter().map(Into::into).collect()), ..self }
    }

    /// It ends by itself after so long.
    #[must_use]
    pub fn lasting(self, duration: Duration) -> Self {
        Self { duration: Some(duration), ..self }
    }

    /// The entries that carry it out. Ending a whole dCDN's drain ends those of its footprints too.
    pub(super) fn entries(
        &self,
        drained: bool,
        known: &Drains,
        now: u64,
    ) -> Result<Drains, DrainError> {
        let own = || {
            in_force(known)
                .filter(|((dcdn, _), _)| *dcdn == self.dcdn)
                .filter_map(|((_, it), _)| it)
        };
        let footprints = match &self.footprints {
            Some(footprints) => footprints.iter().map(|it| Some(&**it)).collect(),
            None if drained => vec![None],
            None => own().map(Some).chain([None]).collect(),
        };
        if drained && own().count() + footprints.iter().flatten().count() > MAX_FOOTPRINTS {
            return Err(DrainError::Invalid(format!(
                "at most {MAX_FOOTPRINTS} footprints of a dCDN can be drained"
            )));
        }
        if !drained
            && self.footprints.is_some()
            && known.get(&self.dcdn).is_some_and(|it| it.drained)
        {
            return Err(DrainError::Invalid("the whole dCDN is drained; undrain it, and drain the footprints that are to stay so".into()));
        }
        let entries = footprints.into_iter().map(|footprint| {
            let name = footprint.map_or(self.dcdn.clone(), |it| format!("{}/{it}", self.dcdn));
            let last = known.get(&name);
            if let Some(footprint) =
                footprint.filter(|_| !drained && last.is_none_or(|it| !it.drained))
            {
                return Err(DrainError::NotDrained(footprint.to_owned()));
            }
            // Later than the last order even if that came from a router whose clock is ahead.
            let at = last.map_or(0, |drain| drain.at.saturating_add(1)).max(now);
            let until = self
                .duration
                .filter(|_| drained)
                .map(|it| now.saturating_add(it.as_millis() as u64));
            Ok((name, Drain { drained, at, until }))
        });
        entries.collect::<Result<_, _>>().map(Arc::new)
    }
}

impl Drain {
    /// The entry that ends it, once its time is up. Every router comes to the same, and those of
    /// release 0.1, which know of no end, follow.
    pub(super) fn ended(self, now: u64) -> Option<Self> {
        let until = self.until.filter(|&until| self.drained && until <= now)?;
        Some(Self { drained: false, at: until.max(self.at.saturating_add(1)), until: None })
    }
}

/// The dCDN and the footprint in a name.
pub(crate) fn parts_of(name: &str) -> (&str, Option<&str>) {
    name.split_once('/').map_or((name, None), |(dcdn, footprint)| (dcdn, Some(footprint)))
}

pub(crate) fn in_force(drains: &Drains) -> impl Iterator<Item = ((&str, Option<&str>), &Drain)> {
    drains.iter().filter(|(_, drain)| drain.drained).map(|(name, drain)| (parts_of(name), drain))
}

/// Whether they have this entry, or a later one.
pub(crate) fn holds(drains: &BTreeMap<String, Drain>, name: &str, drain: &Drain) -> bool {
    drains.get(name).is_some_and(|known| known.at >= drain.at)
}

const MAX_FOOTPRINTS: usize = 1000;
