//! The answer of `/v1/decide`, whose caller states the session itself.

use std::time::SystemTime;

use http::HeaderMap;
use serde::Serialize;
use serde_json::Value;
use ucdn::{Decision, Mode, Reason, Snapshot, internal};
use ucdn_core::FALLBACK;

use super::cmcd;
use super::context::Context;
use super::request::ViewerRequest;
use super::sessions::Position;
use super::steering::PlayerState;
use crate::problem::Problem;

#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum JsonDecision<'a> {
    Plain(Decision<'a>),
    /// With a signed `location`, or with `steering_url`.
    Extended(Value),
}

/// Whether there is more to it than the decision.
pub(crate) fn is_extended(snapshot: &Snapshot, asked: &ViewerRequest<'_>) -> bool {
    let has_report = || internal::takes_reports(snapshot) && asked.path.contains("CMCD=");
    asked.mode == Mode::Http
        && (asked.wants_steering || snapshot.config().fronts().has_tokens || has_report())
}

pub(crate) fn decide<'a>(
    context: &Context,
    snapshot: &'a Snapshot,
    asked: &'a ViewerRequest<'_>,
) -> Result<JsonDecision<'a>, Problem> {
    let request = asked.for_engine();
    let extended = is_extended(snapshot, asked)
        .then(|| snapshot.service_for(&asked.host, &asked.path))
        .flatten();
    let Some(service) = extended.map(|at| &snapshot.config().fronts().services[at]) else {
        return Ok(JsonDecision::Plain(snapshot.decide(&request)?));
    };
    let verified = snapshot.verify(&request, SystemTime::now())?;
    let decision = verified.decide()?;
    let cmcd = cmcd::of_request(service, &asked.path, &HeaderMap::new());
    cmcd::note_redirect(context, cmcd.as_ref(), &decision);
    let mut json = serde_json::to_value(decision).map_err(Problem::bad_request)?;
    json["location"] = verified.sign(&decision)?.into();
    if asked.wants_steering && decision.reason() != Reason::Denied {
        let mut state =
            PlayerState::new(&asked.host, asked.key.as_deref(), verified.path().split('?').next());
        let (on, waits) =
            (decision.dcdn().unwrap_or(FALLBACK).into(), decision.reason().is_transient());
        state.position = Some(Position { on, waits, ..Position::default() });
        state.cmcd_session = cmcd.map(|it| it.session);
        json["steering_url"] = state.steering_url(context, snapshot, service, asked)?.into();
    }
    Ok(JsonDecision::Extended(json))
}
