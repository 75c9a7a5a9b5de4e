//! From votes to a comparison of the dCDNs in every cohort that has enough viewers.
//!
//! dCDNs are compared only among the viewers of one network, and the comparisons are pooled. Comparing
//! their means over a country would blame a dCDN for serving the slower networks (Simpson's paradox).

use std::collections::BTreeMap;

use super::comparison::{Comparison, Comparisons, QualitySignal};
use super::trimmed_mean::TrimmedMean;
use super::tuning::{COHORT_MEMORY, LEAST_COHORT, STALL_DEFICIT};
use super::viewers::WeightedVote;
use crate::{Cohort, DcdnId};

/// What a cohort's own viewers say.
#[derive(Clone, Debug, Default)]
pub(super) struct Measurement {
    pub(super) levels: BTreeMap<DcdnId, Level>,
    pub(super) comparisons: Comparisons,
    /// The best throughput that each dCDN has surely given lately, to the viewers outside its large children.
    usual: BTreeMap<DcdnId, f64>,
}

/// One dCDN's, for status.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Level {
    pub(super) viewers: f64,
    pub(super) stalled: f64,
    /// The viewers who have a throughput, and the sum of its logarithm over them.
    pub(super) with_throughput: f64,
    pub(super) log_throughput: f64,
}

/// One signal of one dCDN.
struct Standing {
    dcdn: DcdnId,
    level: TrimmedMean,
    /// What it is compared with when no other dCDN has viewers.
    usual: f64,
}

/// The last measurement of each cohort, and how many seconds ago that was.
pub(super) struct Past<'a> {
    pub(super) of: &'a dyn Fn(Cohort) -> Option<&'a Measurement>,
    pub(super) seconds: f64,
}

/// The votes are in order of cohort.
pub(super) fn measure(votes: &[WeightedVote], past: &Past<'_>) -> BTreeMap<Cohort, Measurement> {
    let mut all = BTreeMap::new();
    measure_cohort(Cohort::WORLD, votes, past, &mut all);
    all
}

/// Its large children are measured each by itself, and all its other viewers together.
fn measure_cohort(
    cohort: Cohort,
    votes: &[WeightedVote],
    past: &Past<'_>,
    all: &mut BTreeMap<Cohort, Measurement>,
) {
    let (mut children, mut others) = (Vec::new(), Vec::<&WeightedVote>::new());
    let child_of = |vote: &WeightedVote| vote.cohort.beneath(cohort);
    for votes in votes.chunk_by(|a, b| a.cohort == b.cohort || child_of(a) == child_of(b)) {
        let is_large = votes.iter().map(|it| it.weight).sum::<f64>() >= LEAST_COHORT;
        match child_of(&votes[0]).filter(|_| is_large) {
            Some(child) => {
                measure_cohort(child, votes, past, all);
                children.push(child);
            }
            None => others.extend(votes),
        }
    }
    let is_of_one_child =
        others.iter().all(|it| child_of(it).is_some() && child_of(it) == child_of(others[0]));
    let others = Measurement::of(others, (past.of)(cohort), past.seconds);
    let parts = Vec::from_iter(children.iter().map(|it| &all[it]).chain([&others]));
    let mut pooled = Measurement::pooled(&parts);
    if cohort == Cohort::WORLD {
        // What is wrong in one country says nothing of the others.
        pooled.comparisons.retain(|of, _| {
            parts.iter().filter(|it| it.comparisons.contains_key(of)).count() > 1
                || (others.comparisons.contains_key(of) && !is_of_one_child)
        });
    }
    all.insert(cohort, Measurement { usual: others.usual, ..pooled });
}

