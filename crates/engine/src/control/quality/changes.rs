//! Turns changes of quality into events.

use std::collections::BTreeMap;

use ucdn_core::{Cohort, CohortQuality, QualityMode, QualityState, QualityView};

use crate::control::record::events::{EventKind, EventLog, RecordedEvent};

/// The state that was last recorded of each dCDN in each cohort, until it is restored.
#[derive(Default)]
pub(super) struct QualityChanges(BTreeMap<(Cohort, String), QualityState>);

impl QualityChanges {
    pub(super) fn follow(&mut self, view: &QualityView, mode: QualityMode, events: &EventLog) {
        let is_restored =
            |(cohort, dcdn): &(Cohort, String), _: &mut _| view.of(*cohort, dcdn).action.is_none();
        for ((cohort, dcdn), _) in self.0.extract_if(.., is_restored) {
            let summary = format!("{dcdn} has its configured rank again for {cohort}");
            let event = RecordedEvent::new(EventKind::Quality, "restored", ACTOR, summary);
            events.record(RecordedEvent {
                name: Some(cohort.to_string()),
                dcdn: Some(dcdn),
                ..event
            });
        }
        let is_news = |(cohort, it): &(Cohort, CohortQuality)| {
            self.0.get(&(*cohort, it.dcdn.clone())).is_none_or(|known| *known < it.state)
                && !it.returning
        };
        for (cohort, it) in Vec::from_iter(view.demoted().filter(is_news).take(MOST_AT_ONCE)) {
            events.record(event_of(&it, mode));
            self.0.insert((cohort, it.dcdn), it.state);
        }
    }
}

fn event_of(quality: &CohortQuality, mode: QualityMode) -> RecordedEvent {
    let CohortQuality { dcdn, cohort, evidence, state, .. } = quality;
    let verb = if mode == QualityMode::Steer { "it is" } else { "with steering it would be" };
    let summary = format!(
        "{dcdn} is {} for {cohort}, so {verb} {}",
        state.as_str(),
        quality.action.as_deref().unwrap_or_default()
    );
    RecordedEvent {
        name: Some(cohort.clone()),
        dcdn: Some(dcdn.clone()),
        reason: Some(evidence.clone()),
        ..RecordedEvent::new(EventKind::Quality, state.as_str(), ACTOR, summary)
    }
}

const ACTOR: &str = "ucdn";
/// In one assessment. A dCDN that is poor everywhere is so in thousands of cohorts.
const MOST_AT_ONCE: usize = 20;
