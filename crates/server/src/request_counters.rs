//! Counts what each front made of its requests.

use metrics::{Counter, counter, describe_counter};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RequestOutcome {
    Answered,
    /// For a host, name or route that is not ours, or without the right to it.
    Refused,
    Malformed,
    /// Given no reply, or closed for being idle or to make room.
    Dropped,
}

#[derive(Clone)]
pub(crate) struct RequestCounters([Counter; 4]);

impl RequestCounters {
    pub(crate) fn new(front: &'static str) -> Self {
        describe_counter!("ucdn_requests_total", "Requests and connections, by front and outcome");
        let outcomes = ["answered", "refused", "malformed", "dropped"];
        Self(
            outcomes.map(
                |outcome| counter!("ucdn_requests_total", "front" => front, "outcome" => outcome),
            ),
        )
    }

    #[inline]
    pub(crate) fn count(&self, outcome: RequestOutcome) {
        self.0[outcome as usize].increment(1);
    }
}
