//! Answers a request for the steering manifest: the pathways of a session, best first.

use std::borrow::Cow;
use std::time::SystemTime;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header;
use serde::Serialize;
use serde_json::{Value, json};
use ucdn::internal::ServiceFronts;
use ucdn::{Decision, Reason, Snapshot};
use ucdn_core::{DENIED_HOST, FALLBACK};

use super::placement::Player;
use super::report::Report;
use super::state::{PlayerState, STEERING_PATH};
use crate::http::cmcd::Cmcd;
use crate::http::context::Context;
use crate::http::render;
use crate::http::request::ViewerRequest;
use crate::http::session_key::query_parameter;
use crate::http::sessions::Position;
use crate::problem::Problem;

#[derive(Serialize)]
#[serde(rename_all = "SCREAMING-KEBAB-CASE")]
struct SteeringManifest {
    version: u8,
    ttl: u64,
    reload_uri: String,
    pathway_priority: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pathway_clones: Vec<Value>,
}

pub(in crate::http) fn is_asked_for(path: &str) -> bool {
    path.strip_prefix(STEERING_PATH).is_some_and(|rest| rest.is_empty() || rest.starts_with('?'))
}

/// The path that a request for the steering manifest is about, if it names one.
pub(in crate::http) fn steered_path(path: &str) -> Option<Cow<'_, str>> {
    is_asked_for(path).then(|| query_parameter(path, "path"))?
}

/// `key` is the session key that the service finds in the request.
pub(in crate::http) fn answer(
    context: &Context,
    snapshot: &Snapshot,
    service: &ServiceFronts,
    asked: &ViewerRequest<'_>,
    key: Option<&str>,
    cmcd: Option<&Cmcd>,
) -> Result<Response, Problem> {
    let mut state = PlayerState::read(context, snapshot, &asked.host, &asked.path, key);
    let (is_first, played) = (state.position.is_none(), state.path.clone());
    let request = asked.for_engine().path(played.as_ref().map_or(&asked.path, |it| it));
    let may_be_admitted = !service.verifies || is_first || state.is_verified;
    let mut player =
        Player { context, snapshot, service, request, report: None, cmcd, may_be_admitted };
    let report = Report::read(&asked.path, &state, |name| reported_pathway(&player, &state, name));
    let base = report.likeliest().map(String::from);
    player.report = Some(&report);

    let verified = (service.verifies && is_first)
        .then(|| snapshot.verify(&request, SystemTime::now()))
        .transpose()?;
    if let Some(verified) = verified.as_ref().filter(|_| played.is_some()) {
        player.request = verified.request();
        state.path = verified.path().split('?').next().map(String::from);
    }
    if is_first && player.may_believe_claims() && is_of_release_0_1(&asked.path, service) {
        state.position = base
            .clone()
            .filter(|it| it != FALLBACK)
            .map(|on| Position { on, ..Position::default() });
    }

    let decision = player.place(&mut state, &[])?;
    let (pathway_priority, pathway_clones) = match decision.reason() {
        Reason::Denied if is_first && base.is_none() => return Ok(render::denial()),
        Reason::Denied => denial(
            base.as_deref().or(state.pathways.first().map(String::as_str)).unwrap_or(FALLBACK),
        ),
        _ => pathways(&decision, &state),
    };
    let reload_uri = state.steering_url(context, snapshot, service, asked)?;
    let manifest = SteeringManifest {
        version: 1,
        ttl: service.steering_ttl,
        reload_uri,
        pathway_priority,
        pathway_clones,
    };
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(manifest)).into_response())
}

/// The chosen pathway, the other dCDNs that would admit the player, and the fallback.
fn pathways(decision: &Decision<'_>, state: &PlayerState) -> (Vec<String>, Vec<Value>) {
    let left = state.position.as_ref().map_or(&[][..], |it| &it.left);
    let mut names = Vec::from_iter(decision.ranking().into_iter().map(String::from));
    names.retain(|name| !left.contains(name) && state.has_pathway(name));
    // In a manifest of ours, `fallback` is the route's already. In the operator's own, it is the service's.
    let of_route = decision.route_fallback().filter(|_| !state.has_our_manifest());
    let fallback =
        of_route.map_or(FALLBACK.into(), |(number, _)| format!("{ROUTE_FALLBACK}{number}"));
    let clones = of_route.map(|(_, endpoint)| clone_of(FALLBACK, &fallback, endpoint.host()));
    match decision.dcdn() {
        Some(_) => names.extend(state.has_pathway(FALLBACK).then_some(fallback)),
        None => names.insert(0, fallback),
    }
    (names, clones.into_iter().collect())
}

/// A player keeps its pathways on an error, so one that is watching is sent to a host that does not exist.
fn denial(base: &str) -> (Vec<String>, Vec<Value>) {
    (vec![DENIED_HOST.into()], vec![clone_of(base, DENIED_HOST, DENIED_HOST)])
}

fn clone_of(base: &str, id: &str, host: &str) -> Value {
    json!({"BASE-ID": base, "ID": id, "URI-REPLACEMENT": {"HOST": host}})
}

fn reported_pathway(player: &Player<'_>, state: &PlayerState, name: &str) -> Option<String> {
    let ours =
        player.pathway_named(name).or(name.starts_with(ROUTE_FALLBACK).then_some(FALLBACK))?;
    state.has_pathway(ours).then(|| ours.into())
}

/// Its reload URIs had only `session`. So has a first request, where the service's own key goes by that name.
fn is_of_release_0_1(target: &str, service: &ServiceFronts) -> bool {
    query_parameter(target, "session").is_some()
        && service.session_key.query.as_deref() != Some("session")
}

/// With the route's number, the id of the pathway that is cloned from `fallback`.
const ROUTE_FALLBACK: &str = "fallback-of-route-";
