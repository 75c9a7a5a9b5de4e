//! Where a client is sent, and the URL that takes it there (RFC 8804 §2.5).

use std::fmt::{self, Write};
use std::str::FromStr;
use std::sync::Arc;

use cdni_fci::text::quote;
use cdni_fci::{Endpoint, HttpTarget, Scheme};

use super::template::{Pattern, RequestedHost, Template};

/// A host, and for HTTP perhaps a port and a path prefix. One that the operator writes may have
/// `{host}` and `{label}` in it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    /// With a template, its host is an example.
    pub(crate) form: HttpTarget,
    /// The host and port as a URL has them.
    pub(crate) authority: String,
    pub(crate) template: Option<Arc<Template>>,
}

impl Target {
    /// Its host and port, unless they depend on the request.
    pub fn fixed_endpoint(&self) -> Option<&Endpoint> {
        self.host_pattern().is_none().then_some(&self.form.host)
    }

    /// Whether it has neither `{host}` nor `{label}`.
    #[doc(hidden)]
    pub fn is_same_for_every_host(&self) -> bool {
        self.template.is_none()
    }

    #[inline]
    pub(crate) fn host_pattern(&self) -> Option<&Pattern> {
        self.template.as_deref().map(|it| &it.host).filter(|it| !it.is_fixed())
    }

    /// Whether some request could be sent there. A port counts only where both have one.
    pub(crate) fn may_be(&self, endpoint: &Endpoint) -> bool {
        let (own, host) = (&self.form.host, endpoint.host());
        own.port().zip(endpoint.port()).is_none_or(|(own, other)| own == other)
            && self.host_pattern().map_or(own.host() == host, |it| it.may_give(host))
    }

    /// The same, with the host that it has for one request.
    pub(crate) fn for_host(&self, requested: RequestedHost<'_>) -> Self {
        let filled = self.host_pattern().and_then(|it| it.name_for(requested));
        let host = filled.and_then(|name| self.with_port(name.as_str()).parse().ok());
        let mut form = self.form.clone();
        form.host = host.unwrap_or(form.host);
        Self { template: self.template.clone(), ..form.into() }
    }

    fn with_port(&self, host: &str) -> String {
        self.form.host.port().map_or(host.to_owned(), |port| format!("{host}:{port}"))
    }

    #[inline]
    pub(crate) fn write_host(
        &self,
        requested: RequestedHost<'_>,
        has_port: bool,
        out: &mut impl Write,
    ) -> fmt::Result {
        let Some(pattern) = self.host_pattern() else {
            return out.write_str(if has_port { &self.authority } else { self.form.host.host() });
        };
        pattern.write(requested, out)?;
        self.form.host.port().filter(|_| has_port).map_or(Ok(()), |port| write!(out, ":{port}"))
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let fault = |cause: &str| format!("{} {cause}", quote(text));
        if text.contains("://") {
            return Err(fault("has a scheme; leave it out, since the request's own is kept"));
        }
        let (authority, path) = text.split_at(text.find('/').unwrap_or(text.len()));
        let bare = authority.rsplit_once(':').map_or(authority, |(host, _)| host);
        let host = Pattern::parse(&bare.trim_end_matches('.').to_ascii_lowercase())?;
        if !host.is_fixed() && !host.ends_in_domain() {
            return Err(fault("would let a viewer choose the domain; end its host in a fixed one"));
        }
        let example = |text: &str| text.replace("{host}", "x").replace("{label}", "x");
        let endpoint = example(authority).parse::<Endpoint>().map_err(|it| it.to_string())?;
        let prefix = format!("{}/", path.strip_suffix('/').unwrap_or(path));
        let path = Pattern::parse(&prefix)?;
        let is_in_path =
            |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~!$&'()*+,;=:@%".contains(&byte);
        if !example(&prefix).bytes().all(is_in_path) || prefix.contains("/../") {
            return Err(fault(
                "may go on with a path, but with no .., query, space or other such character",
            ));
        }
        let mut form = HttpTarget::from(endpoint);
        form.path_prefix = prefix;
        let is_template = !host.is_fixed() || !path.is_fixed();
        Ok(Self { template: is_template.then(|| Arc::new(Template { host, path })), ..form.into() })
    }
}

impl<'de> serde::Deserialize<'de> for Target {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
    }
}

impl From<HttpTarget> for Target {
    fn from(form: HttpTarget) -> Self {
        Self { authority: form.host.to_string(), form, template: None }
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
    pub(crate) host: RequestedHost<'a>,
    pub(crate) path: &'a str,
}

impl Location<'_> {
    /// All that stands before the viewer's path, without a last slash.
    #[doc(hidden)]
    pub fn base(&self) -> String {
        let mut base = Self { path: "", ..*self }.to_string();
        base.pop();
        base
    }
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let form = &self.target.form;
        let scheme = form.scheme.unwrap_or(self.request_scheme).as_str();
        f.write_str(scheme)?;
        f.write_str("://")?;
        self.target.write_host(self.host, true, f)?;
        match &self.target.template {
            Some(template) => template.path.write(self.host, f)?,
            None => f.write_str(&form.path_prefix)?,
        }
        if form.include_redirecting_host {
            self.host.write(f)?;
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
