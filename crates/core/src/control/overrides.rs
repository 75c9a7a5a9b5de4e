//! The controller's overrides, and what those in force come to.

use std::sync::Arc;

use crate::decide::rules::Rules;
use crate::{Action, Override, Tables};

#[derive(Debug, Default)]
pub(super) struct Overrides {
    /// Those that have yet to begin too.
    pub(super) all: Arc<[Override]>,
    pub(super) rules: Option<Arc<Rules>>,
    /// The one that began last comes first.
    pub(super) announcements: Vec<Announcement>,
    /// When what is in force must be worked out anew.
    pub(super) due_at: f64,
    /// When an override last shifted demand from one dCDN to another, or will have finished.
    pub(super) shifts_until: Option<f64>,
}

/// An audience that is coming now.
#[derive(Debug)]
pub(super) struct Announcement {
    pub(super) from: f64,
    pub(super) until: Option<f64>,
    pub(super) costs: Vec<(String, f64)>,
    /// By group of services, whether it is for one of them.
    pub(super) groups: Vec<bool>,
    /// By dCDN and limit, whether its clients come under it; `None` when they are everywhere.
    pub(super) limits: Option<Vec<Vec<bool>>>,
}

impl Announcement {
    pub(super) fn of(order: &Override, tables: &Tables) -> Option<Self> {
        let Action::Audience(costs) = &order.action else { return None };
        let is_for = |&at: &usize| order.is_for_service(&tables.services[at].name());
        let limits = order.area().map(|area| {
            let mut limits =
                Vec::from_iter(tables.dcdns.iter().map(|it| vec![false; it.limits.len()]));
            for destination in tables.destinations_in(&area) {
                let under = tables.dcdns[destination.dcdn].limits_of(destination.offer);
                under.iter().for_each(|&at| limits[destination.dcdn][at as usize] = true);
            }
            limits
        });
        Some(Self {
            from: order.from.as_secs_f64(),
            until: order.until.map(|it| it.as_secs_f64()),
            costs: costs.clone(),
            groups: tables.layout.groups.iter().map(|it| it.services.iter().any(is_for)).collect(),
            limits,
        })
    }
}
