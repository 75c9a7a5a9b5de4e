//! A viewer's request, and its 302 or 307 to the URL of RFC 8804 §2.5.

use std::fmt::Write;

use axum::body::Body;
use axum::response::Response;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use ucdn::{Decision, Request};

use super::Origin;
use super::cors::preflight;
use super::session::session_key;
use crate::problem::Problem;
use ucdn::Snapshot;
use ucdn::internal;
use ucdn::internal::ServiceFronts;

/// A viewer's request, whether it came to us or a router asks about it.
pub(crate) struct Asked<'a> {
    pub(crate) origin: Origin,
    pub(crate) host: &'a str,
    /// With the query.
    pub(crate) path: &'a str,
    pub(crate) headers: &'a HeaderMap,
}

impl<'a> Asked<'a> {
    pub(crate) fn redirect(
        &self,
        snapshot: &Snapshot,
        service: &ServiceFronts,
        method: &Method,
    ) -> Result<Response, Problem> {
        if method == Method::OPTIONS {
            return Ok(preflight(self.headers));
        }
        let decision = self.decide(snapshot, service)?;
        let mut response = Response::new(Body::empty());
        *response.status_mut() =
            StatusCode::from_u16(service.redirect_status).unwrap_or(StatusCode::FOUND);
        let caching = match service.redirect_max_age {
            0 => HeaderValue::from_static("no-store"),
            seconds => header_value(format!("private, max-age={seconds}"))?,
        };
        let headers = response.headers_mut();
        headers.insert(header::LOCATION, Self::location(&decision)?);
        headers.insert(header::CACHE_CONTROL, caching);
        Ok(response)
    }

    pub(crate) fn service<'s>(&self, snapshot: &'s Snapshot) -> Result<&'s ServiceFronts, Problem> {
        self.service_at(snapshot, self.path)
    }

    pub(super) fn service_at<'s>(
        &self,
        snapshot: &'s Snapshot,
        path: &str,
    ) -> Result<&'s ServiceFronts, Problem> {
        internal::service_of(snapshot, self.host, Some(path))
            .ok_or_else(|| Problem::not_found("no service has this host and path"))
    }

    pub(crate) fn decide(
        &self,
        snapshot: &'a Snapshot,
        service: &ServiceFronts,
    ) -> Result<Decision<'a>, Problem> {
        if !self.path.starts_with('/') {
            return Err(Problem::bad_request("the path does not begin with a slash"));
        }
        let key = session_key(&service.session_key, self.path, self.headers).unwrap_or_default();
        Ok(snapshot.decide(&self.request().session_key(&*key))?)
    }

    pub(crate) fn location(decision: &Decision<'_>) -> Result<HeaderValue, Problem> {
        let mut url = String::with_capacity(128);
        decision.location().into_iter().for_each(|location| _ = write!(url, "{location}"));
        header_value(url)
    }

    pub(super) fn request(&self) -> Request<'a> {
        Request::http(self.origin.client, self.host).scheme(self.origin.scheme).path(self.path)
    }
}

/// The authority of an absolute target wins over `Host` (RFC 9112 §3.2.2).
pub(crate) fn host_of<'a>(uri: &'a Uri, headers: &'a HeaderMap) -> Result<&'a str, Problem> {
    let mut hosts = headers.get_all(header::HOST).iter();
    let only = hosts.next().filter(|_| hosts.next().is_none()).and_then(|host| host.to_str().ok());
    let host = uri.authority().map(|authority| authority.as_str()).or(only);
    host.ok_or_else(|| Problem::bad_request("a request needs exactly one Host header"))
}

fn header_value(text: String) -> Result<HeaderValue, Problem> {
    HeaderValue::from_maybe_shared(bytes::Bytes::from(text)).map_err(Problem::bad_request)
}
