//! One rule's runs beside those of the static split and the oracle, on the same worlds and seeds.

use serde::Serialize;

use crate::{Outcome, QualityOutcome, QualityRule};

/// How a rule did.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct QualitySummary {
    /// The rule.
    pub rule: QualityRule,
    /// The part of all watched time in which players stalled.
    pub stalled: f64,
    /// The part of the static split's stall time that it saves. `None` without that rule's runs.
    pub saved: Option<f64>,
    /// That over what the oracle saves; `None` where that is under a twentieth.
    pub of_oracle: Option<f64>,
    /// In the worst run: the part of the viewers who were moved.
    pub moved: f64,
    /// The most times that one viewer was.
    pub most_moves: u32,
    /// In the worst run: how far a dCDN's part of the watched time is from that under the static split.
    pub shift: Option<f64>,
    /// In the median run: the range of a dCDN's part of the viewers, in the second half.
    pub load_swing: f64,
    /// The runs that passed a hard limit, though the static split did not.
    pub newly_over_hard: Option<usize>,
}

impl QualitySummary {
    /// One for each rule, whose runs are in the same order. Runs without `[quality]` give none.
    pub fn of(by_rule: &[&[Outcome]]) -> Vec<Self> {
        let runs_of = |rule| {
            by_rule
                .iter()
                .copied()
                .find(|runs| qualities(runs).next().is_some_and(|it| it.rule == rule))
        };
        let (unsteered, oracle) = (runs_of(QualityRule::Static), runs_of(QualityRule::Oracle));
        let saved = |runs: &[Outcome]| {
            Some(1.0 - stalled(runs) / Some(stalled(unsteered?)).filter(|it| *it > 0.0)?)
        };
        let summarise = |runs: &&[Outcome]| {
            let audiences = || runs.iter().flat_map(|run| &run.audiences);
            let mut swings = Vec::from_iter(qualities(runs).map(|it| it.load_swing));
            swings.sort_by(f64::total_cmp);
            Some(Self {
                rule: qualities(runs).next()?.rule,
                stalled: stalled(runs),
                saved: saved(runs),
                of_oracle: saved(runs)
                    .zip(oracle.and_then(saved).filter(|it| *it >= 0.05))
                    .map(|(own, best)| own / best),
                moved: most(audiences().map(|it| it.moved as f64 / it.viewers.max(1) as f64)),
                most_moves: audiences().map(|it| it.most_moves).max()?,
                shift: unsteered.map(|others| {
                    let pairs = qualities(runs).zip(qualities(others));
                    let shares =
                        pairs.flat_map(|(a, b)| a.watched_shares.iter().zip(&b.watched_shares));
                    most(shares.map(|(a, b)| (a - b).abs()))
                }),
                load_swing: swings[swings.len() / 2],
                newly_over_hard: unsteered.map(|others| {
                    let pairs = runs.iter().zip(others);
                    pairs
                        .filter(|(a, b)| a.seconds_over_hard > 0 && b.seconds_over_hard == 0)
                        .count()
                }),
            })
        };
        by_rule
            .iter()
            .filter(|runs| qualities(runs).next().is_some())
            .filter_map(summarise)
            .collect()
    }
}

fn qualities(runs: &[Outcome]) -> impl Iterator<Item = &QualityOutcome> {
    runs.iter().filter_map(|run| run.quality.as_ref())
}

fn stalled(runs: &[Outcome]) -> f64 {
    let watched: f64 = qualities(runs).map(|it| it.watched).sum();
    qualities(runs).map(|it| it.stalled).sum::<f64>() / watched.max(1.0)
}

fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}
