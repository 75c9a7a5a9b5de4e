//! HLS and DASH Content Steering: the pathways of a session, best first.
//!
//! Where a player is stands in its reload URI, so any router can answer its next reload:
//!
//! | Parameter | Holds |
//! |---|---|
//! | `session` | Its key |
//! | `path` | The path that it plays, where that chooses the service |
//! | `on` | The pathway that we last put first |
//! | `from` | The one that it was on, if that answer moved it |
//! | `waits` | That it is on the fallback for want of room, and may be brought back |
//! | `left`, `for` | The dCDNs that it gave up by itself, and for how many more reloads to keep it away |

use std::borrow::Cow;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header;
use serde::Serialize;
use ucdn::internal::{self, ServiceFronts};
use ucdn::{Decision, Endpoint, Reason, Request, Snapshot};
use ucdn_core::{FALLBACK, Failover};

use super::request::ViewerRequest;
use super::session::query_parameter;
use crate::problem::Problem;

const PATH: &str = "/.well-known/ucdn/steering";
/// hls.js avoids a pathway that has failed for as long.
const AVOIDED_SECONDS: u64 = 300;
const MOST_LEFT: usize = 8;

#[derive(Serialize)]
#[serde(rename_all = "SCREAMING-KEBAB-CASE")]
struct Manifest<'a> {
    version: u8,
    ttl: u64,
    /// Absolute, since players disagree on what a relative one is relative to.
    reload_uri: String,
    pathway_priority: Vec<&'a str>,
}

/// A player that asks for its steering manifest.
pub(super) struct Player<'a> {
    session: Cow<'a, str>,
    /// The path that it plays, if it names one.
    path: Option<Cow<'a, str>>,
    state: PathwayState<'a>,
    /// We sent it to the fallback for want of room.
    is_waiting: bool,
}

/// Where a player is, going by our last answer and by its own word.
#[derive(Default)]
struct PathwayState<'a> {
    /// `None` for a newcomer.
    current: Option<&'a str>,
    /// It has gone there by itself since our last answer.
    has_switched: bool,
    left: Vec<&'a str>,
    /// The reloads for which those are still avoided.
    reloads: u64,
    reported: Option<&'a str>,
}

pub(super) fn is_asked_for(path: &str) -> bool {
    path.strip_prefix(PATH).is_some_and(|rest| rest.is_empty() || rest.starts_with('?'))
}

/// The path that a request for the manifest is about, if it names one.
pub(super) fn steered_path(path: &str) -> Option<Cow<'_, str>> {
    is_asked_for(path).then(|| query_parameter(path, "path"))?
}

impl<'a> Player<'a> {
    /// `target` is that of its request, and `key` the session key that the service finds in it.
    pub(super) fn of(
        snapshot: &'a Snapshot,
        service: &ServiceFronts,
        target: &'a str,
        key: Option<Cow<'a, str>>,
    ) -> Self {
        let new = || format!("{:032x}", fastrand::u128(..)).into();
        let session = query_parameter(target, "session").or(key).unwrap_or_else(new);
        let state = PathwayState::of(snapshot, service, target);
        let is_waiting = query_parameter(target, "waits").is_some() && !state.has_switched;
        Self { session, path: steered_path(target), state, is_waiting }
    }

    pub(super) fn request(&'a self, asked: &'a ViewerRequest<'_>) -> Request<'a> {
        let request = asked.for_engine().path(self.path.as_ref().unwrap_or(&asked.path));
        let current = self.state.current.unwrap_or_default();
        request.session_key(&*self.session).current(current).may_return(self.is_waiting)
    }

    pub(super) fn failover(&self) -> Failover<'_> {
        Failover { left: &self.state.left, is_new: self.state.has_switched, pathways: None }
    }

