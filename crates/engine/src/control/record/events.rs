//! The record of what has changed: when, why and by whom.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, mpsc};
use std::time::SystemTime;

use cdni_fci::text::is_unprintable;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::base::log;
use crate::base::task::lock;
use crate::config::Time;

/// One change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct RecordedEvent {
    /// By the wall clock; RFC 3339 in JSON.
    #[serde(serialize_with = "write_time", deserialize_with = "read_time")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub time: SystemTime,
    /// What it is about.
    pub kind: EventKind,
    /// Such as `set`, `began`, `ended` and `lifted` for an override.
    pub action: String,
    /// The override, the limit, the target or the cohort; null when it is about none.
    pub name: Option<String>,
    /// Null when it is about no single dCDN.
    pub dcdn: Option<String>,
    /// The name of a token, or the part of `ucdn` that acted.
    pub actor: String,
    /// Null when none was given.
    pub reason: Option<String>,
    /// The event in a sentence.
    pub summary: String,
    /// What a reload has changed, key by key.
    pub changes: Vec<String>,
    /// How many viewers were moved; null for other events.
    pub viewers: Option<u64>,
}

/// What an event is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EventKind {
    /// The engine has started.
    Start,
    /// An override or a drain.
    Override,
    /// A reload, which may have failed.
    Reload,
    /// A target has left service or returned.
    Health,
    /// A limit has begun or ceased to turn viewers away.
    Limit,
    /// Viewers who were watching have been moved.
    Eviction,
    /// A dCDN has become poor or degraded for a cohort, or has been restored.
    Quality,
    /// A meter has been set to the vendor's figure, or that has been taken back.
    Billing,
}

/// Recording takes no lock, so the control loop may do it.
pub(crate) struct EventLog {
    sender: mpsc::Sender<RecordedEvent>,
    kept: Mutex<Kept>,
}

struct Kept {
    incoming: mpsc::Receiver<RecordedEvent>,
    /// Each kind is bounded by itself, so that a target that flaps cannot push out who gave an order.
    by_kind: BTreeMap<EventKind, VecDeque<RecordedEvent>>,
    unsaved: VecDeque<RecordedEvent>,
}

impl RecordedEvent {
    pub(crate) fn new(kind: EventKind, action: &str, actor: &str, summary: String) -> Self {
        Self {
            time: Time::now().into(),
            kind,
            action: action.to_owned(),
            name: None,
            dcdn: None,
            actor: actor.to_owned(),
            reason: None,
            summary,
            changes: Vec::new(),
            viewers: None,
        }
    }

    /// `place` is empty, or says for which clients.
    pub(crate) fn of_health(
        dcdn: &str,
        target: Option<&str>,
        place: &str,
        is_unhealthy: bool,
        actor: &str,
        reason: Option<&str>,
    ) -> Self {
        let (action, state) =
            if is_unhealthy { ("unhealthy", "unhealthy") } else { ("healthy", "back in service") };
        let summary = format!("{dcdn}: {} is {state}{place}", target.unwrap_or("every target"));
        Self {
            name: target.map(str::to_owned),
            dcdn: Some(dcdn.to_owned()),
            reason: reason.map(str::to_owned),
            ..Self::new(EventKind::Health, action, actor, summary)
        }
    }
}

impl EventLog {
    pub(crate) fn new() -> Self {
        let (sender, incoming) = mpsc::channel();
        let (by_kind, unsaved) = Default::default();
        Self { sender, kept: Mutex::new(Kept { incoming, by_kind, unsaved }) }
    }

    /// Also writes it to the log.
    pub(crate) fn record(&self, mut event: RecordedEvent) {
        let texts = event.changes.iter_mut().chain(&mut event.reason).chain(&mut event.name);
        texts.chain([&mut event.summary, &mut event.actor]).for_each(make_plain);
        let reason = event.reason.as_ref().map(|it| format!(": {it}")).unwrap_or_default();
        let changes = event.changes.iter().map(|it| format!("; {it}")).collect::<String>();
        let line = format!("{}{reason} (by {}){changes}", event.summary, event.actor);
        match &*event.action {
            "unhealthy" | "failed" | "degraded" => log::warn(event.dcdn.as_deref(), line),
            _ => log::info(event.dcdn.as_deref(), line),
        }
        _ = self.sender.send(event);
    }

    /// Takes in what has been recorded. Somebody must, or that would pile up.
    pub(crate) fn settle(&self) {
        drop(self.kept());
    }

    /// Oldest first.
    pub(crate) fn all(&self) -> Vec<RecordedEvent> {
        let mut all = Vec::from_iter(self.kept().by_kind.values().flatten().cloned());
        all.sort_by_key(|it| it.time);
        all
    }

    /// Those since the last call.
    pub(crate) fn take_unsaved(&self) -> Vec<RecordedEvent> {
        std::mem::take(&mut self.kept().unsaved).into()
    }

    /// Takes those of an earlier process that it lacks.
    pub(crate) fn restore(&self, events: Vec<RecordedEvent>) {
        let mut kept = self.kept();
        for event in events {
            let own = kept.by_kind.entry(event.kind).or_default();
            if !own.iter().any(|it| it.time == event.time && *it == event) {
                own.insert(own.partition_point(|it| it.time <= event.time), event.clone());
                own.drain(..own.len().saturating_sub(MOST_OF_A_KIND));
                push_bounded(&mut kept.unsaved, event);
            }
        }
    }

    fn kept(&self) -> std::sync::MutexGuard<'_, Kept> {
        let mut kept = lock(&self.kept);
        while let Ok(event) = kept.incoming.try_recv() {
            push_bounded(kept.by_kind.entry(event.kind).or_default(), event.clone());
            push_bounded(&mut kept.unsaved, event);
        }
        kept
    }
}

fn push_bounded(events: &mut VecDeque<RecordedEvent>, event: RecordedEvent) {
    events.push_back(event);
    events.drain(..events.len().saturating_sub(MOST_OF_A_KIND));
}

/// A partner, a monitor or another router may have written it.
fn make_plain(text: &mut String) {
    *text =
        text.chars().take(LONGEST_TEXT).map(|c| if is_unprintable(c) { ' ' } else { c }).collect();
}

fn write_time<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{:.3}", Time::from(*time)))
}

fn read_time<'de, D: Deserializer<'de>>(input: D) -> Result<SystemTime, D::Error> {
    Time::deserialize(input).map(Into::into)
}

pub(crate) const MOST_OF_A_KIND: usize = 2000;
const LONGEST_TEXT: usize = 600;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_one_kind_leaves_the_others_and_a_restore_repeats_nothing() {
        let log = EventLog::new();
        log.record(RecordedEvent::new(EventKind::Override, "set", "on-call", "one\nline".into()));
        (0..3000).for_each(|at| {
            log.record(RecordedEvent::new(EventKind::Health, "healthy", "probe", at.to_string()))
        });
        let all = log.all();
        assert_eq!((all.len(), &*all[0].summary, &*all[1].summary), (2001, "one line", "1000"));
        log.restore(serde_json::from_str(&serde_json::to_string(&all).unwrap()).unwrap());
        assert_eq!(log.all(), all);
    }
}
