//! An override as it is written, in TOML, in JSON or in code.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use toml::Value;

use super::time::{Span, Time};
use crate::config::limit::quantity;
use crate::config::text::with_suggestion;

/// An order that holds for a time, on top of the configuration. It does exactly one thing.
///
/// ```
/// use std::time::Duration;
/// use ucdn::Override;
///
/// let shift = Override::named("shift")
///     .split([("big", 80.0), ("east", 20.0)])
///     .ramp(Duration::from_secs(600))
///     .services(["live"])
///     .lasting(Duration::from_secs(5 * 3600));
/// let json = r#"{"prefer": [{"big": 80.0, "east": 20.0}], "ramp": "10m", "services": ["live"], "for": "5h"}"#;
/// assert_eq!(Override::from_json("shift", json)?, shift);
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[must_use]
pub struct Override {
    #[serde(default)]
    pub(crate) name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) from: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<Time>,
    #[serde(rename = "for", skip_serializing_if = "Option::is_none")]
    pub(crate) duration: Option<Span>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) services: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) footprints: Option<Vec<Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) prefer: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ramp: Option<Span>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) move_viewers: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) drain: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) deny: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) limit: Option<LimitOrder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) pin: Option<PinOrder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) audience: Option<Vec<AudienceCost>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with dcdn, id, and hard or soft")]
pub(crate) struct LimitOrder {
    pub(super) dcdn: String,
    pub(super) id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) hard: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) soft: Option<Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a table with dcdn and session-keys"
)]
pub(crate) struct PinOrder {
    pub(super) dcdn: String,
    pub(super) session_keys: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "kebab-case",
    expecting = "a table with limit-type and cost"
)]
pub(crate) struct AudienceCost {
    pub(super) limit_type: String,
    pub(super) cost: Value,
    /// How many are expected to be watching, on average.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) viewers: Option<u64>,
}

impl Override {
    /// For every service and client, from now until it is removed. It does nothing yet.
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    /// Reads the members of `[[override]]` from a JSON object. One that is not known is an error.
    pub fn from_json(name: &str, json: &str) -> Result<Self, String> {
        if !json.trim_start().starts_with('{') {
            return Err("an override is a JSON object, such as {\"drain\": \"east\"}".into());
        }
        let order: Self =
            serde_json::from_str(json).map_err(|error| with_suggestion(&error.to_string()))?;
        match order.name.is_empty() || order.name == name {
            true => Ok(Self { name: name.to_owned(), ..order }),
            false => Err("its member name differs from the name that it is set under".into()),
        }
    }

    /// It begins at this time of the wall clock.
    pub fn from(self, time: SystemTime) -> Self {
        Self { from: Some(time.into()), ..self }
    }

    /// It ends at this time of the wall clock.
    pub fn until(self, time: SystemTime) -> Self {
        Self { until: Some(time.into()), ..self }
    }

    /// It ends so long after it begins.
    pub fn lasting(self, duration: Duration) -> Self {
        Self { duration: Some(Span(duration)), ..self }
    }

