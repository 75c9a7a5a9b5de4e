//! The controller at one moment, as plain data that any thread may read.
//!
//! Taking a view copies numbers and shares everything else. Words, sums and searches are left to
//! whoever reads it.

mod client_groups;
mod describe;
mod dry_run;
mod egress;
mod explain;
mod explain_quality;
mod replay;
mod services;
mod status;
mod summary;
mod usage;

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::MetricRef;

pub use self::dry_run::{DryRun, DryRunLimit, DryRunMove, Proposal};
pub use self::egress::{Egress, EgressPart};
pub use self::explain::{DcdnExplanation, Explanation, Verdict};
pub use self::services::{ChoiceView, RouteView, ServiceView};
pub use self::status::{AccountView, DcdnState, DcdnView, LimitFall, LimitView, UsageSource};
pub(crate) use self::summary::LimitSummary;
use self::summary::{AccountSummary, DcdnSummary};
pub use self::usage::Usage;
use super::dcdn::DcdnControl;
use super::demand::flow::Counts;
use super::demand::service_traffic::ServiceTraffic;
use super::fleet::StoredFleet;
use super::forecaster::account::Account;
use super::{Controller, Reading};
use crate::compile::LimitSpec;
use crate::decide::rules::Rules;
use crate::tables::flows::Workload;
use crate::{Override, Reason, Tables, Weights};

/// All that can be known of a [`Controller`] without changing it.
#[derive(Debug)]
pub struct ControlView {
    tables: Arc<Tables>,
    weights: Weights,
    overrides: Arc<[Override]>,
    rules: Option<Arc<Rules>>,
    /// Quality has demoted some dCDN for some cohort.
    has_demotions: bool,
    has_cost_weights: bool,
    pub(super) now: f64,
    dcdns: Vec<DcdnSummary>,
    fallbacks: [u64; Reason::ALL.len()],
    traffic: ServiceTraffic,
    heavy_keys: usize,
    stored_fleet: Arc<StoredFleet>,
    pub(super) viewers_per_answer: Vec<(Workload, f64)>,
}

impl Controller {
    /// As of the last tick or refresh.
    pub fn view(&self, now: Duration) -> ControlView {
        let now = now.as_secs_f64();
        ControlView {
            tables: self.tables().clone(),
            weights: self.weights.clone(),
            overrides: self.overrides.all.clone(),
            rules: self.overrides.rules.clone(),
            has_demotions: self.quality.as_ref().is_some_and(|it| it.demotes_any()),
            has_cost_weights: self.cost_weights.is_some(),
            now,
            dcdns: self.dcdns.iter().map(|dcdn| dcdn.summary(now)).collect(),
            fallbacks: self.fallbacks,
            traffic: self.traffic.clone(),
            stored_fleet: self.stored_fleet.clone(),
            heavy_keys: self.sampler.heavy.0.len(),
            viewers_per_answer: self.sampler.viewers_per_answer().into_iter().collect(),
        }
    }
}

impl ControlView {
    /// For [`Controller::restore_fleet`] in a later run.
    pub fn stored_fleet(&self) -> &StoredFleet {
        &self.stored_fleet
    }

    /// How many addresses and resolvers are heavy.
    pub fn heavy_keys(&self) -> usize {
        self.heavy_keys
    }

    /// How many requests have gone to a fallback, for each reason.
    pub fn fallbacks(&self) -> impl Iterator<Item = (Reason, u64)> {
        let reasons =
            Reason::ALL.iter().filter(|it| !matches!(it, Reason::Delegated | Reason::Degraded));
        reasons.map(|&reason| (reason, self.fallbacks[reason as usize]))
    }

    /// The latest reading of every metric: its dCDN, and when it was received.
    pub fn readings(&self) -> impl Iterator<Item = (&str, &MetricRef, Reading, Duration)> {
        self.dcdns.iter().flat_map(|DcdnSummary { inputs, .. }| {
            inputs.readings.iter().map(|(metric, latest)| {
                let (reading, received) = latest.as_given();
                (&*inputs.compiled.policy.name, metric, reading, received)
            })
        })
    }

    /// Each dCDN that has limits, with a number that is the same on every router whose limits for
    /// it have the same keys.
    pub fn limit_digests(&self) -> impl Iterator<Item = (&str, u64)> {
        let limited = self.tables.dcdns.iter().filter(|dcdn| !dcdn.limits.is_empty());
        limited.map(|dcdn| {
            (
                &*dcdn.policy.name,
                dcdn.limits.iter().fold(0u64, |sum, it| sum.wrapping_add(it.identity)),
            )
        })
    }

