//! Decides one request.

use multiversion::multiversion;

use super::decision::{Decision, Placement};
use super::select::{Selection, select};
use super::snapshot::{Lookup, Snapshot, UnknownHost};
use super::sticky::Failover;
use super::{newcomer, sticky};
use crate::Request;
use crate::tables::counters::CounterRow;

impl Snapshot {
    /// Chooses where a request goes, and counts it towards the limits that it falls under.
    #[inline]
    pub fn decide<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        Decision::of(self, request, look_up_and_place(self, request, true))
    }

    /// The same choice, counting nothing: for questions that no traffic will follow.
    #[inline]
    pub fn preview<'a>(&'a self, request: &Request<'a>) -> Result<Decision<'a>, UnknownHost> {
        Decision::of(self, request, look_up_and_place(self, request, false))
    }

    /// Like [`decide`](Self::decide), for a player that may have changed dCDN by itself.
    pub fn decide_after<'a>(
        &'a self,
        request: &Request<'a>,
        failover: Failover<'_>,
    ) -> Result<Decision<'a>, UnknownHost> {
        let placed = self.look_up(request).map(|lookup| {
            (
                lookup,
                sticky::place(self, request, &lookup, failover, Some(&self.tables.counters.row())),
            )
        });
        Decision::of(self, request, placed)
    }
}

/// It is built twice, and the processor's features pick one at run time.
#[multiversion(targets("x86_64+avx2+popcnt+bmi1+bmi2"))]
fn look_up_and_place<'a>(
    snapshot: &'a Snapshot,
    request: &Request<'_>,
    counts: bool,
) -> Option<(Lookup<'a>, Placement)> {
    let lookup = snapshot.look_up(request)?;
    let row = counts.then(|| snapshot.tables.counters.row());
    let selection = select(snapshot.candidates(&lookup), |_| true);
    Some((lookup, place(snapshot, request, &lookup, selection, row.as_ref())))
}

/// `selection` is among all candidates, as for a newcomer.
#[inline(always)]
pub(super) fn place(
    snapshot: &Snapshot,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    selection: Selection,
    row: Option<&CounterRow<'_>>,
) -> Placement {
    match request.current {
        None => newcomer::place(snapshot, request, lookup, selection, |_| true, None, row),
        Some(_) => sticky::place(snapshot, request, lookup, Failover::default(), row),
    }
}
