//! What a controller hands to its own next run, and to routers that join its fleet.

use std::collections::BTreeMap;
use std::time::Duration;

use cdni_fci::MetricRef;
use serde::{Deserialize, Serialize};

use super::fleet::FleetPart;
use super::forecast::Forecaster;
use super::{Controller, Reading};

/// What has been learned about each limit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Memory(BTreeMap<String, Forecaster>);

impl Memory {
    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the models of limits for which it has none.
    pub fn fill_from(&mut self, other: &Memory) {
        for (key, model) in &other.0 {
            self.0.entry(key.clone()).or_insert_with(|| model.clone());
        }
    }

    /// Drops the models that have seen no admission since `time`.
    pub fn forget_before(&mut self, time: Duration) {
        self.0.retain(|_, model| model.recorded_until() >= time.as_secs_f64());
    }
}

impl Controller {
    /// The models that have learned something.
    pub fn memory(&self) -> Memory {
        let models = self.keyed_limits().filter_map(|(key, limit)| {
            Some((key, limit.forecaster.as_ref().filter(|model| model.has_learned())?.clone()))
        });
        Memory(models.collect())
    }

    /// Whether any limit has a model.
    pub fn has_learned(&self) -> bool {
        self.models().any(Forecaster::has_learned)
    }

    /// Whether some limit could use a model, and has none.
    pub fn is_learning(&self) -> bool {
        self.models().any(|model| !model.has_learned())
    }

    /// Moves models out of `memory` into the limits that have learned nothing themselves.
    pub fn recall(&mut self, memory: &mut Memory, now: Duration) {
        for (key, limit) in self.keyed_limits_mut() {
            let Some(mut model) = memory.0.remove(&key) else { continue };
            let is_needed = !limit.forecaster.as_ref().is_some_and(Forecaster::has_learned);
            // A model from a clock far ahead of ours would ignore our admissions.
            if is_needed && model.is_sound() && model.recorded_until() <= now.as_secs_f64() + 5.0 {
                if limit.fleet != FleetPart::ALONE {
                    model.carry_on_until(now.as_secs_f64());
                }
                limit.forecaster = Some(model);
            }
        }
    }

    fn models(&self) -> impl Iterator<Item = &Forecaster> {
        self.dcdns.iter().flat_map(|dcdn| &dcdn.limits).flat_map(|limit| &limit.forecaster)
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
