//! The bills as the operator sees them.

use serde::Serialize;

use crate::assessment::{Assessment, timeline};
use crate::conditions::{Conditions, DcdnCondition};
use crate::contract::tariff::GENERAL;
use crate::contract::{Contract, Terms};
use crate::period_volume::PeriodVolume;
use crate::state::BillingState;

/// Each dCDN's volume and cost in one of its periods. Volumes are in bytes.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct BillingStatus {
    /// Null when no dCDN names one.
    pub currency: Option<String>,
    /// What cost steering is doing now.
    pub steering: CostSteering,
    /// The sum of the bills if their periods ended now. Commits count in full.
    pub cost: f64,
    /// The forecast sum of the bills at the end of their periods.
    pub forecast_cost: f64,
    /// How much higher `cost` would be under the configured weights. It is an estimate.
    pub saved: f64,
    /// How much higher `forecast_cost` would be under the configured weights.
    pub forecast_saved: f64,
    /// Every dCDN that has `billing`, in the order of the configuration.
    pub dcdns: Vec<DcdnBill>,
    /// The groups of clients whose weights follow cost, largest first.
    pub groups: Vec<GroupShares>,
}

/// Which of a dCDN's periods is asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BillingPeriod {
    /// The one that is running.
    #[default]
    Current,
    /// The one before it.
    Previous,
}

/// What cost steering is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CostSteering {
    /// No service has `billing = "steer"`.
    Off,
    /// Some service has, but the configured weights are in force.
    Waiting,
    /// Weights follow a plan.
    Steering,
}

/// How far a period's volume can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MeterState {
    /// Readings or the vendor's figure cover the whole period so far.
    Measured,
    /// It has gaps, whose volume is estimated.
    Estimated,
    /// It began after the period did, so the volume is too low until it is set to the vendor's figure.
    Partial,
    /// There is neither a reading nor a figure.
    Empty,
}

/// One dCDN in one period.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DcdnBill {
    /// Its name.
    pub name: String,
    /// In RFC 3339, with the offset of the contract's time zone.
    pub period_start: String,
    /// The start of the next period.
    pub period_end: String,
    /// The volume so far.
    pub bytes: f64,
    /// How far that can be trusted.
    pub meter: MeterState,
    /// The part of `bytes` that is estimated across gaps.
    pub estimated_bytes: f64,
    /// The length of those gaps.
    pub estimated_seconds: f64,
    /// The end of the last reading; null when there is none.
    pub read_until: Option<String>,
    /// Its readings are not on time, so the gap is growing.
    pub readings_overdue: bool,
    /// The vendor's figure that `bytes` builds on; null without one.
    pub vendor_bytes: Option<f64>,
    /// The moment up to which that figure counts.
    pub vendor_until: Option<String>,
    /// Null without a commit.
    pub commit_bytes: Option<f64>,
    /// The bill if the period ended now.
    pub cost: f64,
    /// What `cost` would be under the configured weights.
    pub configured_cost: f64,
    /// The volume at the end of the period.
    pub forecast_bytes: f64,
    /// The bill for `forecast_bytes`.
    pub forecast_cost: f64,
    /// What `forecast_cost` would be if the configured weights held for the whole period.
    pub forecast_configured_cost: f64,
    /// The part of the commit that the forecast leaves unused.
    pub unused_commit_bytes: f64,
    /// Over 1% of the commit is forecast to go unused. False with under a day of readings, or a `partial` meter.
    pub commit_at_risk: bool,
    /// Its price regions, the general one first.
    pub regions: Vec<RegionBill>,
    /// Why cost steering leaves its weights as they are configured; null if it does not, or is off.
    pub held: Option<String>,
    /// What is wrong with the way in which it is measured.
    pub warning: Option<String>,
}

/// One price region of a bill.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct RegionBill {
    /// `general` where no price has footprints that hold the client.
    pub name: String,
    /// The volume so far.
    pub bytes: f64,
    /// The volume at the end of the period.
    pub forecast_bytes: f64,
}

/// Clients who have the same candidates at the same prices.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct GroupShares {
    /// Their part of the metered demand.
    pub demand: f64,
    /// Their candidates, best tier first.
    pub members: Vec<MemberShare>,
}

/// One candidate's part of its tier.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct MemberShare {
    /// Its name.
    pub dcdn: String,
    /// From 1.
    pub tier: usize,
    /// Its price region that holds the group.
    pub region: String,
    /// By the configured weights.
    pub configured: f64,
    /// Now.
    pub share: f64,
    /// Where the share is going.
    pub target: f64,
}

impl MeterState {
    /// Its name, such as `estimated`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Estimated => "estimated",
            Self::Partial => "partial",
            Self::Empty => "empty",
        }
    }
}

impl BillingStatus {
    /// Of the present periods or of those before. Both are priced by today's terms.
    pub fn of(
        state: &BillingState,
        terms: &Terms,
        conditions: &Conditions,
        period: BillingPeriod,
    ) -> Self {
        let (present, now) = (Assessment::new(state, terms, conditions).status(), conditions.now);
        if period == BillingPeriod::Current {
            return present;
        }
        let bills = terms.contracts.iter().zip(&conditions.dcdns).map(|(contract, condition)| {
            let period = contract.cycle.period_through(contract.cycle.period_at(now).start);
            let timeline = timeline(state, contract, period.start, now);
            let volume =
                PeriodVolume::of(state, contract, &timeline, period, now, condition.is_read);
            let none = vec![0.0; contract.tariff.regions.len()];
            DcdnBill {
                readings_overdue: false,
                ..DcdnBill::of(contract, &volume, condition, [&none; 2])
            }
        });
        Self::with(terms, present.steering, bills.collect(), Vec::new())
    }

