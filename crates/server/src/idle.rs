//! Which open connection has kept us waiting the longest.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// A connection's own side. Its clock costs nothing to read.
pub(crate) struct Activity {
    clock: Arc<AtomicU64>,
    /// When it was opened, or last had an answer.
    last: AtomicU64,
    /// It waits for us, not we for it.
    is_busy: AtomicBool,
}

/// Open connections, the idlest first.
///
/// A request touches only its own [`Activity`]. The order is corrected when an entry comes to the
/// front, so finding the idlest takes amortised logarithmic time.
pub(crate) struct IdleQueue<K, V> {
    clock: Arc<AtomicU64>,
    /// By a time since which each may have been idle.
    order: BTreeSet<(u64, K)>,
    entries: HashMap<K, (u64, Arc<Activity>, V)>,
}

impl Activity {
    #[inline]
    pub(crate) fn set_busy(&self, is_busy: bool) {
        self.is_busy.store(is_busy, Ordering::Release);
    }

    #[inline]
    pub(crate) fn note_answer(&self) {
        self.last.store(self.clock.load(Ordering::Relaxed), Ordering::Relaxed);
        self.set_busy(false);
    }

    fn idle_since(&self) -> Option<u64> {
        (!self.is_busy.load(Ordering::Acquire)).then(|| self.last.load(Ordering::Relaxed))
    }
}

impl<K: Copy + Ord + Hash, V> IdleQueue<K, V> {
    pub(crate) fn new() -> Self {
        Self { clock: Arc::default(), order: BTreeSet::new(), entries: HashMap::new() }
    }

    pub(crate) fn set_time(&self, now: u64) {
        self.clock.store(now, Ordering::Relaxed);
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// `open` starts the connection.
    pub(crate) fn add(&mut self, open: impl FnOnce(Arc<Activity>) -> (K, V)) {
        let (now, clock) = (self.clock.load(Ordering::Relaxed), self.clock.clone());
        let activity = Arc::new(Activity { clock, last: now.into(), is_busy: false.into() });
        let (key, value) = open(activity.clone());
        self.order.insert((now, key));
        self.entries.insert(key, (now, activity, value));
    }

    pub(crate) fn remove(&mut self, key: K) -> Option<V> {
        let (queued_at, _, value) = self.entries.remove(&key)?;
        self.order.remove(&(queued_at, key));
        Some(value)
    }

    /// Takes out the idlest, if it has been idle since before `time`, which is at most now.
    pub(crate) fn pop_idle_before(&mut self, time: u64) -> Option<V> {
        loop {
            let &(queued_at, key) =
                self.order.first().filter(|(queued_at, _)| *queued_at < time)?;
            let entry = self.entries.get_mut(&key)?;
            let since = entry.1.idle_since().unwrap_or(self.clock.load(Ordering::Relaxed));
            if since <= queued_at {
                return self.remove(key);
            }
            entry.0 = since;
            self.order.pop_first();
            self.order.insert((since, key));
        }
    }

    pub(crate) fn into_values(self) -> impl Iterator<Item = V> {
        self.entries.into_values().map(|(.., value)| value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_idlest_goes_first_and_a_busy_one_never() {
        let (mut queue, mut activities) = (IdleQueue::new(), Vec::new());
        for number in 0..4 {
            queue.set_time(number);
            queue.add(|activity| {
                activities.push(activity);
                (number, number)
            });
        }
        queue.set_time(10);
        activities[0].set_busy(true);
        activities[1].note_answer();
        assert_eq!(queue.remove(3), Some(3));
        queue.set_time(20);
        assert_eq!(
            [5, 5, 20, 20].map(|time| queue.pop_idle_before(time)),
            [Some(2), None, Some(1), None]
        );

        activities[0].note_answer();
        queue.set_time(30);
        assert_eq!([20, 21].map(|time| queue.pop_idle_before(time)), [None, Some(0)]);
    }
}
