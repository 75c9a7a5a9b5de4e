//! A whole advertisement: its envelopes, and the rules that span capabilities.

use std::collections::{HashMap, HashSet};

use crate::alto_meta::{self, VersionTag};
use crate::json::{Node, read_document};
use crate::quoting::quote;
use crate::{
    Capability, CapabilityValue, CapacityLimit, Finding, Findings, Footprint, Metric, MetricRef,
    Parsed, TelemetrySource,
};

/// What a dCDN says about where it can serve and how much it can take.
///
/// It serialises in the standard form of RFC 8008, whatever form it was read from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Advertisement {
    /// The capabilities of the types that are known here, in document order.
    pub capabilities: Vec<Capability>,
    /// The versions of the ALTO resources that it relies on.
    pub dependent_tags: Vec<VersionTag>,
}

impl Advertisement {
    /// Reads `{"capabilities": […]}`, an ALTO CDNI advertisement, or a bare array.
    pub fn parse(bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        read_document(bytes, Self::read)
    }

    /// Every capacity limit, with the capability that holds it.
    pub fn limits(&self) -> impl Iterator<Item = (&Capability, &CapacityLimit)> {
        self.capabilities.iter().flat_map(|capability| {
            let limits = match &capability.value {
                CapabilityValue::CapacityLimits(limits) => &limits[..],
                _ => &[],
            };
            limits.iter().map(move |limit| (capability, limit))
        })
    }

    /// Every telemetry source.
    pub fn telemetry_sources(&self) -> impl Iterator<Item = &TelemetrySource> {
        self.capabilities.iter().flat_map(|capability| match &capability.value {
            CapabilityValue::Telemetry(sources) => &sources[..],
            _ => &[],
        })
    }

    /// Every metric by its reference. Of two sources with one id, the first counts.
    pub fn metrics(&self) -> HashMap<MetricRef, &Metric> {
        let mut metrics = HashMap::new();
        for source in self.telemetry_sources() {
            for metric in &source.metrics {
                metrics.entry(MetricRef::new(&source.id, &metric.name)).or_insert(metric);
            }
        }
        metrics
    }

    /// Every footprint object, the members of unions included.
    pub fn footprints(&self) -> impl Iterator<Item = &Footprint> {
        let lists = self.capabilities.iter().flat_map(|capability| &capability.footprints);
        lists.flat_map(Footprint::and_members)
    }

    pub(crate) fn read(root: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let root = root.under("RFC 8008 §5.3.1");
        let mut advertisement = Self::default();
        if root.is_array() {
            let cure = "wrap it as {\"capabilities\": […]}";
            findings.push(root.warning("the document is a bare array", cure));
            for element in root.each() {
                match element.get("capabilities") {
                    Some(list) => advertisement.read_list(&list, findings)?,
                    None => advertisement.capabilities.extend(Capability::read(&element, findings)),
                }
            }
        } else if let Some(body) = root.get("cdni-advertisement") {
            let body = body.under("RFC 9241 §3.6");
            advertisement.read_list(&body.require("capabilities-with-footprints")?, findings)?;
            advertisement.dependent_tags = alto_meta::dependent_tags(&root, findings);
        } else if let Some(list) = root.get("capabilities") {
            advertisement.read_list(&list, findings)?;
        } else {
            alto_meta::refuse_error(&root)?;
            // The SVTA makes the member optional. Any other object is more likely an error page,
            // and reading that as an empty advertisement would stop all delegation.
            if !root.is_object() || root.members().any(|(name, _)| name != "capabilities") {
                let cure = "an advertisement has \"capabilities\" or \"cdni-advertisement\"";
                return Err(root.error("the document is not an advertisement", cure));
            }
        }
        // With nothing known in it, a broken list is no evidence that the dCDN offers nothing.
        if let Some(error) = findings.iter().find(|found| found.severity == crate::Severity::Error)
            && advertisement.capabilities.is_empty()
        {
            return Err(error.clone());
        }
        advertisement.check_ids(findings);
        advertisement.check_references(findings);
        Ok(advertisement)
    }

    fn read_list(&mut self, list: &Node<'_>, findings: &mut Findings) -> Result<(), Finding> {
        if !list.is_array() && list.get("capability-type").is_none() {
            return Err(list.mistyped("an array of capabilities"));
        }
        for node in list.list(findings) {
            self.capabilities.extend(Capability::read(&node, findings));
        }
        Ok(())
    }

    fn check_ids(&self, findings: &mut Findings) {
        let mut check = |seen: &mut HashSet<String>, id: &str, path: &str, section| {
            if !seen.insert(id.to_owned()) {
                let finding = Finding::error(path, format!("the id {} is used twice", quote(id)));
                findings.push(finding.citing(section).with_cure("give each its own id"));
            }
        };
        let (mut sources, mut limits) = (HashSet::new(), HashSet::new());
        for source in self.telemetry_sources() {
            check(&mut sources, &source.id, &source.path, "RFC 9808 §2.1.1");
        }
        for (_, limit) in self.limits() {
            if let Some(id) = &limit.id {
                check(&mut limits, id, &limit.path, "RFC 9808 §2.2.1");
            }
        }
    }

    fn check_references(&self, findings: &mut Findings) {
        let metrics = self.metrics();
        let sources: HashSet<&str> = self.telemetry_sources().map(|source| &*source.id).collect();
        for (_, limit) in self.limits() {
            let Some(wanted) = limit.telemetry.as_ref().filter(|r| !metrics.contains_key(r)) else {
                continue;
            };
            let source = quote(&wanted.source);
            let message = match sources.contains(&*wanted.source) {
                true => format!("the source {source} has no metric {}", quote(&wanted.metric)),
                false => format!("no telemetry source {source} is advertised"),
            };
            findings.push(
                Finding::error(format!("{}.telemetry-source", limit.path), message)
                    .citing("RFC 9808 §2.2.1.2")
                    .with_cure("advertise it in FCI.Telemetry, or mend the reference"),
            );
        }
    }
}