    pub(super) fn manifest(
        &self,
        service: &ServiceFronts,
        asked: &ViewerRequest<'_>,
        decision: &Decision<'_>,
    ) -> Result<Response, Problem> {
        let PathwayState { current, ref left, reloads, reported, .. } = self.state;
        let on = decision.dcdn().unwrap_or(FALLBACK);
        let mut pathway_priority = decision.ranking();
        pathway_priority.retain(|&name| name == on || !left.contains(&name));
        pathway_priority.insert(if on == FALLBACK { 0 } else { pathway_priority.len() }, FALLBACK);

        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.append_pair("session", &self.session).append_pair("on", on);
        query.extend_pairs(self.path.as_ref().map(|path| ("path", path)));
        // Once only: one that has still not moved by the reload after cannot.
        let is_moved = current != Some(on);
        query.extend_pairs(reported.filter(|&it| is_moved && it != on).map(|from| ("from", from)));
        let reason = decision.reason();
        if reason.is_transient() || (reason == Reason::OnFallback && self.is_waiting) {
            query.append_pair("waits", "1");
        }
        if !left.is_empty() && reloads > 0 {
            query
                .append_pair("left", &left.join(","))
                .append_pair("for", &(reloads - 1).to_string());
        }
        let authority: Endpoint = asked.host.parse().map_err(Problem::bad_request)?;
        let here = format!("{}://{authority}{PATH}", asked.viewer.scheme);
        let reload_uri =
            format!("{}?{}", service.steering_url.as_ref().unwrap_or(&here), query.finish());
        let manifest =
            Manifest { version: 1, ttl: service.steering_ttl, reload_uri, pathway_priority };
        Ok(([(header::CACHE_CONTROL, "no-store")], Json(manifest)).into_response())
    }
}

impl<'a> PathwayState<'a> {
    fn of(snapshot: &'a Snapshot, service: &ServiceFronts, path: &str) -> Self {
        let parameter = |name| query_parameter(path, name);
        let pathway = |name: &str| match name.trim() {
            FALLBACK => Some(FALLBACK),
            name => Some(&*internal::routing(snapshot).tables().dcdn(name)?.policy().name),
        };
        // DASH players list, in quotes or not, all that they have fetched from since the last reload.
        let by_dash = parameter("_DASH_pathway");
        let list = parameter("_HLS_pathway").or(by_dash.clone());
        let reported = list.and_then(|list| {
            list.split(',').rev().find_map(|it| pathway(it.trim_matches(['"', ' '])))
        });
        let Some(on) = parameter("on") else {
            let current = reported
                .filter(|&it| it != FALLBACK && is_of_release_0_1(parameter("session"), service));
            return Self { current, reported, ..Self::default() };
        };
        let most = AVOIDED_SECONDS / service.steering_ttl;
        let reloads = parameter("for")
            .and_then(|it| it.parse().ok())
            .map_or(0, |reloads: u64| reloads.min(most));
        let mut left = Vec::from_iter(
            parameter("left").unwrap_or_default().split(',').take(MOST_LEFT).filter_map(pathway),
        );
        // So one with a full buffer still names the pathway that we have just moved it from.
        let is_behind = by_dash.is_some() && parameter("from").as_deref() == reported;
        match (pathway(&on), reported.filter(|_| !is_behind)) {
            (on, Some(now)) if on != Some(now) => {
                let just_left = on.filter(|&on| on != FALLBACK);
                left.retain(|&it| it != now && Some(it) != on);
                left.splice(..0, just_left);
                Self {
                    current: Some(now),
                    has_switched: true,
                    left,
                    reloads: just_left.map_or(reloads, |_| most),
                    reported,
                }
            }
            (current, _) => Self { current, has_switched: false, left, reloads, reported },
        }
    }
}

/// Its reload URIs had only `session`. So has a first request, where the service's own key goes by
/// that name; and the pathway that a first request reports is merely the playlist's default.
fn is_of_release_0_1(session: Option<Cow<'_, str>>, service: &ServiceFronts) -> bool {
    session.is_some() && service.session_key.query.as_deref() != Some("session")
}
