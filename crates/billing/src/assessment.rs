//! What the meters and the forecast come to at one moment.

use std::ops::Range;

use crate::conditions::{Audience, Conditions};
use crate::contract::cycle::Period;
use crate::contract::{Contract, Terms};
use crate::demand::forecast::DemandForecast;
use crate::demand::mix::Memory;
use crate::meter::figures::VendorFigure;
use crate::meter::timeline::{Timeline, Volume};
use crate::plan::Plan;
use crate::plan::flow::{FlowModel, LoadCurve};
use crate::plan::outlook::Outlook;
use crate::state::{BillingState, routed_name};
use crate::{DAY, HOUR};

/// It borrows nothing from the state, so a plan can be searched for while the meter goes on.
pub struct Assessment<'a> {
    pub(crate) terms: &'a Terms,
    pub(crate) conditions: &'a Conditions,
    /// One for each contract.
    pub(crate) volumes: Vec<PeriodVolume>,
    /// For each contract, why its shares stay as they are configured.
    pub(crate) holds: Vec<Option<&'static str>>,
    pub(crate) outlook: Outlook,
    pub(crate) plan: Plan,
}

/// One contract's volume in one period.
pub(crate) struct PeriodVolume {
    pub(crate) period: Period,
    /// Up to the last reading while readings are on time, and otherwise up to now.
    pub(crate) shown: Volume,
    /// Up to now.
    pub(crate) all: Volume,
    /// From the first reading that is kept to the last.
    pub(crate) readings: Option<Range<f64>>,
    pub(crate) figure: Option<VendorFigure>,
    /// Nothing is known of some time at its start, or after the vendor's figure.
    pub(crate) is_partial: bool,
}

impl<'a> Assessment<'a> {
    /// It goes through every record of the last weeks.
    pub fn new(state: &BillingState, terms: &'a Terms, conditions: &'a Conditions) -> Self {
        let now = conditions.now;
        let periods = Vec::from_iter(terms.contracts.iter().map(|it| it.cycle.period_at(now)));
        let since = periods.iter().map(|it| it.start).fold(now - DemandForecast::HISTORY, f64::min);
        let timelines =
            Vec::from_iter(terms.contracts.iter().map(|it| timeline(state, it, since, now)));
        let volumes = Vec::from_iter(terms.contracts.iter().enumerate().map(|(at, contract)| {
            PeriodVolume::of(
                state,
                contract,
                &timelines[at],
                periods[at],
                now,
                conditions.dcdns[at].is_read,
            )
        }));
        let known_from =
            volumes.iter().flat_map(|it| &it.readings).map(|it| it.start).fold(now, f64::min);
        let bytes_in =
            |time: Range<f64>| timelines.iter().map(|it| it.bytes(time.clone())).sum::<f64>();
        let past = state.past_audiences.iter().map(|(&from, &until)| Audience {
            from: from as f64,
            until: until as f64,
            rate: 0.0,
        });
        let audiences = past.chain(conditions.audiences.iter().copied()).collect();
        let forecast = DemandForecast::new(now, known_from, bytes_in, audiences);

        let groups = state.mix.groups(Memory::Daily, now);
        let capacities = conditions.dcdns.iter().map(|it| it.capacity.unwrap_or(f64::INFINITY));
        let model = FlowModel::new(&groups, terms, capacities.collect());
        let offsets = offsets(&model, terms, &timelines, (now - DAY).max(known_from)..now);
        let so_far = Vec::from_iter(volumes.iter().map(|it| &it.all));
        let decisions: f64 = groups.iter().map(|it| it.1).sum();
        let holds = terms
            .contracts
            .iter()
            .zip(&volumes)
            .map(|(contract, it)| it.hold(contract, decisions, now));
        Self {
            terms,
            conditions,
            holds: holds.collect(),
            outlook: Outlook::new(model, offsets, terms, &so_far, &forecast, now),
            volumes,
            plan: if terms.is_steered { state.plan.clone() } else { Plan::default() },
        }
    }

    /// `None` when the configured weights are in force and stay so. A router that knows nothing yet thus
    /// never replaces its fleet's plan.
    pub fn next_plan(&self) -> Option<Plan> {
        let is_movable = Vec::from_iter(self.holds.iter().map(Option::is_none));
        let plan = self.plan.next(&self.outlook, &is_movable, self.terms, self.conditions.now);
        (!plan.is_empty() || !self.plan.is_empty()).then_some(plan)
    }

