//! Decides where a player plays, and counts it once however often it asks.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use ucdn::internal::{self, ServiceFronts};
use ucdn::{Decision, QualityMode, Reason, Request, Snapshot};
use ucdn_core::{FALLBACK, Failover, dwell_time};

use super::quality::Said;
use super::report::Report;
use super::state::{MOST_NAMES, PlayerState, unix_time};
use crate::http::cmcd::Cmcd;
use crate::http::context::Context;
use crate::http::sessions::{Position, Session};
use crate::locks::lock;
use crate::problem::Problem;

/// One request of a player, for a manifest or for steering.
pub(in crate::http) struct Player<'a> {
    pub(in crate::http) context: &'a Context,
    pub(in crate::http) snapshot: &'a Snapshot,
    pub(in crate::http) service: &'a ServiceFronts,
    pub(in crate::http) request: Request<'a>,
    /// `None` unless it asks for a steering manifest.
    pub(in crate::http) report: Option<&'a Report>,
    pub(in crate::http) cmcd: Option<&'a Cmcd>,
    /// It has a token, or needs none.
    pub(in crate::http) may_be_admitted: bool,
}

/// Where a player is before the decision.
#[derive(Default)]
struct CurrentPathway {
    /// The pathway on which it may stay; `None` for a newcomer.
    may_stay_on: Option<String>,
    /// It has only now come there, and has not been counted there.
    is_new: bool,
    /// The pathways that it may be fetching from, whether or not it can stay on them.
    playing: Vec<String>,
}

impl<'a> Player<'a> {
    /// Moves the state on to the answer. No token can be signed for the dCDNs that are `unsignable`.
    pub(in crate::http) fn place(
        &self,
        state: &mut PlayerState,
        unsignable: &[&str],
    ) -> Result<Decision<'a>, Problem> {
        let session = self.session(state);
        // It is held until the answer is known, so that copies of one request cannot each be counted.
        let mut session = lock(&session);
        let before = self.believed_position(state, &session);
        if before.is_none() && !self.may_be_admitted {
            return Err(Problem::forbidden(
                "the player's state is not known here, and it has no token",
            ));
        }
        let mut position = before.clone().unwrap_or_default();
        let pathway = self.current_pathway(before.as_ref(), &mut position, &session);

        let left = Vec::from_iter(
            position.left.iter().map(String::as_str).chain(unsignable.iter().copied()),
        );
        let pathways = Vec::from_iter(state.pathways.iter().map(String::as_str));
        let failover = Failover {
            left: &left,
            is_new: pathway.is_new,
            pathways: (!pathways.is_empty()).then_some(&pathways),
            is_dwelling: unix_time()
                < position.moved_at.saturating_add(dwell_time(position.moves).as_secs()),
        };
        let current = pathway.may_stay_on.as_deref().and_then(|it| self.pathway_named(it));
        let request = self.request.session_key(&state.session).current(current.unwrap_or_default());
        let decision = internal::routing(self.snapshot)
            .decide_after(&request.may_return(position.waits), failover)?;

