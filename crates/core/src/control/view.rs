//! The controller's state as status, metrics and explanations show it.

use std::time::Duration;

use serde::Serialize;

use super::context::Context;
use super::dcdn::DcdnControl;
use super::forecast::{Origin, Suspicion};
use super::limit::LimitControl;
use super::{Controller, Validity};
use crate::flow::Class;
use crate::{Control, Mode, OnUnknownUsage, Reason, Tables};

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
    /// Present usage as forecast; null until it has been offered a request, or has a stored model.
    pub forecast: Option<f64>,
    /// What one admission of its busiest account is estimated to add; null until that is learned,
    /// lent or hinted.
    pub admission_cost: Option<f64>,
    /// For how many seconds.
    pub admission_duration: Option<f64>,
    /// The part of the keys that it admits, from 0 to 1; the least, where services differ.
    pub share: f64,
    /// The same for hot addresses and very large resolvers, which are shed first.
    pub heavy_share: f64,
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
    /// Why its readings are not believed; null while they are.
    pub suspect: Option<String>,
    /// What it takes each kind of viewer to cost.
    pub accounts: Vec<AccountView>,
}

/// The viewers of one service in one mode, under one limit.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct AccountView {
    /// The service's first host; or `hot addresses`, or `other services`.
    pub service: String,
    /// `http` or `dns`; null for other services.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub mode: Option<Mode>,
    /// What one viewer is estimated to add.
    pub cost: f64,
    /// For how many seconds.
    pub duration: f64,
    /// Where that comes from: `default`, `lent`, `hint` or `learned`.
    pub basis: &'static str,
    /// Viewers per second that it is asked to admit.
    pub offered_rate: f64,
    /// The part of them that the dCDN admits.
    pub share: f64,
}

impl Controller {
    /// Every dCDN as of the last tick, in the order of the configuration.
    pub fn view(&self, now: Duration) -> Vec<DcdnView> {
        self.dcdns.iter().map(|dcdn| dcdn.view(self.tables(), now.as_secs_f64())).collect()
    }
}

impl DcdnControl {
    fn view(&self, tables: &Tables, now: f64) -> DcdnView {
        let mut limits: Vec<_> =
            (0..self.limits.len()).map(|at| self.limit_view(at, tables, now)).collect();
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

    fn limit_view(&self, at: usize, tables: &Tables, now: f64) -> LimitView {
        let (limit, context) = (&self.limits[at], self.context(at, now));
        let advertised = &context.spec.advertised;
        let is_predictive = context.policy.control == Control::Predictive;
        let accounts = self.account_views(at, tables);
        let busiest = accounts.iter().max_by(|a, b| a.offered_rate.total_cmp(&b.offered_rate));
        let known = busiest.filter(|account| account.basis != "default" && limit.plan().is_some());
        // In DNS mode an admission is an answer, which many viewers may follow.
        let answers: f64 = self.under(at).iter().map(|flow| flow.steady.per_second()).sum();
        let viewers: f64 = accounts.iter().map(|account| account.offered_rate).sum();
        let followers = |it: &AccountView| {
            if it.mode == Some(Mode::Dns) { (viewers / answers).max(1.0) } else { 1.0 }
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
            forecast: limit.plan().map(|plan| plan.usage),
            admission_cost: known.map(|account| account.cost * followers(account)),
            admission_duration: known.map(|account| account.duration),
            share: limit.share,
            heavy_share: limit.heavy_share,
            binding: false,
            enforced: advertised.hard.is_some() && limit.usage.is_some(),
            reason: (limit.share < 1.0).then_some(limit.refusal),
            offered_rate: limit.offered.0,
            admitted_rate: limit.admitted.0,
            warning: warning(limit, context, &accounts),
            suspect: limit.suspicion().map(|suspicion| suspect(suspicion).to_owned()),
            accounts,
        }
    }

    fn account_views(&self, limit: usize, tables: &Tables) -> Vec<AccountView> {
        let Some(forecaster) = self.limits[limit].forecaster() else { return Vec::new() };
        let unit = self.limits[limit].fleet.unit();
        let views = forecaster.accounts().iter().enumerate().map(|(at, account)| {
            let flows = || {
                self.under(limit)
                    .iter()
                    .filter(|it| forecaster.account_of(it.cost_class()) == Some(at))
            };
            let offered_rate = flows().fold(0.0, |sum, flow| sum + flow.demand(unit));
            let admitted: f64 = flows().map(|flow| flow.demand(unit) * flow.admitted_part()).sum();
            let (cost, duration) = forecaster.cost_and_stay(at);
            let mode = if account.class.is_dns() { Mode::Dns } else { Mode::Http };
            let column =
                tables.layout.columns.iter().find(|column| column.class(mode) == account.class);
            let host = column.and_then(|column| tables.services[column.service].hosts.first());
            AccountView {
                service: match account.class {
                    Class::HOT => "hot addresses",
                    Class::REST => "other services",
                    _ => host.map_or("a service that has gone", String::as_str),
                }
                .to_owned(),
                mode: (account.class != Class::REST).then_some(mode),
                cost,
                duration,
                basis: match account.origin {
                    _ if account.is_learned() => "learned",
                    Origin::Cautious => "default",
                    Origin::Lent => "lent",
                    Origin::Hint => "hint",
                },
                offered_rate,
                share: if offered_rate > 0.0 {
                    admitted / offered_rate
                } else {
                    self.limits[limit].share
                },
            }
        });
        views.collect()
    }
}

fn warning(limit: &LimitControl, context: Context<'_>, accounts: &[AccountView]) -> Option<String> {
    let unknown = |consequence: &str| Some(format!("usage is unknown, so {consequence}"));
    let held_back =
        accounts.iter().find(|account| account.basis == "default" && account.share < 1.0);
    match (context.spec.advertised.hard, limit.usage, limit.rate_to_hold(context)) {
        (None, ..) => Some("the limit cannot be read, so its footprint is closed".to_owned()),
        (_, None, Some(rate)) => unknown(&format!("it holds the last confirmed rate, {rate:.1} viewers a second")),
        (_, None, _) if context.policy.on_unknown_usage == OnUnknownUsage::Open => unknown("the limit is not enforced"),
        (_, None, _) => unknown("its footprint is closed"),
        _ if held_back.is_none() && limit.forecaster().is_some_and(|it| it.is_unanswered()) => Some(
            "no reading has moved with our admissions yet, so the limit holds only if they cost next to nothing; check that the source measures them".to_owned(),
        ),
        _ => held_back.map(|account| {
            format!(
                "readings are {:.0} s behind and have not shown the cost of {} yet, so it starts with caution; a hint would open it sooner",
                context.lag(),
                account.service,
            )
        }),
    }
}

fn suspect(suspicion: Suspicion) -> &'static str {
    match suspicion {
        Suspicion::Frozen => "the value has not changed although our admissions have",
        Suspicion::TooLow => "the value is far below what our admissions cost",
        Suspicion::Deaf => "the value did not follow when our admissions fell and rose",
    }
}
