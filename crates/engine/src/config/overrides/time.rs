//! Times and spans as an override writes them.

use std::fmt;
use std::time::{Duration, SystemTime};

use cdni_fci::text::quote;
use jiff::Timestamp;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::Disambiguation;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::config::ConfigDuration;

/// Milliseconds since the Unix epoch, by the wall clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub(crate) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span(pub(crate) Duration);

/// RFC 3339, or a local time with its zone as in RFC 9557. One that a change of the clocks skips or
/// repeats is refused, and so is an offset that the zone does not have then.
pub(crate) fn parse_time(text: &str) -> Result<Time, String> {
    let parsed = match text.trim() {
        zoned if zoned.contains('[') => {
            let parser = DateTimeParser::new().disambiguation(Disambiguation::Reject);
            parser.parse_zoned_datetime(zoned).map(|it| it.timestamp()).map_err(|error| error.to_string())
        }
        plain => plain.parse::<Timestamp>().map_err(|_| {
            "write it with its offset or zone, like 2026-12-26T18:00:00Z, 2026-12-26T19:00:00+01:00 or 2026-12-26T18:00[Europe/London]".into()
        }),
    };
    let millis = parsed
        .and_then(|it| u64::try_from(it.as_millisecond()).map_err(|_| "it is before 1970".into()));
    millis.map(Time).map_err(|cause| format!("{} is no single moment: {cause}", quote(text)))
}

impl Time {
    pub(crate) fn now() -> Self {
        SystemTime::now().into()
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }

    pub(crate) fn seconds_after(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1000.0
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(0).plus(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        Self::UNIX_EPOCH + Duration::from_millis(time.0)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = i64::try_from(self.0).ok().and_then(|it| Timestamp::from_millisecond(it).ok());
        millis.unwrap_or(Timestamp::MAX).fmt(f)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(input)? {
            toml::Value::String(text) => text,
            other => other.to_string(),
        };
        parse_time(&text).map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        ConfigDuration::deserialize(input).map(|it| Self(it.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_one_moment_whatever_its_zone_or_is_refused() {
        let read = |text| parse_time(text).map(|it| it.to_string());
        for (text, moment) in [
            ("2026-12-26T18:00:00Z", "2026-12-26T18:00:00Z"),
            ("2026-12-27 05:00+11:00", "2026-12-26T18:00:00Z"),
            ("2027-03-28T00:30[Europe/London]", "2027-03-28T00:30:00Z"),
            ("2027-03-28T05:30[Europe/London]", "2027-03-28T04:30:00Z"),
            ("2026-10-25T01:30+01:00[Europe/London]", "2026-10-25T00:30:00Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(moment));
        }
        let refused = "2026-12-26T18:00:00 2026-12-26 18:00 1798308000 1969-01-01T00:00:00Z \
            2027-03-28T01:30[Europe/London] 2026-10-25T01:30[Europe/London] \
            2027-07-01T18:00+00:00[Europe/London] 2026-12-26T18:00[Europe/Nowhere]";
        refused.split(' ').for_each(|text| assert!(read(text).is_err(), "{text}"));
    }
}
