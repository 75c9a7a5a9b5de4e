//! The controller's state as status, metrics and explanations show it.

use std::time::Duration;

use serde::Serialize;

use super::dcdn::DcdnControl;
use super::{Controller, Validity};
use crate::{Control, Reason};

/// Whether a dCDN can be given traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DcdnState {
    /// Its advertisement is valid.
    Active,
    /// No advertisement has been loaded yet.
    Waiting,
    /// Its advertisement is no longer valid.
    Expired,
    /// The operator has taken it out of service.
    Drained,
}

impl DcdnState {
    /// Every state.
    pub const ALL: &[Self] = &[Self::Active, Self::Waiting, Self::Expired, Self::Drained];

    /// Its name, such as `active`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Waiting => "waiting",
            Self::Expired => "expired",
            Self::Drained => "drained",
        }
    }
}

/// Where a limit's usage comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum UsageSource {
    /// A fresh telemetry reading.
    Telemetry,
    /// The advertisement's `current`.
    Inline,
    /// Our own count of requests.
    OwnCount,
}

/// One dCDN at one moment.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DcdnView {
    /// Its name in the configuration.
    pub name: String,
    /// Whether it can be given traffic.
    pub state: DcdnState,
    /// Seconds until its advertisement ends unless refreshed; null when no end is set.
    pub valid_for: Option<f64>,
    /// Lower first.
    pub priority: u32,
    /// Divides keys among equal priorities.
    pub weight: f64,
    /// Requests delegated to it since the start.
    pub delegated: u64,
    /// Requests delegated to it per second.
    pub delegated_rate: f64,
    /// Its limits, in the order of the advertisement.
    pub limits: Vec<LimitView>,
}

/// One limit at one moment. Levels are in the unit of its type.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct LimitView {
    /// The dCDN's id for it, or else its type.
    pub id: String,
    /// Such as `egress`.
    #[serde(rename = "type")]
    pub limit_type: String,
    /// Null when the limit could not be read.
    pub hard: Option<u64>,
    /// Null when there is none.
    pub soft: Option<u64>,
    /// Where predictive control holds usage.
    pub setpoint: Option<f64>,
    /// The usage that counts now; null when it is unknown.
    pub usage: Option<f64>,
    /// Where that comes from.
    pub usage_source: Option<UsageSource>,
    /// The latest telemetry reading, fresh or not.
    pub reading: Option<f64>,
    /// Its age in seconds, beyond the metric's advertised latency.
    pub age: Option<f64>,
    /// Present usage as forecast; null until something is learned or hinted.
    pub forecast: Option<f64>,
    /// What one admission is estimated to add.
    pub admission_cost: Option<f64>,
    /// For how many seconds.
    pub admission_duration: Option<f64>,
    /// The part of the keys that it admits, from 0 to 1.
    pub share: f64,
    /// Whether it is what holds the dCDN back, for some clients at least.
    pub binding: bool,
    /// False while usage is unknown, so that the limit can only be shut or ignored.
    pub enforced: bool,
    /// Why keys are refused; null when none is.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub reason: Option<Reason>,
    /// Requests per second that it is asked to admit.
    pub offered_rate: f64,
    /// Requests per second that it admits.
    pub admitted_rate: f64,
    /// What the operator should know about it.
    pub warning: Option<String>,
}

impl Controller {
    /// Every dCDN as of the last tick, in the order of the configuration.
    pub fn view(&self, now: Duration) -> Vec<DcdnView> {
        self.dcdns.iter().map(|dcdn| dcdn.view(now.as_secs_f64())).collect()
    }
}

impl DcdnControl {
    fn view(&self, now: f64) -> DcdnView {
        let mut limits: Vec<_> =
            (0..self.limits.len()).map(|at| self.limit_view(at, now)).collect();
        for offer in &self.compiled.offers {
            let shares =
                offer.limits.iter().map(|&at| (at as usize, self.limits[at as usize].share));
            if let Some((at, share)) = shares.min_by(|a, b| a.1.total_cmp(&b.1)) {
                limits[at].binding |= share < 1.0;
            }
        }
        let policy = &self.compiled.policy;
        DcdnView {
            name: policy.name.clone(),
            state: self.state(now),
            valid_for: match self.validity {
                Validity::Until(end) => Some((end.as_secs_f64() - now).max(0.0)),
                Validity::Indefinite => None,
            },
            priority: policy.priority,
            weight: policy.weight,
            delegated: self.delegated,
            delegated_rate: self.delegation_rate.0,
            limits,
        }
    }

    fn limit_view(&self, at: usize, now: f64) -> LimitView {
        let (limit, context) = (&self.limits[at], self.context(at, now));
        let advertised = &context.spec.advertised;
        let is_predictive = context.policy.control == Control::Predictive;
        let is_blind = is_predictive && limit.plan.is_none() && context.hint().is_none();
        let warning = match (advertised.hard, limit.usage) {
            (None, _) => Some("the limit cannot be read, so its footprint is closed".to_owned()),
            (_, None) if context.policy.open_when_unknown => {
                Some("usage is unknown, so the limit is not enforced".to_owned())
            }
            (_, None) => Some("usage is unknown, so its footprint is closed".to_owned()),
            _ if is_blind && context.lag() >= SLOW_SOURCE => Some(format!(
                "readings are {:.0} s behind and nothing is learned yet, so a surge would \
                 overshoot; give the dCDN a hint",
                context.lag()
            )),
            _ => None,
        };
        LimitView {
            id: context.spec.label().to_owned(),
            limit_type: advertised.limit_type.clone(),
            hard: advertised.hard,
            soft: advertised.soft,
            setpoint: context.goal().filter(|_| is_predictive).map(|goal| goal.setpoint),
            usage: limit.usage.map(|(_, usage)| usage),
            usage_source: limit.usage.map(|(source, _)| source),
            reading: context.reading.map(|reading| reading.value),
            age: context.reading.map(|reading| reading.age(&context.spec.metric, now)),
            forecast: limit.plan.map(|plan| plan.usage),
            admission_cost: limit.plan.map(|plan| plan.cost),
            admission_duration: limit.plan.map(|plan| plan.hold),
            share: limit.share,
            binding: false,
            enforced: advertised.hard.is_some() && limit.usage.is_some(),
            reason: (limit.share < 1.0).then_some(limit.refusal),
            offered_rate: limit.offered.0,
            admitted_rate: limit.admitted.0,
            warning,
        }
    }
}

/// Seconds of lag from which a ramp is likely to overshoot.
const SLOW_SOURCE: f64 = 30.0;
