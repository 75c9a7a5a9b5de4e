//! The rest of the period, and its expected bill under any shares.
//!
//! There are two stages with shares of their own: the first half of the time that is left, and the second.
//! The bill is the mean over scenarios, in which demand is lower or higher than forecast, and more so in the
//! second stage. So a commit is filled early, as far as the risk of overage allows. Where periods end on
//! different days, a third stage runs to the last of them.

use std::ops::Range;

use super::flow::{FlowModel, Flows, LoadCurve};
use crate::contract::Terms;
use crate::contract::tariff::{Tariff, positive_part};
use crate::demand::forecast::DemandForecast;
use crate::meter::timeline::Volume;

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
    /// In each scenario, had the configured weights held for the whole period.
    configured_bills: [f64; SCENARIOS.len()],
}

/// Those of one stage in each scenario.
pub(crate) type StageFlows = [Flows; SCENARIOS.len()];

#[derive(Clone, Copy)]
struct Scenario {
    /// Demand over its forecast, in the first stage and in those after it.
    factors: [f64; 2],
    probability: f64,
}

/// One period of one contract.
struct Bill {
    tariff: Tariff,
    accounts: Range<usize>,
    so_far: Vec<f64>,
    /// The same under the configured weights.
    unsteered: Vec<f64>,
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
        so_far: &[&Volume],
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
        let bill = |at: usize, so_far: &Volume, time: Range<f64>, reached| {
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
                so_far: so_far.bytes.clone(),
                unsteered: so_far.unsteered(),
                parts,
                reached,
                smoothing: SMOOTHING * bytes / reached,
            }
        };
        let mut bills = Vec::from_iter(
            so_far.iter().enumerate().map(|(at, it)| bill(at, it, now..ends[at], 1.0)),
        );
        for (at, &end) in ends.iter().enumerate().filter(|(_, end)| **end < last_end) {
            let reached = (last_end - end) / (terms.contracts[at].cycle.period_at(end).end - end);
            bills.push(bill(
                at,
                &Volume::none(&terms.contracts[at].tariff),
                end..last_end,
                reached,
            ));
        }
        let prices =
            terms.contracts.iter().flat_map(|it| it.tariff.prices()).filter(|&it| it > 0.0);
        let (count, sum) = prices.fold((0.0, 0.0), |all, it| (all.0 + 1.0, all.1 + it));
        let typical_price = if count > 0.0 { sum / count } else { 1.0 };
        let mut outlook = Self {
            model,
            stages,
            offsets,
            bills,
            typical_price,
            configured: Vec::new(),
            configured_bills: Default::default(),
        };
        let shares = outlook.model.configured_shares();
        outlook.configured =
            (0..outlook.stages.len()).map(|it| outlook.flows(it, &shares)).collect();
        outlook.configured_bills =
            std::array::from_fn(|at| outlook.bill(at, &outlook.configured, |it| &it.unsteered));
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

    /// The expected bills with their penalties, in units of all the demand to come at a typical price.
    pub(crate) fn cost(&self, flows: &[StageFlows]) -> f64 {
        let of_scenario = |(at, scenario): (usize, &Scenario)| {
            let stages = flows.iter().zip(&self.configured);
            let overflow: f64 =
                stages.map(|(own, usual)| own[at].overflow - usual[at].overflow).sum();
            let (bill, usual) = (self.bill(at, flows, |it| &it.so_far), self.configured_bills[at]);
            let margin = MARGIN * usual;
            scenario.probability
                * (bill
                    + RISK_AVERSION * positive_part(bill - usual - margin, margin)
                    + OVERFLOW_PRICE * self.typical_price * overflow.max(0.0))
        };
        SCENARIOS.iter().enumerate().map(of_scenario).sum::<f64>()
            / (self.typical_price * self.bytes())
    }

    /// The sum of all bills in one scenario.
    fn bill(&self, scenario: usize, flows: &[StageFlows], so_far: fn(&Bill) -> &Vec<f64>) -> f64 {
        let mut volumes = Vec::new();
        let of_period = |bill: &Bill| {
            volumes.clone_from(so_far(bill));
            for (flows, part) in flows.iter().zip(&bill.parts) {
                let (added, scale) =
                    (&flows[scenario].by_account[bill.accounts.clone()], part / bill.reached);
                volumes.iter_mut().zip(added).for_each(|(it, bytes)| *it += scale * bytes);
            }
            bill.reached * bill.tariff.smoothed_bill(&volumes, bill.smoothing)
        };
        self.bills.iter().map(of_period).sum()
    }
}

/// The first is the forecast.
const SCENARIOS: [Scenario; 5] = [
    Scenario { factors: [1.0, 1.0], probability: 0.4 },
    Scenario { factors: [0.8, 0.2], probability: 0.15 },
    Scenario { factors: [0.9, 0.6], probability: 0.2 },
    Scenario { factors: [1.1, 1.5], probability: 0.2 },
    Scenario { factors: [1.4, 3.0], probability: 0.05 },
];
/// A part of the demand to come in a period.
const SMOOTHING: f64 = 0.02;
/// In typical prices. No saving is worth sending more viewers to the fallback.
const OVERFLOW_PRICE: f64 = 50.0;
/// What a scenario costs beyond the configured weights counts so many times more (downside risk).
const RISK_AVERSION: f64 = 5.0;
/// The part of that bill over which the penalty sets in, so that it has a gradient.
const MARGIN: f64 = 0.003;
