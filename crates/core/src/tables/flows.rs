//! How requests are told apart for counting and gating.
//!
//! A *flow* is the requests of one service that are offered to one destination, from either light or
//! heavy keys. Each has a gate and two counters.

use cdni_fci::Finding;
use foldhash::HashMap;

use crate::{Mode, Reason, ServicePolicy};

/// Where each flow's gate and counters are.
#[derive(Debug)]
pub(crate) struct FlowLayout {
    /// Those of dCDNs, and then the fallback.
    destinations: usize,
    /// Each group stands for one service, or for several when there are too many flows.
    pub(crate) groups: Vec<ServiceGroup>,
    group_of_service: Vec<usize>,
    /// By the workload of its HTTP requests.
    group_of_workload: HashMap<Workload, usize>,
}

#[derive(Debug)]
pub(crate) struct ServiceGroup {
    /// The first gives it its name.
    pub(crate) services: Vec<usize>,
    /// The same on every router and in every run.
    identity: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FlowKey {
    pub(crate) group: usize,
    pub(crate) is_heavy: bool,
    pub(crate) destination: usize,
}

/// What becomes of a viewer who is watching at a destination.
#[derive(Clone, Copy)]
pub(crate) enum PlayerEvent {
    Stayed,
    /// It has come there by itself.
    FailedOver,
    /// It is told to go because a limit is exceeded.
    Evicted,
    /// It is told to go for any other reason.
    Moved,
}

/// Admissions that are taken to cost alike: those of one service in one mode.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct Workload(pub(crate) u64);

/// A limit tells four workloads or surges apart, and the rest. Stored models depend on it.
pub(crate) const MAX_ACCOUNTS: usize = 5;

impl FlowLayout {
    pub(crate) fn new(services: &[ServicePolicy], destinations: usize) -> Self {
        let groups = group(services, (MAX_FLOWS / 2 / destinations.max(1)).max(1));
        let mut group_of_service = vec![0; services.len()];
        for (at, group) in groups.iter().enumerate() {
            group.services.iter().for_each(|&service| group_of_service[service] = at);
        }
        let group_of_workload = groups.iter().map(|it| it.workload(Mode::Http)).zip(0..).collect();
        Self { destinations: destinations + 1, groups, group_of_service, group_of_workload }
    }

    /// What is lost by counting services together, if any are.
    pub(crate) fn finding(&self, services: &[ServicePolicy]) -> Option<Finding> {
        let (all, apart) = (services.len(), self.groups.len());
        let is_mixed = |group: &&ServiceGroup| {
            group.services.iter().any(|&at| services[at].hints != services[group.services[0]].hints)
        };
        let mixed: usize = self.groups.iter().filter(is_mixed).map(|it| it.services.len()).sum();
        let message = format!("{all} services are counted in {apart} groups, each with one cost");
        let finding = match mixed {
            _ if all == apart => return None,
            0 => Finding::warning("services", message + "; those of a group have the same hints"),
            _ => Finding::warning(
                "services",
                format!("{message}; {mixed} have unlike hints, and get the dearest of their group"),
            ),
        };
        Some(finding.with_cure(
            "give one service many hosts, or have fewer targets and footprints of limits",
        ))
    }

    pub(crate) fn fallback(&self) -> u32 {
        self.destinations as u32 - 1
    }

    #[inline]
    pub(crate) fn is_of_dcdn(&self, destination: u32) -> bool {
        destination < self.fallback()
    }

    /// The group whose requests a workload is.
    pub(crate) fn group_for(&self, workload: Workload) -> Option<usize> {
        self.group_of_workload.get(&Workload(workload.0 & !1)).copied()
    }

    pub(crate) fn flows_to(&self, destination: usize) -> impl Iterator<Item = usize> {
        (destination..self.flows()).step_by(self.destinations)
    }

    pub(crate) fn flows(&self) -> usize {
        2 * self.groups.len() * self.destinations
    }

    pub(crate) fn group_of(&self, service: usize) -> usize {
        self.group_of_service[service]
    }

    #[inline]
    pub(crate) fn flow(&self, FlowKey { group, is_heavy, destination }: FlowKey) -> usize {
        (2 * group + usize::from(is_heavy)) * self.destinations + destination
    }

    pub(crate) fn key(&self, flow: usize) -> FlowKey {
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

    /// After those comes one for each event and destination.
    pub(crate) fn player_counter(&self, event: PlayerEvent, destination: usize) -> usize {
        Self::counter(self.flows(), true) + event as usize * self.destinations + destination
    }

    pub(crate) fn counters(&self) -> usize {
        self.player_counter(PlayerEvent::Moved, self.destinations)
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

    /// The one under which the cost of its light or its heavy keys is learned.
    pub(crate) fn in_account(self, is_heavy: bool) -> Self {
        if is_heavy && !self.is_dns() { Self::HOT } else { self }
    }

    /// What a stored model calls a surge of the workload in one of its accounts.
    pub(crate) fn surge_of(account: usize) -> Self {
        Self(8 + 4 * account as u64)
    }

    /// The reverse.
    pub(crate) fn usual_account(self) -> Option<usize> {
        (self.0 & 0b10 == 0 && self.0 >= 8).then(|| (self.0 / 4 - 2) as usize)
    }

    pub(crate) fn is_dns(self) -> bool {
        self.0 & 1 == 1
    }
}

/// A group for each service, up to `most`. Beyond that, services share a group with others that have
/// the same hints and DNS TTL, so that those still hold; and only if even that takes too many groups,
/// with any.
fn group(services: &[ServicePolicy], most: usize) -> Vec<ServiceGroup> {
    let mut kinds = HashMap::default();
    let kind_of = services.iter().map(|it| {
        let hints = it.hints.iter().map(|it| (&it.limit_type, it.cost.to_bits(), it.duration));
        let next = kinds.len();
        *kinds.entry((Vec::from_iter(hints), it.dns_ttl)).or_insert(next)
    });
    let kind_of = Vec::from_iter(kind_of);
    let (mut groups, mut spare) = (Vec::<ServiceGroup>::new(), most.saturating_sub(kinds.len()));
    let mut groups_of_kind = vec![Vec::new(); kinds.len()];
    for (at, service) in services.iter().enumerate() {
        let own = &mut groups_of_kind[kind_of[at]];
        if groups.len() < most && (own.is_empty() || spare > 0) {
            spare -= usize::from(!own.is_empty());
            own.push(groups.len());
            groups.push(ServiceGroup { services: vec![at], identity: service.identity() });
        } else {
            let joined = if own.is_empty() { at % most } else { own[at % own.len()] };
            groups[joined].services.push(at);
        }
    }
    groups
}

/// Keeps the counters that each tick sums, and the gates that it writes, to a few megabytes.
const MAX_FLOWS: usize = 32_768;
