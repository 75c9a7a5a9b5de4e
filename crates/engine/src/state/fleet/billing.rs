//! Shares the meters, the vendors' figures and the plan, by anti-entropy.
//!
//! Each page has a key, and a hash has their digests. A router that finds a digest unlike its own merges
//! that page and writes the result back. Two may do so at once; the one that loses then does it again.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use redis::{RedisResult, cmd};
use ucdn_billing::{BillingState, Page};

use super::connection::RedisConnection;
use crate::base::clock;
use crate::control::billing::worker::BillingWorker;

#[derive(Default)]
pub(super) struct SharedBilling {
    urgent_due: Duration,
    all_due: Duration,
    /// For each page, the shared digest and ours after we last went through it. They differ if we
    /// have dropped it as too old.
    settled: BTreeMap<String, [Option<u64>; 2]>,
}

impl SharedBilling {
    pub(super) async fn exchange(
        &mut self,
        connection: &mut RedisConnection,
        worker: &BillingWorker,
        routers: f64,
    ) -> RedisResult<()> {
        let now = clock::now();
        if now < self.urgent_due {
            return Ok(());
        }
        let (shared, ours) = (connection.read_all::<u64>(DIGESTS).await?, worker.digests());
        let (is_all_due, mut commands) = (now >= self.all_due, redis::pipe());
        let (expired, names): (BTreeSet<_>, BTreeSet<_>) = shared
            .keys()
            .chain(ours.keys())
            .partition(|it| Page::has_expired(it, clock::wall_seconds()));
        expired.iter().for_each(|name| _ = commands.hdel(connection.key(DIGESTS), name));
        let differing = Vec::from_iter(names.into_iter().filter(|&name| {
            let digests = [shared.get(name).copied(), ours.get(name).copied()];
            digests[0] != digests[1]
                && self.settled.get(name) != Some(&digests)
                && (is_all_due || Page::is_urgent(name))
        }));
        let key = |name: &str| connection.key(&format!("{DIGESTS}/{name}"));
        let keys = Vec::from_iter(differing.iter().map(|it| key(it)));
        if !keys.is_empty() {
            let pages: Vec<Option<Vec<u8>>> =
                cmd("MGET").arg(&keys).query_async(&mut connection.redis).await?;
            worker.merge(pages.iter().flatten().filter_map(|it| serde_json::from_slice(it).ok()));
            let merged = worker.digests();
            for ((name, key), found) in differing.into_iter().zip(keys).zip(pages) {
                let (theirs, own) = (shared.get(name).copied(), merged.get(name).copied());
                match own.zip(worker.page(name)) {
                    Some((digest, page)) if own != theirs || found.is_none() => {
                        let json = serde_json::to_vec(&page).unwrap_or_default();
                        commands.set_ex(key, json, BillingState::RETENTION as u64);
                        commands.hset(connection.key(DIGESTS), name, digest);
                        commands.expire(connection.key(DIGESTS), BillingState::RETENTION as i64);
                    }
                    // Redis has evicted it. Without its digest, the routers that have it write it again.
                    None if found.is_none() => _ = commands.hdel(connection.key(DIGESTS), name),
                    None => _ = self.settled.insert(name.clone(), [theirs, own]),
                    Some(_) => {}
                }
            }
        }
        connection.write(&commands).await?;
        self.urgent_due = now + URGENT_INTERVAL;
        if is_all_due {
            self.all_due = now + INTERVAL.max(Duration::from_secs_f64(routers));
        }
        Ok(())
    }
}

const DIGESTS: &str = "billing/1";
const URGENT_INTERVAL: Duration = Duration::from_secs(1);
/// A large fleet waits a second for each router.
const INTERVAL: Duration = Duration::from_secs(10);
