//! Which hosts a dCDN treats alike, so that the tables grow with its distinctions and not with the
//! number of services.

use cdni_fci::{Advertisement, CapabilityValue};
use foldhash::HashMap;

use super::Documents;
use crate::{Requirements, ServicePolicy};

/// Hosts that one dCDN treats alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Audience<'a> {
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

impl<'a> Audience<'a> {
    /// Every host of every service, in order.
    pub(super) fn of_hosts(
        services: &'a [ServicePolicy],
        documents: &'a Documents,
    ) -> impl Iterator<Item = (&'a ServicePolicy, &'a str, Self)> {
        let mut lists = lists_by_host(&documents.advertisement);
        let namespaces = documents.catalog.namespaces();
        let only = namespaces.first().copied().filter(|_| namespaces.len() == 1);
        let default = namespaces.get("default").copied().or(only);
        let hosts = services.iter().flat_map(|it| it.hosts.iter().map(move |host| (it, &**host)));
        hosts.map(move |(service, host)| {
            let chosen = service.namespace.as_deref().filter(|_| !namespaces.is_empty());
            let audience = Self {
                requires: &service.requires,
                namespace: chosen.or(default),
                named_in: lists.remove(host).unwrap_or_default(),
            };
            (service, host, audience)
        })
    }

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
