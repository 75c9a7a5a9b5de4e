//! Says when a new plan is due.

use std::time::Duration;

use ucdn_billing::{Assessment, Audience, Plan, Terms};

#[derive(Default)]
pub(super) struct PlanSchedule {
    /// What this router's last search was for.
    inputs: Option<PlanInputs>,
    searched_at: f64,
    /// How long that took.
    effort: Duration,
}

/// A change of any of these is worth a plan at once.
#[derive(PartialEq)]
pub(super) struct PlanInputs {
    terms: Terms,
    audiences: Vec<Audience>,
    figures: u64,
    scope: (Vec<bool>, Vec<u64>),
}

impl PlanInputs {
    pub(super) fn of(
        assessment: &Assessment<'_>,
        terms: &Terms,
        audiences: &[Audience],
        figures: u64,
    ) -> Self {
        Self {
            terms: terms.clone(),
            audiences: audiences.to_vec(),
            figures,
            scope: assessment.scope(),
        }
    }
}

impl PlanSchedule {
    /// `router` is a random number, which keeps the routers of a fleet from planning all at once.
    pub(super) fn is_due(&self, inputs: &PlanInputs, plan_age: f64, router: u64, now: f64) -> bool {
        let since_search = (now - self.searched_at).abs();
        let is_old = plan_age.min(since_search) >= Plan::INTERVAL + (router % 120) as f64;
        let has_rested = since_search >= (20.0 * self.effort.as_secs_f64()).max(1.0);
        is_old || (has_rested && self.inputs.as_ref() != Some(inputs))
    }

    pub(super) fn note_search(&mut self, inputs: PlanInputs, now: f64, effort: Duration) {
        *self = Self { inputs: Some(inputs), searched_at: now, effort };
    }
}
