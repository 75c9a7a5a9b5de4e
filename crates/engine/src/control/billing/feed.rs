//! Chooses the readings that measure one dCDN's volume, and puts them on its meter.

use std::collections::HashMap;

use cdni_fci::text::quote;
use cdni_fci::{Metric, MetricRef};
use ucdn_billing::{Attribution, BillingState, DcdnCondition, Integrator};
use ucdn_core::{ControlView, Egress, EgressPart, Latest};

use crate::base::clock;
use crate::config::BilledMetrics;

#[derive(Default)]
pub(super) struct Feed {
    egress: Egress,
    inputs: Vec<Input>,
    index_of: HashMap<MetricRef, usize>,
    /// The sum of so many of the first inputs is the dCDN's egress.
    parts: usize,
    /// For each region of its tariff, the input that measures it by itself.
    regions: Vec<Option<usize>>,
    integrator: Integrator,
    warning: Option<String>,
}

struct Input {
    /// An advertised value has no source, and the id of its limit as its metric.
    name: MetricRef,
    description: Metric,
    /// That of its last reading, in seconds.
    lifetime: f64,
    is_implausible: bool,
}

impl Feed {
    /// Follows the dCDN's limits, which may change with any advertisement. `now` is by the wall clock.
    pub(super) fn follow(
        &mut self,
        dcdn: &str,
        metrics: &BilledMetrics,
        view: &ControlView,
        now: f64,
    ) {
        self.egress = view.egress(dcdn).unwrap_or_default();
        let of_limits =
            self.egress.parts.iter().filter(|_| self.egress.parts.len() <= MOST_PARTS).map(
                |part| match part {
                    EgressPart::Telemetry(metric) => (metric.clone(), None),
                    EgressPart::Inline(limit, value) => (MetricRef::new("", limit), *value),
                },
            );
        let mut parts =
            metrics.whole.clone().map_or_else(|| Vec::from_iter(of_limits), |it| vec![(it, None)]);
        parts.sort_by(|a, b| a.0.cmp(&b.0));
        let mut names = Vec::from_iter(parts.iter().map(|it| it.0.clone()));
        let mut place = |metric: &MetricRef| {
            names.iter().position(|it| it == metric).unwrap_or_else(|| {
                names.push(metric.clone());
                names.len() - 1
            })
        };
        self.regions = metrics.regions.iter().map(|it| it.as_ref().map(&mut place)).collect();
        if self.parts != parts.len() || !self.inputs.iter().map(|it| &it.name).eq(&names) {
            self.parts = parts.len();
            (self.integrator, self.index_of) = (
                Integrator::new(self.parts, names.len() - self.parts),
                names.iter().cloned().zip(0..).collect(),
            );
            let input = |name| Input {
                name,
                description: Metric::default(),
                lifetime: 0.0,
                is_implausible: false,
            };
            self.inputs = names.into_iter().map(input).collect();
        }
        for input in &mut self.inputs {
            input.description = view.description_of(dcdn, &input.name).cloned().unwrap_or_default();
        }
        for (at, (_, advertised)) in parts.into_iter().enumerate() {
            advertised.into_iter().for_each(|bits| self.integrator.add(at, bits / 8.0, now, 1.0));
        }
        self.warning = self.find_warning(metrics);
    }

    pub(super) fn take(&mut self, metric: &MetricRef, reading: Latest) {
        let most = self.egress.hard.filter(|&it| it > 0.0).map_or(MOST_BITS, |it| IMPLAUSIBLE * it);
        let Some(&at) = self.index_of.get(metric) else { return };
        let Input { description, lifetime, is_implausible, .. } = &mut self.inputs[at];
        *is_implausible = reading.value() > most;
        if *is_implausible {
            return;
        }
        let end = reading.window_end(description) + clock::wall_step();
        self.integrator.add(at, reading.value() / 8.0, end, reading.period(description));
        *lifetime = reading.lifetime(description);
    }

    /// `silence` is the time since the meter's last reading, which another router may have taken.
    pub(super) fn condition(&self, silence: f64) -> DcdnCondition {
        let patience = self.inputs.iter().map(|it| it.lifetime).fold(LEAST_PATIENCE, f64::max);
        DcdnCondition {
            capacity: self.egress.capacity.map(|bits| bits / 8.0),
            is_in_service: self.egress.is_in_service,
            is_read: silence <= patience,
            warning: self.warning.clone().or_else(|| self.fault_of_readings(patience)),
        }
    }

    pub(super) fn record(
        &mut self,
        contract: usize,
        attribution: &Attribution<'_>,
        state: &mut BillingState,
    ) {
        for interval in &mut self.integrator {
            let regions = Vec::from_iter(self.regions.iter().map(|it| interval.rates[(*it)?]));
            attribution.record(state, contract, interval.time, interval.total, &regions);
        }
    }

    fn fault_of_readings(&self, patience: f64) -> Option<String> {
        let named = |it: &Input| format!("the metric {}", quote(&it.name.metric));
        if let Some(input) = self.inputs.iter().find(|it| it.is_implausible) {
            return Some(format!(
                "{} is implausibly high, so the meter leaves it out; check its unit",
                named(input)
            ));
        }
        let at = self.integrator.lagging(patience)?;
        let estimated =
            if at < self.parts { "the whole volume" } else { "its price region's part" };
        Some(format!(
            "{} has no current reading, so {estimated} is estimated",
            named(&self.inputs[at])
        ))
    }

    fn find_warning(&self, metrics: &BilledMetrics) -> Option<String> {
        let cure = "set source in its billing, to one that measures all of its egress";
        let is_percentile = |it: &&Input| it.description.data_percentile.is_some_and(|it| it != 50);
        match () {
            () if self.egress.parts.len() > MOST_PARTS && self.parts == 0 => Some(format!(
                "its egress is in more than {MOST_PARTS} metrics, so it is not metered; {cure}"
            )),
            () if self.parts == 0 => {
                Some(format!("no egress limit measures it, so it is not metered; {cure}"))
            }
            () if metrics.whole.is_none() && !self.egress.is_whole => Some(format!(
                "its egress limits leave some clients out, so its volume is too low; {cure}"
            )),
            () => self.inputs.iter().find(is_percentile).map(|it| {
                format!(
                    "the metric {} is a percentile and not a mean, so its volume is biased; {cure}",
                    quote(&it.name.metric)
                )
            }),
        }
    }
}

/// Seconds.
const LEAST_PATIENCE: f64 = 30.0;
const MOST_PARTS: usize = 256;
/// A reading beyond so many times the hard limit, or without one beyond so many bits per second, is left out.
/// It could outweigh the rest of the month.
const IMPLAUSIBLE: f64 = 10.0;
const MOST_BITS: f64 = 1e15;
