//! What the meters and the forecast come to at one moment.

use std::ops::Range;

use crate::conditions::{Audience, Conditions};
use crate::contract::{Contract, Terms};
use crate::demand::forecast::DemandForecast;
use crate::demand::history::DemandHistory;
use crate::demand::mix::Memory;
use crate::meter::LONGEST_SILENCE;
use crate::meter::timeline::{Timeline, Volume};
use crate::period_volume::PeriodVolume;
use crate::plan::Plan;
use crate::plan::flow::{FlowModel, LoadCurve};
use crate::plan::outlook::Outlook;
use crate::state::BillingState;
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
        let history = DemandHistory::new(&timelines, now);
        let past = state.past_audiences.iter().map(|(&from, &until)| Audience {
            from: from as f64,
            until: until as f64,
            rate: 0.0,
        });
        let audiences = past.chain(conditions.audiences.iter().copied()).collect();
        let forecast = DemandForecast::new(now, history.start(), |it| history.bytes(it), audiences);

        let groups = state.mix.groups(Memory::Daily, now);
        let capacities = conditions.dcdns.iter().map(|it| it.capacity.unwrap_or(f64::INFINITY));
        let model = FlowModel::new(&groups, terms, capacities.collect());
        let offsets = offsets(
            &model,
            state,
            terms,
            &timelines,
            (now - DAY).max(history.complete_from())..now,
        );
        let so_far = Vec::from_iter(volumes.iter().map(|it| &it.all));
        let decisions: f64 = groups.iter().map(|it| it.1).sum();
        let holds = terms
            .contracts
            .iter()
            .zip(&volumes)
            .map(|(contract, it)| hold(it, contract, decisions, now));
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

/// Why a contract's shares stay as they are configured, if they do.
fn hold(
    volume: &PeriodVolume,
    contract: &Contract,
    decisions: f64,
    now: f64,
) -> Option<&'static str> {
    match &volume.readings {
        None => Some("it has no egress reading yet"),
        Some(it) if now - it.end > LONGEST_SILENCE => {
            Some("it has had no egress reading for a week")
        }
        Some(_) if volume.is_partial && !contract.tariff.is_linear() => {
            Some("its volume since the start of the period is not known")
        }
        Some(it) if now - it.start < SHORTEST_HISTORY => {
            Some("it has less than three hours of egress readings")
        }
        Some(_) if decisions < FEWEST_DECISIONS => Some("there have been too few decisions"),
        Some(_) => None,
    }
}

pub(crate) fn timeline<'a>(
    state: &'a BillingState,
    contract: &Contract,
    since: f64,
    now: f64,
) -> Timeline<'a> {
    let routed = state.routed(&contract.dcdn);
    state
        .meters
        .get(&contract.dcdn)
        .map_or_else(Timeline::default, |it| Timeline::of(it, routed, since, now))
}

/// Each account's part of all demand in some time, less the model's. Adding it to every forecast
/// corrects for whatever the model lacks, such as traffic that others route (offset-free control).
fn offsets(
    model: &FlowModel,
    state: &BillingState,
    terms: &Terms,
    timelines: &[Timeline<'_>],
    time: Range<f64>,
) -> Vec<f64> {
    let step = (time.end - time.start) / 24.0;
    let steps = (0..24).map(|it| time.start + f64::from(it) * step).filter(|_| step > 0.0);
    let rate =
        |start: f64| timelines.iter().map(|it| it.bytes(start..start + step)).sum::<f64>() / step;
    let curve = LoadCurve::new(steps.map(|start| (rate(start), step)));
    let modelled = model.flows(&model.configured_shares(), &curve).by_account;
    let of_contract = |(at, contract): (usize, &Contract)| {
        let Volume { bytes, shifted, .. } = timelines[at].volume(time.clone(), &contract.tariff);
        let mut metered =
            Vec::from_iter(bytes.iter().zip(shifted).map(|(bytes, shifted)| bytes - shifted));
        let modelled = &modelled[model.accounts[at].clone()];
        let [all_metered, all_modelled] = [&metered, modelled].map(|it| it.iter().sum::<f64>());
        // Readings from before the first decision, such as backdated ones, were not divided among regions.
        let first_routed = state.routed(&contract.dcdn).and_then(|it| it.all().next());
        if all_modelled > 0.0 && first_routed.is_none_or(|it| it.from > time.start + HOUR) {
            metered = modelled.iter().map(|it| all_metered * it / all_modelled).collect();
        }
        Vec::from_iter(
            metered
                .iter()
                .zip(modelled)
                .map(|(it, modelled)| (it - modelled) / curve.bytes.max(1.0)),
        )
    };
    terms.contracts.iter().enumerate().flat_map(of_contract).collect()
}

const SHORTEST_HISTORY: f64 = 3.0 * HOUR;
/// In about a day, and the whole fleet.
const FEWEST_DECISIONS: f64 = 100.0;
