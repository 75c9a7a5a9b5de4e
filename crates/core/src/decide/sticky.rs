//! The decision for a viewer who is already watching.

use super::decision::Placement;
use super::select::select;
use super::snapshot::{Lookup, Snapshot};
use super::{count, newcomer};
use crate::tables::counters::CounterRow;
use crate::{FALLBACK, Reason, Request};

/// What a player has done by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct Failover<'a> {
    /// The dCDNs that it has given up, and must not be sent back to yet.
    pub left: &'a [&'a str],
    /// It has only now come to its current dCDN, which has yet to count it.
    pub is_new: bool,
}

/// A viewer stays where it is if it may, and is otherwise a newcomer to every other dCDN.
#[inline(never)]
pub(super) fn place(
    snapshot: &Snapshot,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    failover: Failover<'_>,
    row: Option<&CounterRow<'_>>,
) -> Placement {
    let tables = &*snapshot.tables;
    let name =
        |destination| tables.layout.is_of_dcdn(destination).then(|| tables.dcdn_name(destination));
    let mut destinations = snapshot.candidates(lookup).iter().map(|it| it.destination);
    let own =
        request.current.and_then(|current| destinations.find(|&it| name(it) == Some(current)));
    let gate = own.map(|own| snapshot.sticky_gates[own as usize]);
    let outcome = match own {
        Some(own) if gate.is_some_and(|gate| gate.keeps(lookup.key)) => Ok(own),
        _ if lookup.host.is_fallback => Err(Reason::FallbackHost),
        _ if request.current == Some(FALLBACK) => Err(Reason::OnFallback),
        _ => {
            let has_left = |it| name(it).is_some_and(|name| failover.left.contains(&name));
            let is_eligible = |it| Some(it) != own && !has_left(it);
            let selection = select(snapshot.candidates(lookup), is_eligible);
            return newcomer::place(
                snapshot,
                request,
                lookup,
                selection,
                is_eligible,
                gate.map(|it| it.refusal),
                row,
            );
        }
    };
    match (row, outcome) {
        (Some(row), Ok(own)) if !failover.is_new => {
            count::stay(snapshot, row, request, lookup, own)
        }
        (Some(row), _) => count::admission(snapshot, row, request, lookup, outcome, false),
        (None, _) => {}
    }
    outcome
}
