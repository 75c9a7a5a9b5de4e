//! Follows a service whose name has changed, so that what was learned about its viewers is kept.
//!
//! A workload is known by a hash of its service's name, and the default name is the first host.

use std::iter::repeat;

use foldhash::{HashMap, HashSet};

use crate::base::hash;
use crate::tables::flows::Workload;
use crate::{Mode, ServicePolicy};

/// From the workloads that no service has any more to their successors.
#[derive(Default)]
pub(crate) struct Renames(HashMap<Workload, Workload>);

impl Renames {
    /// The successor of a removed service is the new service that has its earliest host and path.
    /// Otherwise, if a host loses exactly one service and gains exactly one, that is a change of paths.
    ///
    /// Stored models do not say which hosts a service had. So a service also inherits the model of any
    /// default name that its own hosts and paths could make.
    pub(crate) fn between(before: &[ServicePolicy], now: &[ServicePolicy]) -> Self {
        let identities =
            |all: &[ServicePolicy]| HashSet::from_iter(all.iter().map(ServicePolicy::identity));
        let (old, current) = (identities(before), identities(now));
        let new = || now.iter().filter(|it| !old.contains(&it.identity()));
        let mut pairs = HashMap::from_iter(
            new().flat_map(|service| default_identities(service).zip(repeat(service.identity()))),
        );
        let (mut successors, mut unmatched) = (Vec::new(), Vec::new());
        for gone in before.iter().filter(|it| !current.contains(&it.identity())) {
            match default_identities(gone).find_map(|it| pairs.get(&it)) {
                Some(&new) => successors.push((gone.identity(), new)),
                None => unmatched.push(gone),
            }
        }
        let taken = HashSet::from_iter(successors.iter().map(|&(_, new)| new));
        let added = sole_by_host(new().filter(|it| !taken.contains(&it.identity())));
        let removed = sole_by_host(unmatched.iter().copied());
        successors.extend(unmatched.iter().filter_map(|gone| {
            gone.hosts.iter().find_map(|host| removed[host].zip(*added.get(host)?))
        }));
        pairs.retain(|old, _| !current.contains(old));
        pairs.extend(successors);
        let in_both_modes = |(old, new)| {
            [Mode::Http, Mode::Dns].map(|it| (Workload::of(old, it), Workload::of(new, it)))
        };
        Self(pairs.into_iter().flat_map(in_both_modes).collect())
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

/// The identities that it would have without a name, with its hosts and paths in any order.
fn default_identities(service: &ServicePolicy) -> impl Iterator<Item = u64> {
    service.possible_names().map(|name| hash::bytes(name.as_bytes()))
}

/// The identity of the service on each host, or `None` where there are several.
fn sole_by_host<'a>(
    services: impl Iterator<Item = &'a ServicePolicy>,
) -> HashMap<&'a String, Option<u64>> {
    let mut sole = HashMap::default();
    for (host, identity) in services.flat_map(|it| it.hosts.iter().zip(repeat(it.identity()))) {
        sole.entry(host).and_modify(|it| *it = None).or_insert(Some(identity));
    }
    sole
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A service is `NAME HOSTS PATH`, with `-` for no name. Returns the successor of each of `before`.
    fn successors(before: &[&str], now: &[&str]) -> Vec<Option<usize>> {
        let [before, now] = [before, now].map(|services| {
            Vec::from_iter(services.iter().map(|text| {
                let words = Vec::from_iter(text.split(' ').map(String::from));
                let hosts = words[1].split(',').map(String::from).collect();
                ServicePolicy {
                    given_name: Some(words[0].clone()).filter(|name| name != "-"),
                    paths: words[2..].to_vec(),
                    ..ServicePolicy::new(hosts, "origin".parse().unwrap())
                }
            }))
        });
        let renames = Renames::between(&before, &now);
        let workload = |service: &ServicePolicy| Workload::of(service.identity(), Mode::Http);
        let successor = |old| now.iter().position(|new| workload(new) == renames.of(workload(old)));
        before.iter().map(successor).collect()
    }

    #[test]
    fn a_model_never_goes_to_another_service_of_the_same_host() {
        let both = ["- b /live/", "- b /vod/"];
        assert_eq!(successors(&both, &["vod b /vod/"]), [None, Some(0)]);
        assert_eq!(successors(&both, &["- c /live/", "- a,b /vod/"]), [None, Some(1)]);
        assert_eq!(successors(&both, &["- b /live2/", "- b /vod2/"]), [None, None]);
        assert_eq!(successors(&both, &["- b /live2/", "vod b /vod/"]), [Some(0), Some(1)]);
    }

    #[test]
    fn the_model_of_a_service_that_is_split_goes_with_its_first_host() {
        assert_eq!(successors(&["- a,b,c"], &["one b,c", "two a"]), [Some(1)]);
        assert_eq!(successors(&["live a,b,c"], &["one c", "two b"]), [Some(1)]);
    }
}
