//! Polls telemetry in the formats that operators have, since no standard one exists.

mod counter;
mod exposition;
mod poller;
mod response;

use std::collections::BTreeMap;
use std::sync::Arc;

use cdni_fci::text::{nearest, quote};
use cdni_fci::{Advertisement, Finding, Findings, MetricRef};

pub(crate) use self::poller::Poller;
use self::poller::Wanted;
pub(crate) use self::response::parse_timestamp;
use crate::config::{Kind, Location, Sources, TelemetrySection};
use crate::control::hub::Hub;
use crate::sources::partner::{Allowance, not_followed};
use crate::sources::watch::Surroundings;

/// The pollers of one dCDN, by source id.
pub(crate) struct Pollers {
    hub: Arc<Hub>,
    surroundings: Surroundings,
    sources: Sources,
    running: BTreeMap<String, Poller>,
}

impl Pollers {
    /// Sources with a configured URL are polled at once, without waiting for an advertisement.
    pub(crate) fn new(
        hub: &Arc<Hub>,
        surroundings: &Surroundings,
        sources: &Sources,
        configured: &[TelemetrySection],
    ) -> Self {
        let mut pollers = Self {
            hub: hub.clone(),
            surroundings: surroundings.clone(),
            sources: sources.clone(),
            running: BTreeMap::new(),
        };
        for section in configured {
            section.url.iter().for_each(|location| pollers.start(section, location.clone()));
        }
        pollers
    }

    pub(crate) fn were_tried(&self) -> bool {
        self.running.values().all(Poller::was_tried)
    }

    /// Polls what the limits refer to, and follows advertised URLs where that is allowed.
    pub(crate) fn follow(
        &mut self,
        advertisement: &Advertisement,
        allowance: &mut Allowance,
        findings: &mut Findings,
    ) {
        let metrics = advertisement.metrics();
        let mut wanted: BTreeMap<&str, Wanted> = BTreeMap::new();
        let referred: Vec<_> =
            advertisement.limits().filter_map(|(_, limit)| limit.telemetry.as_ref()).collect();
        for &metric in &referred {
            let granularity = metrics.get(metric).and_then(|metric| metric.time_granularity);
            wanted
                .entry(&metric.source)
                .or_default()
                .insert(metric.metric.clone(), granularity.unwrap_or(0));
        }
        let known: Vec<_> = metrics.keys().chain(referred).collect();
        for section in &self.sources.telemetry {
            mismatches(section, &known, advertisement)
                .into_iter()
                .for_each(|finding| findings.push(finding));
        }
        let mut advertised = BTreeMap::new();
        for source in advertisement.telemetry_sources().filter(|it| wanted.contains_key(&*it.id)) {
            let configured =
                self.sources.telemetry.iter().find(|section| section.source == source.id);
            let section =
                configured.cloned().unwrap_or_else(|| TelemetrySection::by_default(&source.id));
            let Some(uri) =
                source.url().filter(|_| section.url.is_none() && section.kind != Kind::Push)
            else {
                continue;
            };
            match self.admit(uri).and_then(|location| allowance.take().map(|()| location)) {
                Ok(location) => _ = advertised.entry(&source.id).or_insert((section, location)),
                Err(why) => findings
                    .push(not_followed(uri, &why).with_cure("add a [[dcdn.telemetry]] with a url")),
            }
        }
        self.running.retain(|source, poller| {
            poller.is_configured()
                || advertised.get(source).is_some_and(|(_, at)| at == poller.location())
        });
        for (source, (section, location)) in advertised {
            if !self.running.contains_key(source) {
                self.start(&section, location);
            }
        }
        for (source, poller) in &self.running {
            poller.want(wanted.remove(&**source).unwrap_or_default());
        }
    }

    fn admit(&self, uri: &str) -> Result<Location, String> {
        // Traffic Control's sample, "example.com/telemetry1", would pass for a relative path.
        if !uri.contains("://") && !uri.starts_with('/') {
            return Err("it has no scheme".into());
        }
        self.surroundings.fetcher.admit(uri, None).map(Location::Url)
    }

    fn start(&mut self, section: &TelemetrySection, location: Location) {
        let poller =
            Poller::for_dcdn(&self.hub, &self.surroundings, &self.sources, section, location);
        self.running.insert(section.source.clone(), poller);
    }
}

/// A section that fits nothing in the advertisement would leave usage unknown without a word.
fn mismatches(
    section: &TelemetrySection,
    known: &[&MetricRef],
    advertisement: &Advertisement,
) -> Vec<Finding> {
    let warning = |message: String| {
        Finding::warning(format!("telemetry {}", quote(&section.source)), message)
    };
    let unknown = |what: &str, name: &str, known: Vec<&str>| {
        let cure = nearest(name, known.iter().copied()).or(known.first().copied());
        let cure =
            cure.map_or("remove it".into(), |meant| format!("did you mean {}?", quote(meant)));
        let message = format!("the {what} {} is not advertised", quote(name));
        (!known.contains(&name)).then(|| warning(message).with_cure(cure))
    };
    let sources = known.iter().map(|it| &*it.source).collect();
    if let Some(finding) = unknown("source", &section.source, sources) {
        return vec![finding];
    }
    let metrics = known.iter().filter(|it| it.source == section.source).map(|it| &*it.metric);
    let mut found: Vec<_> = section
        .metrics
        .keys()
        .filter_map(|name| unknown("metric", name, metrics.clone().collect()))
        .collect();
    let has_url = section.url.is_some()
        || advertisement
            .telemetry_sources()
            .any(|it| it.id == section.source && it.url().is_some());
    if !has_url && section.kind != Kind::Push {
        let finding = warning("no URL is configured or advertised".into());
        found.push(finding.with_cure("set url, or kind = \"push\""));
    }
    found
}

/// Reads a metric from a JSON or Prometheus body as a poller would, for fuzzing.
pub fn read_telemetry(body: &[u8], is_exposition: bool, metric: &str) -> Result<f64, String> {
    let response =
        response::Response::parse(if is_exposition { Kind::Prometheus } else { Kind::Json }, body)?;
    Ok(response.find(metric, &TelemetrySection::by_default(""))?.total())
}
