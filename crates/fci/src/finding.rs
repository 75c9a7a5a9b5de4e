//! What a reader has to say about a document.

use std::fmt;

use serde::Serialize;

/// A document that could be used, and what was found on the way.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parsed<T> {
    /// The document, without the parts that could not be read.
    pub value: T,
    /// Every fault and oddity, in document order.
    pub findings: Findings,
}

impl<T> Parsed<T> {
    /// Pairs a document with its findings.
    pub fn new(value: T, findings: Findings) -> Self {
        Self { value, findings }
    }

    /// Converts the document and keeps the findings.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Parsed<U> {
        Parsed { value: convert(self.value), findings: self.findings }
    }
}

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Allowed by the specification, and passed over.
    Note,
    /// Understood, but it departs from the specification or is unlikely to do what was meant.
    Warning,
    /// A requirement is broken, and something may have been lost.
    Error,
}

/// One fault or oddity: where it is, what it is, and how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// A JSON path such as `$.capabilities[0]`, or a line number.
    pub path: String,
    /// What is wrong. Outside text in it is quoted and escaped.
    pub message: String,
    /// The section that governs it, such as `RFC 9808 §2.2.1`; empty when none does.
    pub reference: &'static str,
    /// What to change; empty when the message says it all.
    pub cure: String,
}

impl Finding {
    /// A broken requirement.
    pub fn error(path: impl fmt::Display, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            path: path.to_string(),
            message: message.into(),
            reference: "",
            cure: String::new(),
        }
    }

    /// A departure that was understood.
    pub fn warning(path: impl fmt::Display, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(path, message) }
    }

    /// Something that was passed over.
    pub fn note(path: impl fmt::Display, message: impl Into<String>) -> Self {
        Self { severity: Severity::Note, ..Self::error(path, message) }
    }

    /// Names the governing section.
    pub fn citing(self, reference: &'static str) -> Self {
        Self { reference, ..self }
    }

    /// Says what to change.
    pub fn with_cure(self, cure: impl Into<String>) -> Self {
        Self { cure: cure.into(), ..self }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The whole of a document is no place in it.
        if !["", "$"].contains(&&*self.path) {
            write!(f, "{}: ", self.path)?;
        }
        f.write_str(&self.message)?;
        if !self.reference.is_empty() {
            write!(f, " ({})", self.reference)?;
        }
        if !self.cure.is_empty() {
            write!(f, "; {}", self.cure)?;
        }
        Ok(())
    }
}

impl std::error::Error for Finding {}

/// A list of findings that stays small however bad the document is: it keeps the first 200 of
/// each severity and counts the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    kept: Vec<Finding>,
    counts: [usize; 3],
}

impl Findings {
    /// Adds a finding.
    pub fn push(&mut self, finding: Finding) {
        let count = &mut self.counts[finding.severity as usize];
        *count += 1;
        if *count <= KEPT_PER_SEVERITY {
            self.kept.push(finding);
        }
    }

    /// How many findings of a severity there were, kept or not.
    pub fn count(&self, severity: Severity) -> usize {
        self.counts[severity as usize]
    }

    /// How many findings were counted but not kept.
    pub fn omitted(&self) -> usize {
        self.counts.iter().sum::<usize>() - self.kept.len()
    }

    /// The value, or `None` once its fault is recorded.
    pub(crate) fn keep<T>(&mut self, result: Result<T, Finding>) -> Option<T> {
        result.map_err(|finding| self.push(finding)).ok()
    }
}

impl Extend<Finding> for Findings {
    fn extend<I: IntoIterator<Item = Finding>>(&mut self, findings: I) {
        findings.into_iter().for_each(|finding| self.push(finding));
    }
}

impl FromIterator<Finding> for Findings {
    fn from_iter<I: IntoIterator<Item = Finding>>(findings: I) -> Self {
        let mut all = Self::default();
        all.extend(findings);
        all
    }
}

impl std::ops::Deref for Findings {
    type Target = [Finding];

    fn deref(&self) -> &[Finding] {
        &self.kept
    }
}

const KEPT_PER_SEVERITY: usize = 200;
