//! Times, periods and changes, as a scenario writes them.

use serde::{Deserialize, Deserializer, de};

#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(crate) struct Seconds(pub(crate) f64);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Change {
    pub(crate) at: Seconds,
    /// A change of limits is always at once.
    #[serde(default)]
    pub(crate) over: Seconds,
    pub(crate) factor: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Period {
    pub(super) from: Seconds,
    pub(super) until: Seconds,
}

impl Change {
    pub(crate) fn factor_at(self, time: f64) -> f64 {
        let progress =
            if time < self.at.0 { 0.0 } else { ((time - self.at.0) / self.over.0).min(1.0) };
        1.0 + (self.factor - 1.0) * progress
    }
}

impl Period {
    pub(crate) fn contains(self, time: f64) -> bool {
        (self.from.0..self.until.0).contains(&time)
    }
}

impl Seconds {
    /// `"90s"`, `"1h 30m"`, `"1:30:00"` or plain seconds.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let clock = || {
            let parts: Vec<f64> =
                text.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
            match parts[..] {
                [seconds] => Some(seconds),
                [hours, minutes] => Some(hours * 3600.0 + minutes * 60.0),
                [hours, minutes, seconds] => Some(hours * 3600.0 + minutes * 60.0 + seconds),
                _ => None,
            }
        };
        let seconds =
            humantime::parse_duration(text).ok().map(|time| time.as_secs_f64()).or_else(clock);
        seconds.filter(|seconds| (0.0..1e9).contains(seconds)).map(Self)
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(input)?;
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        Self::parse(text.trim())
            .ok_or_else(|| de::Error::custom("expected a time such as \"90s\" or \"3h\""))
    }
}

pub(super) fn number<const N: u16, T: From<u16>>() -> T {
    T::from(N)
}

pub(super) fn seconds<const N: u16>() -> Seconds {
    Seconds(N.into())
}

pub(super) fn need(holds: bool, fault: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault.to_owned()) }
}

pub(super) fn is_positive(number: f64) -> bool {
    number > 0.0 && number < 1e19
}
