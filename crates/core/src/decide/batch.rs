//! Decides many requests together.
//!
//! A decision is one long chain of steps that each wait for the last. Taking each step for all
//! requests before the next lets the processor work on several chains at once.

use multiversion::multiversion;

use super::count::Pending;
use super::decision::{Decision, Placement};
use super::select::Selection;
use super::snapshot::{Lookup, Snapshot, UnknownHost};
use crate::{Request, Trie};

type Placed<'a> = [Option<(Lookup<'a>, Placement)>; Trie::BATCH];

impl Snapshot {
    /// Decides many requests, and hands each outcome to `take` with its index among them.
    #[inline]
    pub fn decide_batch<'a>(
        &'a self,
        requests: &[Request<'a>],
        mut take: impl FnMut(usize, Result<Decision<'a>, UnknownHost>),
    ) {
        let mut placed = Placed::default();
        for (number, requests) in requests.chunks(Trie::BATCH).enumerate() {
            place_together(self, requests, &mut placed);
            for (at, (request, placed)) in requests.iter().zip(&placed).enumerate() {
                take(number * Trie::BATCH + at, Decision::of(self, request, *placed));
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2+popcnt+bmi1+bmi2+lzcnt"))]
fn place_together<'a>(snapshot: &'a Snapshot, requests: &[Request<'_>], placed: &mut Placed<'a>) {
    let classes = snapshot.tables.trie.classes_of(requests, |it| it.client);
    let mut host = None;
    for (at, (request, placed)) in requests.iter().zip(&mut *placed).enumerate() {
        // At a live event, most are for one host.
        if at == 0 || !request.has_service_of(&requests[at - 1]) {
            host = snapshot.host_of(request);
        }
        *placed = host.map(|host| (snapshot.look_up_in(host, classes[at], request), Ok(0)));
    }
    let mut selections = [Selection::default(); Trie::BATCH];
    for (placed, selection) in placed[..requests.len()].iter().zip(&mut selections) {
        if let Some((lookup, _)) = placed {
            *selection = snapshot.select(lookup);
        }
    }
    let row = snapshot.tables.counters.row();
    for ((request, placed), mut selection) in requests.iter().zip(placed).zip(selections) {
        if let Some((lookup, outcome)) = placed {
            // An earlier request of the batch may have spent the winner's allowance.
            let is_closed = |it| snapshot.gates[lookup.flow(it)].threshold() == 0;
            if selection.winner().is_some_and(is_closed) {
                selection = snapshot.select_slowly(lookup);
            }
            *outcome = Pending { snapshot, request, lookup, row: Some(&row) }.place(selection);
        }
    }
}
