//! Who asks for a manifest: a newcomer with a token, or a player that refreshes a live MPD.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ucdn::internal::{ManifestSettings, ServiceFronts};
use ucdn::{Decision, Request, Snapshot, VerifiedRequest};
use ucdn_manifest::Manifest;
use ucdn_token::TokenScheme;

use crate::http::context::Context;
use crate::http::steering::{PlayerState, Refresh, unix_time};
use crate::problem::Problem;

pub(in crate::http) fn is_manifest(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    let extension =
        path.rsplit_once('.').map_or("", |(_, it)| it.split(';').next().unwrap_or_default());
    ["m3u8", "mpd"].iter().any(|it| extension.eq_ignore_ascii_case(it))
}

/// Returns the path and query without the state of a refresh, and that state.
pub(super) fn take_state(target: &str) -> (String, Option<String>) {
    let state = |pair: &str| URL_SAFE_NO_PAD.decode(pair.strip_prefix(STATE)?).ok();
    let state = target
        .split(['?', '&'])
        .skip(1)
        .find_map(state)
        .map(|it| format!("?{}", String::from_utf8_lossy(&it)));
    (with_parameters(target, |pair| !pair.starts_with(STATE)), state)
}

/// The URL at which a player refreshes a live MPD. `origin` is our own scheme and authority.
pub(super) fn refresh_url(
    context: &Context,
    snapshot: &Snapshot,
    origin: &str,
    state: PlayerState,
) -> String {
    let target = state.path.clone().unwrap_or_default();
    let separator = if target.contains('?') { '&' } else { '?' };
    format!(
        "{origin}{target}{separator}{STATE}{}",
        URL_SAFE_NO_PAD.encode(state.signed_query(context, snapshot))
    )
}

/// The path, and as much of the query as goes to the origin. `None` for a path that is not fit to fetch.
pub(super) fn target_at_origin(target: &str, settings: &ManifestSettings) -> Option<String> {
    TokenScheme::check_target(target).ok().filter(|()| !target.contains(['#', '\\']))?;
    Some(with_parameters(target, |pair| {
        settings.query.iter().any(|name| pair.split('=').next() == Some(name))
    }))
}

/// A refresh whose state does not hold is a newcomer's request, and needs a token like any other.
pub(super) fn identify<'a>(
    snapshot: &'a Snapshot,
    service: &ServiceFronts,
    request: &Request<'a>,
    state: Option<PlayerState>,
) -> Result<(VerifiedRequest<'a>, Option<PlayerState>), Problem> {
    let resumed = state.filter(|it| it.is_verified).and_then(|state| {
        let (Refresh { since, grant, .. }, (.., host, target)) =
            (state.refresh.clone()?, request.parts());
        // Where anybody may have a token, a viewer who watches all day gets new ones.
        let verified =
            snapshot.resume(request, grant, if service.verifies { since } else { unix_time() })?;
        let is_same_mpd = state.is_for_host(host)
            && state.path.is_some()
            && state.path == target_at_origin(target, service.manifests.as_ref()?);
        (is_same_mpd && verified.expiry().is_none_or(|end| unix_time() < end))
            .then_some((verified, Some(state)))
    });
    resumed.map_or_else(|| Ok((snapshot.verify(request, SystemTime::now())?, None)), Ok)
}

pub(super) fn origin_base(decision: &Decision<'_>, settings: &ManifestSettings) -> String {
    decision.location_at(&settings.target, settings.scheme).base()
}

/// The query of our own URL has the viewer's token, or the state of a refresh.
pub(super) fn check_query(manifest: &Manifest, service: &ServiceFronts) -> Result<(), String> {
    match manifest.reads_own_query() && (service.has_tokens || manifest.is_live()) {
        true => Err("it has players pass the query of its own URL on to every CDN".into()),
        false => Ok(()),
    }
}

fn with_parameters(target: &str, keeps: impl Fn(&str) -> bool) -> String {
    let Some((path, query)) = target.split_once('?') else { return target.into() };
    let kept = Vec::from_iter(query.split('&').filter(|pair| keeps(pair)));
    if kept.is_empty() { path.into() } else { format!("{path}?{}", kept.join("&")) }
}

const STATE: &str = "ucdn-state=";
