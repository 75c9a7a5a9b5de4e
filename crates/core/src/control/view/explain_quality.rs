//! What quality adds to an explanation.

use super::explain::{DcdnExplanation, Explanation, Verdict};
use crate::{
    CohortQuality, ControlView, DcdnId, QualityMode, QualityState, QualityView, Reason, Request,
    Snapshot, UnknownHost,
};

impl Snapshot {
    /// Like [`explain`](Self::explain), with the estimates that made this snapshot's demotions.
    pub fn explain_with(
        &self,
        request: &Request<'_>,
        view: &ControlView,
        quality: Option<&QualityView>,
    ) -> Result<Explanation, UnknownHost> {
        let (mut explanation, decision) = (self.explain(request, view)?, self.preview(request)?);
        let mode = self.tables.services[decision.lookup.host.service()].quality;
        let Some(quality) = quality.filter(|_| mode != QualityMode::Off) else {
            return Ok(explanation);
        };
        let (cohort, steered) =
            (quality.cohort_map().cohort(decision.client()), self.as_if_steered());
        let if_steered = steered.preview(request)?;
        explanation.if_steered =
            if_steered.dcdn().filter(|it| Some(*it) != decision.dcdn()).map(String::from);
        for dcdn in &mut explanation.dcdns {
            let id = DcdnId::of(&dcdn.name);
            if let Some(candidate) = if_steered.candidates().iter().find(|it| it.dcdn == id) {
                dcdn.add_quality(quality.of(cohort, &dcdn.name), mode, candidate.is_demoted());
            }
        }
        Ok(explanation)
    }
}

impl DcdnExplanation {
    /// `is_demoted` is for this key, and as if the service steered.
    fn add_quality(&mut self, quality: CohortQuality, mode: QualityMode, is_demoted: bool) {
        if quality.state > QualityState::Good {
            let effect = match (is_demoted, mode) {
                (true, QualityMode::Steer) => "so it ranks lower",
                (true, _) => "so with steering it would rank lower",
                (false, _) => "but keeps its rank for this request",
            };
            let CohortQuality { state, cohort, evidence, .. } = &quality;
            self.detail +=
                &format!("; it is {} for {cohort} ({evidence}), {effect}", state.as_str());
        }
        let has_dropped =
            is_demoted && mode == QualityMode::Steer && quality.state == QualityState::Degraded;
        if has_dropped && self.verdict == Verdict::Outranked {
            self.reason = Some(Reason::Degraded);
        }
        self.quality = Some(quality);
    }
}
