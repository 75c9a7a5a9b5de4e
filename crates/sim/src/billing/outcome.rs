//! What a month came to, and many months together.

use serde::Serialize;

use super::network::Volumes;
use super::router::Findings;
use crate::scenario::Month;

/// One month under each rule.
#[derive(Clone, Debug, Serialize)]
pub struct MonthOutcome {
    /// The seed of its noise, and of its contracts if they are random.
    pub seed: u64,
    /// Null when no dCDN names one.
    pub currency: Option<String>,
    /// The names of the dCDNs.
    pub dcdns: Vec<String>,
    /// With `billing = "steer"`.
    pub steered: RuleBill,
    /// With the configured weights.
    pub configured: RuleBill,
    /// With all but the floors on the lowest price.
    pub cheapest_first: RuleBill,
    /// With the best plan for demand that is known in advance.
    pub hindsight: RuleBill,
    /// The greatest part of a commit that steering leaves unused, and the plan in hindsight fills.
    pub unused_commit: f64,
    /// The greatest error of a dCDN's meter, as a part of its true volume.
    pub meter_error: f64,
    /// The bill that was forecast halfway through the period.
    pub forecast_halfway: Option<f64>,
    /// What ucdn says that steering has saved.
    pub reported_saving: f64,
    /// The demand for which no dCDN has room under the configured weights. It is in no bill.
    pub fallback_bytes: f64,
}

/// What one rule came to.
#[derive(Clone, Debug, Serialize)]
pub struct RuleBill {
    /// The sum of the bills.
    pub cost: f64,
    /// For each dCDN.
    pub bytes: Vec<f64>,
    /// For each dCDN, what is left of its commit.
    pub unused_commit_bytes: Vec<f64>,
}

/// Many months. Bills are over that of the plan in hindsight, except where it says otherwise.
#[derive(Clone, Debug, Serialize)]
pub struct MonthSummary {
    /// With steering.
    pub median: f64,
    /// With steering.
    pub worst: f64,
    /// With steering, over the bill of the configured weights.
    pub worst_over_configured: f64,
    /// Of the configured weights.
    pub median_configured: f64,
    /// Of cheapest-first.
    pub median_cheapest_first: f64,
    /// The greatest in any month.
    pub unused_commit: f64,
    /// The same.
    pub meter_error: f64,
}

impl MonthOutcome {
    /// `volumes` are those of the rules, in the order of the fields.
    pub(super) fn of(
        month: &Month,
        seed: u64,
        fallback_bytes: f64,
        volumes: [Volumes; 4],
        findings: &Findings,
    ) -> Self {
        // What is left of a difference of large sums.
        let without_rounding = |bytes: f64| if bytes > 1e-6 * month.volume { bytes } else { 0.0 };
        let tariffs = || month.terms.contracts.iter().map(|it| &it.tariff);
        let [steered, configured, cheapest_first, hindsight] = volumes.map(|volumes| {
            let bytes = Vec::from_iter(volumes.iter().map(|it| it.iter().sum::<f64>()));
            RuleBill {
                cost: tariffs().zip(&volumes).map(|(tariff, it)| tariff.bill(it)).sum(),
                unused_commit_bytes: tariffs()
                    .zip(&bytes)
                    .map(|(it, bytes)| without_rounding(it.commit - bytes))
                    .collect(),
                bytes,
            }
        });
        let [unused, unreachable] = [&steered, &hindsight].map(|it| &it.unused_commit_bytes);
        // When demand cannot fill every commit, it may not matter which is left.
        let avoidable = (unused.iter().sum::<f64>() - unreachable.iter().sum::<f64>()).max(0.0);
        let reachable =
            tariffs().enumerate().filter(|(at, it)| unreachable[*at] < 1e-4 * it.commit);
        let unused_commit =
            reachable.map(|(at, it)| unused[at].min(avoidable) / it.commit).fold(0.0, f64::max);
        let errors = findings.at_the_end.dcdns.iter().zip(&steered.bytes);
        Self {
            seed,
            currency: month.terms.currency.clone(),
            dcdns: month.dcdns.iter().map(|it| it.name.clone()).collect(),
            unused_commit,
            meter_error: errors
                .map(|(it, bytes)| (it.bytes - bytes).abs() / bytes.max(1.0))
                .fold(0.0, f64::max),
            forecast_halfway: findings.halfway.as_ref().map(|it| it.forecast_cost),
            reported_saving: findings.at_the_end.saved,
            fallback_bytes: without_rounding(fallback_bytes),
            steered,
            configured,
            cheapest_first,
            hindsight,
        }
    }
}

impl RuleBill {
    /// Its cost over another's. Two bills of nothing are equal.
    pub fn over(&self, other: &Self) -> f64 {
        if self.cost == other.cost { 1.0 } else { self.cost / other.cost }
    }
}

impl MonthSummary {
    /// There must be at least one.
    pub fn of(months: &[MonthOutcome]) -> Self {
        let worst = |of: fn(&MonthOutcome) -> f64| months.iter().map(of).fold(0.0, f64::max);
        let median = |of: fn(&MonthOutcome) -> &RuleBill| {
            let mut ratios = Vec::from_iter(months.iter().map(|it| of(it).over(&it.hindsight)));
            ratios.sort_by(f64::total_cmp);
            ratios[ratios.len() / 2]
        };
        Self {
            median: median(|it| &it.steered),
            worst: worst(|it| it.steered.over(&it.hindsight)),
            worst_over_configured: worst(|it| it.steered.over(&it.configured)),
            median_configured: median(|it| &it.configured),
            median_cheapest_first: median(|it| &it.cheapest_first),
            unused_commit: worst(|it| it.unused_commit),
            meter_error: worst(|it| it.meter_error),
        }
    }
}
