//! Readings that are handed to the engine rather than polled.

use std::time::SystemTime;

use cdni_fci::MetricRef;
use serde::{Deserialize, Deserializer, Serialize, de};
use ucdn_core::ReadingError;

use crate::base::clock;
use crate::control::hub::State;
use crate::sources::telemetry::parse_timestamp;

/// One telemetry value, for [`Engine::report`](crate::Engine::report). It deserialises from the
/// objects that `POST /v1/telemetry` takes.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Reading {
    /// The dCDN's name; absent for the operator's own usage.
    dcdn: Option<String>,
    /// The id of the telemetry source.
    source: String,
    /// The name of the metric.
    metric: String,
    /// In the unit of the limit, before the source's `scale`.
    value: f64,
    /// When it was taken: RFC 3339, or seconds or milliseconds since 1970.
    #[serde(default, deserialize_with = "timestamp")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<serde_json::Value>))]
    timestamp: Option<SystemTime>,
}

/// Why a reading was not taken. The last one stays, and goes on ageing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReportError {
    /// No dCDN has this name.
    #[error("no dCDN has this name")]
    UnknownDcdn,
    /// Neither the dCDN's advertisement nor the configuration has this source and metric.
    #[error(
        "no such source and metric is advertised by that dCDN, or is own-telemetry if none is named"
    )]
    UnknownMetric,
    /// It is NaN, infinite or negative.
    #[error("the value is not a finite number from zero up")]
    BadValue,
    /// Its timestamp is not after that of the last reading.
    #[error("the timestamp is not after that of the last reading")]
    OldTimestamp,
    /// Its timestamp is more than a minute ahead of our clock.
    #[error("the timestamp is in the future")]
    FutureTimestamp,
}

/// A reading as the engine took it, in the form in which it is stored and shared with a fleet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Taken {
    pub(crate) dcdn: Option<String>,
    pub(crate) source: String,
    pub(crate) metric: String,
    pub(crate) value: f64,
    /// Seconds since the Unix epoch.
    pub(crate) sampled_at: Option<f64>,
    pub(crate) received: f64,
}

impl Reading {
    /// A value of a dCDN's metric, as its advertisement names it.
    pub fn new(dcdn: &str, source: &str, metric: &str, value: f64) -> Self {
        Self { dcdn: Some(dcdn.to_owned()), ..Self::own(source, metric, value) }
    }

    /// The operator's own usage of one limit type, for an `[[own-telemetry]]` source.
    pub fn own(source: &str, limit_type: &str, value: f64) -> Self {
        Self {
            dcdn: None,
            source: source.into(),
            metric: limit_type.into(),
            value,
            timestamp: None,
        }
    }

    /// Says when it was taken, so that a source that repeats itself is seen to be stale.
    #[must_use]
    pub fn sampled_at(self, time: SystemTime) -> Self {
        Self { timestamp: Some(time), ..self }
    }
}

impl State {
    pub(crate) fn push(&mut self, reading: Reading) -> Result<(), ReportError> {
        let Reading { dcdn, source, metric, value, timestamp } = reading;
        let section = self.telemetry_section(dcdn.as_deref(), &source);
        let is_known = match &dcdn {
            None => section.is_some(),
            Some(name) => {
                let compiled =
                    self.controller.tables().dcdn(name).ok_or(ReportError::UnknownDcdn)?;
                let wanted = MetricRef::new(&source, &metric);
                // Before the first advertisement there is no telling.
                compiled.refers_to(&wanted)
                    || compiled
                        .documents()
                        .is_none_or(|it| it.advertisement.metrics().contains_key(&wanted))
            }
        };
        if !is_known {
            return Err(ReportError::UnknownMetric);
        }
        let taken = Taken {
            value: value * section.map_or(1.0, |section| section.scale_of(&metric)),
            sampled_at: timestamp.map(|time| clock::from_wall(time).as_secs_f64()),
            received: clock::now().as_secs_f64(),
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
        if self.config.settings().fleet.is_some() {
            self.outbox.add(taken);
        }
        Ok(())
    }

    pub(crate) fn take(&mut self, taken: &Taken) -> Result<(), ReadingError> {
        let dcdn = taken.dcdn.as_deref();
        let reading = ucdn_core::Reading {
            value: taken.value,
            sampled_at: taken.sampled_at.map(clock::from_seconds),
            cadence: self.cadence(dcdn, &taken.source),
        };
        let received = clock::from_seconds(taken.received).min(clock::now());
        self.report(dcdn, &MetricRef::new(&taken.source, &taken.metric), reading, received)
    }
}

fn timestamp<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SystemTime>, D::Error> {
    let time = Option::<serde_json::Value>::deserialize(input)?;
    time.as_ref().map(parse_timestamp).transpose().map_err(de::Error::custom)
}
