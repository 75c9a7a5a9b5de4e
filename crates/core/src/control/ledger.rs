//! Reads what the request threads have counted.

use std::sync::Arc;

use crate::{Reason, Tables};

/// One generation of tables, and how much of its counters has been taken in.
#[derive(Debug)]
pub(super) struct Ledger {
    pub(super) tables: Arc<Tables>,
    totals: Vec<u64>,
    earlier: Vec<u64>,
}

/// New counts for one offer of one dCDN.
pub(super) struct RouteCounts {
    pub(super) dcdn: usize,
    pub(super) offer: usize,
    pub(super) admitted: u64,
    pub(super) refused: u64,
}

impl Ledger {
    pub(super) fn new(tables: Arc<Tables>) -> Self {
        let mut totals = vec![0; Tables::admitted_counter(tables.routes.len())];
        tables.counters.sum(&mut totals);
        Self { tables, earlier: totals.clone(), totals }
    }

    /// Adds new fallbacks to `fallbacks`, and returns the routes that have new counts.
    pub(super) fn collect(&mut self, fallbacks: &mut [u64]) -> impl Iterator<Item = RouteCounts> {
        std::mem::swap(&mut self.totals, &mut self.earlier);
        self.tables.counters.sum(&mut self.totals);
        let new = |counter: usize| self.totals[counter].saturating_sub(self.earlier[counter]);
        for &reason in Reason::ALL {
            fallbacks[reason as usize] += new(self.tables.outcome_counter(Err(reason)));
        }
        let dcdns = self.tables.dcdns.iter().enumerate();
        let offers =
            dcdns.flat_map(|(dcdn, it)| (0..it.offers.len()).map(move |offer| (dcdn, offer)));
        let counts = offers.enumerate().map(move |(route, (dcdn, offer))| RouteCounts {
            dcdn,
            offer,
            admitted: new(Tables::admitted_counter(route)),
            refused: new(Tables::refused_counter(route)),
        });
        counts.filter(|counts| counts.admitted + counts.refused > 0)
    }
}
