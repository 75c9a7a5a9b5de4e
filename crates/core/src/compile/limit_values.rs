//! The values of a dCDN's limits. They change far more often than anything else in an
//! advertisement, and no table depends on them.

use std::sync::Arc;
use std::time::Duration;

use cdni_fci::{Advertisement, Metric, MetricRef};
use foldhash::{HashMap, HashSet};

use super::limit_spec::{LimitSpec, contract_identity, identified, name};
use crate::{Action, ContractLimit, LimitChange, Override};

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
    /// `None` unless an override that has not ended is about it.
    pub(crate) overridden: Option<Arc<OverriddenLimit>>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct OverriddenLimit {
    /// Hard and soft, as they are advertised or configured.
    pub(crate) usual: (u64, Option<u64>),
    /// The name of the override in force.
    pub(crate) by: Option<Arc<str>>,
    /// In order, each lower than the one before.
    pub(crate) falls: Vec<Fall>,
}

/// Lower levels that a limit will have. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Fall {
    pub(crate) at: f64,
    /// For how long the higher levels hold with this being known.
    pub(crate) notice: f64,
    pub(crate) hard: u64,
    pub(crate) soft: Option<u64>,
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
                overridden: None,
            }
        });
        let contracted = contract.iter().map(|limit| {
            let described = limit.telemetry.as_ref().and_then(|wanted| metrics.get(wanted));
            let mut metric = described.copied().cloned().unwrap_or_default();
            metric.time_granularity = limit.granularity.or(metric.time_granularity);
            metric.latency = limit.latency.or(metric.latency);
            let (identity, hard) = (contract_identity(limit), Some(limit.hard));
            LimitValue {
                identity,
                name: None,
                hard,
                soft: limit.soft,
                current: None,
                metric,
                overridden: None,
            }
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

    /// With the levels that overrides give them `now`.
    pub(crate) fn overridden(
        self,
        specs: &[LimitSpec],
        overrides: &[Override],
        now: Duration,
    ) -> Self {
        if overrides.is_empty() {
            return self;
        }
        let limits = self.limits.iter().zip(specs).enumerate().map(|(at, (stated, spec))| {
            let changes = overrides.iter().filter_map(|it| match &it.action {
                Action::Limit(change) if *change.id == *spec.label => {
                    Some((it, self.levels_under(change, at, spec)?.ok()?))
                }
                _ => None,
            });
            stated.changed_by(&Vec::from_iter(changes), now)
        });
        Self { limits: limits.collect(), ..self }
    }

    /// The levels that a change gives one limit: never more than a dCDN advertises. `None` for a
    /// limit that cannot be read.
    pub(crate) fn levels_under(
        &self,
        change: &LimitChange,
        limit: usize,
        spec: &LimitSpec,
    ) -> Option<Result<(u64, Option<u64>), String>> {
        let usual = self.limits[limit].usual()?;
        Some(change.levels(&spec.limit_type, usual).map(|(hard, soft)| {
            if !self.is_advertised(limit) {
                return (hard, soft);
            }
            let (hard, soft) = (hard.min(usual.0), soft.into_iter().chain(usual.1).min());
            (hard, soft.filter(|&soft| soft < hard))
        }))
    }

    pub(crate) fn is_advertised(&self, limit: usize) -> bool {
        limit < self.limits.len() - self.contracted
    }
}

impl LimitValue {
    /// Hard and soft without any override.
    pub(crate) fn usual(&self) -> Option<(u64, Option<u64>)> {
        self.overridden.as_ref().map(|it| it.usual).or(self.hard.map(|hard| (hard, self.soft)))
    }

    pub(crate) fn falls(&self) -> &[Fall] {
        self.overridden.as_ref().map_or(&[], |it| &it.falls)
    }

    fn changed_by(&self, changes: &[(&Override, (u64, Option<u64>))], now: Duration) -> Self {
        let Some(usual) = self.usual().filter(|_| !changes.is_empty()) else { return self.clone() };
        let winner = |time| {
            changes.iter().filter(|it| it.0.is_active(time)).max_by_key(|it| it.0.precedence())
        };
        let levels = |time| winner(time).map_or(usual, |it| it.1);
        let turns = changes.iter().flat_map(|(it, _)| {
            [
                Some((it.from, it.ordered_at)),
                it.until.map(|until| (until, it.from.max(it.ordered_at))),
            ]
        });
        let mut turns = Vec::from_iter(turns.flatten().filter(|&(at, _)| at > now));
        turns.sort();
        let ((hard, soft), mut falls) = (levels(now), Vec::<Fall>::new());
        for (at, known_since) in turns {
            let (later, soft) = levels(at);
            if later < falls.last().map_or(hard, |it| it.hard) {
                let notice = at.saturating_sub(known_since).as_secs_f64();
                falls.push(Fall { at: at.as_secs_f64(), notice, hard: later, soft });
            }
        }
        let by = winner(now).map(|it| it.0.name.clone());
        let overridden = Some(Arc::new(OverriddenLimit { usual, by, falls }));
        Self { hard: Some(hard), soft, overridden, ..self.clone() }
    }
}
