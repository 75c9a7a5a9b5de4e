//! What a process hands to the one that replaces it. The two may be of different releases, so it
//! is JSON, and a member that is missing or unknown is no fault.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use ucdn_core::{HandedShares, LearnedRates, LearnedState};

use super::models::EncodedModel;
use super::steering_keys::{SavedKeys, SteeringKeys};
use crate::control::drains::Drains;
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::push::AcceptedReading;
use crate::control::target_health::TargetStatus;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct HandoverMessage {
    /// Only in the first.
    learned: Option<Learned>,
    readings: Vec<AcceptedReading>,
    drains: Drains,
    health: Vec<TargetStatus>,
    steering: Option<SavedKeys>,
}

#[derive(Serialize, Deserialize)]
struct Learned {
    models: BTreeMap<Arc<str>, EncodedModel>,
    notes: LearnedRates,
    pace: HandedShares,
}

/// A later message has only what the process may have been told since the first.
pub(crate) fn pack(control: &ControlHandle, keys: &SteeringKeys, is_first: bool) -> Vec<u8> {
    let learned = is_first.then(|| control.ask_and_wait(Event::HandOver)).flatten();
    let learned = learned.map(|(LearnedState { models, notes, .. }, pace)| Learned {
        models: models.into_iter().map(|(key, model)| (key, EncodedModel(model))).collect(),
        notes,
        pace,
    });
    let view = control.current_view();
    keys.note_unsigned_in(&view.published.config);
    let handover_message = HandoverMessage {
        learned,
        readings: view.readings(),
        drains: view.facts.drains.clone(),
        health: view.facts.health.to_vec(),
        steering: Some(keys.saved()),
    };
    serde_json::to_vec(&handover_message).unwrap_or_default()
}

/// `known` is the health in the message before, which this process may have been told more of since.
pub(crate) fn unpack(
    control: &ControlHandle,
    keys: &SteeringKeys,
    handover_message: &[u8],
    known: &mut Vec<TargetStatus>,
) -> serde_json::Result<()> {
    let HandoverMessage { learned, readings, drains, health, steering } =
        serde_json::from_slice(handover_message)?;
    // After the first, this process has probes of its own.
    let changed =
        health.iter().filter(|it| !known.contains(it) && (learned.is_some() || !it.probed));
    let ended = known.iter().filter(|it| !it.probed && !health.contains(it));
    let news = ended
        .map(|it| TargetStatus { healthy: true, ..it.clone() })
        .chain(changed.cloned())
        .collect();
    if let Some(Learned { models, notes, pace }) = learned {
        keys.take_over(steering);
        let models = models.into_iter().map(|(key, model)| (key, model.0)).collect();
        control
            .send(Event::TakeOver(LearnedState { models, notes, ..LearnedState::default() }, pace));
    }
    control.send(Event::Relayed(readings));
    control.send(Event::RelayedDrains(drains));
    control.send(Event::InheritedHealth(news));
    *known = health;
    control.ask_and_wait(Event::Show);
    Ok(())
}
