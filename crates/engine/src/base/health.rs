//! How each source is doing, for status, logs and metrics.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use cdni_fci::{Finding, Findings, Severity};
use serde::Serialize;

use crate::base::clock;
use crate::base::failure::Failure;
use crate::base::task::lock;

/// One document or telemetry source.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct SourceStatus {
    /// The dCDN that it belongs to; null for the operator's own.
    pub dcdn: Option<String>,
    /// `advertisement`, `named-footprints`, `footprint`, `geofeed`, `network-map`, `telemetry`,
    /// `references`, `compile`, `geo`, `state` or `fleet`.
    pub kind: &'static str,
    /// The file or URL, without any query.
    pub location: String,
    /// Seconds since it last succeeded; null when it never has.
    pub age: Option<f64>,
    /// Why the last attempt failed; null when it succeeded.
    pub error: Option<String>,
    /// What was wrong in the content that is in use.
    pub warnings: Vec<String>,
}

/// Every source that some task still tends.
#[derive(Clone, Default)]
pub(crate) struct Register(Arc<Mutex<Vec<Weak<Health>>>>);

pub(crate) struct Health(Mutex<Record>);

struct Record {
    status: SourceStatus,
    succeeded: Option<Duration>,
    findings: Findings,
    /// What refused the last document.
    refusal: Option<Finding>,
}

impl Register {
    pub(crate) fn add(
        &self,
        dcdn: Option<&str>,
        kind: &'static str,
        location: impl ToString,
    ) -> Arc<Health> {
        let status = SourceStatus {
            dcdn: dcdn.map(str::to_owned),
            kind,
            location: location.to_string(),
            age: None,
            error: None,
            warnings: Vec::new(),
        };
        let health = Arc::new(Health(Mutex::new(Record {
            status,
            succeeded: None,
            findings: Findings::default(),
            refusal: None,
        })));
        let mut sources = lock(&self.0);
        sources.retain(|source| source.strong_count() > 0);
        sources.push(Arc::downgrade(&health));
        health
    }

    pub(crate) fn statuses(&self) -> Vec<SourceStatus> {
        let status = |health: Arc<Health>| {
            let record = lock(&health.0);
            let age = record.succeeded.map(|then| clock::now().saturating_sub(then).as_secs_f64());
            SourceStatus { age, ..record.status.clone() }
        };
        lock(&self.0).iter().filter_map(Weak::upgrade).map(status).collect()
    }

    /// Each source with all its findings, a failure among them.
    pub(crate) fn findings(&self) -> Vec<(SourceStatus, Findings)> {
        let findings = |health: Arc<Health>| {
            let record = lock(&health.0);
            let mut findings = record.findings.clone();
            let failure = record.status.error.as_ref().map(|cause| Finding::error("$", cause));
            findings.extend(failure.map(|failure| record.refusal.clone().unwrap_or(failure)));
            (record.status.clone(), findings)
        };
        lock(&self.0).iter().filter_map(Weak::upgrade).map(findings).collect()
    }

    /// The dCDN of each source that is failing.
    pub(crate) fn failing(&self) -> Vec<Option<String>> {
        let failing = |health: Arc<Health>| {
            let status = &lock(&health.0).status;
            status.error.is_some().then(|| status.dcdn.clone())
        };
        lock(&self.0).iter().filter_map(Weak::upgrade).filter_map(failing).collect()
    }
}

impl Health {
    pub(crate) fn error(&self) -> Option<String> {
        lock(&self.0).status.error.clone()
    }

    pub(crate) fn succeed(&self) {
        let mut record = lock(&self.0);
        record.succeeded = Some(clock::now());
        let status = &mut record.status;
        if status.error.take().is_some() {
            tracing::info!(dcdn = status.dcdn, "{} {} works again", status.kind, status.location);
        }
        status.count("ok");
    }

    /// Logs a cause once, however often it recurs.
    pub(crate) fn fail(&self, failure: impl Into<Failure>) {
        let (mut record, failure) = (lock(&self.0), failure.into());
        record.refusal = failure.finding.map(|finding| *finding);
        let (status, cause) = (&mut record.status, one_line(&failure.cause));
        if status.error.as_ref() != Some(&cause) {
            tracing::warn!(dcdn = status.dcdn, "{} {}: {cause}", status.kind, status.location);
        }
        status.error = Some(cause);
        status.count("error");
    }

    /// Replaces the warnings, and logs those that are new.
    pub(crate) fn warn(&self, findings: Findings) {
        let of = |severity| findings.iter().filter(move |finding| finding.severity == severity);
        let shown = of(Severity::Error).chain(of(Severity::Warning)).take(MOST_WARNINGS);
        let mut warnings: Vec<String> =
            shown.map(|finding| one_line(&finding.to_string())).collect();
        let more =
            findings.count(Severity::Error) + findings.count(Severity::Warning) - warnings.len();
        warnings.extend((more > 0).then(|| format!("and {more} more")));
        let mut record = lock(&self.0);
        record.findings = findings;
        let status = &mut record.status;
        for warning in warnings.iter().filter(|warning| !status.warnings.contains(warning)) {
            tracing::warn!(dcdn = status.dcdn, "{} {}: {warning}", status.kind, status.location);
        }
        status.warnings = warnings;
    }
}

impl SourceStatus {
    fn count(&self, result: &'static str) {
        let dcdn = self.dcdn.clone().unwrap_or_default();
        let labels = [("dcdn", dcdn), ("kind", self.kind.into()), ("result", result.into())];
        metrics::counter!("ucdn_source_attempts_total", &labels).increment(1);
    }
}

/// Outside text must not forge a log line.
fn one_line(text: &str) -> String {
    text.chars().take(1000).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

const MOST_WARNINGS: usize = 50;
