//! Decides one request.

use multiversion::multiversion;

use super::count::Pending;
use super::decision::{Decision, Placement};
use super::place::Failover;
use super::snapshot::{Lookup, Snapshot, UnknownHost};
use crate::Request;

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
        let (lookup, row) = (self.look_up(request).ok_or(UnknownHost)?, self.tables.counters.row());
        let pending = Pending { snapshot: self, request, lookup: &lookup, row: Some(&row) };
        Decision::of(self, request, Some((lookup, pending.place_viewer(failover))))
    }
}

/// It is built twice, and the processor's features pick one at run time.
#[multiversion(targets("x86_64+avx2+popcnt+bmi1+bmi2+lzcnt"))]
fn look_up_and_place<'a>(
    snapshot: &'a Snapshot,
    request: &Request<'_>,
    counts: bool,
) -> Option<(Lookup<'a>, Placement)> {
    let lookup = snapshot.look_up(request)?;
    let row = counts.then(|| snapshot.tables.counters.row());
    let selection = snapshot.select(&lookup);
    Some((
        lookup,
        Pending { snapshot, request, lookup: &lookup, row: row.as_ref() }.place(selection),
    ))
}