        let (on, reason) = (decision.dcdn().unwrap_or(FALLBACK), decision.reason());
        if reason == Reason::Denied {
            return Ok(decision);
        }
        let has_moved = before.as_ref().is_some_and(|it| it.on != on || current.is_none());
        position.waits = reason.is_transient() || (reason == Reason::OnFallback && position.waits);
        position.moves = position.moves.saturating_add(has_moved.into());
        if has_moved && self.service.quality == QualityMode::Steer {
            position.moved_at = unix_time();
        }
        position.from =
            pathway.playing.into_iter().filter(|it| it != on).take(MOST_NAMES).collect();
        position.on = on.into();
        session.steers |= self.report.is_some() && !std::mem::take(&mut state.is_in_live_mpd);
        if let Some(report) = self.report {
            session.throughputs = report.throughputs().take(MOST_NAMES).collect();
        }
        session.remember(&position);
        if self.service.quality != QualityMode::Off {
            state.cmcd_session = self.cmcd.map(|it| it.session).or(state.cmcd_session);
            let said = Said { report: self.report, cmcd: self.cmcd };
            let report =
                said.as_report(self.client(), self.service, state, before.as_ref(), &position);
            internal::report_viewer(&self.context.engine, report);
        }
        state.position = Some(position);
        Ok(decision)
    }

    /// If it has reloaded its steering manifest at this router, moves the state on to the last answer and returns true.
    pub(in crate::http) fn catch_up_with_steering(&self, state: &mut PlayerState) -> bool {
        let session = self.session(state);
        let session = lock(&session);
        let is_later =
            |it: &&Position| state.position.as_ref().is_none_or(|own| it.moves >= own.moves);
        let last = session.position(self.service.steering_ttl).filter(|_| session.steers);
        state.position = last.filter(is_later).cloned().or(state.position.take());
        last.is_some()
    }

    /// Whether state without a valid signature may be a real player's.
    pub(super) fn may_believe_claims(&self) -> bool {
        !self.service.signs_state
            || internal::expects_unverified_state(&self.context.engine, &self.service.name)
    }

    /// Of what the player's URL says and what we last told it, the later.
    fn believed_position(&self, state: &PlayerState, session: &Session) -> Option<Position> {
        let known = session.position(self.service.steering_ttl);
        let is_believed = |claim: &Position| match known {
            Some(known) if known.moves > claim.moves => false,
            _ if state.is_verified => true,
            _ if !self.may_believe_claims() => false,
            Some(known) if known.on == claim.on => true,
            _ => claim.on == FALLBACK || self.context.sessions.believes(self.client()),
        };
        let mut position = state.position.as_ref().filter(|it| is_believed(it)).or(known)?.clone();
        // Only names of ours are kept, which bounds what a session takes.
        let is_ours = |name: &String| self.pathway_named(name).is_some();
        position.left.retain(is_ours);
        position.from.retain(is_ours);
        Some(position)
    }

    /// Also notes in `next` what the player has left.
    fn current_pathway(
        &self,
        before: Option<&Position>,
        next: &mut Position,
        session: &Session,
    ) -> CurrentPathway {
        let silence = Report::default();
        let report = self.report.unwrap_or(&silence);
        let Some(before) = before else {
            // It starts on its manifest's default, and a DASH player names that until it has fetched again.
            let playing =
                Vec::from_iter(report.likeliest().filter(|_| report.is_dash).map(String::from));
            return CurrentPathway { playing, ..CurrentPathway::default() };
        };
        let most_reloads = AVOIDED_SECONDS / self.service.steering_ttl;
        match before.left_for.min(most_reloads).checked_sub(1) {
            Some(reloads) => next.left_for = reloads,
            None => next.left.clear(),
        }
        let Some(now) = report.failover(before, &session.throughputs) else {
            // A player that is paused, or has a full buffer, still names the pathway that we moved it from.
            let is_behind = report.is_empty() || report.names_any(&before.from);
            let earlier = before.from.iter().filter(|_| is_behind);
            let playing = [&before.on].into_iter().chain(earlier).cloned().collect();
            return CurrentPathway { may_stay_on: Some(before.on.clone()), is_new: false, playing };
        };
        next.waits = false;
        next.left.retain(|it| it != now && *it != before.on);
        if before.on != FALLBACK {
            next.left.insert(0, before.on.clone());
            next.left.truncate(MOST_NAMES);
            next.left_for = most_reloads;
        }
        // A viewer whom no dCDN has admitted, or of an address that claims too much, is a newcomer.
        let is_new = now != FALLBACK && !session.was_counted_at(now);
        let may_stay =
            !is_new || (before.on != FALLBACK && self.context.sessions.believes(self.client()));
        CurrentPathway {
            may_stay_on: may_stay.then(|| now.into()),
            is_new,
            playing: vec![now.into()],
        }
    }

    /// A dCDN's name or `fallback`, with the snapshot's lifetime.
    pub(in crate::http) fn pathway_named(&self, name: &str) -> Option<&'a str> {
        match name {
            FALLBACK => Some(FALLBACK),
            _ => Some(&internal::routing(self.snapshot).tables().dcdn(name)?.policy().name),
        }
    }

    fn session(&self, state: &PlayerState) -> Arc<Mutex<Session>> {
        self.context.sessions.session((&state.host, &state.path, &state.session), self.client())
    }

    fn client(&self) -> IpAddr {
        self.request.parts().0
    }
}

/// hls.js avoids a pathway that has failed for as long.
const AVOIDED_SECONDS: u64 = 300;
