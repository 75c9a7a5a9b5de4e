//! Drains by dCDN and footprint. Each is an override whose name says both.

use std::time::Duration;

use serde::Serialize;

use super::error::OrderError;
use super::ledger::{Entry, Ledger, every_drain_of};
use super::standing::Orders;
use crate::config::{Override, Span};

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
    /// The services that it is for; null for all of them.
    pub services: Option<Vec<String>>,
    /// The name of its override.
    pub name: String,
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
    #[error(
        "{0} is not among the dCDN's drained footprints; an override with a name is lifted by that"
    )]
    NotDrained(String),
    /// It is recorded, but the tables with it pass a bound, or the configuration orders otherwise.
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

    /// The entries that carry it out. `blank` has their stamp, actor and reason.
    pub(crate) fn entries(
        &self,
        drained: bool,
        known: &Orders,
        blank: Entry<Override>,
    ) -> Result<Ledger<Override>, DrainError> {
        let is_drained = |footprint| {
            known.overrides.get(&name(&self.dcdn, footprint)).is_some_and(|it| it.order.is_some())
        };
        let footprints = match &self.footprints {
            Some(footprints) => footprints.iter().map(|it| Some(&**it)).collect(),
            None => vec![None],
        };
        let own = known
            .overrides
            .orders()
            .filter_map(|it| parts_of(it.0)?.1.filter(|_| it.2.dcdn() == Some(&self.dcdn)));
        if drained
            && own.count()
                + footprints.iter().filter(|it| it.is_some() && !is_drained(**it)).count()
                > MAX_FOOTPRINTS
        {
            return Err(DrainError::Invalid(format!(
                "at most {MAX_FOOTPRINTS} footprints of a dCDN can be drained"
            )));
        }
        if !drained && self.footprints.is_some() {
            if is_drained(None) {
                return Err(DrainError::Invalid("the whole dCDN is drained; undrain it, and drain the footprints that are to stay so".into()));
            } else if let Some(footprint) =
                footprints.iter().flatten().find(|it| !is_drained(Some(it)))
            {
                return Err(DrainError::NotDrained((*footprint).to_owned()));
            }
        }
        let entries = footprints.into_iter().map(|footprint| {
            let order = Override {
                duration: self.duration.map(Span),
                reason: blank.reason.clone(),
                ..order(&self.dcdn, footprint)
            };
            let replaces = known.overrides.get(&order.name).is_some();
            (
                order.name.clone(),
                Entry { order: drained.then_some(order), replaces, ..blank.clone() },
            )
        });
        // This also lifts the drains that a router which is cut off has yet to share.
        let of_all = (!drained && self.footprints.is_none())
            .then(|| (every_drain_of(&self.dcdn), blank.clone()));
        Ok(entries.chain(of_all).collect())
    }
}

impl From<OrderError> for DrainError {
    fn from(error: OrderError) -> Self {
        Self::Invalid(error.to_string())
    }
}

/// The override for one drain, until it is lifted.
pub(super) fn order(dcdn: &str, footprint: Option<&str>) -> Override {
    let order = Override::named(&name(dcdn, footprint)).drain(dcdn);
    footprint.into_iter().fold(order, |order, it| order.footprints([it]))
}

/// No name that an operator gives has a colon.
pub(super) fn is_name(name: &str) -> bool {
    parts_of(name).is_some()
}

/// The dCDN and the footprint in a name.
pub(super) fn parts_of(name: &str) -> Option<(&str, Option<&str>)> {
    let rest = name.strip_prefix("drain:")?;
    Some(rest.split_once(':').map_or((rest, None), |(dcdn, footprint)| (dcdn, Some(footprint))))
}

/// The name of a drain or an undrain of the dCDN `old`, once that is called `new`.
pub(super) fn renamed(drain: &str, old: &str, new: &str) -> Option<String> {
    let of_one =
        parts_of(drain).filter(|it| it.0 == old).map(|(_, footprint)| name(new, footprint));
    of_one.or_else(|| (drain == every_drain_of(old)).then(|| every_drain_of(new)))
}

fn name(dcdn: &str, footprint: Option<&str>) -> String {
    footprint.map_or(format!("drain:{dcdn}"), |it| format!("drain:{dcdn}:{it}"))
}

const MAX_FOOTPRINTS: usize = 1000;
