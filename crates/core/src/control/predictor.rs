//! Joins a limit's flows to its forecaster: counts go in by account, and budgets come out.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use super::admission::budget::Budget;
use super::context::Context;
use super::demand::flow::{Counts, Flow};
use super::fleet::{ClassPart, FleetPart};
use super::forecast::{ByAccount, Demand, Forecaster, Goal, MAX_ACCOUNTS, Plan, Seed};
use super::telemetry::reading::Latest;
use crate::tables::flows::Class;

#[derive(Clone, Debug)]
pub(super) struct Predictor {
    pub(super) forecaster: Forecaster,
    /// The last sample that the forecaster was shown.
    taught: Option<Latest>,
    /// For each account: this router's viewers since the start, and the fleet's word on them.
    pub(super) totals: [Counts; MAX_ACCOUNTS],
    fleet: [Option<ClassPart>; MAX_ACCOUNTS],
    /// Each account's part of what this router was last offered.
    mix: ByAccount,
    /// The plan in force in this tick.
    pub(super) plan: Option<Plan>,
    last_look: Option<Look>,
    /// Finding them means going through every hypothesis.
    costs_and_stays: OnceCell<Vec<(f64, f64)>>,
}

/// A plan, and what it was made for.
#[derive(Clone, Copy, Debug)]
struct Look {
    plan: Plan,
    goal: Goal,
    /// Requests per second.
    offered: f64,
}

/// The flows under one limit.
#[derive(Clone, Copy)]
pub(super) struct Under<'a> {
    pub(super) limit: usize,
    pub(super) places: &'a [usize],
    pub(super) flows: &'a [Flow],
}

