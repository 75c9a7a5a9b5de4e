//! The rest of the period, and its expected bill under any shares.
//!
//! There are two stages with shares of their own: the first half of the time that is left, and the second.
//! The bill is the mean over scenarios, in which demand is lower or higher than forecast, and more so in the
//! second stage. So a commit is filled early, as far as the risk of overage allows. Where periods end on different days,
//! a third stage runs to the last of them.

use std::ops::Range;

use super::flow::{FlowModel, Flows, LoadCurve};
use crate::contract::Terms;
use crate::contract::tariff::Tariff;
use crate::demand::forecast::DemandForecast;

pub(crate) struct Outlook {
    pub(crate) model: FlowModel,
    pub(crate) stages: Vec<LoadCurve>,
    /// For each account, the part of all demand that it gets beyond what the model says.
    offsets: Vec<f64>,
    /// Those of the present periods come first, in the order of the contracts.
    bills: Vec<Bill>,
    /// Of a byte, to make costs comparable with the other aims of the search.
    typical_price: f64,
    /// Those of each stage under the configured weights.
    pub(crate) configured: Vec<StageFlows>,
}

/// Those of one stage in each scenario.
pub(crate) type StageFlows = [Flows; SCENARIOS.len()];

#[derive(Clone, Copy)]
struct Scenario {
    /// Demand over its forecast, in the first stage and in those after it.
    factors: [f64; 2],
    probability: f64,
    /// If not, the later stages have the configured weights, as when an outage or an override takes over.
    stays_steered: bool,
}

/// One period of one contract.
struct Bill {
    tariff: Tariff,
    accounts: Range<usize>,
    so_far: Vec<f64>,
    /// The part of each stage that lies in it.
    parts: Vec<f64>,
    /// The part of it that the stages reach. Its commit and its bands count in proportion.
    reached: f64,
    smoothing: f64,
}

impl Outlook {
    /// `so_far` has each contract's volumes in its present period.
    pub(crate) fn new(
        model: FlowModel,
        offsets: Vec<f64>,
        terms: &Terms,
        so_far: Vec<Vec<f64>>,
        forecast: &DemandForecast,
        now: f64,
    ) -> Self {
        let ends = Vec::from_iter(terms.contracts.iter().map(|it| it.cycle.period_at(now).end));
        let (first_end, last_end) =
            ends.iter().fold((f64::MAX, now), |all, &it| (all.0.min(it), all.1.max(it)));
        let cuts = [now, (now + first_end) / 2.0, first_end, last_end];
        let times = Vec::from_iter(
            cuts.array_windows().map(|&[from, until]| from..until).filter(|it| !it.is_empty()),
        );
        let stages =
            Vec::from_iter(times.iter().map(|it| LoadCurve::new(forecast.hours(it.clone()))));
        let bill = |at: usize, so_far, time: Range<f64>, reached| {
            let parts = Vec::from_iter(times.iter().zip(&stages).map(|(own, stage)| {
                let within = own.start.max(time.start)..own.end.min(time.end);
                if within == *own { 1.0 } else { forecast.bytes(within) / stage.bytes.max(1.0) }
            }));
            let bytes: f64 = parts.iter().zip(&stages).map(|(part, it)| part * it.bytes).sum();
            let (tariff, accounts) =
                (terms.contracts[at].tariff.clone(), model.accounts[at].clone());
            Bill {
                tariff,
                accounts,
                so_far,
                parts,
                reached,
                smoothing: SMOOTHING * bytes / reached,
            }
        };
        let mut bills = Vec::from_iter(
            so_far.into_iter().enumerate().map(|(at, it)| bill(at, it, now..ends[at], 1.0)),
        );
        for (at, &end) in ends.iter().enumerate().filter(|(_, end)| **end < last_end) {
            let reached = (last_end - end) / (terms.contracts[at].cycle.period_at(end).end - end);
            bills.push(bill(at, vec![0.0; model.accounts[at].len()], end..last_end, reached));
        }
        let prices =
            terms.contracts.iter().flat_map(|it| it.tariff.prices()).filter(|&it| it > 0.0);
        let (count, sum) = prices.fold((0.0, 0.0), |all, it| (all.0 + 1.0, all.1 + it));
        let typical_price = if count > 0.0 { sum / count } else { 1.0 };
        let mut outlook =
            Self { model, stages, offsets, bills, typical_price, configured: Vec::new() };
        let shares = outlook.model.configured_shares();
        outlook.configured =
            (0..outlook.stages.len()).map(|it| outlook.flows(it, &shares)).collect();
        outlook
    }

