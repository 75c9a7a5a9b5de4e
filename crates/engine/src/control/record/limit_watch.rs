//! Turns what limits do into events: reached, cleared, and viewers moved.

use std::collections::BTreeMap;
use std::time::SystemTime;

use cdni_fci::text::quote;
use ucdn_core::units::quantity;
use ucdn_core::{DcdnState, DcdnView, LimitView, Reason};

use super::events::{EventKind, EventLog, RecordedEvent};
use crate::config::Time;
use crate::control::quality::status::QualityStatus;

#[derive(Default)]
pub(crate) struct LimitWatch {
    /// By dCDN and id: the gravest reason that has been recorded, and when it last turned somebody away.
    reached: BTreeMap<(String, String), (Reason, f64)>,
    moves: BTreeMap<String, Moves>,
}

/// Viewers leave over several reloads, and are recorded together.
#[derive(Default)]
struct Moves {
    /// The totals at the last event: evicted, and moved for any reason.
    recorded: (u64, u64),
    seen: (u64, u64),
    under_way: Option<Round>,
}

struct Round {
    time: SystemTime,
    began: f64,
    last_seen: f64,
    /// The limit that is exceeded, and the state of its dCDN.
    limit: Option<String>,
    state: DcdnState,
    /// Why quality was moving viewers off it, if it was.
    for_quality: Option<&'static str>,
}

impl LimitWatch {
    /// `now` is in seconds.
    pub(crate) fn follow(
        &mut self,
        dcdns: &[DcdnView],
        quality: Option<&QualityStatus>,
        now: f64,
        events: &EventLog,
    ) {
        for dcdn in dcdns {
            dcdn.limits.iter().for_each(|limit| self.follow_limit(&dcdn.name, limit, now, events));
            self.moves.entry(dcdn.name.clone()).or_default().follow(dcdn, quality, now, events);
        }
        // A share hovers around 1 while a limit is nearly full.
        for ((dcdn, id), _) in
            self.reached.extract_if(.., |_, (_, last)| now - *last >= CLEAR_SECONDS)
        {
            let summary = format!(
                "{dcdn}: the limit {} has turned nobody away for {CLEAR_SECONDS} s",
                quote(&id)
            );
            let event = RecordedEvent::new(EventKind::Limit, "cleared", ACTOR, summary);
            events.record(RecordedEvent { name: Some(id), dcdn: Some(dcdn), ..event });
        }
        self.moves.retain(|name, _| dcdns.iter().any(|it| it.name == *name));
    }

    /// Records the moves that are still under way.
    pub(crate) fn finish(&mut self, events: &EventLog) {
        self.moves.iter_mut().for_each(|(dcdn, moves)| moves.record(dcdn, events));
    }

    fn follow_limit(&mut self, dcdn: &str, limit: &LimitView, now: f64, events: &EventLog) {
        let is_refusing =
            limit.offered_rate > LEAST_RATE || limit.reason == Some(Reason::HardLimit);
        let Some(reason) = limit.reason.filter(|_| is_refusing) else { return };
        let key = (dcdn.to_owned(), limit.id.clone());
        let known = self.reached.get(&key).map(|it| it.0);
        self.reached.insert(key, (known.map_or(reason, |it| it.max(reason)), now));
        if known >= Some(reason) {
            return;
        }
        let [usage, hard] = [
            limit.forecast.into_iter().chain(limit.usage).reduce(f64::max),
            limit.hard.map(|it| it as f64),
        ]
        .map(|level| quantity(level, &limit.limit_type));
        let state = match limit.usage {
            Some(_) => format!("at {usage} of {hard}"),
            None => "since its usage is unknown".into(),
        };
        let summary = format!("{dcdn}: the limit {} turns viewers away, {state}", quote(&limit.id));
        events.record(RecordedEvent {
            name: Some(limit.id.clone()),
            dcdn: Some(dcdn.to_owned()),
            reason: Some(reason.to_string()),
            ..RecordedEvent::new(EventKind::Limit, "reached", ACTOR, summary)
        });
    }
}

/// Apart from quality, only an override or a fault moves viewers off a dCDN that is in service and has room.
fn last_cause(time: SystemTime, events: &EventLog) -> String {
    let may_move = |it: &RecordedEvent| {
        it.time <= time
            && [EventKind::Override, EventKind::Health, EventKind::Reload].contains(&it.kind)
    };
    let last = events.all().into_iter().rfind(may_move);
    last.map_or("it no longer covers them".into(), |it| {
        format!("the last change was \"{}\", by {}", it.summary, it.actor)
    })
}

impl Moves {
    fn follow(
        &mut self,
        dcdn: &DcdnView,
        quality: Option<&QualityStatus>,
        now: f64,
        events: &EventLog,
    ) {
        if std::mem::replace(&mut self.seen, (dcdn.evicted, dcdn.moved)) != self.seen {
            let round = self.under_way.get_or_insert_with(|| Round {
                time: Time::now().into(),
                began: now,
                last_seen: now,
                limit: None,
                state: dcdn.state,
                for_quality: quality.and_then(|it| it.cause_of_moves(&dcdn.name)),
            });
            let exceeded = dcdn.limits.iter().find(|it| it.keeps < 1.0);
            (round.last_seen, round.limit) =
                (now, round.limit.take().or(exceeded.map(|it| it.id.clone())));
        }
        let is_over =
            |it: &Round| now - it.last_seen >= QUIET_SECONDS || now - it.began >= LONGEST_ROUND;
        if self.under_way.as_ref().is_some_and(is_over) {
            self.record(&dcdn.name, events);
        }
    }

    fn record(&mut self, dcdn: &str, events: &EventLog) {
        let Some(round) = self.under_way.take() else { return };
        let before = std::mem::replace(&mut self.recorded, self.seen);
        let evicted = self.seen.0.saturating_sub(before.0);
        let others = self.seen.1.saturating_sub(before.1).saturating_sub(evicted);
        let cause = &match round.state {
            DcdnState::Active if let Some(cause) = round.for_quality => cause.to_owned(),
            DcdnState::Active => last_cause(round.time, events),
            state => state.as_str().to_owned(),
        };
        for (viewers, reason, name) in
            [(evicted, Reason::HardLimit.as_str(), round.limit), (others, cause, None)]
        {
            if viewers > 0 {
                let who = if viewers == 1 {
                    "1 viewer was".into()
                } else {
                    format!("{viewers} viewers were")
                };
                events.record(RecordedEvent {
                    time: round.time,
                    name,
                    dcdn: Some(dcdn.to_owned()),
                    reason: Some(reason.to_owned()),
                    viewers: Some(viewers),
                    ..RecordedEvent::new(
                        EventKind::Eviction,
                        "moved",
                        ACTOR,
                        format!("{who} moved off {dcdn}"),
                    )
                });
            }
        }
    }
}

const ACTOR: &str = "ucdn";
/// Requests per second.
const LEAST_RATE: f64 = 0.05;
const CLEAR_SECONDS: f64 = 30.0;
const QUIET_SECONDS: f64 = 5.0;
const LONGEST_ROUND: f64 = 60.0;
