//! How requests are told apart for counting and gating.
//!
//! A *flow* is the requests of one service that are offered to one destination, from either light or
//! heavy keys. Each has a gate and two counters.

use foldhash::HashMap;

use crate::{Mode, Reason, ServicePolicy};

/// Where each flow's gate and counters are.
#[derive(Debug)]
pub(crate) struct FlowLayout {
    /// Those of dCDNs, and then the fallback.
    destinations: usize,
    /// Each group stands for one service, or for several when there are too many flows.
    pub(crate) groups: Vec<ServiceGroup>,
    /// By the workload of its HTTP requests.
    services: HashMap<Workload, usize>,
}

#[derive(Debug)]
pub(crate) struct ServiceGroup {
    /// The first of its services.
    pub(crate) service: usize,
    pub(crate) is_shared: bool,
    /// The same on every router and in every run.
    identity: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FlowKey {
    pub(crate) group: usize,
    pub(crate) is_heavy: bool,
    pub(crate) destination: usize,
}

/// Admissions that are taken to cost alike: those of one service in one mode.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct Workload(pub(crate) u64);

impl FlowLayout {
    pub(crate) fn new(services: &[ServicePolicy], destinations: usize) -> Self {
        let count = (MAX_FLOWS / 2 / destinations.max(1)).max(1).min(services.len());
        let groups =
            services.iter().enumerate().take(count).map(|(service, policy)| ServiceGroup {
                service,
                is_shared: service + count < services.len(),
                identity: policy.identity(),
            });
        let groups: Vec<_> = groups.collect();
        let services = groups.iter().map(|it| (it.workload(Mode::Http), it.service)).collect();
        Self { destinations: destinations + 1, groups, services }
    }

    pub(crate) fn fallback(&self) -> u32 {
        self.destinations as u32 - 1
    }

    #[inline]
    pub(crate) fn is_of_dcdn(&self, destination: u32) -> bool {
        destination < self.fallback()
    }

    /// The first service that is counted in a workload. Its group has the same number.
    pub(crate) fn service_of(&self, workload: Workload) -> Option<usize> {
        self.services.get(&Workload(workload.0 & !1)).copied()
    }

    pub(crate) fn flows(&self) -> usize {
        2 * self.groups.len() * self.destinations
    }

    pub(crate) fn group_of(&self, service: usize) -> usize {
        service % self.groups.len()
    }

    #[inline]
    pub(crate) fn flow(&self, FlowKey { group, is_heavy, destination }: FlowKey) -> usize {
        (2 * group + usize::from(is_heavy)) * self.destinations + destination
    }

    pub(crate) fn place(&self, flow: usize) -> FlowKey {
        let block = flow / self.destinations;
        FlowKey {
            group: block / 2,
            is_heavy: block % 2 == 1,
            destination: flow % self.destinations,
        }
    }

    /// The counters are one for each reason, then two for each flow.
    #[inline]
    pub(crate) fn counter(flow: usize, is_admitted: bool) -> usize {
        Reason::ALL.len() + 2 * flow + usize::from(!is_admitted)
    }

    /// After those comes one for each destination, of the viewers who stay on it.
    pub(crate) fn sticky_counter(&self, destination: usize) -> usize {
        Self::counter(self.flows(), true) + destination
    }

    pub(crate) fn counters(&self) -> usize {
        self.sticky_counter(self.destinations)
    }

    /// The flow of a counter, and whether it counts admissions.
    pub(crate) fn counted_by(&self, counter: usize) -> Option<(usize, bool)> {
        let after = counter.checked_sub(Reason::ALL.len())?;
        (after / 2 < self.flows()).then_some((after / 2, after.is_multiple_of(2)))
    }
}

impl ServiceGroup {
    pub(crate) fn workload(&self, mode: Mode) -> Workload {
        Workload::of(self.identity, mode)
    }
}

impl Workload {
    /// Whatever has no account of its own.
    pub(crate) const REST: Self = Self(0);
    /// Hot addresses, of any service. What they cost says little about anybody else.
    pub(crate) const HOT: Self = Self(4);

    /// `identity` is that of a service.
    pub(crate) fn of(identity: u64, mode: Mode) -> Self {
        Self((identity | 0b10) & !1 | u64::from(mode == Mode::Dns))
    }

    pub(crate) fn is_dns(self) -> bool {
        self.0 & 1 == 1
    }
}

/// Keeps the counters that each tick sums, and the gates that it writes, to a few megabytes.
const MAX_FLOWS: usize = 32_768;
