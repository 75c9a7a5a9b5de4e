//! What a controller hands to its own next run, to its replacement, and to routers that join its fleet.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::format_1::OldModel;
use super::model::Model;
use crate::tables::flows::Workload;

/// What has been learned, by the key of each limit.
#[derive(Clone, Debug, Default)]
pub struct LearnedState {
    /// The models.
    pub models: BTreeMap<Arc<str>, Arc<Model>>,
    /// The rest.
    pub notes: LearnedRates,
    /// When the router that kept them was last known to run. It may have gone on admitting until
    /// then, after a model was put aside.
    pub running_at: Duration,
}

/// The little that is learned beside the models.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LearnedRates {
    /// The rates that limits would hold while usage is unknown.
    pub(super) confirmed: BTreeMap<Arc<str>, ConfirmedRate>,
    pub(super) viewers_per_answer: Vec<(Workload, f64)>,
}

/// The models of stored format 1.
#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub struct ModelsOfFormat1(BTreeMap<Arc<str>, OldModel>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct ConfirmedRate {
    pub(super) rate: f64,
    /// Until when it was in force, to the minute.
    pub(super) until: f64,
}

/// A limit's model in its stored form.
#[derive(Clone, Debug)]
pub(crate) struct StoredModel {
    pub(crate) model: Arc<Model>,
    pub(super) at: f64,
    /// Admissions are taken to have gone on as before until then.
    pub(super) carried_until: f64,
}

/// How far each limit was open, by its key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HandedShares(pub(super) BTreeMap<Arc<str>, HandedShare>);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct HandedShare {
    pub(super) share: f64,
    /// Requests per second.
    pub(super) offered: f64,
    /// Viewers per second, over a longer time.
    pub(super) usual_rate: f64,
    #[serde(skip)]
    pub(super) until: f64,
}

impl From<ModelsOfFormat1> for LearnedState {
    fn from(old: ModelsOfFormat1) -> Self {
        let models =
            old.0.into_iter().filter_map(|(key, old)| Some((key, Arc::new(old.converted()?))));
        Self { models: models.collect(), ..Self::default() }
    }
}

impl LearnedState {
    /// Drops what has not been in use since `time`.
    pub fn forget_before(&mut self, time: Duration) {
        self.models.retain(|_, model| model.recorded_until() >= time.as_secs_f64());
        self.notes.confirmed.retain(|_, rate| rate.until >= time.as_secs_f64());
    }
}

impl LearnedRates {
    /// Adds what it lacks about any limit.
    pub fn fill_from(&mut self, other: &Self) {
        for (key, rate) in &other.confirmed {
            self.confirmed.entry(key.clone()).or_insert(*rate);
        }
    }
}

impl HandedShare {
    /// It stands until this process has seen its whole load, unless that grows meanwhile.
    pub(crate) fn share(self, now: f64, offered: f64) -> Option<f64> {
        (now < self.until && offered <= 1.5 * self.offered + 10.0)
            .then_some(self.share.clamp(0.0, 1.0))
    }
}
