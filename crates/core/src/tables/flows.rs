//! How requests are told apart for counting and gating.
//!
//! A *flow* is the requests of one service that are offered to one outlet, from either light or
//! heavy keys. Each has a gate and two counters.

use foldhash::HashMap;

use crate::{Mode, Reason, ServicePolicy};

/// Where each flow's gate and counters are.
#[derive(Debug)]
pub(crate) struct Layout {
    /// Those of dCDNs, and then two that only routes lead to.
    outlets: usize,
    /// Each column stands for one service, or for several when there are too many flows.
    pub(crate) columns: Vec<Column>,
    /// By the class of its HTTP requests.
    services: HashMap<Class, usize>,
}

#[derive(Debug)]
pub(crate) struct Column {
    /// The first of its services.
    pub(crate) service: usize,
    pub(crate) is_shared: bool,
    /// The same on every router and in every run.
    identity: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub(crate) column: usize,
    pub(crate) is_heavy: bool,
    pub(crate) outlet: usize,
}

/// Admissions that are taken to cost alike: those of one service in one mode.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct Class(pub(crate) u64);

impl Layout {
    pub(crate) fn new(services: &[ServicePolicy], outlets: usize) -> Self {
        let count = (MAX_FLOWS / 2 / outlets.max(1)).max(1).min(services.len());
        let columns = services.iter().enumerate().take(count).map(|(service, policy)| Column {
            service,
            is_shared: service + count < services.len(),
            identity: policy.identity(),
        });
        let columns: Vec<_> = columns.collect();
        let services = columns.iter().map(|it| (it.class(Mode::Http), it.service)).collect();
        Self { outlets: outlets + 2, columns, services }
    }

    /// The outlet of every dCDN where it does not cover the client.
    pub(crate) fn absent(&self) -> u32 {
        self.outlets as u32 - 2
    }

    pub(crate) fn fallback(&self) -> u32 {
        self.outlets as u32 - 1
    }

    #[inline]
    pub(crate) fn is_of_dcdn(&self, outlet: u32) -> bool {
        outlet < self.absent()
    }

    /// The first service that is counted in a class. Its column has the same number.
    pub(crate) fn service_of(&self, class: Class) -> Option<usize> {
        self.services.get(&Class(class.0 & !1)).copied()
    }

    pub(crate) fn flows(&self) -> usize {
        2 * self.columns.len() * self.outlets
    }

    pub(crate) fn column_of(&self, service: usize) -> usize {
        service % self.columns.len()
    }

    #[inline]
    pub(crate) fn flow(&self, Place { column, is_heavy, outlet }: Place) -> usize {
        (2 * column + usize::from(is_heavy)) * self.outlets + outlet
    }

    pub(crate) fn place(&self, flow: usize) -> Place {
        let block = flow / self.outlets;
        Place { column: block / 2, is_heavy: block % 2 == 1, outlet: flow % self.outlets }
    }

    /// The counters are one for each reason, then two for each flow.
    #[inline]
    pub(crate) fn counter(flow: usize, is_admitted: bool) -> usize {
        Reason::ALL.len() + 2 * flow + usize::from(!is_admitted)
    }

    /// After those comes one for each outlet, of the viewers who stay on it.
    pub(crate) fn stay_counter(&self, outlet: usize) -> usize {
        Self::counter(self.flows(), true) + outlet
    }

    pub(crate) fn counters(&self) -> usize {
        self.stay_counter(self.outlets)
    }

    /// The flow of a counter, and whether it counts admissions.
    pub(crate) fn counted_by(&self, counter: usize) -> Option<(usize, bool)> {
        let after = counter.checked_sub(Reason::ALL.len())?;
        (after / 2 < self.flows()).then_some((after / 2, after.is_multiple_of(2)))
    }
}

impl Column {
    pub(crate) fn class(&self, mode: Mode) -> Class {
        Class((self.identity | 0b10) & !1 | u64::from(mode == Mode::Dns))
    }
}

impl Class {
    /// Whatever has no account of its own.
    pub(crate) const REST: Self = Self(0);
    /// Hot addresses, of any service. What they cost says little about anybody else.
    pub(crate) const HOT: Self = Self(4);

    pub(crate) fn is_dns(self) -> bool {
        self.0 & 1 == 1
    }
}

/// Keeps the counters that each tick sums, and the gates that it writes, to a few megabytes.
const MAX_FLOWS: usize = 32_768;
