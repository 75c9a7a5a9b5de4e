//! Gets each pushed reading to every router, whichever it was pushed to.
//!
//! A stream carries what is new. A hash has the last of every metric, for a router that joins and
//! for those of release 0.1; going through it costs more, and is done less often the larger it is.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use redis::{RedisResult, cmd};

use super::connection::{KEY_LIFE, RedisConnection};
use super::stream::Stream;
use crate::base::clock;
use crate::base::task::lock;
use crate::control::push::AcceptedReading;

/// Readings that were pushed to this router, until the fleet takes them.
#[derive(Default)]
pub(crate) struct Outbox(Mutex<SharedReadings>);

/// By their fields in the hash.
type SharedReadings = BTreeMap<String, AcceptedReading>;

pub(super) struct Relay {
    known: SharedReadings,
    stream: Stream,
    hash_due: Duration,
}

impl Outbox {
    pub(crate) fn add<'a>(&self, readings: impl Iterator<Item = &'a AcceptedReading>) {
        let readings: Vec<_> = readings.map(|it| (field(it), it.clone())).collect();
        lock(&self.0).extend(readings);
    }
}

impl Relay {
    pub(super) fn new() -> Self {
        let stream = Stream::new("readings/2", ENTRIES_PER_ROUTER, KEY_LIFE);
        Self { known: SharedReadings::new(), stream, hash_due: Duration::ZERO }
    }

    pub(super) fn start_over(&mut self) {
        self.stream.start_over();
        self.hash_due = Duration::ZERO;
    }

    /// Returns the readings that are new to this router.
    pub(super) async fn exchange(
        &mut self,
        connection: &mut RedisConnection,
        outbox: &Outbox,
        routers: f64,
        has_older_routers: bool,
    ) -> RedisResult<Vec<AcceptedReading>> {
        let ours = std::mem::take(&mut *lock(&outbox.0));
        let batch = (!ours.is_empty()).then(|| Vec::from_iter(ours.values().cloned()));
        self.known.extend(ours);
        let batches: Vec<Vec<AcceptedReading>> =
            self.stream.exchange(connection, batch, routers).await?;
        let mut news = Vec::from_iter(batches.into_iter().flatten().filter(|it| self.learn(it)));
        if has_older_routers || clock::now() >= self.hash_due {
            self.reconcile_hash(connection, &mut news).await?;
            self.hash_due =
                clock::now() + (HASH_PAUSE * self.known.len() as u32).min(LONGEST_HASH_PAUSE);
        }
        Ok(news)
    }

    /// Of each reading, the later of ours and the shared one goes to both.
    async fn reconcile_hash(
        &mut self,
        connection: &mut RedisConnection,
        news: &mut Vec<AcceptedReading>,
    ) -> RedisResult<()> {
        let (shared, key) =
            (connection.read_all::<AcceptedReading>("readings").await?, connection.key("readings"));
        let oldest = clock::now().as_secs_f64() - KEY_LIFE as f64;
        self.known.retain(|_, reading| reading.received > oldest);
        let mut write = cmd("HSET");
        write.arg(&key);
        let is_ahead = |(name, ours): &(&String, &AcceptedReading)| {
            shared.get(*name).is_none_or(|it| it.received < ours.received)
        };
        let ahead = self.known.iter().filter(is_ahead);
        let ahead = ahead
            .map(|(name, ours)| {
                _ = write.arg(name).arg(serde_json::to_string(ours).unwrap_or_default())
            })
            .count();
        let mut commands = redis::pipe();
        for (name, reading) in shared {
            if reading.received <= oldest {
                commands.hdel(&key, name);
            } else if self.learn(&reading) {
                news.push(reading);
            }
        }
        if ahead > 0 {
            commands.add_command(write);
        }
        connection.write(&commands).await
    }

    /// Returns whether it is later than any known of its metric.
    fn learn(&mut self, reading: &AcceptedReading) -> bool {
        let name = field(reading);
        let is_later = self.known.get(&name).is_none_or(|known| known.received < reading.received);
        if is_later {
            self.known.insert(name, reading.clone());
        }
        is_later
    }
}

fn field(reading: &AcceptedReading) -> String {
    serde_json::to_string(&(&reading.dcdn, &reading.source, &reading.metric)).unwrap_or_default()
}

/// Several seconds' worth, even if every router is pushed to.
const ENTRIES_PER_ROUTER: f64 = 32.0;
/// For each reading in it.
const HASH_PAUSE: Duration = Duration::from_millis(150);
const LONGEST_HASH_PAUSE: Duration = Duration::from_secs(30);