impl Measurement {
    fn of(mut votes: Vec<&WeightedVote>, before: Option<&Self>, seconds: f64) -> Self {
        votes.sort_by_key(|it| it.dcdn);
        let (mut measurement, mut throughputs, mut stalls) =
            (Self::default(), Vec::new(), Vec::new());
        for votes in votes.chunk_by(|a, b| a.dcdn == b.dcdn) {
            let usual = before.and_then(|it| it.usual.get(&votes[0].dcdn)).copied();
            let throughput = Standing::of_throughput(votes, usual, seconds);
            measurement.usual.extend(throughput.as_ref().map(|it| (it.dcdn, it.usual)));
            measurement.levels.insert(votes[0].dcdn, Level::of(votes, throughput.as_ref()));
            throughputs.extend(throughput);
            stalls.extend(Standing::of_stalls(votes));
        }
        for (signal, all) in
            [(QualitySignal::Throughput, throughputs), (QualitySignal::Stalls, stalls)]
        {
            let compared = all.iter().map(|it| ((it.dcdn, signal), it.compared_with(&all)));
            measurement.comparisons.extend(compared);
        }
        measurement
    }

    fn pooled(parts: &[&Self]) -> Self {
        let (mut levels, mut comparisons) = (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new());
        for part in parts {
            for (dcdn, level) in &part.levels {
                let sum: &mut Level = levels.entry(*dcdn).or_default();
                sum.viewers += level.viewers;
                sum.stalled += level.stalled;
                sum.with_throughput += level.with_throughput;
                sum.log_throughput += level.log_throughput;
            }
            part.comparisons
                .iter()
                .for_each(|(of, it)| comparisons.entry(*of).or_default().push(*it));
        }
        let pooled = |(of, all)| Some((of, Comparison::pooled(all)?));
        let comparisons = comparisons.into_iter().filter_map(pooled).collect();
        Self { levels, comparisons, usual: BTreeMap::new() }
    }
}

impl Level {
    fn of(votes: &[&WeightedVote], throughput: Option<&Standing>) -> Self {
        let with_throughput = throughput.map_or(0.0, |it| it.level.viewers);
        Self {
            viewers: votes.iter().map(|it| it.weight).sum(),
            stalled: votes.iter().map(|it| it.weight * f64::from(it.has_stalled)).sum(),
            with_throughput,
            log_throughput: throughput.map_or(0.0, |it| it.level.mean) * with_throughput,
        }
    }
}

impl Standing {
    /// Its usual level rises as soon as it is sure, and falls slowly.
    fn of_throughput(votes: &[&WeightedVote], usual: Option<f64>, seconds: f64) -> Option<Self> {
        let level =
            TrimmedMean::of(votes.iter().filter_map(|it| Some((it.throughput?, it.weight))))?;
        let faded =
            usual.map(|it| level.mean + (it - level.mean) * (-seconds / COHORT_MEMORY).exp());
        let usual = faded.unwrap_or(f64::MIN).max(level.mean - 2.0 * level.error);
        Some(Self { dcdn: votes[0].dcdn, level, usual })
    }

    /// A viewer who cannot report stalls counts as one without, or a few liars would be all who vote.
    fn of_stalls(votes: &[&WeightedVote]) -> Option<Self> {
        let levels = votes.iter().map(|it| (-STALL_DEFICIT * f64::from(it.has_stalled), it.weight));
        Some(Self { dcdn: votes[0].dcdn, level: TrimmedMean::of(levels)?, usual: 0.0 })
    }

    /// With the best of the others. A next tier may have no viewers, and then its usual level stands in.
    fn compared_with(&self, all: &[Self]) -> Comparison {
        let TrimmedMean { mean, error, viewers } = self.level;
        let alone =
            Comparison { deficit: (self.usual - mean).max(0.0), error, viewers, against: None };
        let others = all.iter().filter(|it| it.dcdn != self.dcdn);
        let best = others.max_by(|a, b| a.level.lower_bound().total_cmp(&b.level.lower_bound()));
        best.map_or(alone, |best| {
            let deficit = best.level.mean - self.level.mean;
            let error = best.level.error.hypot(self.level.error);
            Comparison { deficit, error, viewers, against: Some(best.dcdn) }
                .shrunk(best.level.viewers, alone)
        })
    }
}
