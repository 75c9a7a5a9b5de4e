//! Reads what the request threads have counted and sampled.

use std::sync::Arc;

use crate::tables::counters::KeySample;
use crate::tables::flows::{FlowKey, FlowLayout, PlayerEvent};
use crate::tables::service_counters::ServiceOutcome;
use crate::{Reason, Tables};

/// One generation of tables, and how much of its counters has been taken in.
#[derive(Debug)]
pub(crate) struct CounterReader {
    pub(crate) tables: Arc<Tables>,
    totals: Vec<u64>,
    earlier: Vec<u64>,
    samples_read: Vec<u64>,
}

/// New counts for one flow.
#[derive(Clone, Copy)]
pub(crate) struct FlowCounts {
    pub(crate) flow: FlowKey,
    pub(crate) admitted: u64,
    pub(crate) refused: u64,
}

/// New counts for one destination, of each [`PlayerEvent`].
#[derive(Clone, Copy)]
pub(crate) struct PlayerCounts {
    pub(crate) stayed: u64,
    pub(crate) failed_over: u64,
    pub(crate) evicted: u64,
    pub(crate) moved: u64,
}

impl CounterReader {
    pub(crate) fn new(tables: Arc<Tables>) -> Self {
        let (mut totals, mut samples_read) =
            (vec![0; tables.service_counters.counters().end], Vec::new());
        tables.counters.sum(&mut totals);
        tables.counters.take_samples(&mut samples_read, drop);
        Self { tables, earlier: totals.clone(), totals, samples_read }
    }

    /// Adds new fallbacks to `fallbacks`, and returns the flows that have new counts.
    pub(crate) fn collect(&mut self, fallbacks: &mut [u64]) -> impl Iterator<Item = FlowCounts> {
        std::mem::swap(&mut self.totals, &mut self.earlier);
        self.tables.counters.sum(&mut self.totals);
        let new = |counter: usize| self.growth(counter);
        for &reason in Reason::ALL {
            fallbacks[reason as usize] += new(reason as usize);
        }
        let layout = &self.tables.layout;
        (0..layout.flows()).filter_map(move |flow| {
            let [admitted, refused] = [true, false].map(|it| new(FlowLayout::counter(flow, it)));
            (admitted + refused > 0).then(|| FlowCounts {
                flow: layout.key(flow),
                admitted,
                refused,
            })
        })
    }

    /// After a collection: the destinations that players have asked about.
    pub(crate) fn players(&self) -> impl Iterator<Item = (usize, PlayerCounts)> {
        use PlayerEvent::{Evicted, FailedOver, Moved, Stayed};
        (0..self.tables.destinations.len()).filter_map(|at| {
            let counts @ [stayed, failed_over, evicted, moved] =
                [Stayed, FailedOver, Evicted, Moved]
                    .map(|event| self.growth(self.tables.layout.player_counter(event, at)));
            (counts != [0; 4]).then_some((at, PlayerCounts { stayed, failed_over, evicted, moved }))
        })
    }

    /// After a collection: the new decisions of each service, route and outcome.
    pub(crate) fn service_counters(&self) -> impl Iterator<Item = (ServiceOutcome, u64)> {
        let service_counters = &self.tables.service_counters;
        let counts = service_counters.counters().map(|at| (at, self.growth(at)));
        counts
            .filter(|(_, count)| *count > 0)
            .map(|(counter, count)| (service_counters.outcome_at(counter), count))
    }

    fn growth(&self, counter: usize) -> u64 {
        self.totals[counter].saturating_sub(self.earlier[counter])
    }

    /// Hands over each new sample with its flow, and whether that admitted it.
    pub(crate) fn take_samples(&mut self, mut take: impl FnMut(KeySample, FlowKey, bool)) {
        let layout = &self.tables.layout;
        self.tables.counters.take_samples(&mut self.samples_read, |sample| {
            if let Some((flow, is_admitted)) = layout.counted_by(sample.counter as usize) {
                take(sample, layout.key(flow), is_admitted);
            }
        });
    }
}
