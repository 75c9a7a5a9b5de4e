//! A player's state, as the query of its reload URI. Routers of older releases read the same names.
//!
//! | Parameter | Holds |
//! |---|---|
//! | `session` | Its key |
//! | `path` | The path that it plays, where that is known |
//! | `on`, `from`, `waits`, `left`, `for`, `moves`, `moved` | Its [`Position`] |
//! | `via` | The pathways of its manifest, if we wrote that |
//! | `cmcd-sid`, `lowest` | Where the service takes reports: a hash of its CMCD `sid`, and its stream's lowest bitrate |
//! | `live` | That the URL stands in a live MPD |
//! | `since`, `grant`, `steers` | Only in the `Location` of a live MPD: a [`Refresh`] |
//! | `host`, `expires`, `sig` | Where state is signed |

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use cdni_fci::Endpoint;
use ucdn::Snapshot;
use ucdn::internal::{self, ServiceFronts};
use ucdn_token::Grant;
use url::form_urlencoded::Serializer;

use crate::http::context::Context;
use crate::http::request::ViewerRequest;
use crate::http::session_key::query_parameter;
use crate::http::sessions::Position;
use crate::problem::Problem;

pub(in crate::http) const STEERING_PATH: &str = "/.well-known/ucdn/steering";

#[derive(Clone, Default)]
pub(in crate::http) struct PlayerState {
    pub(in crate::http) session: String,
    pub(in crate::http) host: String,
    pub(in crate::http) path: Option<String>,
    /// `None` for a newcomer.
    pub(in crate::http) position: Option<Position>,
    /// Empty when the manifest is the operator's own.
    pub(in crate::http) pathways: Vec<String>,
    /// It is the steering URL of a live MPD, and no reload URI.
    ///
    /// video.js gives steering up when the two differ, and then follows the order of each refreshed MPD.
    /// That is as well, since it refreshes the audio of the first pathway only.
    pub(in crate::http) is_in_live_mpd: bool,
    pub(in crate::http) refresh: Option<Refresh>,
    /// Ties its CMCD events to where it is.
    pub(in crate::http) cmcd_session: Option<u64>,
    /// Bits per second.
    pub(in crate::http) lowest_bitrate: Option<u64>,
    /// We signed it, and it has not expired.
    pub(in crate::http) is_verified: bool,
    expires: u64,
}

/// What lets a player refresh a live MPD without its token.
#[derive(Clone)]
pub(in crate::http) struct Refresh {
    /// When the token was verified. The CDNs' tokens last from then, so a refresh does not prolong them.
    pub(in crate::http) since: u64,
    pub(in crate::http) grant: Grant,
    /// The player follows steering, so a refresh must not move it as well.
    pub(in crate::http) steers: bool,
}

impl PlayerState {
    /// A newcomer's. Without a session key it gets a random one.
    pub(in crate::http) fn new(host: &str, key: Option<&str>, path: Option<&str>) -> Self {
        let session = key
            .filter(|it| !it.is_empty())
            .map_or_else(|| format!("{:032x}", fastrand::u128(..)), String::from);
        Self { session, host: host_name(host), path: path.map(String::from), ..Self::default() }
    }

    /// Whether we wrote its manifest, and so know its pathways.
    pub(in crate::http) fn has_our_manifest(&self) -> bool {
        !self.pathways.is_empty()
    }

    /// The operator's own manifest is assumed to have every pathway.
    pub(in crate::http) fn has_pathway(&self, name: &str) -> bool {
        !self.has_our_manifest() || self.pathways.iter().any(|it| it == name)
    }

    /// Steering may be at any host of the service, but the viewer's token was verified for one.
    pub(in crate::http) fn is_for_host(&self, host: &str) -> bool {
        self.host == host_name(host)
    }

