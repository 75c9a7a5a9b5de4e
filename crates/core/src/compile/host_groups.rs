//! Which hosts a dCDN treats alike, so that the tables grow with its distinctions and not with the
//! number of services.

use std::collections::BTreeSet;

use cdni_fci::{Advertisement, CapabilityValue};
use foldhash::HashMap;

use super::Documents;
use crate::{Requirements, ServicePolicy};

/// Hosts that one dCDN treats alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct HostGroup<'a> {
    pub(super) requires: &'a Requirements,
    pub(super) namespace: Option<&'a str>,
    /// The lists of hosts that name them, in order.
    named_in: Vec<HostList>,
}

/// A list of hosts in an advertisement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum HostList {
    /// By the number of the capability.
    OfTarget(usize),
    /// By the number of the limit.
    OfLimit(usize),
}

/// Tells the host group of any host at one dCDN.
pub(super) struct HostGroups<'a> {
    lists: HashMap<&'a str, Vec<HostList>>,
    has_namespaces: bool,
    default_namespace: Option<&'a str>,
}

impl<'a> HostGroups<'a> {
    pub(super) fn new(documents: &'a Documents) -> Self {
        let namespaces = documents.catalog.namespaces();
        let only = namespaces.first().copied().filter(|_| namespaces.len() == 1);
        Self {
            lists: lists_by_host(&documents.advertisement),
            has_namespaces: !namespaces.is_empty(),
            default_namespace: namespaces.get("default").copied().or(only),
        }
    }

    pub(super) fn of(&self, service: &'a ServicePolicy, host: &str) -> HostGroup<'a> {
        let chosen = service.namespace.as_deref().filter(|_| self.has_namespaces);
        HostGroup {
            requires: &service.requires,
            namespace: chosen.or(self.default_namespace),
            named_in: self.lists.get(host).cloned().unwrap_or_default(),
        }
    }

    /// The hosts that the dCDN names and that a wildcard has, each with the place of that wildcard
    /// in `listed`.
    pub(super) fn under_wildcards(
        &self,
        listed: &[(&ServicePolicy, &str)],
    ) -> BTreeSet<(usize, &'a str)> {
        let mut wildcards = HashMap::<&str, Vec<usize>>::default();
        for (at, suffix) in
            listed.iter().enumerate().filter_map(|(at, (_, it))| Some((at, it.strip_prefix('*')?)))
        {
            wildcards.entry(suffix).or_default().push(at);
        }
        let places = |name: &'a str| {
            suffixes(name).filter_map(|it| wildcards.get(it)).flatten().map(move |&at| (at, name))
        };
        self.lists.keys().copied().flat_map(places).collect()
    }
}

impl HostGroup<'_> {
    /// An absent list stands for all hosts.
    pub(super) fn is_in(&self, list: HostList, hosts: &Option<Vec<String>>) -> bool {
        hosts.is_none() || self.named_in.binary_search(&list).is_ok()
    }
}

fn lists_by_host(advertisement: &Advertisement) -> HashMap<&str, Vec<HostList>> {
    let capabilities = advertisement.capabilities.iter().enumerate();
    let of_targets = capabilities.filter_map(|(at, capability)| match &capability.value {
        CapabilityValue::RedirectTarget(it) => {
            Some((HostList::OfTarget(at), &it.redirecting_hosts))
        }
        _ => None,
    });
    let limits = advertisement.limits().enumerate();
    let of_limits = limits.map(|(at, (_, limit))| (HostList::OfLimit(at), &limit.hosts));
    let mut lists = HashMap::<_, Vec<_>>::default();
    for (list, hosts) in of_targets.chain(of_limits) {
        hosts.iter().flatten().for_each(|host| lists.entry(&**host).or_default().push(list));
    }
    lists
}

/// What may follow the `*` of a wildcard that has this host, the longest first.
pub(super) fn suffixes(host: &str) -> impl Iterator<Item = &str> {
    host.match_indices('.').map(|(at, _)| &host[at..])
}
