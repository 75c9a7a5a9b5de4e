//! The values of a dCDN's limits. They change far more often than anything else in an
//! advertisement, and no table depends on them.

use std::sync::Arc;

use cdni_fci::{Advertisement, Metric, MetricRef};
use foldhash::{HashMap, HashSet};

use super::limit_spec::{contract_identity, identified, name};
use crate::ContractLimit;

/// The values of every limit of one advertisement, in order. Cloning is cheap.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LimitValues {
    pub(crate) limits: Arc<[LimitValue]>,
    /// Every metric that is described, whether or not a limit refers to it.
    pub(crate) metrics: Arc<HashSet<MetricRef>>,
    /// So many of the last limits are the contract's, which no advertisement changes.
    contracted: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LimitValue {
    identity: u64,
    name: Option<u64>,
    /// `None` when the limit could not be read.
    pub(crate) hard: Option<u64>,
    pub(crate) soft: Option<u64>,
    pub(crate) current: Option<u64>,
    /// How its telemetry is described; all absent when it is not.
    pub(crate) metric: Metric,
}

impl LimitValues {
    /// Those that an advertisement states.
    pub fn of(advertisement: &Advertisement) -> Self {
        Self::with_contract(advertisement, &[])
    }

    pub(super) fn with_contract(advertisement: &Advertisement, contract: &[ContractLimit]) -> Self {
        let metrics = advertisement.metrics();
        let limit_values = identified(advertisement).map(|(limit, identity)| {
            let metric = limit.telemetry.as_ref().and_then(|wanted| metrics.get(wanted));
            LimitValue {
                identity,
                name: name(limit.id.as_deref(), &limit.limit_type, limit.telemetry.as_ref()),
                hard: limit.hard,
                soft: limit.soft,
                current: limit.current,
                metric: metric.copied().cloned().unwrap_or_default(),
            }
        });
        let contracted = contract.iter().map(|limit| {
            let described = limit.telemetry.as_ref().and_then(|wanted| metrics.get(wanted));
            let mut metric = described.copied().cloned().unwrap_or_default();
            metric.time_granularity = limit.granularity.or(metric.time_granularity);
            metric.latency = limit.latency.or(metric.latency);
            let (identity, hard) = (contract_identity(limit), Some(limit.hard));
            LimitValue { identity, name: None, hard, soft: limit.soft, current: None, metric }
        });
        let limits = limit_values.chain(contracted).collect();
        Self {
            limits,
            metrics: Arc::new(metrics.into_keys().collect()),
            contracted: contract.len(),
        }
    }

    /// The same limits, each with its later values if it can be told which are its own.
    pub(crate) fn updated(&self, later: &Self) -> Self {
        let (advertised, contract) = self.limits.split_at(self.limits.len() - self.contracted);
        let with =
            |limits| Self { limits, metrics: later.metrics.clone(), contracted: self.contracted };
        if advertised.iter().map(|it| it.identity).eq(later.limits.iter().map(|it| it.identity)) {
            return with(match contract {
                [] => later.limits.clone(),
                _ => later.limits.iter().chain(contract).cloned().collect(),
            });
        }
        let [by_identity, by_name] =
            [|it: &LimitValue| Some(it.identity), |it: &LimitValue| it.name].map(
                |key: fn(&LimitValue) -> Option<u64>| {
                    let mut sole = HashMap::default();
                    for (key, stated) in
                        later.limits.iter().filter_map(|stated| Some((key(stated)?, stated)))
                    {
                        sole.entry(key).and_modify(|it| *it = None).or_insert(Some(stated));
                    }
                    sole
                },
            );
        let updated = self.limits.iter().map(|stated| {
            let named = stated.name.and_then(|name| *by_name.get(&name)?);
            let later = named.or_else(|| *by_identity.get(&stated.identity)?).unwrap_or(stated);
            LimitValue { identity: stated.identity, name: stated.name, ..later.clone() }
        });
        with(updated.collect())
    }
}
