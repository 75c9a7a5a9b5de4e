//! What a monitor reports of a dCDN's health.

use std::time::Duration;

use cdni_fci::text::is_unprintable;
use serde::{Deserialize, Serialize};

use super::ledger::{Entry, Ledger, Order};
use crate::config::{Span, Time};

/// A monitor's finding, for [`Operator::report_health`](crate::Operator::report_health).
#[derive(Clone, Debug)]
#[must_use]
pub struct HealthReport {
    pub(crate) dcdn: String,
    pub(crate) target: Option<String>,
    pub(crate) footprints: Option<Vec<String>>,
    pub(crate) duration: Option<Duration>,
    /// `None` when it is healthy.
    pub(crate) cause: Option<String>,
}

/// That something is unhealthy, for one footprint or everywhere.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fault {
    pub(crate) dcdn: String,
    pub(crate) target: Option<String>,
    pub(crate) footprint: Option<String>,
    pub(crate) duration: Option<Span>,
    pub(crate) cause: String,
}

impl HealthReport {
    /// Takes all of a dCDN out of service, until it is reported healthy.
    pub fn unhealthy(dcdn: &str, cause: &str) -> Self {
        let cause = cause.chars().take(200).map(|c| if is_unprintable(c) { ' ' } else { c });
        Self { cause: Some(cause.collect()), ..Self::healthy(dcdn) }
    }

    /// Ends every report about a dCDN. Probes that fail still count.
    pub fn healthy(dcdn: &str) -> Self {
        Self { dcdn: dcdn.to_owned(), target: None, footprints: None, duration: None, cause: None }
    }

    /// Only about this host, with any port.
    pub fn target(self, target: &str) -> Self {
        Self { target: Some(target.to_owned()), ..self }
    }

    /// Only for the clients in these prefixes, countries, subdivisions, AS numbers and regions.
    pub fn footprints(self, footprints: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { footprints: Some(footprints.into_iter().map(Into::into).collect()), ..self }
    }

    /// It ends by itself after so long, unless it is repeated.
    pub fn lasting(self, duration: Duration) -> Self {
        Self { duration: Some(duration), ..self }
    }

    /// The entries that carry it out. `blank` has their stamp and actor.
    pub(crate) fn entries(&self, blank: &Entry<Fault>, known: &Ledger<Fault>) -> Ledger<Fault> {
        let footprints = match &self.footprints {
            Some(footprints) => footprints.iter().cloned().map(Some).collect(),
            None => vec![None],
        };
        let entries = footprints.into_iter().map(|footprint| {
            let (dcdn, target, duration) =
                (self.dcdn.clone(), self.target.clone(), self.duration.map(Span));
            let fault = Fault { dcdn, target, footprint, duration, cause: String::new() };
            let name = match (&self.cause, &fault.footprint) {
                (None, None) => every_fault_of(&self.dcdn, self.target.as_deref()),
                _ => fault.name(),
            };
            let order = self.cause.clone().map(|cause| Fault { cause, ..fault });
            let replaces = known.get(&name).is_some();
            (name, Entry { order, replaces, ..blank.clone() })
        });
        entries.collect()
    }
}

impl Fault {
    pub(super) fn name(&self) -> String {
        let [target, footprint] =
            [&self.target, &self.footprint].map(|it| it.as_deref().unwrap_or("*"));
        format!("{} {target} {footprint}", self.dcdn)
    }
}

impl Order for Fault {
    fn times(&self, given_at: Time) -> (Time, Option<Time>) {
        (given_at, self.duration.map(|it| given_at.plus(it.0)))
    }

    fn groups(&self) -> Vec<String> {
        [None, self.target.as_deref()].map(|target| every_fault_of(&self.dcdn, target)).into()
    }
}

/// The name of an entry about the dCDN `old`, once that is called `new`.
pub(super) fn renamed(name: &str, old: &str, new: &str) -> Option<String> {
    name.split_once(' ').filter(|it| it.0 == old).map(|(_, rest)| format!("{new} {rest}"))
}

fn every_fault_of(dcdn: &str, target: Option<&str>) -> String {
    format!("{dcdn} {}", target.unwrap_or("*"))
}
