//! Finds hot addresses: those that send much of all HTTP requests, under whatever session keys.

use foldhash::HashMap;

use crate::tables::counters::KeySample;

/// Counts of recent samples, by address. All are halved at the end of each round.
#[derive(Debug, Default)]
pub(super) struct HotAddresses {
    seen: HashMap<u64, AddressCount>,
    samples: f32,
    /// The requests that the samples stand for, and the seconds that they took.
    requests: f64,
    seconds: f64,
    /// How much of the round has passed.
    progress: f64,
    has_new_hot: bool,
}

#[derive(Debug, Default)]
struct AddressCount {
    samples: f32,
    /// Those whose key was not that of the one before.
    new_keys: f32,
    last_key: u32,
    is_hot: bool,
}

impl HotAddresses {
    pub(super) fn note(&mut self, sample: KeySample, stands_for: f64) {
        self.samples += 1.0;
        self.requests += stands_for;
        self.progress += 1.0 / ROUND_SAMPLES;
        let address = self.seen.entry(sample.address_key).or_default();
        address.samples += 1.0;
        address.new_keys += f32::from(address.last_key != sample.key);
        address.last_key = sample.key;
        if !address.is_hot && address.samples >= least_for_hot(self.samples) {
            (address.is_hot, self.has_new_hot) = (true, true);
        }
    }

    /// Returns whether the hot ones, or their sizes, have changed.
    pub(super) fn advance(&mut self, elapsed: f64) -> bool {
        self.seconds += elapsed;
        self.progress += elapsed / ROUND_SECONDS;
        let mut has_changed = std::mem::take(&mut self.has_new_hot);
        if self.progress < 1.0 {
            return has_changed;
        }
        // It cools at a lower count than it heats at, so that it does not flap.
        let least = least_for_hot(self.samples) / 2.0;
        self.seen.retain(|_, address| {
            has_changed |= address.is_hot;
            address.is_hot &= address.samples >= least;
            address.samples /= 2.0;
            address.new_keys /= 2.0;
            address.samples >= 1.0
        });
        self.samples /= 2.0;
        (self.requests, self.seconds, self.progress) =
            (self.requests / 2.0, self.seconds / 2.0, 0.0);
        has_changed
    }

    /// Each with its requests per second, or with 0 if a share can divide them by their keys.
    pub(super) fn hot(&self) -> impl Iterator<Item = (u64, f32)> {
        let for_each_sample = (self.requests / self.seconds) as f32 / self.samples;
        self.seen.iter().filter(|(_, address)| address.is_hot).map(move |(&key, address)| {
            let is_divisible = address.new_keys > address.samples / 2.0;
            (key, if is_divisible { 0.0 } else { address.samples * for_each_sample })
        })
    }
}

fn least_for_hot(samples: f32) -> f32 {
    (HOT_PART * samples).max(LEAST_SAMPLES)
}

const HOT_PART: f32 = 0.03;
/// More than chance gives, or a player that reloads every few seconds.
const LEAST_SAMPLES: f32 = 24.0;
const ROUND_SAMPLES: f64 = 500.0;
const ROUND_SECONDS: f64 = 20.0;