    fn with(
        terms: &Terms,
        steering: CostSteering,
        dcdns: Vec<DcdnBill>,
        groups: Vec<GroupShares>,
    ) -> Self {
        let sum = |of: fn(&DcdnBill) -> f64| dcdns.iter().map(of).fold(0.0, |sum, it| sum + it);
        Self {
            currency: terms.currency.clone(),
            steering,
            cost: sum(|it| it.cost),
            forecast_cost: sum(|it| it.forecast_cost),
            saved: sum(|it| it.configured_cost - it.cost),
            forecast_saved: sum(|it| it.forecast_configured_cost - it.forecast_cost),
            dcdns,
            groups,
        }
    }
}

impl Assessment<'_> {
    /// Of the present periods.
    pub fn status(&self) -> BillingStatus {
        let Self { terms, conditions, outlook, plan, .. } = self;
        let stages = 0..outlook.stages.len();
        let planned = Vec::from_iter(
            stages.map(|it| outlook.flows(it, &plan.shares_in_stage(&outlook.model, it))),
        );
        let bills = terms.contracts.iter().zip(&self.volumes).enumerate().map(
            |(at, (contract, volume))| {
                let to_come = [&planned, &outlook.configured].map(|it| outlook.to_come(at, it));
                let bill =
                    DcdnBill::of(contract, volume, &conditions.dcdns[at], to_come.each_ref());
                DcdnBill {
                    commit_at_risk: volume.supports_a_forecast(conditions.now)
                        && bill.unused_commit_bytes > AT_RISK * contract.tariff.commit,
                    held: self.holds[at].filter(|_| terms.is_steered).map(String::from),
                    ..bill
                }
            },
        );
        let steering = match terms.is_steered {
            false => CostSteering::Off,
            true if plan.is_empty() => CostSteering::Waiting,
            true => CostSteering::Steering,
        };
        BillingStatus::with(terms, steering, bills.collect(), self.groups())
    }

    fn groups(&self) -> Vec<GroupShares> {
        let model = &self.outlook.model;
        let (shares, targets) =
            (self.plan.shares_at(model, self.conditions.now), self.plan.shares_in_stage(model, 0));
        let steered =
            model.groups.iter().filter(|it| self.terms.is_steered && it.clients.is_steered);
        let mut groups = Vec::from_iter(steered.map(|group| {
            let members =
                group.clients.members.iter().zip(group.members.clone()).map(|(member, at)| {
                    MemberShare {
                        dcdn: member.dcdn.clone(),
                        tier: group.tiers.partition_point(|it| it.start <= at),
                        region: member.region.as_deref().unwrap_or(GENERAL).to_owned(),
                        configured: model.members[at].configured,
                        share: shares[at],
                        target: targets[at],
                    }
                });
            GroupShares { demand: group.part, members: members.collect() }
        }));
        groups.retain(|it| it.demand >= LEAST_LISTED);
        groups.sort_by(|a, b| b.demand.total_cmp(&a.demand));
        groups
    }
}

impl DcdnBill {
    /// `to_come` is by region, under the plan and under the configured weights.
    fn of(
        contract: &Contract,
        volume: &PeriodVolume,
        condition: &DcdnCondition,
        to_come: [&Vec<f64>; 2],
    ) -> Self {
        let (Contract { tariff, cycle, .. }, PeriodVolume { period, shown, all, figure, .. }) =
            (contract, volume);
        let plus = |so_far: &[f64], more: &[f64]| {
            Vec::from_iter(so_far.iter().zip(more).map(|(a, b)| a + b))
        };
        let (forecast, configured) =
            (plus(&all.bytes, to_come[0]), plus(&all.unsteered(), to_come[1]));
        let forecast_bytes = forecast.iter().sum::<f64>().round();
        let has_readings = volume.readings.as_ref().is_some_and(|it| it.start < period.end);
        let regions = tariff.regions.iter().zip(&shown.bytes).zip(&forecast);
        let regions = regions.map(|((region, bytes), forecast)| RegionBill {
            name: region.label().to_owned(),
            bytes: bytes.round(),
            forecast_bytes: forecast.round(),
        });
        Self {
            name: contract.dcdn.clone(),
            period_start: cycle.write(period.start),
            period_end: cycle.write(period.end),
            bytes: shown.total().round(),
            meter: match () {
                () if !has_readings && figure.is_none() => MeterState::Empty,
                () if volume.is_partial => MeterState::Partial,
                () if shown.estimated_seconds >= 0.5 => MeterState::Estimated,
                () => MeterState::Measured,
            },
            estimated_bytes: shown.estimated_bytes.round(),
            estimated_seconds: shown.estimated_seconds.round(),
            read_until: volume.readings.as_ref().map(|it| cycle.write(it.end)),
            readings_overdue: !condition.is_read,
            vendor_bytes: figure.as_ref().and_then(|it| it.bytes),
            vendor_until: figure.as_ref().map(|it| cycle.write(it.at)),
            commit_bytes: Some(tariff.commit).filter(|&it| it > 0.0),
            cost: tariff.bill(&shown.bytes),
            configured_cost: tariff.bill(&shown.unsteered()),
            forecast_bytes,
            forecast_cost: tariff.bill(&forecast),
            forecast_configured_cost: tariff.bill(&configured),
            unused_commit_bytes: (tariff.commit - forecast_bytes).max(0.0),
            commit_at_risk: false,
            regions: regions.collect(),
            held: None,
            warning: condition.warning.clone().or_else(|| volume.warning.clone()),
        }
    }
}

/// A part of the commit.
const AT_RISK: f64 = 0.01;
/// Of the demand. Groups of an earlier configuration fade below it.
const LEAST_LISTED: f64 = 0.001;
