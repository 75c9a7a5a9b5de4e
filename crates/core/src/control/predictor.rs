//! Joins a limit's flows to its forecaster: counts go in by account, and budgets come out.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use super::admission::budget::Budget;
use super::context::LimitContext;
use super::demand::flow::{Counts, Flow};
use super::fleet::{FleetPart, WorkloadPart};
use super::forecast::{ByAccount, Demand, Forecaster, Goal, MAX_ACCOUNTS, Plan, Seed};
use super::telemetry::reading::Latest;
use crate::tables::flows::Workload;

#[derive(Clone, Debug)]
pub(super) struct Predictor {
    pub(super) forecaster: Forecaster,
    /// The last sample that the forecaster was shown.
    observed: Option<Latest>,
    /// For each account: this router's viewers since the start, and the fleet's report of them.
    pub(super) totals: [Counts; MAX_ACCOUNTS],
    fleet: [Option<WorkloadPart>; MAX_ACCOUNTS],
    /// Each account's part of what this router was last offered.
    mix: ByAccount,
    /// The plan in force in this tick.
    pub(super) plan: Option<Plan>,
    last_plan: Option<LastPlan>,
    /// Finding them means going through every hypothesis.
    costs_and_stays: OnceCell<Vec<(f64, f64)>>,
}

/// A plan, and what it was made for.
#[derive(Clone, Copy, Debug)]
struct LastPlan {
    plan: Plan,
    goal: Goal,
    /// Requests per second.
    offered: f64,
}

/// The flows under one limit.
#[derive(Clone, Copy)]
pub(super) struct LimitFlows<'a> {
    pub(super) limit: usize,
    pub(super) indexes: &'a [usize],
    pub(super) flows: &'a [Flow],
}

/// Requests per second, now and usually, and how many the first rests on.
#[derive(Default)]
struct RequestRates {
    rate: f64,
    usual: f64,
    requests: f64,
}

impl Predictor {
    pub(super) fn new(forecaster: Forecaster) -> Self {
        let even = 1.0 / forecaster.accounts().len().max(1) as f64;
        Self {
            mix: std::array::from_fn(
                |at| if at < forecaster.accounts().len() { even } else { 0.0 },
            ),
            forecaster,
            observed: None,
            totals: Default::default(),
            fleet: Default::default(),
            plan: None,
            last_plan: None,
            costs_and_stays: OnceCell::new(),
        }
    }

    pub(super) fn open(&mut self, workload: Workload, seed: &Seed, goal: Goal, now: f64) {
        self.forecaster.open(workload, seed, goal, now);
        self.costs_and_stays.take();
        if let Some(at) = self.forecaster.accounts().iter().position(|it| it.workload == workload) {
            (self.totals[at], self.fleet[at]) = Default::default();
        }
    }

    pub(super) fn take_parts(&mut self, parts: &[(Workload, WorkloadPart)]) {
        for (account, part) in self.forecaster.accounts().iter().zip(&mut self.fleet) {
            *part = parts
                .iter()
                .find(|(workload, _)| *workload == account.workload)
                .map(|(_, part)| *part);
        }
    }

    /// The account to open for requests that none counts yet.
    pub(super) fn uncounted_workload(&self, under: LimitFlows<'_>) -> Option<Workload> {
        let asking = under.iter().filter(|flow| flow.is_asking()).map(Flow::account_workload);
        let mut uncounted =
            asking.filter(|&workload| self.forecaster.account_of(workload).is_none());
        uncounted.next().map(|workload| self.forecaster.name_for(workload))
    }

    /// A workload whose part of the rest has grown far beyond the usual, and that usual part.
    pub(super) fn surging_workload(&self, under: LimitFlows<'_>) -> Option<(Workload, f64)> {
        let rest = self.forecaster.account_of(Workload::REST)?;
        let (mut all, mut workloads) =
            (RequestRates::default(), BTreeMap::<Workload, RequestRates>::new());
        for flow in under
            .iter()
            .filter(|it| self.forecaster.account_of(it.account_workload()) == Some(rest))
        {
            all.add(flow);
            workloads.entry(flow.account_workload()).or_default().add(flow);
        }
        let excess = |own: &RequestRates| {
            own.rate - SURGE_FACTOR * own.usual / (all.usual - own.usual) * (all.rate - own.rate)
        };
        let grown = workloads.iter().filter(|(_, own)| {
            workloads.len() > 1 && own.requests >= SURGE_REQUESTS && excess(own) > 0.0
        });
        let (workload, own) = grown.max_by(|a, b| excess(a.1).total_cmp(&excess(b.1)))?;
        Some((*workload, own.usual / all.usual))
    }

    /// Takes in the last tick of every flow.
    pub(super) fn record(
        &mut self,
        now: f64,
        elapsed: f64,
        under: LimitFlows<'_>,
        fleet: FleetPart,
    ) {
        let (mut counts, mut demand) = ([Counts::default(); MAX_ACCOUNTS], ByAccount::default());
        for flow in under.iter() {
            let Some(at) = self.forecaster.account_of(flow.account_workload()) else { continue };
            counts[at] += flow.viewers;
            self.totals[at] += flow.viewers;
            demand[at] += flow.demand(fleet.unit());
        }
        let all: f64 = demand.iter().sum();
        if all > 0.0 {
            self.mix = demand.map(|demand| demand / all);
        }
        let admitted = std::array::from_fn(|at| {
            self.part(at, fleet).total_admitted(counts[at].admitted, elapsed)
        });
        self.forecaster.count(now, admitted);
    }