/// Requests per second, now and usually, and how many the first rests on.
#[derive(Default)]
struct Traffic {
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
            taught: None,
            totals: Default::default(),
            fleet: Default::default(),
            plan: None,
            last_look: None,
            costs_and_stays: OnceCell::new(),
        }
    }

    pub(super) fn open(&mut self, class: Class, seed: &Seed, goal: Goal, now: f64) {
        self.forecaster.open(class, seed, goal, now);
        self.costs_and_stays.take();
        if let Some(at) = self.forecaster.accounts().iter().position(|it| it.class == class) {
            (self.totals[at], self.fleet[at]) = Default::default();
        }
    }

    pub(super) fn take_parts(&mut self, parts: &[(Class, ClassPart)]) {
        for (account, part) in self.forecaster.accounts().iter().zip(&mut self.fleet) {
            *part = parts.iter().find(|(class, _)| *class == account.class).map(|(_, part)| *part);
        }
    }

    /// The account to open for requests that none counts yet.
    pub(super) fn uncounted_class(&self, under: Under<'_>) -> Option<Class> {
        let asking = under.iter().filter(|flow| flow.is_asking()).map(Flow::cost_class);
        let mut uncounted = asking.filter(|&class| self.forecaster.account_of(class).is_none());
        uncounted.next().map(|class| self.forecaster.name_for(class))
    }

    /// A class whose part of the rest has grown far beyond the usual, and that usual part.
    pub(super) fn class_taking_off(&self, under: Under<'_>) -> Option<(Class, f64)> {
        let rest = self.forecaster.account_of(Class::REST)?;
        let (mut all, mut classes) = (Traffic::default(), BTreeMap::<Class, Traffic>::new());
        for flow in
            under.iter().filter(|it| self.forecaster.account_of(it.cost_class()) == Some(rest))
        {
            all.add(flow);
            classes.entry(flow.cost_class()).or_default().add(flow);
        }
        let excess = |own: &Traffic| {
            own.rate - TAKE_OFF * own.usual / (all.usual - own.usual) * (all.rate - own.rate)
        };
        let grown = classes.iter().filter(|(_, own)| {
            classes.len() > 1 && own.requests >= TAKE_OFF_REQUESTS && excess(own) > 0.0
        });
        let (class, own) = grown.max_by(|a, b| excess(a.1).total_cmp(&excess(b.1)))?;
        Some((*class, own.usual / all.usual))
    }

    /// Takes in the last tick of every flow.
    pub(super) fn record(&mut self, now: f64, elapsed: f64, under: Under<'_>, fleet: FleetPart) {
        let (mut counts, mut demand) = ([Counts::default(); MAX_ACCOUNTS], ByAccount::default());
        for flow in under.iter() {
            let Some(at) = self.forecaster.account_of(flow.cost_class()) else { continue };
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
    pub(super) fn teach(&mut self, context: Context<'_>, goal: Goal) {
        let Some(latest) = context.fresh_reading().copied().or(context.inline_reading()) else {
            return;
        };
        // Only a new value surely shows a new sample, since many a source stamps an old one anew.
        let is_new = self.taught.is_none_or(|taught| {
            let waited = latest.received - taught.received;
            latest.value != taught.value || waited > 2.0 * latest.period(&context.term.metric)
        });
        if is_new {
            self.forecaster.learn(context.sample(&latest), goal);
            (self.taught, self.costs_and_stays) = (Some(latest), OnceCell::new());
        }
    }

    /// Whether it has been shown a reading in this run.
    pub(super) fn is_taught(&self) -> bool {
        self.taught.is_some()
    }

    /// For each account, what one admission adds and for how many seconds.
    pub(super) fn costs_and_stays(&self) -> &[(f64, f64)] {
        let accounts = 0..self.forecaster.accounts().len();
        self.costs_and_stays
            .get_or_init(|| accounts.map(|at| self.forecaster.cost_and_stay(at)).collect())
    }

    /// Whether its last plan was for this goal, and for about as many requests a second.
    pub(super) fn has_plan_for(&self, goal: Option<Goal>, offered: f64) -> bool {
        self.last_look.is_some_and(|it| Some(it.goal) == goal && offered <= 1.5 * it.offered + 1.0)
    }

    /// Gives this router its part of each account's rate. It plans only if it has a `look`, which
    /// holds the requests offered per second; otherwise its last plan stands, if it has one.
    pub(super) fn budgets(
        &mut self,
        goal: Goal,
        under: Under<'_>,
        fleet: FleetPart,
        look: Option<f64>,
        is_unread: bool,
    ) -> Option<Vec<Budget>> {
        let (accounts, unit) = (self.forecaster.accounts(), fleet.unit());
        let mut budgets = vec![Budget::steady(Vec::new(), unit, 0.0); accounts.len()];
        let mut demand: Vec<_> = accounts
            .iter()
            .map(|it| Demand {
                goes_last: it.class == Class::HOT,
                is_hot: it.class == Class::HOT,
                is_measured: it.is_well_measured(),
                ..Demand::default()
            })
            .collect();
        for (&place, flow) in under.places.iter().zip(under.iter()) {
            let Some(at) = self.forecaster.account_of(flow.cost_class()) else { continue };
            budgets[at].flows.push(place);
            demand[at].offered += flow.demand(unit);
            demand[at].takeable += flow.demand(unit) * flow.last_opening.share_without(under.limit);
            if flow.is_gated_by_room(unit) {
                demand[at].burst = Some(flow.ttl().max(1.0));
            }
        }
        for (at, demand) in demand.iter_mut().enumerate() {
            let part = self.part(at, fleet).part;
            (demand.offered, demand.takeable) = (demand.offered / part, demand.takeable / part);
        }
        if let Some(offered) = look {
            self.last_look =
                Some(Look { plan: self.forecaster.plan(goal, &demand, is_unread), goal, offered });
            self.costs_and_stays.take();
        }
        let plan = self.last_look?.plan_for(goal);
        for (at, budget) in budgets.iter_mut().enumerate() {
            let part = self.part(at, fleet).part;
            (budget.rate, budget.peak) = (plan.rates[at] * part, plan.peaks[at] * part);
        }
        self.plan = Some(plan);
        Some(budgets)
    }

    fn part(&self, account: usize, fleet: FleetPart) -> FleetPart {
        fleet.for_class(&self.fleet, account, self.mix[account])
    }
}

impl Look {
    /// A lower goal cuts the rates at once. A higher one waits for the next look.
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

impl Traffic {
    fn add(&mut self, flow: &Flow) {
        self.rate += flow.steady.per_second();
        self.usual += flow.usual.0;
        self.requests += flow.steady.events();
    }
}

impl<'a> Under<'a> {
    pub(super) fn iter(self) -> impl Iterator<Item = &'a Flow> {
        self.places.iter().map(move |&at| &self.flows[at])
    }
}

/// A class has taken off when it has grown this many times as much as the others, and its rate
/// rests on this many requests.
const TAKE_OFF: f64 = 2.5;
const TAKE_OFF_REQUESTS: f64 = 20.0;
