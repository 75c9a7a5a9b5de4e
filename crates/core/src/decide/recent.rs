//! A small sample of the latest decisions, which a dry run replays.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Request;
use crate::address::range_map::position;
use crate::model::request::RequestKind;
use crate::tables::counters::Sampling;

/// Writes to a ring that all snapshots share. A slot that is read while it is written may be a
/// mixture of two decisions, which is one wrong sample among thousands.
#[derive(Clone, Debug)]
pub(crate) struct RecentSampler {
    ring: Arc<Ring>,
    sampling: Sampling,
    /// The decisions that a sample stands for, and the snapshot's time in whole seconds.
    weight_and_time: u64,
    /// So that threads stop writing to shared memory in a burst, or if they keep a snapshot.
    most_written: u64,
}

#[derive(Debug)]
struct Ring {
    written: AtomicU64,
    slots: Box<[[AtomicU64; 5]]>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RecentDecision {
    pub(crate) client: IpAddr,
    pub(crate) key: u64,
    pub(crate) kind: RequestKind,
    pub(crate) service: usize,
    /// `None` for the fallback.
    pub(crate) dcdn: Option<usize>,
    /// It was a viewer who is watching, and stayed.
    pub(crate) is_stay: bool,
    /// The decisions per second that it stands for.
    pub(crate) rate: f64,
}

impl RecentSampler {
    pub(crate) fn new() -> Self {
        let slots = (0..SLOTS).map(|_| Default::default()).collect();
        let ring = Arc::new(Ring { written: 0.into(), slots });
        Self { ring, sampling: Sampling::of(0.0), weight_and_time: 0, most_written: 0 }
    }

    /// For a snapshot, while there are so many decisions a second.
    pub(crate) fn at(&self, now: f64, rate: f64) -> Self {
        let weight = (rate * WINDOW / SLOTS as f64).max(1.0);
        Self {
            ring: self.ring.clone(),
            sampling: Sampling::of(1.0 / weight),
            weight_and_time: u64::from((weight as f32).to_bits()) << 32 | now as u64 & 0xffff_ffff,
            most_written: self.ring.written.load(Ordering::Relaxed) + SLOTS / 2,
        }
    }

    #[inline(always)]
    pub(super) fn takes(&self, count: u64) -> bool {
        self.sampling.takes(count) && self.ring.written.load(Ordering::Relaxed) < self.most_written
    }

    pub(super) fn write(
        &self,
        request: &Request<'_>,
        service: u32,
        dcdn: Option<usize>,
        is_stay: bool,
    ) {
        let client = position(request.client.address());
        let outcome = u64::from(service) << 32
            | dcdn.map_or(0, |at| at as u64 + 1) << 8
            | (request.kind as u64) << 1
            | u64::from(is_stay);
        let words =
            [(client >> 64) as u64, client as u64, request.key(), outcome, self.weight_and_time];
        let slot =
            &self.ring.slots[(self.ring.written.fetch_add(1, Ordering::Relaxed) % SLOTS) as usize];
        slot.iter().zip(words).for_each(|(cell, word)| cell.store(word, Ordering::Relaxed));
    }

    /// Those of the last half minute.
    pub(crate) fn read(&self, now: f64) -> Vec<RecentDecision> {
        let age = |words: &[u64; 5]| f64::from((now as u64 as u32).wrapping_sub(words[4] as u32));
        let slots =
            self.ring.slots.iter().map(|it| it.each_ref().map(|it| it.load(Ordering::Relaxed)));
        let all = Vec::from_iter(slots.filter(|words| words[4] != 0));
        // The ring may have been overwritten, or begun, within the window.
        let seconds = (all.iter().map(age).fold(0.0, f64::max) + now.fract()).clamp(1.0, WINDOW);
        let decision = |&[high, low, key, outcome, weight_and_time]: &[u64; 5]| RecentDecision {
            client: Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)).to_canonical(),
            key,
            kind: RequestKind::ALL[(outcome as usize >> 1 & 3).min(2)],
            service: (outcome >> 32) as usize,
            dcdn: (outcome as u32 as usize >> 8).checked_sub(1),
            is_stay: outcome & 1 == 1,
            rate: f64::from(f32::from_bits((weight_and_time >> 32) as u32)) / seconds,
        };
        all.iter().filter(|words| age(words) < WINDOW).map(decision).collect()
    }
}

const SLOTS: u64 = 4096;
/// Seconds.
const WINDOW: f64 = 30.0;
