//! The last order under each name: a last-writer-wins map, which every router of a fleet merges with
//! the others' in any order to the same result.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::config::{Override, Time};

/// Cloning is cheap.
#[derive(Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Ledger<T>(Arc<BTreeMap<String, Arc<Entry<T>>>>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry<T> {
    /// The greater is the later: a hybrid logical clock in milliseconds, and a random tie-break.
    pub(crate) stamp: (u64, u32),
    pub(crate) given_at: Time,
    pub(crate) actor: String,
    /// `None` is a tombstone, which keeps a router that has been away from bringing the order back.
    pub(crate) order: Option<T>,
    /// Why it was lifted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    /// There was an entry before it, which might outlast it. So it leaves a tombstone when it ends.
    #[serde(default)]
    pub(crate) replaces: bool,
    /// The one that it replaced, which holds for the keys that its ramp has yet to reach.
    #[serde(default = "Option::default", skip_serializing_if = "Option::is_none")]
    pub(crate) before: Option<Arc<Entry<T>>>,
}

pub(crate) trait Order:
    Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync
{
    /// When it begins and ends, if it is given at a time.
    fn times(&self, given_at: Time) -> (Time, Option<Time>);

    /// The names of the tombstones that lift it along with others, if it had begun by then.
    fn groups(&self) -> Vec<String>;
}

/// An entry that has been replaced, and the one in its place.
pub(crate) struct Change<T> {
    pub(crate) name: String,
    pub(crate) old: Option<Arc<Entry<T>>>,
    pub(crate) new: Arc<Entry<T>>,
}

impl<T: Order> Ledger<T> {
    pub(crate) fn get(&self, name: &str) -> Option<&Arc<Entry<T>>> {
        self.0.get(name)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&String, &Arc<Entry<T>>)> {
        self.0.iter()
    }

    /// Those that are no tombstones.
    pub(crate) fn orders(&self) -> impl Iterator<Item = (&String, &Entry<T>, &T)> {
        self.0.iter().filter_map(|(name, entry)| Some((name, &**entry, entry.order.as_ref()?)))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it has this entry, or a later one.
    pub(crate) fn holds(&self, name: &str, entry: &Entry<T>) -> bool {
        self.0.get(name).is_some_and(|known| known.stamp >= entry.stamp)
    }

    /// An entry that is later than all of these, even if some came from a router whose clock is ahead.
    pub(crate) fn next_entry(&self, actor: &str, now: Time) -> Entry<T> {
        let latest = self.0.values().map(|it| it.stamp.0.saturating_add(1)).fold(now.0, u64::max);
        Entry { stamp: (latest, fastrand::u32(1..)), ..Entry::tombstone(actor, now) }
    }

    /// Takes the entries that are later than its own.
    pub(crate) fn merge(&mut self, other: &Self) -> Vec<Change<T>> {
        let mut changes = Vec::new();
        for (name, entry) in other.entries() {
            if !self.holds(name, entry) {
                changes.push(self.put(name, entry.clone()));
            }
        }
        let lifted =
            self.orders().filter(|_| !changes.is_empty()).filter_map(|(name, entry, order)| {
                let begins = order.times(Time(0)).0;
                let mut groups = order.groups().into_iter().filter_map(|group| self.get(&group));
                let group = groups.find(|it| it.stamp > entry.stamp && it.given_at >= begins)?;
                Some((name.clone(), group.clone()))
            });
        for (name, tombstone) in Vec::from_iter(lifted) {
            changes.push(self.put(&name, tombstone));
        }
        changes
    }

    pub(crate) fn put(&mut self, name: &str, new: Arc<Entry<T>>) -> Change<T> {
        let old = Arc::make_mut(&mut self.0).insert(name.to_owned(), new.clone());
        Change { name: name.to_owned(), old, new }
    }

    /// Changes entries here alone: their stamps stay, so no other router takes them for news.
    pub(crate) fn amend(&mut self, mut change: impl FnMut(&mut Entry<T>)) {
        let amended = self.entries().map(|(name, entry)| {
            let mut entry = Entry::clone(entry);
            change(&mut entry);
            entry.before.iter_mut().for_each(|it| change(Arc::make_mut(it)));
            (name.clone(), entry)
        });
        *self = amended.collect();
    }

    /// Drops the orders that have ended, and the tombstones that have served their time or are too many.
    pub(crate) fn forget(&mut self, now: Time) {
        let is_done =
            |it: &Entry<T>| it.is_forgotten(now) || (it.order.is_some() && it.has_ended(now));
        let excess = self.0.len().saturating_sub(self.orders().count() + MOST_TOMBSTONES);
        if excess == 0 && !self.0.values().any(|it| is_done(it)) {
            return;
        }
        let entries = Arc::make_mut(&mut self.0);
        entries.retain(|_, it| !it.is_forgotten(now));
        for entry in entries.values_mut().filter(|it| is_done(it)) {
            *entry = Arc::new(Entry { stamp: entry.stamp, ..Entry::tombstone(&entry.actor, now) });
        }
        let mut stamps =
            Vec::from_iter(entries.values().filter(|it| it.order.is_none()).map(|it| it.stamp));
        stamps.sort_unstable();
        if let Some(&oldest) = stamps.get(excess).filter(|_| excess > 0) {
            entries.retain(|_, it| it.order.is_some() || it.stamp >= oldest);
        }
    }
}

impl<T: Order> Entry<T> {
    pub(crate) fn tombstone(actor: &str, given_at: Time) -> Self {
        let (stamp, actor) = ((given_at.0, 0), actor.to_owned());
        Self { stamp, given_at, actor, order: None, reason: None, replaces: false, before: None }
    }

