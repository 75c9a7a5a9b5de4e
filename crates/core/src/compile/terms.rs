//! The values of a dCDN's limits. They change far more often than anything else in an
//! advertisement, and no table depends on them.

use std::sync::Arc;

use cdni_fci::{Advertisement, Metric, MetricRef};
use foldhash::{HashMap, HashSet};

use super::limit_spec::{identified, name};

/// The values of every limit of one advertisement, in order. Cloning is cheap.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Terms {
    pub(crate) limits: Arc<[Term]>,
    /// Every metric that is described, whether or not a limit refers to it.
    pub(crate) metrics: Arc<HashSet<MetricRef>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Term {
    identity: u64,
    name: Option<u64>,
    /// `None` when the limit could not be read.
    pub(crate) hard: Option<u64>,
    pub(crate) soft: Option<u64>,
    pub(crate) current: Option<u64>,
    /// How its telemetry is described; all absent when it is not.
    pub(crate) metric: Metric,
}

impl Terms {
    /// Those that an advertisement states.
    pub fn of(advertisement: &Advertisement) -> Self {
        let metrics = advertisement.metrics();
        let terms = identified(advertisement).map(|(limit, identity)| {
            let metric = limit.telemetry.as_ref().and_then(|wanted| metrics.get(wanted));
            Term {
                identity,
                name: name(limit.id.as_deref(), &limit.limit_type, limit.telemetry.as_ref()),
                hard: limit.hard,
                soft: limit.soft,
                current: limit.current,
                metric: metric.copied().cloned().unwrap_or_default(),
            }
        });
        Self { limits: terms.collect(), metrics: Arc::new(metrics.into_keys().collect()) }
    }

    /// The same limits, each with its later values if it can be told which are its own.
    pub(crate) fn updated(&self, later: &Self) -> Self {
        if self.limits.iter().map(|it| it.identity).eq(later.limits.iter().map(|it| it.identity)) {
            return later.clone();
        }
        let [by_identity, by_name] = [|it: &Term| Some(it.identity), |it: &Term| it.name].map(
            |key: fn(&Term) -> Option<u64>| {
                let mut sole = HashMap::default();
                for (key, term) in later.limits.iter().filter_map(|term| Some((key(term)?, term))) {
                    sole.entry(key).and_modify(|it| *it = None).or_insert(Some(term));
                }
                sole
            },
        );
        let updated = self.limits.iter().map(|term| {
            let named = term.name.and_then(|name| *by_name.get(&name)?);
            let later = named.or_else(|| *by_identity.get(&term.identity)?).unwrap_or(term);
            Term { identity: term.identity, name: term.name, ..later.clone() }
        });
        Self { limits: updated.collect(), metrics: later.metrics.clone() }
    }
}
