//! What has been delegated to each dCDN, counting nothing twice (RFC 9808 §2.1).

use std::collections::BTreeMap;
use std::time::Duration;

use cdni_fci::MetricRef;

use super::Controller;
use super::dcdn::DcdnControl;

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

impl Controller {
    /// The measures of every dCDN. One that several limits share is given once, and one whose
    /// footprint lies within another's of the same type is left out.
    pub fn usage(&self, now: Duration) -> Vec<Usage> {
        self.dcdns.iter().flat_map(|dcdn| dcdn.usage(now.as_secs_f64())).collect()
    }
}

impl DcdnControl {
    fn usage(&self, now: f64) -> Vec<Usage> {
        let mut measures: BTreeMap<_, (Usage, Vec<usize>)> = BTreeMap::new();
        for (at, spec) in self.compiled.limits.iter().enumerate() {
            let limit = &spec.advertised;
            let key = (&limit.limit_type, limit.telemetry.as_ref().ok_or(at));
            measures.entry(key).or_insert_with(|| (self.measure(at, now), Vec::new())).1.push(at);
        }
        // A whole is at least as large as its part, so it comes first.
        let mut measures: Vec<_> = measures.into_values().collect();
        measures
            .sort_by(|(a, _), (b, _)| b.value.unwrap_or(-1.0).total_cmp(&a.value.unwrap_or(-1.0)));
        let covers = |outer: &[usize], inner: &[usize]| {
            inner
                .iter()
                .all(|&at| outer.iter().any(|&wide| self.compiled.limits[at].is_within(wide)))
        };
        let mut counted: Vec<(Usage, Vec<usize>)> = Vec::new();
        for (usage, limits) in measures {
            let same_type = |other: &Usage| other.limit_type == usage.limit_type;
            let twin =
                counted.iter_mut().find(|(other, wide)| same_type(other) && covers(wide, &limits));
            match twin {
                // Of two measures of the same clients, a fresh one is the better.
                Some(twin)
                    if twin.0.stale
                        && !usage.stale
                        && usage.value.is_some()
                        && covers(&limits, &twin.1) =>
                {
                    *twin = (usage, limits);
                }
                Some(_) => {}
                None => {
                    // Readings are not taken together, so a part can seem larger than its whole.
                    let has_value = usage.value.is_some();
                    counted.retain(|(other, part)| {
                        !(has_value && same_type(other) && covers(&limits, part))
                    });
                    counted.push((usage, limits));
                }
            }
        }
        counted.into_iter().map(|(usage, _)| usage).filter(|u| !u.limit_type.is_empty()).collect()
    }

    fn measure(&self, limit: usize, now: f64) -> Usage {
        let context = self.context(limit, now);
        let known = self.limits[limit].usage.map(|(_, usage)| usage);
        let value = known.or(context.reading.map(|reading| reading.value));
        let lapsed =
            matches!(self.validity, super::Validity::Until(end) if now >= end.as_secs_f64());
        let is_inline = matches!(self.limits[limit].usage, Some((super::UsageSource::Inline, _)));
        Usage {
            dcdn: self.name().to_owned(),
            limit_type: context.spec.advertised.limit_type.clone(),
            metric: context.spec.advertised.telemetry.clone(),
            limit: context.spec.label().to_owned(),
            value,
            stale: value.is_some() && (known.is_none() || (is_inline && lapsed)),
        }
    }
}
