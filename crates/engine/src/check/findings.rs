//! What a check has found, and how much of it is the document's own fault.

use std::io;
use std::sync::Arc;

use cdni_fci::{Finding, Findings, Severity};

use crate::background::{Background, EngineRole};
use crate::config::Config;
use crate::engine::Engine;

/// What was found in one document.
#[derive(Debug)]
pub struct Checked {
    /// The file or URL.
    pub location: String,
    /// In document order.
    pub findings: Findings,
}

impl Checked {
    pub(super) fn of(location: &str, outcome: Result<Findings, Finding>) -> Self {
        let findings = outcome.unwrap_or_else(|finding| [finding].into_iter().collect());
        Self {
            location: location
                .split_once("://")
                .and(location.split('?').next())
                .unwrap_or(location)
                .to_owned(),
            findings,
        }
    }
}

pub(super) fn start(config: Config, role: EngineRole) -> io::Result<Engine> {
    let engine = Engine(Arc::new(Background::start(config, role)?));
    engine.wait_until_ready();
    Ok(engine)
}

/// What is in doubt for something that we lack, such as geo data, is no fault of the document.
/// Offline, that includes whatever would have been fetched.
pub(super) fn own_faults(findings: &Findings, is_offline: bool) -> Findings {
    let judged = findings.iter().cloned().map(|mut finding| {
        let says = |words: &str| finding.message.contains(words);
        let is_in_doubt = says("so it grants nothing")
            || says("so the limit applies everywhere")
            || says("no coverage namespace");
        if finding.severity == Severity::Warning
            && (is_in_doubt || (is_offline && says("not fetched")))
        {
            finding.severity = Severity::Note;
        }
        finding
    });
    judged.collect()
}
