//! Keeps web pages of other origins away from an API that trusts whoever can reach it.
//!
//! A page has two ways in. It can have the browser send a request to us, which then says where it
//! comes from. Or it can point its own name at our address, and then the request has that name for
//! a host. Programs and proxies do neither, and are left alone.

use std::net::IpAddr;

use http::{HeaderMap, Method, Request, StatusCode, Version, header};

use super::access::Holder;
use super::context::Api;
use crate::http::host_of;
use crate::problem::Problem;

pub(super) fn refuse_foreign<B>(request: &Request<B>, api: &Api) -> Result<(), Problem> {
    let (headers, path) = (request.headers(), request.uri().path());
    // These carry a viewer's headers, and need one that no page may send across origins.
    if path.starts_with("/v1/nginx")
        || path.starts_with("/v1/envoy/")
        || path.starts_with("/v1/forward/")
    {
        return Ok(());
    }
    let Ok(host) = host_of(request.uri(), headers) else { return Ok(()) };
    // A proxy passes on the host that the viewer asked for, which has not the API's port.
    let is_service = || {
        !host.ends_with(&format!(":{}", api.port))
            && ucdn::internal::service_of(&api.engine.snapshot(), host, Some("/")).is_some()
    };
    let is_proxied = || {
        request.version() < Version::HTTP_11
            || PROXY_HEADERS.iter().any(|it| headers.contains_key(*it))
    };
    let has_token = || Holder::of(headers, api).is_ok();
    let refuse = |detail| Err(Problem::new(StatusCode::FORBIDDEN, detail));

    if is_from_another_origin(request, host) && !is_proxied() && !is_service() && !has_token() {
        return refuse("pages of other origins may not use this API");
    }
    if api.is_exposed || is_local(host) {
        return Ok(());
    }
    // Over plain HTTP a browser sends no Sec-Fetch headers to a name like this, and no page can
    // forge them. A page can forge a proxy's headers, but cannot pass for a program.
    let may_be_a_page = !headers.contains_key("sec-fetch-mode")
        && [header::ACCEPT_LANGUAGE, header::ORIGIN, header::REFERER]
            .iter()
            .any(|it| headers.contains_key(it));
    let shows_terms =
        ["/v1/status", "/v1/history", "/v1/usage", "/v1/explain", "/v1/overrides", "/v1/events"]
            .iter()
            .any(|it| path.starts_with(it));
    let is_suspect = may_be_a_page || (shows_terms && !is_proxied());
    let is_ours = || {
        let snapshot = api.engine.snapshot();
        snapshot.config().fronts().listen.api_tls.is_some()
            || snapshot
                .config()
                .fronts()
                .listen
                .api_hosts
                .iter()
                .any(|it| it.eq_ignore_ascii_case(name_in(host)))
    };
    match is_suspect && !is_ours() && !is_service() && !has_token() {
        true => refuse(
            "the API does not go by this host name; add it to listen.api-hosts, or send the token",
        ),
        false => Ok(()),
    }
}

fn is_from_another_origin<B>(request: &Request<B>, host: &str) -> bool {
    let headers = request.headers();
    // Following a link shows a page only to the one who follows it, but a decision is counted.
    let path = request.uri().path();
    let is_link = || {
        request.method() == Method::GET
            && text(headers, "sec-fetch-dest") == Some("document")
            && !(path == "/v1/decide" || path.starts_with("/v1/powerdns/"))
    };
    match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        (Some("cross-site" | "same-site"), _) => !is_link(),
        (Some(_), _) | (None, None) => false,
        (None, Some(origin)) => match origin.split_once("://") {
            Some(("http" | "https", authority)) => !authority.eq_ignore_ascii_case(host),
            Some(_) => false,
            None => true,
        },
    }
}

/// Whether no stranger could have the name resolve to us.
fn is_local(host: &str) -> bool {
    let name = name_in(host);
    let suffix = name.rsplit_once('.').map(|(_, suffix)| suffix);
    host.starts_with('[')
        || suffix
            .is_none_or(|suffix| LOCAL_SUFFIXES.iter().any(|it| it.eq_ignore_ascii_case(suffix)))
        || name.parse::<IpAddr>().is_ok()
}

fn name_in(host: &str) -> &str {
    host.split(':').next().unwrap_or(host).trim_end_matches('.')
}

fn text<'a>(headers: &'a HeaderMap, name: &'static str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

const PROXY_HEADERS: [&str; 5] =
    ["x-forwarded-for", "x-forwarded-host", "forwarded", "x-real-ip", "via"];
const LOCAL_SUFFIXES: [&str; 5] = ["localhost", "localdomain", "local", "internal", "svc"];
