//! Puts a reading on the meter: divides it among price regions, and notes how much of it steering has brought.

use std::ops::Range;

use crate::conditions::Conditions;
use crate::contract::Terms;
use crate::contract::tariff::Region;
use crate::demand::mix::Memory;
use crate::meter::span::{Part, QUARTER};
use crate::meter::{LONGEST_SILENCE, Meter};
use crate::plan::flow::{FlowModel, LoadCurve};
use crate::state::{BillingState, routed_name};

/// Where the viewers who are watching now have gone, by the latest decisions.
pub struct Attribution<'a> {
    terms: &'a Terms,
    now: f64,
    /// Of late, and their bytes per second.
    decisions: f64,
    demand: f64,
    accounts: Vec<Range<usize>>,
    /// For each account, the rate under the weights in force, and under the configured ones.
    steered: Vec<f64>,
    configured: Vec<f64>,
    /// The same as `steered` if no dCDN were full or out of service.
    unconstrained: Vec<f64>,
}

impl<'a> Attribution<'a> {
    /// It holds for some seconds or minutes.
    pub fn new(state: &BillingState, terms: &'a Terms, conditions: &Conditions) -> Self {
        let (now, groups) = (conditions.now, state.mix.groups(Memory::Recent, conditions.now));
        let capacities = conditions.dcdns.iter().map(|it| match it.is_in_service {
            true => it.capacity.unwrap_or(f64::INFINITY),
            false => 0.0,
        });
        let model = FlowModel::new(&groups, terms, capacities.collect());
        let decisions: f64 = groups.iter().map(|it| it.1).sum();
        let demand = present_demand(state, terms, decisions, now);
        let second = LoadCurve::new([(demand, 1.0)].into_iter());
        let configured = model.configured_shares();
        let shares =
            if terms.is_steered { state.plan.shares_at(&model, now) } else { configured.clone() };
        let unlimited = FlowModel::new(&groups, terms, vec![f64::INFINITY; terms.contracts.len()]);
        Self {
            terms,
            now,
            decisions,
            demand,
            steered: model.flows(&shares, &second).by_account,
            configured: model.flows(&configured, &second).by_account,
            unconstrained: unlimited
                .flows(&shares, &LoadCurve::new([(1.0, 1.0)].into_iter()))
                .by_account,
            accounts: model.accounts,
        }
    }

    /// Records how the decisions of the last so many seconds have divided, for the estimate of any gap.
    pub fn record_routing(&self, state: &mut BillingState, seconds: f64) {
        let contracts =
            self.terms.contracts.iter().zip(&self.accounts).filter(|_| self.decisions > 0.0);
        for (contract, accounts) in contracts {
            let part = |(region, at): (&Region, usize)| {
                let (steered, shifted) = match self.demand > 0.0 {
                    true => (
                        self.steered[at] / self.demand,
                        (self.steered[at] - self.configured[at]) / self.demand,
                    ),
                    false => (self.unconstrained[at], 0.0),
                };
                Part {
                    region: region.name.clone(),
                    bytes: steered * self.decisions,
                    shifted: shifted * self.decisions,
                }
            };
            let parts =
                Vec::from_iter(contract.tariff.regions.iter().zip(accounts.clone()).map(part));
            state
                .meters
                .entry(routed_name(&contract.dcdn))
                .or_default()
                .add(self.now - seconds..self.now, &parts);
        }
    }

    /// Records a contract's rate in some time. `measured` has the rate of each of its regions that has a
    /// metric of its own; the rest is divided among the others as the decisions are.
    pub fn record(
        &self,
        state: &mut BillingState,
        contract: usize,
        time: Range<f64>,
        rate: f64,
        measured: &[Option<f64>],
    ) {
        if time.end < self.now - BillingState::RETENTION {
            return;
        }
        let (accounts, own) = (self.accounts[contract].clone(), &self.terms.contracts[contract]);
        let measured = |region: usize| measured.get(region).copied().flatten();
        let regions = 0..accounts.len();
        // Readings are noisy, so the parts can come to more than the whole.
        let in_regions: f64 = regions.clone().filter_map(measured).sum();
        let (rest, scale) =
            if in_regions > rate { (0.0, rate / in_regions) } else { (rate - in_regions, 1.0) };
        let open = |flows: &[f64]| {
            let unmeasured = regions.clone().filter(|&it| measured(it).is_none());
            unmeasured.map(|it| flows[accounts.start + it]).sum::<f64>()
        };
        let flows = [&self.steered, &self.unconstrained].into_iter().find(|it| open(it) > 0.0);
        let parts = own.tariff.regions.iter().zip(accounts.clone()).enumerate().map(
            |(at, (region, account))| {
                let part = flows.map_or(f64::from(at == 0), |it| it[account] / open(it));
                Part {
                    region: region.name.clone(),
                    bytes: measured(at).map_or(rest * part, |it| it * scale),
                    shifted: self.steered[account] - self.configured[account],
                }
            },
        );
        let parts = Vec::from_iter(parts.filter(|it| it.bytes != 0.0 || it.shifted != 0.0));
        state.meters.entry(own.dcdn.clone()).or_default().add(time, &parts);
    }
}

/// The rate of all metered dCDNs when they were last all read, scaled by the decisions since then.
fn present_demand(state: &BillingState, terms: &Terms, decisions: f64, now: f64) -> f64 {
    let is_current = |it: &&Meter| it.end().is_some_and(|end| now - end < LONGEST_SILENCE);
    let meters =
        || terms.contracts.iter().filter_map(|it| state.meters.get(&it.dcdn)).filter(is_current);
    let then = meters().filter_map(Meter::end).fold(now, f64::min) - 1e-3;
    let read: f64 =
        meters().filter_map(|it| it.spans(0.0..then).next_back()).map(|it| it.rate()).sum();
    let routed = terms.contracts.iter().filter_map(|it| state.routed(&it.dcdn)?.rate_at(then));
    match routed.sum::<f64>() {
        before if before > 0.0 && now - then > QUARTER => read * decisions / before,
        _ => read,
    }
}
