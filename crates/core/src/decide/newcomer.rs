//! The decision for a viewer who needs a dCDN.

use super::count;
use super::decision::Placement;
use super::select::Selection;
use super::snapshot::{Lookup, Snapshot};
use crate::tables::counters::CounterRow;
use crate::{Reason, Request};

/// Acts on a selection among the eligible destinations, and counts it in `row`, if there is one.
///
/// `moved_for` is why the viewer had to leave its dCDN, and then the reason for any fallback.
#[inline(always)]
pub(super) fn place(
    snapshot: &Snapshot,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    selection: Selection,
    is_eligible: impl Fn(u32) -> bool,
    moved_for: Option<Reason>,
    row: Option<&CounterRow<'_>>,
) -> Placement {
    let winner = selection.winner();
    let delegated = winner.filter(|&it| snapshot.tables.layout.is_of_dcdn(it));
    let mut refusal = None::<Reason>;
    if selection.has_refusals() {
        selection.for_each_refusal(
            snapshot.candidates(lookup),
            #[inline(always)]
            |it| {
                if is_eligible(it.destination) {
                    if let Some(row) = row {
                        count::refusal(
                            snapshot,
                            row,
                            request,
                            lookup,
                            it.destination,
                            refusal.is_some(),
                        );
                    }
                    // The least reason is the one that comes nearest to an admission.
                    refusal =
                        Some(refusal.map_or(it.gate.refusal, |known| known.min(it.gate.refusal)));
                }
            },
        );
    }
    let outcome = delegated.ok_or_else(|| {
        moved_for.or(refusal).unwrap_or(match winner {
            Some(_) => Reason::Routed,
            None if lookup.host.is_fallback => Reason::FallbackHost,
            None => Reason::NoCoverage,
        })
    });
    if let Some(row) = row {
        count::admission(snapshot, row, request, lookup, outcome, refusal.is_some());
    }
    outcome
}
