//! Puts a reading on the meter: divides it among price regions, and notes how much of it steering has brought.

use std::ops::Range;

use crate::HOUR;
use crate::conditions::Conditions;
use crate::contract::Terms;
use crate::demand::mix::Memory;
use crate::meter::span::Part;
use crate::plan::flow::{FlowModel, LoadCurve};
use crate::state::BillingState;

/// Where the viewers who are watching now have gone, by the latest decisions.
pub struct Attribution<'a> {
    terms: &'a Terms,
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
        let meters = terms.contracts.iter().filter_map(|it| state.meters.get(&it.dcdn));
        let latest = meters.filter_map(|it| it.spans(now - 2.0 * HOUR..now).next_back());
        let second = LoadCurve::new([(latest.map(|it| it.rate()).sum(), 1.0)].into_iter());
        let configured = model.configured_shares();
        let shares =
            if terms.is_steered { state.plan.shares_at(&model, now) } else { configured.clone() };
        let unlimited = FlowModel::new(&groups, terms, vec![f64::INFINITY; terms.contracts.len()]);
        Self {
            terms,
            steered: model.flows(&shares, &second).by_account,
            configured: model.flows(&configured, &second).by_account,
            unconstrained: unlimited
                .flows(&shares, &LoadCurve::new([(1.0, 1.0)].into_iter()))
                .by_account,
            accounts: model.accounts,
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