    pub(crate) fn dcdns(&self) -> &[DcdnSummary] {
        &self.dcdns
    }

    pub(super) fn limits(&self) -> impl Iterator<Item = (&LimitSpec, &LimitSummary)> {
        self.dcdns.iter().flat_map(|dcdn| {
            dcdn.inputs.compiled.limits.iter().zip(dcdn.limits.iter().map(Arc::as_ref))
        })
    }
}

impl DcdnControl {
    fn summary(&self, now: f64) -> DcdnSummary {
        DcdnSummary {
            inputs: self.inputs.clone(),
            state: self.state(now),
            validity: self.validity,
            delegated: self.delegated,
            stays: self.stays,
            evicted: self.evicted,
            moved: self.moved,
            delegated_rate: self.delegation_rate.0,
            limits: (0..self.limits.len())
                .map(|at| self.active_set.summary(at, || self.limit_summary(at, now)))
                .collect(),
        }
    }

    fn limit_summary(&self, at: usize, now: f64) -> LimitSummary {
        let (limit, context) = (&self.limits[at], self.inputs.context(at, now));
        let (usage, model) =
            (limit.usage.map(|(_, usage)| usage), limit.stored.as_ref().map(|it| &it.model));
        let sleeping = model.filter(|_| limit.predictor.is_none());
        // With nobody admitted since the last reading, there is nothing to add to it.
        let is_resting = limit.has_learned() && !limit.schedule.is_recent(now);
        let forecast = if is_resting { usage } else { limit.plan().map(|plan| plan.usage) };
        // A reading that is too odd to learn from leaves the model with nothing to say.
        let is_at_hard = usage.zip(context.goal()).is_some_and(|(usage, goal)| usage >= goal.hard);
        let forecast = forecast.filter(|&it| it > 0.0 || !is_at_hard);
        let level = usage.into_iter().chain(forecast).fold(0.0, f64::max);
        LimitSummary {
            usage: limit.usage,
            forecast,
            share: limit.share,
            heavy_share: limit.heavy_share,
            keeps: limit.eviction.sticky_gate().share(),
            refusal: limit.refusal,
            total: limit.total,
            offered: limit.offered.0,
            admitted: limit.admitted.0,
            steadily_offered: self.under(at).iter().map(|flow| flow.steady.per_second()).sum(),
            suspicion: sleeping.map_or(limit.suspicion(), |model| model.suspicion()),
            has_failed: limit.has_failed(now),
            is_unanswered: limit.forecaster().is_some_and(|it| it.is_unanswered()),
            rate_to_hold: limit.rate_to_hold(context),
            confirmed_rate: limit.confirmed.rate,
            accounts: match sleeping {
                Some(model) => {
                    model.workloads().map(|(it, cost)| AccountSummary::idle(&it, cost)).collect()
                }
                None => self.account_summaries(at),
            },
            model: model.cloned(),
            wants_model: context.is_forecast() && !limit.has_learned(),
            is_joining: limit.fleet.is_joining,
            is_near_limit: limit.heavy_share < 1.0
                || context.goal().is_some_and(|it| level > NEAR_LIMIT * it.setpoint),
        }
    }

    fn account_summaries(&self, limit: usize) -> Vec<AccountSummary> {
        let Some(predictor) = &self.limits[limit].predictor else { return Vec::new() };
        let (forecaster, unit) = (&predictor.forecaster, self.limits[limit].fleet.unit());
        let summary = |(at, account): (usize, &Account)| {
            let cost_and_stay = predictor.costs_and_stays()[forecaster.largest_band(at)];
            let mut summary = AccountSummary::idle(account, cost_and_stay);
            summary.total = Some(account.tally.total);
            for flow in self
                .under(limit)
                .iter()
                .filter(|it| forecaster.account_of(it.account_workload()) == Some(at))
            {
                summary.rates += Counts { offered: 1.0, admitted: flow.admitted_part() }
                    .times(flow.demand(unit));
            }
            summary
        };
        forecaster.workloads().map(summary).collect()
    }
}

/// A part of the setpoint.
const NEAR_LIMIT: f64 = 0.75;
