//! Turns a steered player's request into a report of quality.

use std::net::IpAddr;

use ucdn::internal::ServiceFronts;
use ucdn_core::{DcdnId, Playback, ViewerReport};

use super::report::Report;
use super::state::PlayerState;
use crate::http::cmcd::Cmcd;
use crate::http::sessions::Position;

/// What a request says about playback, in the steering protocol and in CMCD.
#[derive(Clone, Copy)]
pub(super) struct Said<'a> {
    pub(super) report: Option<&'a Report>,
    pub(super) cmcd: Option<&'a Cmcd>,
}

impl Said<'_> {
    /// `before` is where the player was believed to be, and `next` is our answer.
    pub(super) fn as_report(
        self,
        client: IpAddr,
        service: &ServiceFronts,
        state: &PlayerState,
        before: Option<&Position>,
        next: &Position,
    ) -> ViewerReport {
        let session =
            state.cmcd_session.unwrap_or_else(|| ViewerReport::session_id(&state.session));
        let report = ViewerReport::new(client, session, service.steering_ttl as f64)
            .sent_to(&next.on)
            .lowest_bitrate(state.lowest_bitrate.unwrap_or(0) as f64)
            .steered_by(&state.session);
        // A player that has changed pathway by itself has no vote, or liars could gather on one dCDN.
        let served_by = before.filter(|_| next.left.is_empty()).map(|it| &*it.on);
        match served_by.and_then(|on| Some((self.about(on)?, on))) {
            Some((playback, on)) => report.says(playback, Some(DcdnId::of(on))),
            None => report,
        }
    }

    /// `None` while the player names only other pathways, as just after a move.
    fn about(self, pathway: &str) -> Option<Playback> {
        let of_cmcd = self.cmcd.and_then(Cmcd::playback);
        let Some(report) = self.report.filter(|it| !it.is_empty()) else { return of_cmcd };
        let throughput = report.throughput_of(pathway)?;
        let playback = of_cmcd.or(throughput.map(|_| Playback::default()))?;
        Some(Playback { throughput: throughput.or(playback.throughput), ..playback })
    }
}
