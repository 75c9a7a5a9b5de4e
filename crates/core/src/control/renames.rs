//! Follows a service whose name has changed, so that what was learned about its viewers is kept.
//!
//! A workload is known by a hash of its service's name, and the default name is the first host.

use foldhash::{HashMap, HashSet};

use crate::base::hash;
use crate::tables::flows::Workload;
use crate::{Mode, ServicePolicy};

/// From the workloads that no service has any more to those that carry them on.
#[derive(Default)]
pub(crate) struct Renames(HashMap<Workload, Workload>);

impl Renames {
    /// A service of `before` is carried on by the new one with the most hosts and paths in common.
    ///
    /// Stored models do not say which hosts a service had. So a service also carries on any default
    /// name that its own hosts and paths could make.
    pub(crate) fn between(before: &[ServicePolicy], now: &[ServicePolicy]) -> Self {
        let identities =
            |all: &[ServicePolicy]| HashSet::from_iter(all.iter().map(ServicePolicy::identity));
        let (old, current) = (identities(before), identities(now));
        let (mut by_name, mut by_host) = (HashMap::default(), HashMap::default());
        for service in now.iter().filter(|it| !old.contains(&it.identity())) {
            let identity = service.identity();
            by_name.extend(service.possible_names().map(|name| (digest(&name), identity)));
            by_host.extend(service.hosts.iter().map(|host| (host, identity)));
        }
        let gone = before.iter().filter(|it| !current.contains(&it.identity()));
        let carried_on = Vec::from_iter(gone.filter_map(|service| {
            let alike =
                most_common(service.possible_names().filter_map(|it| by_name.get(&digest(&it))));
            let new = alike
                .or_else(|| most_common(service.hosts.iter().filter_map(|it| by_host.get(it))));
            Some((service.identity(), new?))
        }));
        let pairs =
            by_name.into_iter().filter(|(name, _)| !current.contains(name)).chain(carried_on);
        let in_both_modes = |(old, new)| {
            [Mode::Http, Mode::Dns].map(|it| (Workload::of(old, it), Workload::of(new, it)))
        };
        Self(pairs.flat_map(in_both_modes).collect())
    }

    pub(crate) fn of(&self, workload: Workload) -> Workload {
        self.0.get(&workload).copied().unwrap_or(workload)
    }

    /// Renames the workloads of one limit's accounts, but never two to the same. Returns whether any
    /// has changed.
    pub(crate) fn apply<'a>(&self, workloads: impl Iterator<Item = &'a mut Workload>) -> bool {
        let (mut workloads, mut has_changed) = (Vec::from_iter(workloads), false);
        for at in 0..workloads.len() {
            let new = self.of(*workloads[at]);
            if workloads.iter().all(|it| **it != new) {
                (*workloads[at], has_changed) = (new, true);
            }
        }
        has_changed
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// As [`ServicePolicy::identity`].
fn digest(name: &str) -> u64 {
    hash::bytes(name.as_bytes())
}

/// Of several that are as common, the greatest, so that every router picks the same.
fn most_common<'a>(identities: impl Iterator<Item = &'a u64>) -> Option<u64> {
    let mut counts = HashMap::<u64, usize>::default();
    identities.for_each(|&it| *counts.entry(it).or_default() += 1);
    counts.into_iter().max_by_key(|&(identity, count)| (count, identity)).map(|(it, _)| it)
}
