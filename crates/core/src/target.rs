//! Where a client is sent, and the URL that takes it there (RFC 8804 §2.5).

use std::fmt::{self, Write};

use cdni_fci::{Endpoint, HttpTarget, Scheme};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub(crate) form: HttpTarget,
    /// The host and port as a URL has them.
    pub(crate) authority: String,
}

impl From<HttpTarget> for Target {
    fn from(form: HttpTarget) -> Self {
        Self { authority: form.host.to_string(), form }
    }
}

impl From<Endpoint> for Target {
    fn from(endpoint: Endpoint) -> Self {
        HttpTarget::from(endpoint).into()
    }
}

/// The URL of a redirect. Displaying it allocates nothing.
///
/// The authority is always the target's. The path and query pass byte for byte, except that
/// spaces and control characters, which no URL has, are percent-encoded.
#[derive(Clone, Copy, Debug)]
pub struct Location<'a> {
    pub(crate) target: &'a Target,
    pub(crate) request_scheme: Scheme,
    pub(crate) host: &'a str,
    pub(crate) path: &'a str,
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let form = &self.target.form;
        let scheme = form.scheme.unwrap_or(self.request_scheme).as_str();
        for part in [scheme, "://", &self.target.authority, &form.path_prefix] {
            f.write_str(part)?;
        }
        if form.include_redirecting_host {
            f.write_str(self.host)?;
            f.write_char('/')?;
        }
        let mut rest = self.path.strip_prefix('/').unwrap_or(self.path);
        while let Some(at) = rest.bytes().position(|byte| byte <= b' ' || byte == 0x7f) {
            write!(f, "{}%{:02X}", &rest[..at], rest.as_bytes()[at])?;
            rest = &rest[at + 1..];
        }
        f.write_str(rest)
    }
}

impl serde::Serialize for Location<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
