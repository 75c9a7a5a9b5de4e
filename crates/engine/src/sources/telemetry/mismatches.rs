//! A section that fits nothing in the advertisement would leave usage unknown in silence.

use std::collections::{BTreeMap, BTreeSet};

use cdni_fci::text::{nearest, quote};
use cdni_fci::{Advertisement, Finding, MetricRef};

use crate::config::{TelemetryKind, TelemetrySection};

/// `known` are the metrics that the advertisement describes or refers to.
pub(super) fn mismatches<'a>(
    sections: &[TelemetrySection],
    known: impl Iterator<Item = &'a MetricRef>,
    advertisement: &Advertisement,
) -> Vec<Finding> {
    let mut by_source = BTreeMap::<&str, BTreeSet<&str>>::new();
    known.for_each(|it| _ = by_source.entry(&it.source).or_default().insert(&it.metric));
    let with_url = advertisement.telemetry_sources().filter(|it| it.url().is_some());
    let with_url: BTreeSet<&str> = with_url.map(|it| &*it.id).collect();
    let mut found = Vec::new();
    for section in sections {
        let place = format!("telemetry {}", quote(&section.source));
        let Some(metrics) = by_source.get(&*section.source) else {
            found.push(unknown(
                &place,
                "source",
                &section.source,
                by_source.keys().copied(),
                found.len(),
            ));
            continue;
        };
        for name in section.metrics.keys().filter(|name| !metrics.contains(name.as_str())) {
            found.push(unknown(&place, "metric", name, metrics.iter().copied(), found.len()));
        }
        if section.url.is_none()
            && !with_url.contains(&*section.source)
            && section.kind != TelemetryKind::Push
        {
            let finding = Finding::warning(place, "no URL is configured or advertised");
            found.push(finding.with_cure("set url, or kind = \"push\""));
        }
    }
    found
}

fn unknown<'a>(
    place: &str,
    what: &str,
    name: &str,
    mut known: impl Iterator<Item = &'a str> + Clone,
    earlier: usize,
) -> Finding {
    let finding = Finding::warning(place, format!("the {what} {} is not advertised", quote(name)));
    if earlier >= MOST_SUGGESTIONS {
        return finding;
    }
    let meant = nearest(name, known.clone()).or(known.next());
    finding.with_cure(
        meant.map_or("remove it".into(), |meant| format!("did you mean {}?", quote(meant))),
    )
}

/// Each takes a comparison with every name.
const MOST_SUGGESTIONS: usize = 20;
