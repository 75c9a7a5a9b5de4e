//! The viewers who have reported lately, within bounds, and what each one's vote weighs.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::report::{Activity, SharedReport};
use super::tuning::{
    LEAST_VIEWERS, PREFIX_PART, PREFIX_WEIGHT, STARVED_PART, STARVED_VIEWERS, UNPLACED_PART,
};
use super::viewer::{ReportOutcome, Viewer};
use crate::base::hash;
use crate::{Cohort, DcdnId};

#[derive(Debug, Default)]
pub(super) struct Viewers {
    /// In order of arrival, so that sums come out the same in every run.
    all: Vec<(u64, Viewer)>,
    index: HashMap<u64, usize>,
    in_prefix: HashMap<u64, usize>,
    in_cohort: HashMap<Cohort, usize>,
}

/// A vote as it is counted.
#[derive(Clone, Copy, Debug)]
pub(super) struct WeightedVote {
    pub(super) cohort: Cohort,
    pub(super) dcdn: DcdnId,
    address: u64,
    prefix: u64,
    is_placed: bool,
    pub(super) weight: f64,
    /// The logarithm of bits per second.
    pub(super) throughput: Option<f64>,
    pub(super) has_stalled: bool,
}

impl Viewers {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn in_cohort(&self, cohort: Cohort) -> usize {
        self.in_cohort.get(&cohort).copied().unwrap_or(0)
    }

    /// The viewer of a report, which is added if it is new.
    pub(super) fn of(&mut self, report: &SharedReport) -> Result<&mut Viewer, ReportOutcome> {
        let id = report.contents.viewer;
        if let Some(&at) = self.index.get(&id) {
            return Ok(&mut self.all[at].1);
        }
        // A player says that it is starting before it has been sent anywhere.
        let is_loading = report.contents.activity() == Some(Activity::Loading);
        if report.contents.served_by.or(report.contents.sent_to).is_none() && !is_loading {
            return Err(ReportOutcome::Unattributed);
        }
        if !self.has_room_for(report) {
            return Err(ReportOutcome::Capped);
        }
        *self.in_prefix.entry(report.prefix).or_default() += 1;
        *self.in_cohort.entry(report.cohort).or_default() += 1;
        self.index.insert(id, self.all.len());
        Ok(&mut self.all.push_mut((id, Viewer::new(report))).1)
    }

    pub(super) fn forget_the_silent(&mut self, now: f64) {
        let mut at = 0;
        while let Some((_, viewer)) = self.all.get(at) {
            if !viewer.is_forgotten(now) {
                at += 1;
                continue;
            }
            let (id, viewer) = self.all.swap_remove(at);
            self.index.remove(&id);
            self.index.extend(self.all.get(at).map(|(moved, _)| (*moved, at)));
            count_down(self.in_prefix.entry(viewer.prefix));
            count_down(self.in_cohort.entry(viewer.cohort));
        }
    }

    /// Those about some dCDNs, in order of cohort, with the weight of each address and prefix capped.
    pub(super) fn votes(&self, is_known: impl Fn(DcdnId) -> bool, now: f64) -> Vec<WeightedVote> {
        // Those who were moved on their own word chose themselves, and may be all that a second tier has.
        let cast =
            self.all.iter().filter_map(|(_, it)| Some((it, it.vote.filter(|_| !it.was_moved)?)));
        let mut votes =
            Vec::from_iter(cast.filter(|(_, vote)| is_known(vote.dcdn)).map(|(viewer, vote)| {
                WeightedVote {
                    cohort: viewer.cohort,
                    dcdn: vote.dcdn,
                    address: viewer.address,
                    prefix: viewer.prefix,
                    is_placed: viewer.is_placed,
                    weight: vote.weight(now),
                    throughput: vote.throughput.map(|it| it.latest),
                    has_stalled: vote.has_stalled(now),
                }
            }));
        let (mut placed, mut awaited) =
            (HashMap::<_, f64>::default(), HashMap::<_, f64>::default());
        for (_, viewer) in &self.all {
            *placed.entry(viewer.cohort).or_default() += f64::from(viewer.is_placed);
            if let Some(dcdn) = viewer.awaited_on(now) {
                *awaited.entry((viewer.cohort, dcdn)).or_default() += 1.0;
            }
        }
        votes.sort_unstable_by_key(|it| (it.cohort, it.dcdn, it.prefix, it.address));
        for votes in votes.chunk_by_mut(|a, b| (a.cohort, a.dcdn) == (b.cohort, b.dcdn)) {
            cap(votes, |it| it.address, 1.0);
            let all = cap(votes, |it| it.prefix, PREFIX_WEIGHT);
            cap(votes, |it| it.prefix, (PREFIX_PART * all).max(1.0));
            let WeightedVote { cohort, dcdn, .. } = votes[0];
            if placed[&cohort] >= LEAST_VIEWERS {
                cap_unplaced(votes);
            }
            // The first to speak are no sample of a crowd that has only just come: liars need not wait for a reload.
            if awaited.get(&(cohort, dcdn)).is_some_and(|&count| count > votes.len() as f64) {
                votes.iter_mut().for_each(|it| it.weight = 0.0);
            }
        }
        votes.retain(|it| it.weight > 0.0);
        votes
    }

