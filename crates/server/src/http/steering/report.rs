//! What a player says about the pathways that it has fetched from.
//!
//! Most name one. dash.js lists all that it has used since its last reload, for media, manifests and
//! advertisements alike, in no useful order. It tries a dead pathway again after each TTL, and goes on
//! giving the last throughput that it measured there. It has none for segments that came very fast.

use ucdn_core::FALLBACK;

use super::state::PlayerState;
use crate::http::cmcd::UNMEASURED;
use crate::http::session_key::query_parameter;
use crate::http::sessions::Position;

#[derive(Default)]
pub(in crate::http) struct Report {
    /// Each pathway of ours, and the player's throughput for it in bits per second.
    pathways: Vec<(String, Option<f64>)>,
    pub(super) is_dash: bool,
    /// It comes with a first request, and so names no more than the manifest's default.
    is_first: bool,
    /// In a manifest of ours each pathway has everything, so only a failure takes a player to another.
    has_our_manifest: bool,
}

/// How well a report shows that a pathway works, the weakest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Throughput {
    Missing,
    Repeated,
    New,
}

impl Report {
    /// `pathway` gives our name for one that the player names, unless it is none of ours.
    pub(super) fn read(
        target: &str,
        state: &PlayerState,
        pathway: impl Fn(&str) -> Option<String>,
    ) -> Self {
        let list = |name| query_parameter(target, name).unwrap_or_default().replace(['"', ' '], "");
        let (names, throughputs, is_dash) = match list("_HLS_pathway") {
            hls if hls.is_empty() => (list("_DASH_pathway"), list("_DASH_throughput"), true),
            hls => (hls, list("_HLS_throughput"), false),
        };
        let mut throughputs = throughputs
            .split(',')
            .map(|it| it.parse::<f64>().ok().filter(|it| it.is_finite() && *it > 0.0));
        let entries = names.split(',').take(MOST_ENTRIES).filter_map(|name| {
            let throughput = throughputs.next().flatten();
            Some((pathway(name)?, throughput))
        });
        Self {
            pathways: entries.collect(),
            is_dash,
            is_first: state.position.is_none(),
            has_our_manifest: state.has_our_manifest(),
        }
    }

    /// The likeliest one, for a player that we know nothing of.
    pub(super) fn likeliest(&self) -> Option<&str> {
        self.likeliest_but(|_| false, &[]).map(|(name, _)| name)
    }

    /// Where the player has gone by itself since our last answer, if anywhere. `earlier` has the
    /// throughputs of its last report.
    pub(super) fn failover(&self, position: &Position, earlier: &[f64]) -> Option<&str> {
        let Position { on, from, .. } = position;
        let is_our_choice = |name: &str| name == on || from.iter().any(|it| it == name);
        let (other, there) = self.likeliest_but(is_our_choice, earlier)?;
        let has_left = match self.compared_with(earlier).find(|(name, _)| *name == on) {
            // The fallback may only be where the MPD's `Location` is.
            Some(_) if other == FALLBACK => false,
            Some((_, here)) if self.has_our_manifest => here < Throughput::New,
            Some((_, here)) => here < there,
            None => other != FALLBACK || !self.names_any(from),
        };
        (has_left && !self.is_first).then_some(other)
    }

    pub(super) fn throughputs(&self) -> impl Iterator<Item = f64> {
        self.pathways.iter().filter_map(|(_, throughput)| *throughput)
    }

    /// What it has measured on a pathway; `None` if it does not name that.
    pub(super) fn throughput_of(&self, pathway: &str) -> Option<Option<f64>> {
        let (_, throughput) = self.pathways.iter().find(|(name, _)| name == pathway)?;
        Some(throughput.filter(|it| self.is_dash || *it != UNMEASURED))
    }

    pub(super) fn names_any(&self, pathways: &[String]) -> bool {
        self.pathways.iter().any(|(name, _)| pathways.contains(name))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pathways.is_empty()
    }

    fn likeliest_but(
        &self,
        is_excluded: impl Fn(&str) -> bool,
        earlier: &[f64],
    ) -> Option<(&str, Throughput)> {
        let others = self.compared_with(earlier).filter(|(name, _)| !is_excluded(name));
        others.max_by_key(|&(name, throughput)| (name != FALLBACK, throughput))
    }

    fn compared_with(&self, earlier: &[f64]) -> impl Iterator<Item = (&str, Throughput)> {
        self.pathways.iter().map(|(name, throughput)| match throughput {
            None => (&**name, Throughput::Missing),
            Some(value) if earlier.contains(value) => (&**name, Throughput::Repeated),
            Some(_) => (&**name, Throughput::New),
        })
    }
}

const MOST_ENTRIES: usize = 32;
