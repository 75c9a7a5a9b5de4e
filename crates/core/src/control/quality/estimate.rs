//! The estimate of one cohort: its own evidence, leaning on its parent's, and what is done about it.

use std::collections::{BTreeMap, BTreeSet};

use super::comparison::{Comparison, Comparisons, QualitySignal};
use super::measure::Measurement;
use super::response::{Evidence, Response, respond};
use super::scores::{self, OutsideScore};
use super::tuning::DEAD_BAND;
use crate::{DcdnId, Demotion};

#[derive(Clone, Debug, Default)]
pub(super) struct Estimate {
    pub(super) own: Measurement,
    pub(super) scores: BTreeMap<DcdnId, OutsideScore>,
    comparisons: Comparisons,
    responses: Vec<Response>,
}

impl Estimate {
    /// `before` is its estimate some `seconds` ago.
    pub(super) fn new(
        own: Measurement,
        scores: BTreeMap<DcdnId, OutsideScore>,
        parent: Option<&Self>,
        before: Option<&Self>,
        seconds: f64,
    ) -> Self {
        let mut comparisons = parent.map(|it| it.comparisons.clone()).unwrap_or_default();
        for (of, own) in &own.comparisons {
            comparisons
                .entry(*of)
                .and_modify(|parent| *parent = own.under(*parent))
                .or_insert(*own);
        }
        comparisons.extend(scores::compare(&scores));
        let mut estimate = Self { own, scores, comparisons, responses: Vec::new() };
        let compared = estimate.comparisons.keys().map(|(dcdn, _)| *dcdn);
        let demoted = before.iter().flat_map(|it| it.demotions()).map(|it| it.dcdn);
        for dcdn in BTreeSet::from_iter(compared.chain(demoted)) {
            let last = before.and_then(|it| it.response(dcdn)).copied();
            let was_by_score =
                last.is_some() && before.is_some_and(|it| it.is_worst_by_score(dcdn));
            let evidence = estimate.evidence(dcdn, last.is_some());
            estimate.responses.extend(respond(dcdn, last, evidence, was_by_score, seconds));
        }
        estimate
    }

    pub(super) fn demotions(&self) -> impl Iterator<Item = Demotion> {
        self.responses.iter().map(|it| it.demotion)
    }

    pub(super) fn demotion(&self, dcdn: DcdnId) -> Option<&Demotion> {
        self.response(dcdn).map(|it| &it.demotion)
    }

    /// The signal by which a dCDN is worst. One that is demoted has few viewers because it was poor
    /// here, so its parent's estimate cannot speak for it.
    pub(super) fn worst(
        &self,
        dcdn: DcdnId,
        is_demoted: bool,
    ) -> Option<(QualitySignal, Comparison)> {
        let own = of_dcdn(&self.own.comparisons, dcdn).filter(|_| is_demoted);
        let badness =
            |it: &Comparison| if is_demoted { it.deficit.max(0.0) } else { it.sure_deficit() };
        let all = of_dcdn(&self.comparisons, dcdn).chain(own);
        // Of two that are equal the last is taken, and no stalls say less than equal throughput does.
        all.rev().max_by(|a, b| badness(&a.1).total_cmp(&badness(&b.1)))
    }

    /// Whether anything is known of a dCDN but the parent's estimate.
    pub(super) fn has_own_evidence(&self, dcdn: DcdnId) -> bool {
        self.scores.contains_key(&dcdn) || of_dcdn(&self.own.comparisons, dcdn).next().is_some()
    }

    fn response(&self, dcdn: DcdnId) -> Option<&Response> {
        self.responses.iter().find(|it| it.demotion.dcdn == dcdn)
    }

    fn is_worst_by_score(&self, dcdn: DcdnId) -> bool {
        self.worst(dcdn, true)
            .is_some_and(|(signal, it)| signal == QualitySignal::Score && it.deficit > DEAD_BAND)
    }

    fn evidence(&self, dcdn: DcdnId, is_demoted: bool) -> Option<Evidence> {
        let ((_, worst), is_own) = (self.worst(dcdn, is_demoted)?, self.has_own_evidence(dcdn));
        Some(Evidence { deficit: worst.deficit, sure_deficit: worst.sure_deficit(), is_own })
    }
}

fn of_dcdn(
    all: &Comparisons,
    dcdn: DcdnId,
) -> impl DoubleEndedIterator<Item = (QualitySignal, Comparison)> {
    let own = all.range((dcdn, QualitySignal::Throughput)..=(dcdn, QualitySignal::Score));
    own.map(|(&(_, signal), &comparison)| (signal, comparison))
}