    /// A tombstone ends when it is given.
    pub(crate) fn times(&self) -> (Time, Option<Time>) {
        self.order
            .as_ref()
            .map_or((self.given_at, Some(self.given_at)), |it| it.times(self.given_at))
    }

    pub(crate) fn has_ended(&self, now: Time) -> bool {
        self.order.is_none() || self.times().1.is_some_and(|until| until <= now)
    }

    /// One without `from` has, even if it comes from a router whose clock is ahead.
    pub(crate) fn has_begun(&self, now: Time) -> bool {
        self.order.as_ref().is_some_and(|it| it.times(Time(0)).0 <= now)
    }

    pub(crate) fn is_active(&self, now: Time) -> bool {
        self.has_begun(now) && !self.has_ended(now)
    }

    /// Whether no router needs it any more.
    pub(crate) fn is_forgotten(&self, now: Time) -> bool {
        let life =
            if self.replaces || self.order.is_none() { TOMBSTONE_LIFE } else { Duration::ZERO };
        self.times().1.is_some_and(|until| until.plus(life) <= now)
    }
}

impl Order for Override {
    fn times(&self, given_at: Time) -> (Time, Option<Time>) {
        self.times(given_at)
    }

    fn groups(&self) -> Vec<String> {
        self.drain.iter().map(|dcdn| every_drain_of(dcdn)).collect()
    }
}

/// The name of the tombstone that an undrain of a whole dCDN leaves.
pub(crate) fn every_drain_of(dcdn: &str) -> String {
    format!("undrain:{dcdn}")
}

impl<T> Clone for Ledger<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Default for Ledger<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T: PartialEq> PartialEq for Ledger<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

impl<T, E: Into<Arc<Entry<T>>>> FromIterator<(String, E)> for Ledger<T> {
    fn from_iter<I: IntoIterator<Item = (String, E)>>(entries: I) -> Self {
        Self(Arc::new(entries.into_iter().map(|(name, it)| (name, it.into())).collect()))
    }
}

const TOMBSTONE_LIFE: Duration = Duration::from_secs(7 * 86_400);
const MOST_TOMBSTONES: usize = 2000;

#[cfg(test)]
mod tests {
    use super::*;

    fn one(name: &str, at: u64, order: Option<Override>) -> Ledger<Override> {
        [(name.to_owned(), Entry { order, ..Entry::tombstone("test", Time(at)) })]
            .into_iter()
            .collect()
    }

    #[test]
    fn every_order_of_merging_gives_the_same_orders() {
        let drain = || Override::named("").drain("east");
        let mut parts = [
            one("before", 10, Some(drain())),
            one("scheduled", 11, Some(Override { from: Some(Time(99)), ..drain() })),
            one("undrain:east", 20, None),
            one("after", 30, Some(drain())),
            one("lifted", 31, Some(drain())),
            one("lifted", 32, None),
        ];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            rng.shuffle(&mut parts);
            let mut ledger = Ledger::default();
            parts.iter().for_each(|part| _ = ledger.merge(part));
            assert!(ledger.orders().map(|it| it.0).eq(["after", "scheduled"]));
        }
    }

    #[test]
    fn what_has_ended_is_forgotten_and_tombstones_are_bounded() {
        let mut ledger =
            one("timed", 0, Some(Override::named("").deny().lasting(Duration::from_secs(1))));
        (0..3000).for_each(|at| _ = ledger.merge(&one(&at.to_string(), at, None)));
        ledger.forget(Time(3000));
        assert_eq!(
            (ledger.entries().count(), ledger.get("timed"), ledger.get("999")),
            (2000, None, None)
        );
        ledger.forget(Time(3000).plus(TOMBSTONE_LIFE));
        assert!(ledger.is_empty());
    }
}
