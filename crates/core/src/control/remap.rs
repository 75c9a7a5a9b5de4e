//! Which limits and offers of a new advertisement carry on those of the one before.

use std::sync::{Arc, Weak};

use foldhash::HashMap;

use crate::CompiledDcdn;

/// For each limit and each offer of an advertisement, the index of the first in the next that carries it on.
#[derive(Debug)]
pub(super) struct Remap {
    pub(super) of: Weak<CompiledDcdn>,
    pub(super) limits: Vec<Option<u32>>,
    pub(super) offers: Vec<Option<usize>>,
}

impl Remap {
    /// Also returns the predecessor of each new limit: one that measures the same thing in the same
    /// place, or else has the same id and measure.
    pub(super) fn between(
        old: &Arc<CompiledDcdn>,
        new: &CompiledDcdn,
    ) -> (Self, Vec<Option<usize>>) {
        let numbered = || old.limits.iter().zip(0usize..);
        let by_both: HashMap<_, _> =
            numbered().map(|(it, at)| ((it.identity, &it.id), at)).collect();
        let by_identity: HashMap<_, _> = numbered().map(|(it, at)| (it.identity, at)).collect();
        let by_name: HashMap<_, _> =
            numbered().filter_map(|(it, at)| Some((it.name()?, at))).collect();
        let predecessors = new.limits.iter().enumerate().map(|(at, limit)| {
            let in_place = old
                .limits
                .get(at)
                .filter(|it| (it.identity, &it.id) == (limit.identity, &limit.id));
            let known =
                || by_both.get(&(limit.identity, &limit.id)).or(by_identity.get(&limit.identity));
            in_place
                .map(|_| at)
                .or_else(|| known().or_else(|| by_name.get(&limit.name()?)).copied())
        });
        let predecessors: Vec<_> = predecessors.collect();
        let mut limits = vec![None; old.limits.len()];
        for (at, predecessor) in predecessors.iter().enumerate() {
            predecessor.iter().for_each(|&old| _ = limits[old].get_or_insert(at as u32));
        }

        let sets: HashMap<&[u32], usize> =
            new.limit_sets.iter().map(Vec::as_slice).zip(0..).collect();
        let carried_set = |set: &Vec<u32>| {
            let mut remap: Vec<u32> =
                set.iter().map(|&at| limits[at as usize]).collect::<Option<_>>()?;
            remap.sort_unstable();
            sets.get(&remap[..]).copied()
        };
        let carried_sets: Vec<_> = old.limit_sets.iter().map(carried_set).collect();
        let named = new.offers.iter().map(|it| (&it.target, it.is_dns, it.limit_set));
        let new_offers: HashMap<_, usize> = named.zip(0..).collect();
        let offers = old.offers.iter().map(|it| {
            new_offers.get(&(&it.target, it.is_dns, carried_sets[it.limit_set]?)).copied()
        });
        let offers = offers.collect();
        (Self { of: Arc::downgrade(old), limits, offers }, predecessors)
    }
}
