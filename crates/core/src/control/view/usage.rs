//! What has been delegated to each dCDN, counting nothing twice (RFC 9808 §2.1).

use std::collections::{BTreeMap, BTreeSet};

use cdni_fci::MetricRef;

use super::{ControlView, DcdnSummary, UsageSource};
use crate::compile::LimitSpec;
use crate::control::Validity;

/// One measure that counts towards a dCDN's usage.
#[derive(Clone, Debug, PartialEq)]
pub struct Usage {
    /// The dCDN.
    pub dcdn: String,
    /// Such as `egress`.
    pub limit_type: String,
    /// The telemetry metric, unless it is an inline value or our own count.
    pub metric: Option<MetricRef>,
    /// The id of the first limit that it measures.
    pub limit: String,
    /// `None` when there has never been a reading.
    pub value: Option<f64>,
    /// Whether the value is past its time.
    pub stale: bool,
}

/// The measures of one dCDN, and which of them count so far.
pub(super) struct Count<'a> {
    specs: &'a [LimitSpec],
    /// Each with the limits that it measures.
    measures: Vec<(Usage, Vec<usize>)>,
    measure_of_limit: Vec<usize>,
    counted: BTreeSet<usize>,
}

impl ControlView {
    /// The measures of every dCDN. One that several limits share is given once, and one whose
    /// footprint lies within another's of the same type is left out.
    pub fn usage(&self) -> Vec<Usage> {
        let measures = self.dcdns.iter().flat_map(|it| Count::new(it, self.now).without_parts());
        measures.map(|(usage, _)| usage).collect()
    }
}

impl<'a> Count<'a> {
    pub(super) fn new(dcdn: &'a DcdnSummary, now: f64) -> Self {
        let (specs, mut measures) = (&dcdn.inputs.compiled.limits, BTreeMap::new());
        for (at, spec) in specs.iter().enumerate() {
            let key = (&spec.limit_type, spec.telemetry.as_ref().ok_or(at));
            measures.entry(key).or_insert_with(|| (dcdn.measure(at, now), Vec::new())).1.push(at);
        }
        // A whole is at least as large as its part, so it comes first.
        let mut measures: Vec<_> = measures.into_values().collect();
        measures
            .sort_by(|(a, _), (b, _)| b.value.unwrap_or(-1.0).total_cmp(&a.value.unwrap_or(-1.0)));
        let mut measure_of_limit = vec![0; specs.len()];
        for (measure, (_, limits)) in measures.iter().enumerate() {
            limits.iter().for_each(|&limit| measure_of_limit[limit] = measure);
        }
        Self { specs, measures, measure_of_limit, counted: BTreeSet::new() }
    }

    /// Each with the limits that it measures.
    pub(super) fn without_parts(mut self) -> Vec<(Usage, Vec<usize>)> {
        for at in 0..self.measures.len() {
            let Some(whole) = self.wholes(at).next() else {
                self.counted.insert(at);
                continue;
            };
            // Of two measures of the same clients, a fresh one is the better.
            let (usage, other) = (&self.measures[at].0, &self.measures[whole].0);
            if other.stale && !usage.stale && usage.value.is_some() && self.covers(at, whole) {
                self.counted.remove(&whole);
                self.counted.insert(at);
            }
        }
        // Readings are not taken together, so a part can seem larger than its whole.
        let is_part =
            |at: usize| self.wholes(at).any(|it| it > at && self.measures[it].0.value.is_some());
        let wholes = self.counted.iter().filter(|&&at| !is_part(at)).map(|&at| &self.measures[at]);
        wholes.filter(|(usage, _)| !usage.limit_type.is_empty()).cloned().collect()
    }

    /// The counted measures that cover one. It goes through the shorter of two lists that hold them.
    fn wholes(&self, part: usize) -> impl Iterator<Item = usize> + use<'_> {
        let enclosing =
            self.measures[part].1.iter().find_map(|&at| self.specs[at].enclosing.as_deref());
        let enclosing = enclosing.filter(|limits| limits.len() < self.counted.len());
        let by_limits =
            enclosing.into_iter().flatten().map(|&at| self.measure_of_limit[at as usize]);
        let all = enclosing.is_none().then_some(&self.counted).into_iter().flatten().copied();
        by_limits.chain(all).filter(move |it| self.counted.contains(it) && self.covers(*it, part))
    }

    fn covers(&self, whole: usize, part: usize) -> bool {
        let [(whole, outer), (part, inner)] = [whole, part].map(|at| &self.measures[at]);
        whole.limit_type == part.limit_type
            && inner.iter().all(|&at| outer.iter().any(|&wide| self.specs[at].is_within(wide)))
    }
}

impl DcdnSummary {
    fn measure(&self, limit: usize, now: f64) -> Usage {
        let (context, known) = (self.inputs.context(limit, now), self.limits[limit].usage);
        let value = known.map(|(_, usage)| usage).or(context.reading.map(|reading| reading.value));
        let lapsed = matches!(self.validity, Validity::Until(end) if now >= end.as_secs_f64());
        let is_inline = matches!(known, Some((UsageSource::Inline, _)));
        Usage {
            dcdn: context.policy.name.clone(),
            limit_type: context.spec.limit_type.clone(),
            metric: context.spec.telemetry.clone(),
            limit: context.spec.label.to_string(),
            value,
            stale: value.is_some() && (known.is_none() || (is_inline && lapsed)),
        }
    }
}
