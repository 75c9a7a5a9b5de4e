//! What a controller hands to its own next run, and to routers that join its fleet.

use std::collections::BTreeMap;
use std::time::Duration;

use cdni_fci::MetricRef;
use serde::{Deserialize, Serialize};

use super::fleet::FleetPart;
use super::forecast::{Forecaster, Model, OldModel};
use super::predictor::Predictor;
use super::{Controller, Reading, limit_keys};
use crate::flow::Class;

/// What has been learned about each limit, in stored format 2.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    models: BTreeMap<String, Model>,
    /// The rates that limits would hold while usage is unknown.
    confirmed: BTreeMap<String, ConfirmedRate>,
    viewers_per_answer: Vec<(Class, f64)>,
}

/// The same in stored format 1.
#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub struct MemoryOfFormat1(BTreeMap<String, OldModel>);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct ConfirmedRate {
    rate: f64,
    /// Until when it was in force.
    until: f64,
}

impl From<MemoryOfFormat1> for Memory {
    fn from(old: MemoryOfFormat1) -> Self {
        Self {
            models: old.0.into_iter().map(|(key, model)| (key, model.into())).collect(),
            ..Self::default()
        }
    }
}

impl Memory {
    /// Whether it holds no model.
    pub fn is_empty(&self) -> bool {
        self.models.is_empty()
    }

    /// Adds what it lacks about any limit.
    pub fn fill_from(&mut self, other: &Memory) {
        for (key, model) in &other.models {
            self.models.entry(key.clone()).or_insert_with(|| model.clone());
        }
        for (key, rate) in &other.confirmed {
            self.confirmed.entry(key.clone()).or_insert(*rate);
        }
    }

    /// Drops what has not been in use since `time`.
    pub fn forget_before(&mut self, time: Duration) {
        self.models.retain(|_, model| model.recorded_until() >= time.as_secs_f64());
        self.confirmed.retain(|_, rate| rate.until >= time.as_secs_f64());
    }
}

impl Controller {
    /// The models that have learned something, and what goes with them.
    pub fn memory(&self) -> Memory {
        let mut memory = Memory {
            viewers_per_answer: self.survey.viewers_per_answer().into_iter().collect(),
            ..Memory::default()
        };
        for (key, limit) in self.keyed_limits() {
            let confirmed =
                limit.confirmed.rate.map(|rate| ConfirmedRate { rate, until: self.recorded_at });
            memory.confirmed.extend(confirmed.map(|rate| (key.clone(), rate)));
            let learned = limit.forecaster().filter(|forecaster| forecaster.has_learned());
            memory.models.extend(learned.map(|forecaster| (key, forecaster.to_model())));
        }
        memory
    }

    /// Whether any limit has a model.
    pub fn has_learned(&self) -> bool {
        let mut limits = self.dcdns.iter().flat_map(|dcdn| &dcdn.limits);
        limits.any(|limit| limit.forecaster().is_some_and(Forecaster::has_learned))
    }

    /// Whether some limit could use a model, and has none.
    pub fn is_learning(&self) -> bool {
        let mut limits =
            self.dcdns.iter().flat_map(|dcdn| (0..dcdn.limits.len()).map(move |at| (dcdn, at)));
        limits.any(|(dcdn, at)| {
            dcdn.context(at, self.recorded_at).is_forecast()
                && !dcdn.limits[at].forecaster().is_some_and(Forecaster::has_learned)
        })
    }

    /// Moves models out of `memory` into the limits that have learned nothing themselves.
    pub fn recall(&mut self, memory: &mut Memory, now: Duration) {
        let now = now.as_secs_f64();
        for (class, viewers) in memory.viewers_per_answer.drain(..) {
            self.survey.remembered.entry(class).or_insert(viewers.clamp(1.0, 1e6));
        }
        for dcdn in &mut self.dcdns {
            for (at, key) in limit_keys(&dcdn.compiled.clone()).enumerate() {
                let (lag, limit) = (dcdn.context(at, now).lag(), &mut dcdn.limits[at]);
                let confirmed =
                    memory.confirmed.remove(&key).filter(|it| now - it.until < CONFIRMED_LIFE);
                limit.confirmed.rate =
                    limit.confirmed.rate.or(confirmed.map(|it| it.rate.max(0.0)));
                let Some(mut model) = memory.models.remove(&key) else { continue };
                let is_needed = !limit.forecaster().is_some_and(Forecaster::has_learned);
                // A model from a clock far ahead of ours would ignore our admissions.
                if is_needed && model.is_sound() && model.recorded_until() <= now + 5.0 {
                    if limit.fleet != FleetPart::ALONE {
                        model.carry_on_until(now);
                    }
                    limit.predictor =
                        Some(Box::new(Predictor::new(Forecaster::from_model(model, lag))));
                }
            }
        }
    }

    /// The latest reading of every metric: its dCDN, and when it was received.
    pub fn readings(&self) -> impl Iterator<Item = (&str, &MetricRef, Reading, Duration)> {
        self.dcdns.iter().flat_map(|dcdn| {
            dcdn.readings.iter().map(|(metric, latest)| {
                let reading = Reading {
                    value: latest.value,
                    sampled_at: latest.sampled_at.map(Duration::from_secs_f64),
                    cadence: latest.cadence,
                };
                (dcdn.name(), metric, reading, Duration::from_secs_f64(latest.received))
            })
        })
    }
}

/// Seconds for which a confirmed rate outlives the router that held it.
const CONFIRMED_LIFE: f64 = 3600.0;
