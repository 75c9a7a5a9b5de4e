//! `FCI.Telemetry` (RFC 9808 §2.1).

use std::collections::HashSet;

use serde::Serialize;

use crate::json::Node;
use crate::quoting::quote;
use crate::{Finding, Findings};

/// A set of metrics that the dCDN makes available.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TelemetrySource {
    /// Where it stands in the document.
    #[serde(skip)]
    pub path: String,
    /// The name by which limits refer to it.
    pub id: String,
    /// `generic` is the only registered type.
    #[serde(rename = "type")]
    pub source_type: String,
    /// What it measures.
    pub metrics: Vec<Metric>,
    /// Opaque by the RFC; in practice it holds a `url`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub configuration: Option<serde_json::Value>,
}

/// One measure of a [`TelemetrySource`] (RFC 9808 §2.1.1.2).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Metric {
    /// Unique within the source.
    pub name: String,
    /// The seconds that one value stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_granularity: Option<u64>,
    /// The percentile over that time, up to 100; `None` is the mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_percentile: Option<u64>,
    /// The seconds by which values are behind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency: Option<u64>,
}

impl TelemetrySource {
    /// The `configuration.url`, where Apache Traffic Control puts the address of the data.
    pub fn url(&self) -> Option<&str> {
        self.configuration
            .as_ref()?
            .get("url")?
            .as_str()
            .map(str::trim)
            .filter(|url| !url.is_empty())
    }

    pub(crate) fn read_all(value: &Node<'_>, findings: &mut Findings) -> Vec<Self> {
        let mut sources = Vec::new();
        for holder in value.each() {
            let Some(list) = findings.keep(holder.require("sources")) else { continue };
            for node in list.under("RFC 9808 §2.1.1").list(findings) {
                let source = Self::read(&node, findings);
                sources.extend(findings.keep(source));
            }
        }
        sources
    }

    fn read(node: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let id = node.required_string("id")?;
        let source_type = findings.keep(node.required_string("type")).unwrap_or("generic".into());
        if source_type != "generic" {
            let message = format!("{} is not a registered source type", quote(&source_type));
            findings.push(node.under("RFC 9808 §2.1.1.1").warning(message, "write \"generic\""));
        }
        let configuration = node.get("configuration");
        let configuration = configuration
            .filter(|object| findings.keep(object.expect_object()).is_some())
            .map(Node::to_value);

        let mut metrics = Vec::new();
        let mut names = HashSet::new();
        for entry in node.require("metrics")?.under("RFC 9808 §2.1.1.2").list(findings) {
            let metric = Metric::read(&entry, findings);
            let Some(metric) = findings.keep(metric) else { continue };
            if names.insert(metric.name.clone()) {
                metrics.push(metric);
            } else {
                let message = format!("the source has two metrics named {}", quote(&metric.name));
                findings.push(entry.error(message, "rename one: the first is used"));
            }
        }
        Ok(Self { path: node.to_string(), id, source_type, metrics, configuration })
    }
}

impl Metric {
    fn read(node: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let name = node.required_string("name")?;
        let mut number = |member| {
            let number = node.optional_unsigned(member, findings);
            findings.keep(number).flatten()
        };
        let time_granularity = number("time-granularity");
        let latency = number("latency");
        let mut data_percentile = number("data-percentile");
        if let Some(percentile) = data_percentile.take_if(|percentile| *percentile > 100) {
            let message = format!("data-percentile is {percentile}; the mean is assumed");
            findings.push(node.error(message, "write a percentile from 0 to 100"));
        }
        Ok(Self { name, time_granularity, data_percentile, latency })
    }
}
