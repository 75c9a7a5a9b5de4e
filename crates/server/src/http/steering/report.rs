//! What a player says about the pathways that it has fetched from.
//!
//! Most name one. dash.js lists all that it has used since its last reload, for media, manifests and
//! advertisements alike, in no useful order.

use ucdn_core::FALLBACK;

use crate::http::session_key::query_parameter;
use crate::http::sessions::Position;

#[derive(Default)]
pub(in crate::http) struct Report {
    /// Each pathway of ours, and whether the player has a throughput for it.
    pathways: Vec<(String, bool)>,
    pub(super) is_dash: bool,
    /// It comes with a first request, and so names no more than the manifest's default.
    is_first: bool,
}

impl Report {
    /// `pathway` gives our name for one that the player names, unless it is none of ours.
    pub(super) fn read(
        target: &str,
        is_first: bool,
        pathway: impl Fn(&str) -> Option<String>,
    ) -> Self {
        let list = |name| query_parameter(target, name).unwrap_or_default().replace(['"', ' '], "");
        let (names, throughputs, is_dash) = match list("_HLS_pathway") {
            hls if hls.is_empty() => (list("_DASH_pathway"), list("_DASH_throughput"), true),
            hls => (hls, String::new(), false),
        };
        let mut measured =
            throughputs.split(',').map(|it| it.parse::<f64>().is_ok_and(|it| it > 0.0));
        let entries = names.split(',').take(MOST_ENTRIES).filter_map(|name| {
            let is_measured = measured.next().unwrap_or(false);
            Some((pathway(name)?, is_measured))
        });
        Self { pathways: entries.collect(), is_dash, is_first }
    }

    /// The likeliest one, for a player that we know nothing of.
    pub(super) fn likeliest(&self) -> Option<&str> {
        self.likeliest_but(&[]).map(|(name, _)| &**name)
    }

    /// Where the player has gone by itself since our last answer, if anywhere.
    pub(super) fn failover(&self, position: &Position) -> Option<&str> {
        let (on, from) = (&*position.on, position.from.as_deref().unwrap_or_default());
        let (other, is_measured) = self.likeliest_but(&[on, from])?;
        let has_left = match self.pathways.iter().find(|(name, _)| name == on) {
            // The fallback may only be where the MPD's `Location` is.
            Some((_, works)) => !works && *is_measured && other != FALLBACK,
            None => other != FALLBACK || !self.names(from),
        };
        (has_left && !self.is_first).then_some(other)
    }

    pub(super) fn names(&self, pathway: &str) -> bool {
        self.pathways.iter().any(|(name, _)| name == pathway)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pathways.is_empty()
    }

    fn likeliest_but(&self, these: &[&str]) -> Option<&(String, bool)> {
        let others = self.pathways.iter().filter(|(name, _)| !these.contains(&&**name));
        others.max_by_key(|(name, is_measured)| (name != FALLBACK, *is_measured))
    }
}

const MOST_ENTRIES: usize = 32;
