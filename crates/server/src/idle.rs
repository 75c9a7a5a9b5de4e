//! Which open connection has kept us waiting the longest.

use std::collections::{BTreeSet, HashMap};
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

/// A connection's own side. Its clock costs nothing to read.
pub(crate) struct Activity {
    clock: Arc<AtomicU64>,
    /// When it was opened, or last had an answer.
    last: AtomicU64,
    /// The requests that wait for us. HTTP/2 may have several.
    requests: AtomicU32,
    /// A request's body has stopped coming, so it is we who wait.
    awaits_body: AtomicBool,
}

/// A request that has no answer yet.
pub(crate) struct Busy<'a>(&'a Activity);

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
    pub(crate) fn begin_request(&self) -> Busy<'_> {
        self.requests.fetch_add(1, Ordering::Release);
        Busy(self)
    }

    #[inline]
    pub(crate) fn set_awaits_body(&self, awaits_body: bool) {
        self.awaits_body.store(awaits_body, Ordering::Release);
    }

    #[inline]
    pub(crate) fn note_answer(&self) {
        self.last.store(self.clock.load(Ordering::Relaxed), Ordering::Relaxed);
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.requests.load(Ordering::Acquire) > 0 && !self.awaits_body.load(Ordering::Acquire)
    }

    fn idle_since(&self) -> Option<u64> {
        (!self.is_busy()).then(|| self.last.load(Ordering::Relaxed))
    }
}

impl Drop for Busy<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.note_answer();
        self.0.set_awaits_body(false);
        self.0.requests.fetch_sub(1, Ordering::Release);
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
        let activity = Arc::new(Activity {
            clock,
            last: now.into(),
            requests: 0.into(),
            awaits_body: false.into(),
        });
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

    pub(crate) fn into_entries(self) -> impl Iterator<Item = (Arc<Activity>, V)> {
        self.entries.into_values().map(|(_, activity, value)| (activity, value))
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
        let busy = activities[0].begin_request();
        activities[1].note_answer();
        assert_eq!(queue.remove(3), Some(3));
        queue.set_time(20);
        assert_eq!(
            [5, 5, 20, 20].map(|time| queue.pop_idle_before(time)),
            [Some(2), None, Some(1), None]
        );

        drop(busy);
        queue.set_time(30);
        assert_eq!([20, 21].map(|time| queue.pop_idle_before(time)), [None, Some(0)]);
    }
}