    /// Reads the query of `target`. `key` is the session key that the service finds in the request.
    pub(in crate::http) fn read(
        context: &Context,
        snapshot: &Snapshot,
        host: &str,
        target: &str,
        key: Option<&str>,
    ) -> Self {
        let text = |name| query_parameter(target, name).map(String::from);
        let number = |name| query_parameter(target, name).and_then(|it| it.parse::<u64>().ok());
        let list = |name| {
            Vec::from_iter(
                text(name).iter().flat_map(|it| it.split(',')).take(MOST_NAMES).map(String::from),
            )
        };
        let position = text("on").map(|on| Position {
            on,
            from: list("from"),
            waits: text("waits").is_some(),
            left: list("left"),
            left_for: number("for").unwrap_or(0),
            moves: number("moves").unwrap_or(0) as u32,
            moved_at: number("moved").unwrap_or(0),
        });
        let refresh = number("since").zip(text("grant")).and_then(|(since, grant)| {
            Some(Refresh {
                since,
                grant: serde_json::from_str(&grant).ok()?,
                steers: text("steers").is_some(),
            })
        });
        let new = Self::new(host, text("session").as_deref().or(key), text("path").as_deref());
        let claimed = Self {
            position,
            pathways: list("via"),
            is_in_live_mpd: text("live").is_some(),
            refresh,
            cmcd_session: number("cmcd-sid"),
            lowest_bitrate: number("lowest"),
            ..new
        };
        let Some(signature) = text("sig").and_then(|it| URL_SAFE_NO_PAD.decode(it).ok()) else {
            return claimed;
        };
        let (signed_host, expires) =
            (text("host").unwrap_or_default(), number("expires").unwrap_or(0));
        let signed = Self { host: signed_host, expires, is_verified: true, ..claimed.clone() };
        let service = |host| {
            internal::routing(snapshot)
                .tables()
                .service_of(host, Some(signed.path.as_deref().unwrap_or(STEERING_PATH)))
        };
        let holds = expires > unix_time()
            && service(&signed.host) == service(host)
            && internal::verify_state(&context.engine, snapshot, &signed.signed_text(), &signature);
        if holds { signed } else { claimed }
    }

    /// The absolute URL of its steering manifest, since players disagree on what a relative one is
    /// relative to.
    pub(in crate::http) fn steering_url(
        &self,
        context: &Context,
        snapshot: &Snapshot,
        service: &ServiceFronts,
        asked: &ViewerRequest<'_>,
    ) -> Result<String, Problem> {
        let here = format!("{}{STEERING_PATH}", asked.origin()?);
        let state = Self { refresh: None, ..self.clone() };
        let query = if service.signs_state {
            state.signed_query(context, snapshot)
        } else {
            state.query().finish()
        };
        Ok(format!("{}?{query}", service.steering_url.as_ref().unwrap_or(&here)))
    }

    /// It stays the same for hours while the player stays, which keeps video.js steered on demand.
    pub(in crate::http) fn signed_query(
        mut self,
        context: &Context,
        snapshot: &Snapshot,
    ) -> String {
        if self.expires < unix_time() + LIFETIME / 2 {
            self.expires = unix_time() + LIFETIME;
        }
        let text = self.signed_text();
        let signature = internal::sign_state(&context.engine, snapshot, &text);
        format!("{text}&sig={}", URL_SAFE_NO_PAD.encode(signature))
    }

    fn signed_text(&self) -> String {
        self.query()
            .append_pair("host", &self.host)
            .append_pair("expires", &self.expires.to_string())
            .finish()
    }

    fn query(&self) -> Serializer<'static, String> {
        let Position { on, from, waits, left, left_for, moves, moved_at } =
            self.position.clone().unwrap_or_default();
        let text_if = |holds: bool, text: String| if holds { text } else { String::new() };
        let mut pairs = vec![
            ("session", self.session.clone()),
            ("on", on),
            ("path", self.path.clone().unwrap_or_default()),
            ("from", from.join(",")),
            ("waits", text_if(waits, "1".into())),
            ("left", left.join(",")),
            ("for", text_if(!left.is_empty(), left_for.to_string())),
            ("moves", text_if(moves > 0, moves.to_string())),
            ("moved", text_if(moved_at > 0, moved_at.to_string())),
            ("cmcd-sid", self.cmcd_session.map(|it| it.to_string()).unwrap_or_default()),
            ("lowest", self.lowest_bitrate.map(|it| it.to_string()).unwrap_or_default()),
            ("via", self.pathways.join(",")),
            ("live", text_if(self.is_in_live_mpd, "1".into())),
        ];
        if let Some(Refresh { since, grant, steers }) = &self.refresh {
            let grant = serde_json::to_string(grant).unwrap_or_default();
            pairs.extend([
                ("since", since.to_string()),
                ("grant", grant),
                ("steers", text_if(*steers, "1".into())),
            ]);
        }
        let mut query = Serializer::new(String::new());
        query.extend_pairs(pairs.iter().filter(|(_, value)| !value.is_empty()));
        query
    }
}

fn host_name(authority: &str) -> String {
    authority.parse::<Endpoint>().map(|it| it.host().into()).unwrap_or_default()
}

pub(in crate::http) fn unix_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |it| it.as_secs())
}

/// Of the pathways that a player has, or has left.
pub(in crate::http) const MOST_NAMES: usize = 9;
/// Seconds for which signed state holds.
const LIFETIME: u64 = 6 * 3600;