    pub(crate) fn bytes(&self) -> f64 {
        self.stages.iter().map(|it| it.bytes).sum::<f64>().max(1.0)
    }

    /// Whether a discount for volume can give the cost more than one minimum.
    pub(crate) fn has_discounts(&self) -> bool {
        self.bills.iter().any(|it| it.tariff.is_graduated())
    }

    pub(crate) fn flows(&self, stage: usize, shares: &[f64]) -> StageFlows {
        let (curve, factors) = (&self.stages[stage], SCENARIOS.map(|it| it.factors[stage.min(1)]));
        let mut all = self.model.flows_at(shares, curve, factors);
        for (flows, factor) in all.iter_mut().zip(factors) {
            let accounts = flows.by_account.iter_mut().zip(&self.offsets);
            accounts.for_each(|(it, offset)| *it += offset * factor * curve.bytes);
        }
        all
    }

    /// What a contract's accounts are forecast to get in the rest of its present period.
    pub(crate) fn to_come(&self, contract: usize, flows: &[StageFlows]) -> Vec<f64> {
        let Bill { accounts, parts, .. } = &self.bills[contract];
        let of_account = |at: usize| {
            flows.iter().zip(parts).map(|(it, part)| part * it[0].by_account[at]).sum::<f64>()
        };
        accounts.clone().map(|at| of_account(at).max(0.0)).collect()
    }

    /// The expected bills, in units of all the demand to come at a typical price.
    pub(crate) fn cost(&self, flows: &[StageFlows]) -> f64 {
        let (mut expected, mut volumes) = (0.0, Vec::new());
        for (at, scenario) in SCENARIOS.iter().enumerate() {
            let stages = || {
                let both = flows.iter().zip(&self.configured).enumerate();
                both.map(|(stage, (own, configured))| {
                    if stage == 0 || scenario.stays_steered { &own[at] } else { &configured[at] }
                })
            };
            let overflow =
                stages().zip(&self.configured).map(|(it, usual)| it.overflow - usual[at].overflow);
            let mut cost = OVERFLOW_PRICE * self.typical_price * overflow.sum::<f64>().max(0.0);
            for bill in &self.bills {
                volumes.clone_from(&bill.so_far);
                for (flows, part) in stages().zip(&bill.parts) {
                    let (added, scale) =
                        (&flows.by_account[bill.accounts.clone()], part / bill.reached);
                    volumes.iter_mut().zip(added).for_each(|(it, bytes)| *it += scale * bytes);
                }
                cost += bill.reached * bill.tariff.smoothed_bill(&volumes, bill.smoothing);
            }
            expected += scenario.probability * cost;
        }
        expected / (self.typical_price * self.bytes())
    }
}

/// The first is the forecast.
const SCENARIOS: [Scenario; 6] = [
    Scenario { factors: [1.0, 1.0], probability: 0.34, stays_steered: true },
    Scenario { factors: [0.8, 0.2], probability: 0.15, stays_steered: true },
    Scenario { factors: [0.9, 0.6], probability: 0.18, stays_steered: true },
    Scenario { factors: [1.1, 1.5], probability: 0.18, stays_steered: true },
    Scenario { factors: [1.4, 3.0], probability: 0.05, stays_steered: true },
    Scenario { factors: [1.0, 1.0], probability: 0.1, stays_steered: false },
];
/// A part of the demand to come in a period.
const SMOOTHING: f64 = 0.02;
/// In typical prices. No saving is worth sending more viewers to the fallback.
const OVERFLOW_PRICE: f64 = 50.0;
