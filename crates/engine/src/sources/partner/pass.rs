//! One pass over a dCDN's documents.

use std::time::Duration;

use cdni_fci::Findings;
use ucdn_core::Validity;

use crate::base::clock;
use crate::sources::document::CachedDocument;
use crate::sources::follow_limit::FollowLimit;

/// What one pass over the documents found.
#[derive(Default)]
pub(super) struct Pass {
    /// Some document is wanted and has not been tried yet.
    pub(super) is_waiting: bool,
    /// When to look again although nothing has been fetched.
    pub(super) wake_at: Option<Duration>,
    /// Where redirects led to the advertisement, if any did.
    pub(super) base: Option<url::Url>,
    pub(super) follow_limit: FollowLimit,
    pub(super) findings: Findings,
}

impl Pass {
    pub(super) fn wake_by(&mut self, time: Duration) {
        self.wake_at = Some(self.wake_at.map_or(time, |earlier| earlier.min(time)));
    }

    /// Whether a document may be used; and if so, looks again when it no longer may.
    pub(super) fn admits<T>(&mut self, held: &CachedDocument<T>) -> bool {
        let is_valid = held.is_valid(clock::now());
        if let (true, Validity::Until(end)) = (is_valid, held.validity) {
            self.wake_by(end);
        }
        is_valid
    }
}
