//! Decides many requests side by side.
//!
//! A decision is one long chain of steps that each wait for the last. Taking each step for all
//! before the next lets the processor work on several chains at once.

use multiversion::multiversion;
use wide::i32x4;

use super::contest::{Contest, Heat};
use super::snapshot::Chosen;
use crate::{Decision, Request, Snapshot, Trie, UnknownHost};

/// What one step leaves for the next.
#[derive(Default)]
struct Batch<'a> {
    chosen: [Option<Chosen<'a>>; Trie::BATCH],
    heats: [Heat; Trie::BATCH],
    distances: [i32x4; Trie::BATCH],
    contests: [Option<Contest>; Trie::BATCH],
}

impl Snapshot {
    /// Decides many requests, and hands each outcome to `take` with its place among them.
    #[inline]
    pub fn decide_batch<'a>(
        &'a self,
        requests: &[Request<'a>],
        mut take: impl FnMut(usize, Result<Decision<'a>, UnknownHost>),
    ) {
        let mut batch = Batch::default();
        for (number, requests) in requests.chunks(Trie::BATCH).enumerate() {
            choose_together(self, requests, &mut batch);
            for (at, (request, chosen)) in requests.iter().zip(&batch.chosen).enumerate() {
                take(number * Trie::BATCH + at, self.decision(request, *chosen));
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2+popcnt+bmi1+bmi2"))]
fn choose_together<'a>(snapshot: &'a Snapshot, requests: &[Request<'_>], batch: &mut Batch<'a>) {
    let Batch { chosen, heats, distances, contests } = batch;
    let count = requests.len().min(Trie::BATCH);
    let classes = snapshot.tables.trie.classes_of(&requests[..count], |it| it.client);
    let mut hosts = [None; Trie::BATCH];
    for at in 0..count {
        // At a live event, most are for one host.
        let is_repeat = at > 0 && requests[at].has_service_of(&requests[at - 1]);
        hosts[at] = if is_repeat { hosts[at - 1] } else { snapshot.host_of(&requests[at]) };
    }
    for at in 0..count {
        chosen[at] =
            hosts[at].map(|host| (snapshot.case_at(host, &requests[at], classes[at]), Ok(0)));
    }
    for at in 0..count {
        if let Some((case, _)) = &chosen[at] {
            let candidates = snapshot.candidates(*case, requests[at].kind);
            heats[at] = Heat::first(candidates, case.host, case.applicant);
        }
    }
    for at in 0..count {
        distances[at] = heats[at].distances();
    }
    for at in 0..count {
        contests[at] = Contest::after_first(&heats[at], distances[at]);
    }
    let row = snapshot.tables.counters.row();
    for at in 0..count {
        if let (Some((case, outcome)), request) = (&mut chosen[at], &requests[at]) {
            let contest = match contests[at] {
                Some(contest) => contest,
                None => snapshot.contest(*case, request.kind),
            };
            *outcome = snapshot.conclude(request, case, contest, Some(&row));
        }
    }
}
