//! What this router has lately told each session, and how much it has believed each address.
//!
//! A player's URL says where it is, so any router can answer it. This only keeps a URL that is sent
//! again, or invented, from being counted again. Both tables are bounded, and may forget.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;

use crate::locks::lock;

pub(super) struct Sessions {
    hasher: RandomState,
    sessions: Cache<u64, Arc<Mutex<Session>>>,
    /// For each address, the time at which its token bucket is full again.
    claims: Cache<IpAddr, Arc<Mutex<Instant>>>,
}

#[derive(Default)]
pub(super) struct Session {
    /// Our last answer, and when we gave it.
    last: Option<(Position, Instant)>,
    /// A Bloom filter of the dCDNs at which it has been counted.
    counted_at: u64,
    /// It follows the reload URIs of steering.
    pub(super) steers: bool,
    /// From its last steering request, to tell a new measurement from a repeated one.
    pub(super) throughputs: Vec<f64>,
}

/// Where our last answer put a player.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Position {
    /// The pathway that it put first.
    pub(super) on: String,
    /// Those that we moved the player from, for as long as it still names any of them.
    pub(super) from: Vec<String>,
    /// It is on the fallback for want of room, and may be brought back.
    pub(super) waits: bool,
    /// The dCDNs that it gave up by itself.
    pub(super) left: Vec<String>,
    /// For how many more reloads those are avoided.
    pub(super) left_for: u64,
    /// How often it has moved. Of two positions, that with more moves is the later.
    pub(super) moves: u32,
    /// When it last did, in seconds since 1970, where quality might move it again; else 0.
    pub(super) moved_at: u64,
}

impl Sessions {
    pub(super) fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            sessions: Cache::new(MOST_SESSIONS),
            claims: Cache::new(MOST_ADDRESSES),
        }
    }

    /// The address is part of the key, so that nobody can move a viewer whose session key it guesses.
    pub(super) fn session(&self, name: impl Hash, client: IpAddr) -> Arc<Mutex<Session>> {
        let key = self.hasher.hash_one((name, network(client)));
        let Ok(session) =
            self.sessions.get_or_insert_with(&key, || Ok::<_, Infallible>(Arc::default()));
        session
    }

    /// Whether one more claim of this address, about where a player is, may be believed.
    pub(super) fn believes(&self, client: IpAddr) -> bool {
        let now = Instant::now();
        let Ok(bucket) = self
            .claims
            .get_or_insert_with(&network(client), || Ok::<_, Infallible>(Arc::new(now.into())));
        let mut full_at = lock(&bucket);
        let later = now.max(*full_at) + CLAIM_INTERVAL;
        let has_room = later - now <= CLAIM_BURST * CLAIM_INTERVAL;
        if has_room {
            *full_at = later;
        }
        has_room
    }
}

impl Session {
    /// `None` once the player has been silent for some reloads.
    pub(super) fn position(&self, steering_ttl: u64) -> Option<&Position> {
        let memory = Duration::from_secs(steering_ttl.saturating_mul(3)).max(SHORTEST_MEMORY);
        self.last.as_ref().filter(|(_, at)| at.elapsed() < memory).map(|(position, _)| position)
    }

    pub(super) fn was_counted_at(&self, dcdn: &str) -> bool {
        self.counted_at & bits(dcdn) == bits(dcdn)
    }

    pub(super) fn remember(&mut self, position: &Position) {
        self.counted_at |= bits(&position.on);
        self.last = Some((position.clone(), Instant::now()));
    }
}

/// One client may use a whole /64.
fn network(client: IpAddr) -> IpAddr {
    match client.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

fn bits(name: &str) -> u64 {
    let hash = std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default().hash_one(name);
    (0..4).fold(0, |bits, part| bits | 1 << (hash >> (6 * part) & 63))
}

const MOST_SESSIONS: usize = 200_000;
const MOST_ADDRESSES: usize = 100_000;
const CLAIM_BURST: u32 = 32;
const CLAIM_INTERVAL: Duration = Duration::from_secs(5);
/// Longer than the time between two refreshes of a live MPD.
const SHORTEST_MEMORY: Duration = Duration::from_secs(60);
