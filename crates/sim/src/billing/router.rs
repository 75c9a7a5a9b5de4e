//! What the daemon does for billing, on simulated time. It knows only readings, limits and its own decisions.

use fastrand::Rng;
use ucdn_billing::{
    Assessment, Attribution, Audience, BillingPeriod, BillingState, BillingStatus, Conditions,
    DcdnCondition, Integrator, Plan,
};
use ucdn_core::{ClientGroup, Egress, GroupMember};

use super::demand::{STEP, Step};
use super::network::{Network, Traffic, Weights, load};
use crate::audience::normal;
use crate::scenario::Month;

pub(super) struct Router<'a> {
    month: &'a Month,
    rng: Rng,
    state: BillingState,
    conditions: Conditions,
    integrators: Vec<Integrator>,
    /// For each region. Regions that are treated alike have the same.
    groups: Vec<ClientGroup>,
    halfway: Option<BillingStatus>,
}

/// What the router said of the period.
pub(super) struct Findings {
    pub(super) halfway: Option<BillingStatus>,
    pub(super) at_the_end: BillingStatus,
}

impl<'a> Router<'a> {
    pub(super) fn new(month: &'a Month, rng: Rng) -> Self {
        let mut groups = Vec::<ClientGroup>::new();
        for region in 0..month.regions.len() {
            let member = |at: usize| GroupMember {
                dcdn: month.dcdns[at].name.clone(),
                tier: month.dcdns[at].priority,
                weight: month.dcdns[at].weight,
                region: (month.dcdns[at].price_regions[region].filter(|&it| it > 0))
                    .map(|it| month.terms.contracts[at].tariff.regions[it].name.clone()),
            };
            let members =
                Vec::from_iter(Network(month).tiers(region).concat().into_iter().map(member));
            let id = groups.iter().position(|it| it.members == members).unwrap_or(region) as u64;
            groups.push(ClientGroup { id, is_steered: true, members });
        }
        let announced = month.events.iter().filter(|it| it.announced).map(|it| Audience {
            from: month.period.start + it.from.0,
            until: month.period.start + it.until.0,
            rate: it.egress.0,
        });
        let dcdns = month.dcdns.iter().map(|it| DcdnCondition {
            capacity: it.capacity.map(|it| Egress::FILL * it.0),
            ..DcdnCondition::default()
        });
        Self {
            month,
            rng,
            state: BillingState::default(),
            conditions: Conditions {
                now: 0.0,
                dcdns: dcdns.collect(),
                audiences: announced.collect(),
            },
            integrators: month.dcdns.iter().map(|_| Integrator::new(1, 0)).collect(),
            groups,
            halfway: None,
        }
    }

    /// At the start of a step. It plans when the hour begins.
    pub(super) fn weights(&mut self, time: f64) -> Weights {
        let Self { month, state, conditions, .. } = self;
        conditions.now = month.period.start + time;
        if time.rem_euclid(Plan::INTERVAL) == 0.0 {
            let assessment = Assessment::new(state, &month.terms, conditions);
            if self.halfway.is_none()
                && conditions.now >= (month.period.start + month.period.end) / 2.0
            {
                self.halfway = Some(assessment.status());
            }
            assessment.next_plan().into_iter().for_each(|plan| state.adopt(plan));
        }
        let (mut weights, planned) =
            (Network(month).configured_weights(), state.plan().weights(conditions.now));
        for (weights, group) in weights.iter_mut().zip(&self.groups) {
            for member in planned.iter().filter(|it| it.id == group.id).flat_map(|it| &it.members) {
                month
                    .terms
                    .index_of(&member.dcdn)
                    .into_iter()
                    .for_each(|at| weights[at] = member.weight);
            }
        }
        weights
    }

    /// At the end of a step.
    pub(super) fn observe(&mut self, step: &Step, traffic: &Traffic) {
        let Self { month, state, conditions, rng, .. } = self;
        conditions.now = month.period.start + step.time + STEP;
        let regions = self.groups.iter().zip(traffic).zip(&month.regions);
        let decisions = regions.map(|((group, rates), region)| {
            (
                group.clone(),
                rates.iter().sum::<f64>() * STEP / (month.volume / VIEWERS * region.viewer_size),
            )
        });
        state.count_decisions(0, conditions.now, decisions.collect());
        for (at, (dcdn, condition)) in month.dcdns.iter().zip(&mut conditions.dcdns).enumerate() {
            condition.is_in_service = !step.is_down[at];
            condition.is_read = !dcdn.silent.iter().any(|it| it.contains(step.time));
            if condition.is_read {
                let rate = load(traffic, at) + Network(month).base(step, at);
                self.integrators[at].add(
                    0,
                    rate * (1.0 + NOISE * normal(rng)),
                    conditions.now,
                    STEP,
                );
            }
        }
        let attribution = Attribution::new(state, &month.terms, conditions);
        attribution.record_routing(state, STEP);
        for (at, integrator) in self.integrators.iter_mut().enumerate() {
            integrator.for_each(|it| attribution.record(state, at, it.time, it.total, &[]));
        }
    }

    /// Once the period has ended.
    pub(super) fn findings(self) -> Findings {
        let Self { month, state, conditions, halfway, .. } = self;
        Findings {
            halfway,
            at_the_end: BillingStatus::of(
                &state,
                &month.terms,
                &conditions,
                BillingPeriod::Previous,
            ),
        }
    }
}

/// In the period.
const VIEWERS: f64 = 1e7;
/// Of a reading.
const NOISE: f64 = 0.02;
