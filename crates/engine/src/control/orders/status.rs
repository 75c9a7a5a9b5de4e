//! Overrides, drains and reports as status shows them.

use serde::Serialize;
use serde_json::{Map, Value};
use ucdn_core::{Action, ControlView};

use super::drains::DrainStatus;
use super::durability::UnsavedOverride;
use super::ledger::Entry;
use super::standing::Orders;
use crate::config::{Config, Override, Time};
use crate::control::target_health::TargetStatus;

/// An override that is in force, or will be.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OverrideStatus {
    /// Its name.
    pub name: String,
    /// `scheduled` or `active`.
    pub state: &'static str,
    /// What it does, in a few words.
    pub summary: String,
    /// When it begins, in RFC 3339.
    pub from: String,
    /// When it ends; null when it lasts until it is removed.
    pub until: Option<String>,
    /// How far its ramp has come, from 0 to 1; null unless that is under way.
    pub progress: Option<f64>,
    /// Who set it: the name of a token, or `configuration`.
    pub actor: String,
    /// `file` or `api`. The libraries count as the API.
    pub source: &'static str,
    /// Why it has no effect, or less than it asks for; null when it has.
    pub problem: Option<String>,
    /// The places that it has yet to reach.
    pub unsaved: Vec<UnsavedOverride>,
    /// Its other members, as they were written.
    #[serde(flatten)]
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    members: Map<String, Value>,
}

impl Orders {
    pub(crate) fn statuses(
        &self,
        config: &Config,
        view: &ControlView,
        unsaved: &[UnsavedOverride],
    ) -> Vec<OverrideStatus> {
        let now = Time::now();
        let status = |(entry, order, is_in_file): (&Entry<Override>, &Override, bool)| {
            let ((from, until), is_active) = (entry.times(), entry.has_begun(now));
            let progress = order.ramp.map(|ramp| now.seconds_after(from) / ramp.0.as_secs_f64());
            let mut members = serde_json::to_value(order)
                .ok()
                .and_then(|it| it.as_object().cloned())
                .unwrap_or_default();
            members.retain(|key, _| !["name", "from", "until", "for"].contains(&&**key));
            OverrideStatus {
                name: order.name.clone(),
                state: if is_active { "active" } else { "scheduled" },
                summary: order.summary(),
                from: from.to_string(),
                until: until.map(|it| it.to_string()),
                progress: progress.filter(|&part| is_active && part < 1.0),
                actor: entry.actor.clone(),
                source: if is_in_file { "file" } else { "api" },
                problem: check(order, config, view).err(),
                unsaved: unsaved
                    .iter()
                    .filter(|it| !is_in_file && it.name == order.name)
                    .cloned()
                    .collect(),
                members,
            }
        };
        self.listed(now).map(status).collect()
    }

    /// One for each footprint of each drain in force, of the dCDNs that are configured.
    pub(crate) fn drain_statuses(&self, config: &Config) -> Vec<DrainStatus> {
        let (now, mut all) = (Time::now(), Vec::new());
        for (entry, order, _) in self.listed(now).filter(|it| it.0.has_begun(now)) {
            let Some(dcdn) =
                order.drain.as_ref().filter(|it| config.settings().index_of(it).is_some())
            else {
                continue;
            };
            let footprints = match order.plain_footprints() {
                _ if order.footprints.is_none() => vec![None],
                Some(values) => values.into_iter().map(Some).collect(),
                None => vec![Some("its footprints")],
            };
            all.extend(footprints.into_iter().map(|footprint| DrainStatus {
                dcdn: dcdn.clone(),
                footprint: footprint.map(str::to_owned),
                ends_in: entry.times().1.map(|until| until.seconds_after(now)),
                services: order.services.clone(),
                name: order.name.clone(),
            }));
        }
        all
    }

    pub(crate) fn fault_statuses(&self, config: &Config) -> impl Iterator<Item = TargetStatus> {
        let configured =
            self.faults.orders().filter(|it| config.settings().index_of(&it.2.dcdn).is_some());
        configured.map(|(_, entry, fault)| TargetStatus {
            dcdn: fault.dcdn.clone(),
            target: fault.target.clone(),
            probed: false,
            healthy: false,
            unproven: false,
            cause: Some(fault.cause.clone()),
            flaps: 0,
            footprints: fault.footprint.clone().map(|it| vec![it]),
            ends_in: entry.times().1.map(|until| until.seconds_after(Time::now())),
            actor: Some(entry.actor.clone()),
        })
    }
}

/// Whether the configuration and the advertisements in service let all of it be carried out.
pub(crate) fn check(order: &Override, config: &Config, view: &ControlView) -> Result<(), String> {
    config.settings().check_override(order)?;
    if let Action::Limit(change) = order.action()? {
        view.check_limit_change(&change)
    } else {
        Ok(())
    }
}
