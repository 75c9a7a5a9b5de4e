//! Where each HTTP front finds the viewer's request, and the form in which it answers.

use std::net::Ipv4Addr;

use axum::response::Response;
use http::request::Parts;
use http::{Method, StatusCode};
use ucdn::internal::{ClientHeader, Listen};
use ucdn::{Mode, Scheme};

use super::forwarded::{Peer, Viewer};
use super::params::DecideParams;
use super::request::{ViewerRequest, host_of};
use super::steering;
use crate::problem::Problem;

#[derive(Clone, Copy)]
pub(crate) enum Front {
    /// Viewers connect to it themselves, or through trusted proxies.
    Redirector(Peer),
    /// `/v1/forward`
    Forward,
    /// `/v1/envoy`
    Envoy,
    /// `/v1/nginx`
    Nginx,
    /// `/v1/decide`
    Json,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Redirect,
    Preflight,
    Steering,
    /// For nginx's `auth_request`.
    Headers,
    Json,
}

impl Front {
    /// Whether its answers reach a viewer as they are.
    pub(super) fn answers_viewers(self) -> bool {
        !matches!(self, Self::Nginx | Self::Json)
    }

    /// Envoy takes a 200 as permission to pass the request on, and gives the viewer any other response.
    pub(super) fn adapt(self, mut response: Response) -> Response {
        if matches!(self, Self::Envoy) && response.status() == StatusCode::OK {
            *response.status_mut() = StatusCode::NON_AUTHORITATIVE_INFORMATION;
        }
        response
    }

    pub(super) fn read<'a>(
        self,
        head: &'a Parts,
        listen: &Listen,
    ) -> Result<(ViewerRequest<'a>, Format), Problem> {
        let target = head.uri.path_and_query().map_or("/", |it| it.as_str());
        let path = match self {
            Self::Json => {
                return Ok((DecideParams::from_query(&head.uri)?.checked()?, Format::Json));
            }
            Self::Redirector(_) => target,
            Self::Forward => target.strip_prefix("/v1/forward").unwrap_or("/"),
            Self::Envoy => target.strip_prefix("/v1/envoy").unwrap_or("/"),
            Self::Nginx => (head.headers.get("x-original-uri")).map_or(Ok("/"), |path| {
                str::from_utf8(path.as_bytes()).map_err(Problem::bad_request)
            })?,
        };
        let viewer = match self {
            Self::Redirector(peer) => Viewer::of(peer, &head.headers, listen),
            _ => as_the_proxy_says(head, listen)?,
        };
        let format = match self {
            Self::Nginx => Format::Headers,
            _ if head.method == Method::OPTIONS => Format::Preflight,
            // Envoy takes a 200 as permission to pass the request on.
            Self::Envoy => Format::Redirect,
            _ if steering::is_asked_for(path) => Format::Steering,
            _ => Format::Redirect,
        };
        let host = host_of(&head.uri, &head.headers)?.into();
        let request = ViewerRequest {
            viewer,
            mode: Mode::Http,
            host,
            path: path.into(),
            key: None,
            current: None,
            may_return: false,
            wants_steering: false,
        };
        Ok((request, format))
    }
}

/// The caller is the proxy, so it is believed, as the parameters of `/v1/decide` are.
fn as_the_proxy_says(head: &Parts, listen: &Listen) -> Result<Viewer, Problem> {
    let nobody = Viewer { client: Ipv4Addr::UNSPECIFIED.into(), scheme: Scheme::Https };
    let trusts = |address| listen.trusted_proxies.contains(address);
    Some(nobody.forwarded(&head.headers, ClientHeader::XForwardedFor, trusts))
        .filter(|viewer| viewer.client != nobody.client)
        .ok_or_else(|| Problem::bad_request("X-Forwarded-For must end with the client's address"))
}