    /// The keys of starved viewers who may be moved now, each with its dCDN. Liars can be starved too,
    /// so those who have been moved count against the bound, unless others bear them out.
    pub(super) fn starved(
        &mut self,
        audience: f64,
        is_degraded: impl Fn(Cohort, DcdnId) -> bool,
        now: f64,
    ) -> HashMap<u64, DcdnId> {
        let most = STARVED_VIEWERS.max((STARVED_PART * audience) as usize);
        let (mut of_prefix, mut moved) = (HashMap::<u64, usize>::default(), 0);
        for (_, viewer) in self.all.iter().filter(|(_, it)| it.was_moved) {
            *of_prefix.entry(viewer.prefix).or_default() += 1;
            moved += 1;
        }
        let mut starved = HashMap::default();
        for (_, viewer) in &mut self.all {
            viewer.is_told_to_move = false;
            let Some((key, dcdn)) = viewer.key.zip(viewer.starved_on(now)) else { continue };
            let of_prefix = of_prefix.entry(viewer.prefix).or_default();
            let is_within_bounds = moved + starved.len() < most && *of_prefix < STARVED_VIEWERS;
            if is_within_bounds || (starved.len() < most && is_degraded(viewer.cohort, dcdn)) {
                *of_prefix += 1;
                viewer.is_told_to_move = true;
                starved.insert(key, dcdn);
            }
        }
        starved
    }

    /// Once the table is half full, large cohorts are sampled, so that small ones still get in. They are
    /// sampled by address, so that trying again gains nothing.
    fn has_room_for(&self, report: &SharedReport) -> bool {
        let is_sampled = || {
            let siblings = self.in_cohort(report.cohort) as u64;
            hash::mix(report.address) < (u64::MAX / siblings.max(1)).saturating_mul(FULLY_KEPT)
        };
        self.in_prefix.get(&report.prefix).is_none_or(|&count| count < MOST_IN_PREFIX)
            && (self.len() < MOST_VIEWERS / 2 || (self.len() < MOST_VIEWERS && is_sampled()))
    }
}

/// Scales down the votes of each sender that weigh more than `most` together. Returns the weight of all.
fn cap(votes: &mut [WeightedVote], sender: fn(&WeightedVote) -> u64, most: f64) -> f64 {
    let cap = |votes: &mut [WeightedVote]| {
        let sum: f64 = votes.iter().map(|it| it.weight).sum();
        votes.iter_mut().for_each(|it| it.weight *= (most / sum).min(1.0));
        sum.min(most)
    };
    votes.chunk_by_mut(|a, b| sender(a) == sender(b)).map(cap).sum()
}

/// Anybody can claim to be on a dCDN, and can go on claiming it when its real viewers have been moved.
fn cap_unplaced(votes: &mut [WeightedVote]) {
    let weight = |is_placed| {
        votes.iter().filter(|it| it.is_placed == is_placed).map(|it| it.weight).sum::<f64>()
    };
    let factor = (UNPLACED_PART * weight(true) / weight(false)).min(1.0);
    votes.iter_mut().filter(|it| !it.is_placed).for_each(|it| it.weight *= factor);
}

fn count_down<K>(entry: Entry<'_, K, usize>) {
    match entry {
        Entry::Occupied(count) if *count.get() <= 1 => _ = count.remove(),
        Entry::Occupied(mut count) => *count.get_mut() -= 1,
        Entry::Vacant(_) => {}
    }
}

const MOST_VIEWERS: usize = 100_000;
const MOST_IN_PREFIX: usize = 64;
/// A cohort of up to so many viewers is never sampled.
const FULLY_KEPT: u64 = 500;
