//! How demand divides among the groups of clients, by the routers' decisions.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use ucdn_core::ClientGroup;

use crate::{DAY, HOUR};

/// Each router writes only its own counts, so the fleet's are their sum. Those of a router that has
/// gone decay like any others.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct DemandMix {
    groups: BTreeMap<u64, ClientGroup>,
    routers: BTreeMap<u64, RouterCounts>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct RouterCounts {
    at: f64,
    /// By group, one for each [`Memory`].
    counts: BTreeMap<u64, [f64; 2]>,
}

/// How fast counts decay.
#[derive(Clone, Copy)]
pub(crate) enum Memory {
    /// For the viewers who are watching now.
    Recent,
    /// For the plan.
    Daily,
}

impl DemandMix {
    pub(crate) fn count(&mut self, router: u64, now: f64, decisions: Vec<(ClientGroup, f64)>) {
        if decisions.is_empty() {
            return;
        }
        let own = self.routers.entry(router).or_default();
        let decay = Memory::ALL.map(|it| it.decay(now - own.at));
        own.counts.values_mut().for_each(|it| *it = [it[0] * decay[0], it[1] * decay[1]]);
        own.at = own.at.max(now);
        for (group, count) in decisions {
            own.counts.entry(group.id).or_default().iter_mut().for_each(|it| *it += count);
            self.groups.entry(group.id).or_insert(group);
        }
        keep_greatest(&mut own.counts, 4 * MOST_GROUPS, |it| it[Memory::Daily as usize]);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.groups
            .extend(other.groups.into_iter().filter(|(id, it)| *id == it.id && is_valid(it)));
        for (router, counts) in other.routers {
            let is_valid = counts.counts.values().flatten().all(|it| (0.0..1e30).contains(it));
            if is_valid && self.routers.get(&router).is_none_or(|own| own.at < counts.at) {
                self.routers.insert(router, counts);
            }
        }
    }

    pub(crate) fn forget_old(&mut self, now: f64) {
        self.routers.retain(|_, it| now - it.at < 4.0 * DAY);
        keep_greatest(&mut self.routers, MOST_ROUTERS, |it| it.at);
        let counted = BTreeSet::from_iter(self.routers.values().flat_map(|it| it.counts.keys()));
        self.groups.retain(|id, _| counted.contains(id));
    }

    /// The largest groups, each with its decisions.
    pub(crate) fn groups(&self, memory: Memory, now: f64) -> Vec<(&ClientGroup, f64)> {
        let mut sums = BTreeMap::<u64, f64>::new();
        for router in self.routers.values() {
            let decay = memory.decay(now - router.at);
            for (&id, counts) in &router.counts {
                *sums.entry(id).or_default() += counts[memory as usize] * decay;
            }
        }
        sums.retain(|_, it| *it > 0.0);
        keep_greatest(&mut sums, MOST_GROUPS, |it| *it);
        sums.into_iter().filter_map(|(id, sum)| Some((self.groups.get(&id)?, sum))).collect()
    }

    /// When each router last counted.
    pub(crate) fn times(&self) -> impl Iterator<Item = f64> {
        self.routers.values().map(|it| it.at)
    }
}

impl Memory {
    const ALL: [Self; 2] = [Self::Recent, Self::Daily];

    fn decay(self, seconds: f64) -> f64 {
        let time_constant = match self {
            Self::Recent => HOUR / 3.0,
            Self::Daily => DAY,
        };
        (-seconds.max(0.0) / time_constant).exp()
    }
}

/// It may come from a file or from Redis.
pub(crate) fn is_valid(group: &ClientGroup) -> bool {
    group.members.is_sorted_by_key(|it| it.tier)
        && group.members.iter().all(|it| (1e-9..1e12).contains(&it.weight))
}

fn keep_greatest<V>(all: &mut BTreeMap<u64, V>, most: usize, size: impl Fn(&V) -> f64) {
    if all.len() > most {
        let mut sizes = Vec::from_iter(all.iter().map(|(&id, it)| (size(it), id)));
        sizes.sort_by(|a, b| b.0.total_cmp(&a.0));
        sizes[most..].iter().for_each(|(_, id)| _ = all.remove(id));
    }
}

/// The others keep their configured weights.
const MOST_GROUPS: usize = 64;
const MOST_ROUTERS: usize = 512;
