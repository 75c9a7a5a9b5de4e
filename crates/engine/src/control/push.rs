//! Readings that are handed to the engine rather than polled.

use std::time::SystemTime;

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::base::timestamp::parse_timestamp;

/// One telemetry value, for [`Engine::report`](crate::Engine::report). It deserialises from the
/// objects that `POST /v1/telemetry` takes.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Reading {
    /// The dCDN's name; absent for the operator's own usage.
    pub(super) dcdn: Option<String>,
    /// The id of the telemetry source.
    pub(super) source: String,
    /// The name of the metric.
    pub(super) metric: String,
    /// In the unit of the limit, before the source's `scale`.
    pub(super) value: f64,
    /// When it was taken: RFC 3339, or seconds or milliseconds since 1970.
    #[serde(default, deserialize_with = "timestamp")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<serde_json::Value>))]
    pub(super) timestamp: Option<SystemTime>,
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
    /// A fault of the engine's own kept it from being looked at.
    #[error("internal error")]
    Internal,
}

/// A reading as the engine took it, in the form in which it is stored and shared with a fleet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AcceptedReading {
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

fn timestamp<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SystemTime>, D::Error> {
    let time = Option::<serde_json::Value>::deserialize(input)?;
    time.as_ref().map(parse_timestamp).transpose().map_err(de::Error::custom)
}
