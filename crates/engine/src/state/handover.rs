//! What a process hands to the one that replaces it. The two may be of different releases, so it
//! is JSON, and a member that is missing or unknown is no fault.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use ucdn_billing::Page;
use ucdn_core::{HandedShares, LearnedRates, LearnedState, StoredFleet};

use super::models::EncodedModel;
use super::steering_keys::{SavedKeys, SteeringKeys};
use crate::base::clock;
use crate::control::billing::worker::BillingWorker;
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::orders::book::{Provenance, Signature};
use crate::control::orders::old_drains::{self, OldDrains};
use crate::control::orders::reports::HealthReport;
use crate::control::orders::standing::Orders;
use crate::control::push::AcceptedReading;
use crate::control::record::events::RecordedEvent;
use crate::control::record::history::HistoryRow;
use crate::control::target_health::TargetStatus;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct HandoverMessage {
    /// Only in the first.
    learned: Option<Learned>,
    readings: Vec<AcceptedReading>,
    /// Release 0.1.1 has `drains` and reports in `health` instead.
    orders: Option<Orders>,
    drains: OldDrains,
    health: Vec<TargetStatus>,
    /// There may be no state folder to read them from.
    events: Vec<RecordedEvent>,
    history: Vec<Arc<HistoryRow>>,
    steering: Option<SavedKeys>,
    billing: Vec<Page>,
}

#[derive(Serialize, Deserialize)]
struct Learned {
    models: BTreeMap<Arc<str>, EncodedModel>,
    notes: LearnedRates,
    pace: HandedShares,
    #[serde(default)]
    fleet: StoredFleet,
}

/// A later message has only what the process may have been told since the first.
pub(crate) fn pack(
    control: &ControlHandle,
    keys: &SteeringKeys,
    billing: &BillingWorker,
    is_first: bool,
) -> Vec<u8> {
    let learned = is_first.then(|| control.ask_and_wait(Event::HandOver)).flatten();
    let learned = learned.map(|(LearnedState { models, notes, .. }, pace)| Learned {
        models: models.into_iter().map(|(key, model)| (key, EncodedModel(model))).collect(),
        notes,
        pace,
        fleet: control.current_view().control.stored_fleet().clone(),
    });
    let view = control.current_view();
    keys.note_unsigned_in(&view.published.config);
    let (orders, config) = (&view.facts.orders, &view.published.config);
    let reports = orders.fault_statuses(config);
    let mut pages = billing.digests();
    pages.retain(|name, _| is_first || Page::is_current(name, clock::wall_seconds()));
    let handover_message = HandoverMessage {
        learned,
        readings: view.readings(),
        orders: Some(orders.clone()),
        drains: old_drains::in_force(&orders.overrides, config),
        health: view
            .facts
            .health
            .iter()
            .cloned()
            .chain(reports.filter(|it| it.footprints.is_none()))
            .collect(),
        events: control.events().all(),
        history: control.history().rows().into_iter().filter(|_| is_first).collect(),
        steering: Some(keys.saved()),
        billing: pages.keys().filter_map(|name| billing.page(name)).collect(),
    };
    serde_json::to_vec(&handover_message).unwrap_or_default()
}

/// `known` is the health in the message before, which this process may have been told more of since.
pub(crate) fn unpack(
    control: &ControlHandle,
    keys: &SteeringKeys,
    worker: &BillingWorker,
    handover_message: &[u8],
    known: &mut Vec<TargetStatus>,
) -> serde_json::Result<()> {
    let HandoverMessage {
        learned,
        readings,
        orders,
        drains,
        health,
        events,
        history,
        steering,
        billing,
    } = serde_json::from_slice(handover_message)?;
    worker.merge(billing);
    worker.publish();
    control.events().restore(events);
    control.history().restore(history);
    let orders = orders.unwrap_or_else(|| {
        of_release_0_1_1(&control.current_view().facts.orders, &drains, &health, known)
    });
    control.send(Event::RelayedOrders(orders, Provenance::Restored));
    // After the first, this process has probes of its own.
    let probed = health.iter().filter(|it| it.probed && learned.is_some()).cloned().collect();
    if let Some(Learned { models, notes, pace, fleet }) = learned {
        control.send(Event::StoredFleet(fleet));
        keys.take_over(steering);
        let models = models.into_iter().map(|(key, model)| (key, model.0)).collect();
        control
            .send(Event::TakeOver(LearnedState { models, notes, ..LearnedState::default() }, pace));
    }
    control.send(Event::Relayed(readings));
    control.send(Event::InheritedHealth(probed));
    *known = health;
    control.ask_and_wait(Event::Show);
    Ok(())
}

/// Its drains, and the reports that have come or gone since those that are `known`.
fn of_release_0_1_1(
    ours: &Orders,
    drains: &OldDrains,
    health: &[TargetStatus],
    known: &[TargetStatus],
) -> Orders {
    let (mut all, by) = (ours.clone(), Signature { actor: old_drains::ACTOR.into(), reason: None });
    all.overrides.merge(&old_drains::entries(drains, &ours.overrides));
    let ended = known.iter().filter(|it| !it.probed && !health.contains(it));
    let ended = Vec::from_iter(ended.map(|it| (it, HealthReport::healthy(&it.dcdn))));
    // That all is well ends more than one report, so those that stand are then repeated.
    let standing =
        health.iter().filter(|it| !it.probed && (!ended.is_empty() || !known.contains(it)));
    let standing = Vec::from_iter(standing.map(|it| {
        (it, HealthReport::unhealthy(&it.dcdn, it.cause.as_deref().unwrap_or_default()))
    }));
    for (status, report) in ended.into_iter().chain(standing) {
        let report = status.target.iter().fold(report, |report, it| report.target(it));
        all.entries_for_report(&report, &by).iter().for_each(|it| _ = all.faults.merge(it));
    }
    all
}