    /// Shows the forecaster the latest reading, unless it is one that it has seen.
    pub(super) fn observe(&mut self, context: LimitContext<'_>, goal: Goal) {
        let Some(latest) = context.fresh_reading().copied().or(context.inline_reading()) else {
            return;
        };
        // Only a new value surely shows a new sample, since many a source stamps an old one anew.
        let is_new = self.observed.is_none_or(|observed| {
            let waited = latest.received - observed.received;
            latest.value != observed.value || waited > 2.0 * latest.period(&context.stated.metric)
        });
        if is_new {
            self.forecaster.learn(context.sample(&latest), goal);
            (self.observed, self.costs_and_stays) = (Some(latest), OnceCell::new());
        }
    }

    /// Whether it has been shown a reading in this run.
    pub(super) fn has_observed(&self) -> bool {
        self.observed.is_some()
    }

    /// For each account, what one admission adds and for how many seconds.
    pub(super) fn costs_and_stays(&self) -> &[(f64, f64)] {
        let accounts = 0..self.forecaster.accounts().len();
        self.costs_and_stays
            .get_or_init(|| accounts.map(|at| self.forecaster.cost_and_stay(at)).collect())
    }

    /// Whether its last plan was for this goal, and for about as many requests a second.
    pub(super) fn has_plan_for(&self, goal: Option<Goal>, offered: f64) -> bool {
        self.last_plan.is_some_and(|it| Some(it.goal) == goal && offered <= 1.5 * it.offered + 1.0)
    }

    /// Gives this router its part of each account's rate. It plans only if it has a `turn`, which
    /// holds the requests offered per second; otherwise its last plan stands, if it has one.
    pub(super) fn budgets(
        &mut self,
        goal: Goal,
        under: LimitFlows<'_>,
        fleet: FleetPart,
        turn: Option<f64>,
        is_unread: bool,
    ) -> Option<Vec<Budget>> {
        let (accounts, unit) = (self.forecaster.accounts(), fleet.unit());
        let mut budgets = vec![Budget::steady(Vec::new(), unit, 0.0); accounts.len()];
        let mut demand: Vec<_> = accounts
            .iter()
            .map(|it| Demand {
                goes_last: it.workload == Workload::HOT,
                is_hot: it.workload == Workload::HOT,
                is_measured: it.is_well_measured(),
                ..Demand::default()
            })
            .collect();
        for (&place, flow) in under.indexes.iter().zip(under.iter()) {
            let Some(at) = self.forecaster.account_of(flow.account_workload()) else { continue };
            budgets[at].flows.push(place);
            demand[at].offered += flow.demand(unit);
            demand[at].takeable += flow.demand(unit) * flow.last_allowed.share_without(under.limit);
            if flow.is_gated_by_room(unit) {
                demand[at].burst = Some(flow.ttl().max(1.0));
            }
        }
        for (at, demand) in demand.iter_mut().enumerate() {
            let part = self.part(at, fleet).part;
            (demand.offered, demand.takeable) = (demand.offered / part, demand.takeable / part);
        }
        if let Some(offered) = turn {
            self.last_plan = Some(LastPlan {
                plan: self.forecaster.plan(goal, &demand, is_unread),
                goal,
                offered,
            });
            self.costs_and_stays.take();
        }
        let plan = self.last_plan?.plan_for(goal);
        for (at, budget) in budgets.iter_mut().enumerate() {
            let part = self.part(at, fleet).part;
            (budget.rate, budget.peak) = (plan.rates[at] * part, plan.peaks[at] * part);
        }
        self.plan = Some(plan);
        Some(budgets)
    }

    fn part(&self, account: usize, fleet: FleetPart) -> FleetPart {
        fleet.for_workload(&self.fleet, account, self.mix[account])
    }
}

impl LastPlan {
    /// A lower goal cuts the rates at once. A higher one waits for the next turn.
    fn plan_for(self, goal: Goal) -> Plan {
        if goal.setpoint >= self.goal.setpoint {
            return self.plan;
        }
        let Plan { usage, rates, peaks, is_full } = self.plan;
        let part = if usage < goal.setpoint { goal.setpoint / self.goal.setpoint } else { 0.0 };
        let [rates, peaks] = [rates, peaks].map(|all| all.map(|rate| rate * part));
        Plan { usage, rates, peaks, is_full: is_full || usage >= goal.hard }
    }
}

impl RequestRates {
    fn add(&mut self, flow: &Flow) {
        self.rate += flow.steady.per_second();
        self.usual += flow.usual.0;
        self.requests += flow.steady.events();
    }
}

impl<'a> LimitFlows<'a> {
    pub(super) fn iter(self) -> impl Iterator<Item = &'a Flow> {
        self.indexes.iter().map(move |&at| &self.flows[at])
    }
}

/// A workload has surged when it has grown this many times as much as the others, and its rate
/// rests on this many requests.
const SURGE_FACTOR: f64 = 2.5;
const SURGE_REQUESTS: f64 = 20.0;
