//! Scores from an outside system, such as a vendor of viewer analytics.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::comparison::{Comparison, QualitySignal};
use super::tuning::USUAL_DEVIATION;
use crate::{Cohort, DcdnId};

/// Times are in seconds, on the clock of the estimator.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutsideScore {
    /// The dCDN.
    pub dcdn: DcdnId,
    /// It holds for the cohorts within too, unless they have their own.
    pub cohort: Cohort,
    /// From 0 to 1. Half the score counts as half the throughput does.
    pub score: f64,
    /// How many it rests on; `None` when it is to be taken as exact.
    pub viewers: Option<f64>,
    /// Of two, the later counts.
    pub given_at: f64,
    /// When it no longer does.
    pub until: f64,
}

#[derive(Debug, Default)]
pub(super) struct Scores {
    by_cohort: BTreeMap<Cohort, BTreeMap<DcdnId, OutsideScore>>,
    count: usize,
}

impl OutsideScore {
    /// The most that are held at once.
    pub const MOST: usize = 20_000;

    fn level(&self) -> f64 {
        self.score.max(LEAST_SCORE).ln()
    }

    fn error(&self) -> f64 {
        self.viewers.map_or(0.0, |it| USUAL_DEVIATION / it.sqrt())
    }
}

impl Scores {
    /// Returns whether there was room for them. If not, none is taken.
    pub(super) fn add(&mut self, all: &[OutsideScore]) -> bool {
        let new = BTreeSet::from_iter(
            all.iter().filter(|it| self.like(it).is_none()).map(|it| (it.cohort, it.dcdn)),
        );
        if self.count + new.len() > OutsideScore::MOST {
            return false;
        }
        self.count += new.len();
        for score in all {
            if self.like(score).is_none_or(|known| known.given_at <= score.given_at) {
                self.by_cohort.entry(score.cohort).or_default().insert(score.dcdn, *score);
            }
        }
        true
    }

    /// That of the same dCDN and cohort.
    fn like(&self, score: &OutsideScore) -> Option<&OutsideScore> {
        self.by_cohort.get(&score.cohort)?.get(&score.dcdn)
    }

    pub(super) fn retain(&mut self, holds: impl Fn(&OutsideScore) -> bool) {
        self.by_cohort.values_mut().for_each(|all| all.retain(|_, it| holds(it)));
        self.by_cohort.retain(|_, all| !all.is_empty());
        self.count = self.by_cohort.values().map(BTreeMap::len).sum();
    }

    pub(super) fn cohorts(&self) -> impl Iterator<Item = Cohort> {
        self.by_cohort.keys().copied()
    }

    /// Of each dCDN, that of the smallest cohort that holds this one.
    pub(super) fn of(&self, cohort: Cohort) -> BTreeMap<DcdnId, OutsideScore> {
        let mut found = BTreeMap::new();
        for (dcdn, score) in cohort.lineage().filter_map(|it| self.by_cohort.get(&it)).flatten() {
            found.entry(*dcdn).or_insert(*score);
        }
        found
    }
}

/// Each with the best of the others, or with a score of 1 if it is the only one.
pub(super) fn compare(
    scores: &BTreeMap<DcdnId, OutsideScore>,
) -> impl Iterator<Item = ((DcdnId, QualitySignal), Comparison)> {
    scores.values().map(|own| {
        let others = scores.values().filter(|it| it.dcdn != own.dcdn);
        let best =
            others.max_by(|a, b| (a.level() - a.error()).total_cmp(&(b.level() - b.error())));
        let comparison = Comparison {
            deficit: best.map_or(0.0, OutsideScore::level) - own.level(),
            error: best.map_or(0.0, OutsideScore::error).hypot(own.error()),
            viewers: own.viewers.unwrap_or(f64::INFINITY),
            against: best.map(|it| it.dcdn),
        };
        ((own.dcdn, QualitySignal::Score), comparison)
    })
}

/// Less counts as this.
const LEAST_SCORE: f64 = 0.01;