    /// Only for the services with these names.
    pub fn services(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { services: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Only for the clients in any of these prefixes, countries, subdivisions, AS numbers and regions.
    pub fn footprints(self, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            footprints: Some(values.into_iter().map(|it| Value::String(it.into())).collect()),
            ..self
        }
    }

    /// For the record of events.
    pub fn reason(self, reason: &str) -> Self {
        Self { reason: Some(reason.to_owned()), ..self }
    }

    /// Takes a dCDN out of service.
    pub fn drain(self, dcdn: &str) -> Self {
        Self { drain: Some(dcdn.to_owned()), ..self }
    }

    /// Refuses its clients, with [`Reason::Denied`](crate::Reason::Denied).
    pub fn deny(self) -> Self {
        Self { deny: Some(true), ..self }
    }

    /// Adds a tier of one dCDN, or of `fallback`. The configured tiers follow the override's.
    pub fn prefer(self, name: &str) -> Self {
        self.with_tier(name.into())
    }

    /// Adds a tier whose members divide the keys by weight.
    pub fn split<'a>(self, weights: impl IntoIterator<Item = (&'a str, f64)>) -> Self {
        let weights = weights.into_iter().map(|(name, weight)| (name.to_owned(), weight.into()));
        self.with_tier(Value::Table(weights.collect()))
    }

    /// Its tiers take effect gradually, over this time.
    pub fn ramp(self, duration: Duration) -> Self {
        Self { ramp: Some(Span(duration)), ..self }
    }

    /// Its tiers hold for viewers who are watching too, and not only for newcomers.
    pub fn move_viewers(self) -> Self {
        Self { move_viewers: Some(true), ..self }
    }

    /// Gives a limit other levels, such as `"400 Gbit/s"`. Without `soft`, that keeps its ratio to `hard`.
    pub fn limit(self, dcdn: &str, id: &str, hard: &str, soft: Option<&str>) -> Self {
        let (hard, soft) = (Some(hard.into()), soft.map(Value::from));
        Self { limit: Some(LimitOrder { dcdn: dcdn.into(), id: id.into(), hard, soft }), ..self }
    }

    /// Sends the sessions with these keys to one dCDN, or to `fallback`.
    pub fn pin(
        self,
        dcdn: &str,
        session_keys: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let session_keys = session_keys.into_iter().map(Into::into).collect();
        Self { pin: Some(PinOrder { dcdn: dcdn.into(), session_keys }), ..self }
    }

    /// Announces that each viewer who comes now adds `cost`, such as `"8 Mbit/s"`, to limits of a type.
    pub fn audience(mut self, limit_type: &str, cost: &str) -> Self {
        let cost = AudienceCost { limit_type: limit_type.into(), cost: cost.into(), viewers: None };
        self.audience.get_or_insert_default().push(cost);
        self
    }

    /// After [`audience`](Self::audience) for `egress`: so many are expected to be watching on average,
    /// until it ends. The forecast of the bills counts them.
    pub fn viewers(mut self, viewers: u64) -> Self {
        self.audience
            .iter_mut()
            .flat_map(|it| it.last_mut())
            .for_each(|it| it.viewers = Some(viewers));
        self
    }

    /// The bits per second that it announces, which are 0 without `viewers`. `None` unless it is an audience.
    pub(crate) fn announced_egress(&self) -> Option<f64> {
        let sized = self
            .audience
            .as_ref()?
            .iter()
            .filter_map(|it| Some(it.viewers? as f64 * quantity(&it.cost, "egress").ok()?));
        Some(sized.fold(0.0, f64::max))
    }

    /// When it begins and ends, if it is given at a time.
    pub(crate) fn times(&self, given_at: Time) -> (Time, Option<Time>) {
        let from = self.from.unwrap_or(given_at);
        (from, self.until.or(self.duration.map(|it| from.plus(it.0))))
    }

    /// Its footprints, if all are plain values or regions.
    pub(crate) fn plain_footprints(&self) -> Option<Vec<&str>> {
        self.footprints.iter().flatten().map(Value::as_str).collect()
    }

    /// The same order about a dCDN that has a new name.
    pub(crate) fn rename_dcdn(&mut self, old: &str, new: &str) {
        let (limit, pin) = (self.limit.as_mut(), self.pin.as_mut());
        let names = [self.drain.as_mut(), limit.map(|it| &mut it.dcdn), pin.map(|it| &mut it.dcdn)];
        names.into_iter().flatten().filter(|it| *it == old).for_each(|it| new.clone_into(it));
        for tier in self.prefer.iter_mut().filter_map(Value::as_array_mut).flatten() {
            match tier {
                Value::String(name) if name == old => new.clone_into(name),
                Value::Table(weights) => {
                    _ = weights.remove(old).map(|it| weights.insert(new.into(), it))
                }
                _ => {}
            }
        }
    }

    fn with_tier(mut self, tier: Value) -> Self {
        let tiers = self.prefer.get_or_insert(Value::Array(Vec::new()));
        tiers.as_array_mut().into_iter().zip([tier]).for_each(|(tiers, tier)| tiers.push(tier));
        self
    }
}
