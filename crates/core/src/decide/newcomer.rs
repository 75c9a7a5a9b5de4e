//! The decision for a viewer who needs a dCDN.

use super::count;
use super::decision::Placement;
use super::select::{Selection, select};
use super::snapshot::{Lookup, Snapshot};
use crate::tables::counters::CounterRow;
use crate::{Reason, Request};

/// `moved_for` is why the viewer had to leave its dCDN, and then the reason for any fallback.
#[inline(always)]
pub(super) fn place(
    snapshot: &Snapshot,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    is_eligible: impl Fn(u32) -> bool,
    moved_for: Option<Reason>,
    row: Option<&CounterRow<'_>>,
) -> Placement {
    let selection = select(snapshot.candidates(lookup), is_eligible);
    let outcome = match selection.winner() {
        Some(destination) if snapshot.tables.layout.is_of_dcdn(destination) => Ok(destination),
        _ => Err(moved_for.unwrap_or_else(|| why_fallback(&selection, lookup))),
    };
    if let Some(row) = row {
        count::admission(snapshot, row, request, lookup, outcome);
        if selection.has_refusals() {
            count::refusals(snapshot, row, request, lookup, outcome, selection.refusals());
        }
    }
    outcome
}

/// Of several refusals, the reason that comes nearest to an admission.
#[inline(always)]
fn why_fallback(selection: &Selection<'_, impl Fn(u32) -> bool>, lookup: &Lookup<'_>) -> Reason {
    selection.refusals().map(|it| it.gate.refusal).min().unwrap_or(match selection.winner() {
        Some(_) => Reason::Routed,
        None if lookup.host.is_fallback => Reason::FallbackHost,
        None => Reason::NoCoverage,
    })
}
