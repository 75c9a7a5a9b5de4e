//! The latest reading of each of a dCDN's metrics, where a limit finds its own without a search.

use std::sync::Arc;

use cdni_fci::MetricRef;
use foldhash::HashMap;

use super::reading::{Latest, Reading, ReadingError};
use crate::compile::LimitSpec;

/// Cloning copies no name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Readings {
    index: Arc<MetricIndex>,
    slots: Vec<MetricSlot>,
}

#[derive(Clone, Debug, Default)]
struct MetricIndex {
    by_name: HashMap<MetricRef, usize>,
    of_limit: Vec<Option<usize>>,
    /// For the slots that limits refer to, which come first.
    limits_of_slot: Vec<Vec<usize>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct MetricSlot {
    pub(crate) latest: Option<Latest>,
    /// By how many seconds the last timestamp offered was ahead of our clock, taken or not.
    pub(crate) skew: Option<f64>,
}

impl Readings {
    /// Follows a new list of limits. Readings may come before the advertisement that refers to
    /// them, so spare ones are kept unless they are too many.
    pub(crate) fn serve(&mut self, limits: &[LimitSpec]) {
        let (before, mut index) = (std::mem::take(self), MetricIndex::default());
        for (at, limit) in limits.iter().enumerate() {
            let slot = limit.telemetry.as_ref().map(|metric| {
                *index.by_name.entry(metric.clone()).or_insert_with(|| {
                    let known = before.index.by_name.get(metric).map(|&at| before.slots[at]);
                    self.slots.push(known.unwrap_or_default());
                    index.limits_of_slot.push(Vec::new());
                    self.slots.len() - 1
                })
            });
            slot.into_iter().for_each(|slot| index.limits_of_slot[slot].push(at));
            index.of_limit.push(slot);
        }
        let spare = before.index.by_name.iter().filter(|(metric, at)| {
            before.slots[**at].latest.is_some() && !index.by_name.contains_key(*metric)
        });
        let spare: Vec<_> = spare.collect();
        if spare.len() < MAX_SPARE {
            for (metric, &at) in spare {
                index.by_name.insert(metric.clone(), self.slots.len());
                self.slots.push(before.slots[at]);
            }
        }
        self.index = Arc::new(index);
    }

    /// Returns the limits that it measures.
    pub(crate) fn take(
        &mut self,
        metric: &MetricRef,
        reading: Reading,
        now: f64,
    ) -> Result<Vec<usize>, ReadingError> {
        let at = match self.index.by_name.get(metric) {
            Some(&at) => at,
            None if self.slots.len() - self.index.limits_of_slot.len() >= MAX_SPARE => {
                return Err(ReadingError::TooManyMetrics);
            }
            None => {
                Latest::accept(reading, None, now)?;
                Arc::make_mut(&mut self.index).by_name.insert(metric.clone(), self.slots.len());
                self.slots.push(MetricSlot::default());
                self.slots.len() - 1
            }
        };
        let slot = &mut self.slots[at];
        slot.skew = reading.sampled_at.map(|time| time.as_secs_f64() - now);
        slot.latest = Some(Latest::accept(reading, slot.latest.as_ref(), now)?);
        Ok(self.index.limits_of_slot.get(at).cloned().unwrap_or_default())
    }

    pub(crate) fn of_limit(&self, limit: usize) -> Option<&MetricSlot> {
        Some(&self.slots[self.index.of_limit[limit]?])
    }

    pub(crate) fn is_referred_to(&self, metric: &MetricRef) -> bool {
        self.index.by_name.get(metric).is_some_and(|&at| at < self.index.limits_of_slot.len())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&MetricRef, &Latest)> {
        let named = self.index.by_name.iter();
        named.filter_map(|(metric, &at)| Some((metric, self.slots[at].latest.as_ref()?)))
    }
}

const MAX_SPARE: usize = 10_000;
