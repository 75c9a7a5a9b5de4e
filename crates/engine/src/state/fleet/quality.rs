//! Gets viewers' reports and outside scores to every router, so that all estimate from the same evidence.

use redis::RedisResult;

use super::connection::RedisConnection;
use super::stream::Stream;
use crate::base::task::lock;
use crate::control::quality::inbox::{QualityInbox, SharedEvidence};

pub(super) struct QualityRelay {
    stream: Stream,
    /// Tells our own entries from the others'.
    sender: u64,
}

impl QualityRelay {
    pub(super) fn new() -> Self {
        Self {
            stream: Stream::new("quality/1", ENTRIES_PER_ROUTER, STREAM_LIFE),
            sender: fastrand::u64(..),
        }
    }

    pub(super) fn start_over(&mut self) {
        self.stream.start_over();
    }

    pub(super) async fn exchange(
        &mut self,
        connection: &mut RedisConnection,
        inbox: &QualityInbox,
        routers: f64,
    ) -> RedisResult<()> {
        let ours = std::mem::take(&mut *lock(&inbox.to_fleet));
        let ours = (!ours.is_empty()).then_some((self.sender, ours));
        let entries: Vec<(u64, SharedEvidence)> =
            self.stream.exchange(connection, ours, routers).await?;
        let others = entries.into_iter().filter(|(sender, _)| *sender != self.sender);
        others.for_each(|(_, evidence)| lock(&inbox.from_fleet).add(evidence));
        Ok(())
    }
}

/// A router adds about one a second, so one that joins hears the last round of reloads.
const ENTRIES_PER_ROUTER: f64 = 12.0;
/// Seconds after its last entry.
const STREAM_LIFE: i64 = 30;
