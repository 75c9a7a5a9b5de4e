//! Takes readings in, however they came.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;
use ucdn_core::{Controller, Latest, ReadingError};

use super::billing::inbox::{BilledReading, BillingInbox};
use super::push::{AcceptedReading, Reading, ReportError};
use crate::base::clock;
use crate::base::totals::{Total, Totals};
use crate::config::{Config, TelemetrySection};

/// By dCDN and metric.
pub(super) type PushedTotals = BTreeMap<(Option<String>, MetricRef), Totals>;

pub(super) struct Intake<'a> {
    pub(super) controller: &'a mut Controller,
    pub(super) own_usage: &'a mut Arc<BTreeMap<MetricRef, Latest>>,
    pub(super) totals: &'a mut PushedTotals,
    pub(super) config: &'a Config,
    pub(super) billing: &'a BillingInbox,
}

impl Intake<'_> {
    /// `None` for a total that gives no rate.
    pub(super) fn push(
        &mut self,
        reading: Reading,
    ) -> Result<Option<AcceptedReading>, ReportError> {
        let Reading { dcdn, source, metric, mut value, timestamp } = reading;
        let section = self.config.settings().telemetry(dcdn.as_deref(), &source);
        let is_known = match &dcdn {
            None => section.is_some(),
            Some(name) => {
                let known = self.controller.may_have(name, &MetricRef::new(&source, &metric));
                known.ok_or(ReportError::UnknownDcdn)?
            }
        };
        if !is_known {
            return Err(ReportError::UnknownMetric);
        }
        let (sampled_at, received) = (
            timestamp.map(|time| clock::from_wall(time).as_secs_f64()),
            clock::now().as_secs_f64(),
        );
        if let Some(section) = section.filter(|it| it.is_counter(&metric) == Some(true)) {
            let total = Total { series: 0, value, at: sampled_at.unwrap_or(received) };
            if !(0.0..f64::MAX).contains(&value) {
                return Err(ReportError::BadValue);
            } else if total.at > received + 60.0 {
                return Err(ReportError::FutureTimestamp);
            }
            let totals =
                self.totals.entry((dcdn.clone(), MetricRef::new(&source, &metric))).or_default();
            let Ok(rate) =
                totals.rate([total].into_iter(), received, section.interval().as_secs_f64(), 0.0)
            else {
                return Ok(None);
            };
            value = rate;
        }
        let taken = AcceptedReading {
            value: value * section.map_or(1.0, |section| section.scale_of(&metric)),
            sampled_at,
            received,
            dcdn,
            source,
            metric,
        };
        self.take(&taken).map_err(|error| match error {
            ReadingError::UnknownDcdn => ReportError::UnknownDcdn,
            ReadingError::TooManyMetrics => ReportError::UnknownMetric,
            ReadingError::NotAQuantity => ReportError::BadValue,
            ReadingError::Frozen => ReportError::OldTimestamp,
            ReadingError::FromTheFuture => ReportError::FutureTimestamp,
        })?;
        Ok(Some(taken))
    }

    pub(super) fn take(&mut self, taken: &AcceptedReading) -> Result<(), ReadingError> {
        let dcdn = taken.dcdn.as_deref();
        let section = self.config.settings().telemetry(dcdn, &taken.source);
        let by_default = || TelemetrySection::by_default(&taken.source).cadence();
        let reading = ucdn_core::Reading {
            value: taken.value,
            sampled_at: taken.sampled_at.map(clock::from_seconds),
            cadence: section.map_or_else(by_default, TelemetrySection::cadence),
        };
        let received = clock::from_seconds(taken.received).min(clock::now());
        self.report(dcdn, &MetricRef::new(&taken.source, &taken.metric), reading, received)
    }

    /// For a dCDN, or for the operator's own usage.
    pub(super) fn report(
        &mut self,
        dcdn: Option<&str>,
        metric: &MetricRef,
        reading: ucdn_core::Reading,
        received: Duration,
    ) -> Result<(), ReadingError> {
        if let Some(dcdn) = dcdn {
            self.controller.report(dcdn, metric, reading, received)?;
            if self.config.settings().billing.terms.index_of(dcdn).is_some() {
                let reading = Latest::accept(reading, None, received.as_secs_f64())?;
                self.billing.add(BilledReading {
                    dcdn: dcdn.to_owned(),
                    metric: metric.clone(),
                    reading,
                });
            }
            return Ok(());
        }
        let last = self.own_usage.get(metric);
        if last.is_none() && self.own_usage.len() >= MAX_OWN_METRICS {
            return Err(ReadingError::TooManyMetrics);
        }
        let latest = Latest::accept(reading, last, received.as_secs_f64())?;
        Arc::make_mut(self.own_usage).insert(metric.clone(), latest);
        Ok(())
    }
}

const MAX_OWN_METRICS: usize = 1000;
