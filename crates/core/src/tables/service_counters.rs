//! Where decisions are counted by service, route and outcome, for the operator to see.

use crate::{Reason, ServicePolicy};

/// One service's counters: a row of outcomes for each route, and one for no route.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ServiceRows {
    first: u32,
    /// 0 for the services that share one row.
    step: u32,
}

#[derive(Debug)]
pub(crate) struct ServiceCounters {
    dcdns: usize,
    /// Where those of the first services begin, and last where the row of all others does.
    starts: Vec<usize>,
}

/// What a counter counts.
pub(crate) struct ServiceOutcome {
    /// `None` for those that are counted together.
    pub(crate) service: Option<usize>,
    pub(crate) route: u8,
    pub(crate) dcdn: Result<usize, Reason>,
    /// The dCDN has it because a better one refused it.
    pub(crate) is_spill: bool,
}

impl ServiceCounters {
    /// Its counters begin at `first`.
    pub(crate) fn new(services: &[ServicePolicy], dcdns: usize, first: usize) -> Self {
        let ends = services.iter().take(MOST_SERVICES).scan(first, |end, service| {
            *end += (service.routes.len() + 1) * (2 * dcdns + Reason::ALL.len());
            Some(*end).filter(|end| end - first <= MOST_COUNTERS)
        });
        Self { dcdns, starts: [first].into_iter().chain(ends).collect() }
    }

    pub(crate) fn of(&self, service: usize) -> ServiceRows {
        let step = if service < self.services() { self.row() } else { 0 };
        ServiceRows { first: self.starts[service.min(self.services())] as u32, step: step as u32 }
    }

    /// How many are counted each by itself.
    pub(crate) fn services(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn counters(&self) -> std::ops::Range<usize> {
        self.starts[0]..self.starts[self.services()] + self.row()
    }

    #[inline]
    pub(crate) fn counter(
        &self,
        rows: ServiceRows,
        route: u8,
        dcdn: Result<usize, Reason>,
        is_spill: bool,
    ) -> usize {
        let outcome = match dcdn {
            Ok(dcdn) => 2 * dcdn + usize::from(is_spill),
            Err(reason) => 2 * self.dcdns + reason as usize,
        };
        (rows.first + u32::from(route) * rows.step) as usize + outcome
    }

    pub(crate) fn outcome_at(&self, counter: usize) -> ServiceOutcome {
        let service = self.starts.partition_point(|&start| start <= counter) - 1;
        let within = counter - self.starts[service];
        let outcome = within % self.row();
        ServiceOutcome {
            service: (service < self.services()).then_some(service),
            route: (within / self.row()) as u8,
            dcdn: outcome
                .checked_sub(2 * self.dcdns)
                .map_or(Ok(outcome / 2), |at| Err(Reason::ALL[at])),
            is_spill: outcome < 2 * self.dcdns && outcome % 2 == 1,
        }
    }

    fn row(&self) -> usize {
        2 * self.dcdns + Reason::ALL.len()
    }
}

/// These bound the labels of metrics, and what each tick sums.
const MOST_SERVICES: usize = 256;
const MOST_COUNTERS: usize = 131_072;