    /// What a plan is made for: the contracts whose shares may move, and the groups. If it changes, a
    /// new plan need not wait for its hour.
    pub fn scope(&self) -> (Vec<bool>, Vec<u64>) {
        let groups = self.outlook.model.groups.iter().filter(|it| it.clients.is_steered);
        (self.holds.iter().map(Option::is_none).collect(), groups.map(|it| it.clients.id).collect())
    }
}

impl PeriodVolume {
    pub(crate) fn of(
        state: &BillingState,
        contract: &Contract,
        timeline: &Timeline<'_>,
        period: Period,
        now: f64,
        is_read: bool,
    ) -> Self {
        let meter = state.meters.get(&contract.dcdn);
        let readings =
            meter.and_then(|it| Some(it.all().next()?.from..it.all().next_back()?.until));
        let figure = state.figures.of(&contract.dcdn, period).cloned();
        let (counted_from, end) =
            (figure.as_ref().map_or(period.start, |it| it.at), period.end.min(now));
        let until = |end: f64| {
            let mut volume = timeline.volume(counted_from..end, &contract.tariff);
            if let Some(figure) = &figure {
                let whole = timeline.volume(period.start..end, &contract.tariff);
                let stated = figure.by_region(contract, &whole.bytes);
                volume.bytes.iter_mut().zip(stated).for_each(|(it, stated)| *it += stated);
                volume.shifted = whole.shifted;
            }
            volume
        };
        let all = until(end);
        let last_reading = readings.as_ref().map(|it| it.end).filter(|&it| is_read && it < end);
        let first_known = readings.as_ref().map_or(end, |it| it.start.min(end));
        Self {
            period,
            shown: last_reading.map_or_else(|| all.clone(), until),
            all,
            is_partial: first_known > counted_from + LONGEST_UNKNOWN,
            readings,
            figure,
        }
    }

    /// Whether it is known in full, and has a day of readings behind it.
    pub(crate) fn supports_a_forecast(&self, now: f64) -> bool {
        !self.is_partial && self.readings.as_ref().is_some_and(|it| now - it.start >= DAY)
    }

    fn hold(&self, contract: &Contract, decisions: f64, now: f64) -> Option<&'static str> {
        match &self.readings {
            None => Some("it has no egress reading yet"),
            Some(it) if now - it.end > LONGEST_SILENCE => {
                Some("it has had no egress reading for a week")
            }
            Some(_) if self.is_partial && !contract.tariff.is_linear() => {
                Some("its volume since the start of the period is not known")
            }
            Some(it) if now - it.start < SHORTEST_HISTORY => {
                Some("it has less than three hours of egress readings")
            }
            Some(_) if decisions < FEWEST_DECISIONS => Some("there have been too few decisions"),
            Some(_) => None,
        }
    }
}

pub(crate) fn timeline<'a>(
    state: &'a BillingState,
    contract: &Contract,
    since: f64,
    now: f64,
) -> Timeline<'a> {
    let routed = state.meters.get(&routed_name(&contract.dcdn));
    state
        .meters
        .get(&contract.dcdn)
        .map_or_else(Timeline::default, |it| Timeline::of(it, routed, since, now))
}

/// Each account's part of all demand in some time, less the model's. Adding it to every forecast
/// corrects for whatever the model lacks, such as traffic that others route (offset-free control).
fn offsets(
    model: &FlowModel,
    terms: &Terms,
    timelines: &[Timeline<'_>],
    time: Range<f64>,
) -> Vec<f64> {
    let step = (time.end - time.start) / 24.0;
    let steps = (0..24).map(|it| time.start + f64::from(it) * step).filter(|_| step > 0.0);
    let rate =
        |start: f64| timelines.iter().map(|it| it.bytes(start..start + step)).sum::<f64>() / step;
    let curve = LoadCurve::new(steps.map(|start| (rate(start), step)));
    let metered = terms.contracts.iter().zip(timelines).flat_map(|(contract, timeline)| {
        let Volume { bytes, shifted, .. } = timeline.volume(time.clone(), &contract.tariff);
        bytes.into_iter().zip(shifted).map(|(bytes, shifted)| bytes - shifted)
    });
    let modelled = model.flows(&model.configured_shares(), &curve).by_account;
    metered
        .zip(modelled)
        .map(|(metered, modelled)| (metered - modelled) / curve.bytes.max(1.0))
        .collect()
}

/// So much of a period may be missing before the first reading, as when the meter begins with it.
const LONGEST_UNKNOWN: f64 = HOUR;
const SHORTEST_HISTORY: f64 = 3.0 * HOUR;
/// Until then the plan goes by estimates. To drop it halfway costs more than their error does.
const LONGEST_SILENCE: f64 = 7.0 * DAY;
/// In about a day, and the whole fleet.
const FEWEST_DECISIONS: f64 = 100.0;
