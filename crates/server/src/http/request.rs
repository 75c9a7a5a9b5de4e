//! A viewer's request, whether it came to us or a proxy asks about it.

use std::borrow::Cow;

use http::{HeaderMap, Uri, header};
use ucdn::{Endpoint, Mode, Request};

use super::forwarded::Viewer;
use crate::problem::Problem;

pub(crate) struct ViewerRequest<'a> {
    pub(super) viewer: Viewer,
    pub(super) mode: Mode,
    pub(super) host: Cow<'a, str>,
    /// With the query.
    pub(super) path: Cow<'a, str>,
    pub(super) key: Option<Cow<'a, str>>,
    /// The dCDN that the viewer is on already.
    pub(super) current: Option<Cow<'a, str>>,
    pub(super) may_return: bool,
    /// The caller of `/v1/decide` wants a steering URL for the viewer.
    pub(super) wants_steering: bool,
}

impl ViewerRequest<'_> {
    pub(crate) fn for_engine(&self) -> Request<'_> {
        Request::new(self.mode, self.viewer.client, &self.host)
            .scheme(self.viewer.scheme)
            .path(&self.path)
            .session_key(self.key.as_deref().unwrap_or_default())
            .current(self.current.as_deref().unwrap_or_default())
            .may_return(self.may_return)
    }

    /// The scheme and authority by which the viewer reaches us.
    pub(super) fn origin(&self) -> Result<String, Problem> {
        let authority: Endpoint = self.host.parse().map_err(Problem::bad_request)?;
        Ok(format!("{}://{authority}", self.viewer.scheme))
    }
}

/// The authority of an absolute target wins over `Host` (RFC 9112 §3.2.2).
pub(crate) fn host_of<'a>(uri: &'a Uri, headers: &'a HeaderMap) -> Result<&'a str, Problem> {
    let mut hosts = headers.get_all(header::HOST).iter();
    let only = hosts.next().filter(|_| hosts.next().is_none()).and_then(|host| host.to_str().ok());
    let host = uri.authority().map(|authority| authority.as_str()).or(only);
    host.ok_or_else(|| Problem::bad_request("a request needs exactly one Host header"))
}
