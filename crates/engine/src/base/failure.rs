//! What a source reports when an attempt fails.

use std::time::Duration;

use cdni_fci::Finding;

/// Why an attempt failed, in words that are safe to show.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(crate) cause: String,
    pub(crate) retry_after: Option<Duration>,
    /// The HTTP status, when that is the cause.
    pub(crate) status: Option<u16>,
    /// The fault in the document, when that is the cause.
    pub(crate) finding: Option<Box<Finding>>,
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self { cause, retry_after: None, status: None, finding: None }
    }
}

impl From<&str> for Failure {
    fn from(cause: &str) -> Self {
        cause.to_owned().into()
    }
}

impl From<Finding> for Failure {
    fn from(finding: Finding) -> Self {
        let plain = Self::from(finding.to_string());
        Self { finding: Some(Box::new(finding)), ..plain }
    }
}
