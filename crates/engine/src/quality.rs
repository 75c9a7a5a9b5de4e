//! Quality steering, for embedders.

use ucdn_core::CohortQuality;

use crate::control::quality::score::{QualityError, QualityScore};
use crate::engine::Engine;

impl Engine {
    /// Supplies a score from an outside system. The next snapshot has what follows from it.
    pub fn report_quality(&self, score: QualityScore) -> Result<(), QualityError> {
        self.report_quality_all(&[score])
    }

    /// Supplies several, or none if one is refused. Scores are compared with each other, so give those of
    /// all dCDNs in one call.
    pub fn report_quality_all(&self, scores: &[QualityScore]) -> Result<(), QualityError> {
        self.0.assessor.take_scores(scores)
    }

    /// Every dCDN of which something is known in some cohort: the world first, and a country before
    /// its networks. [`status`](Self::status) has the summary.
    pub fn quality(&self) -> Vec<CohortQuality> {
        let view = self.0.control.current_view();
        view.facts.quality.iter().flat_map(|it| it.view.all()).collect()
    }
}
