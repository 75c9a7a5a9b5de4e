//! Drains as releases 0.1.0 and 0.1.1 store, share and hand them over.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::drains;
use super::ledger::{Entry, Ledger};
use crate::config::{Config, Override, Time, plain_value};

/// By the name of the dCDN, or by that, a slash and a footprint.
pub(crate) type OldDrains = BTreeMap<String, OldDrain>;

/// The last order. Of two, that with the greater `at` wins.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OldDrain {
    pub(crate) drained: bool,
    /// Milliseconds since the Unix epoch.
    pub(crate) at: u64,
    /// When it ends by itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<u64>,
    /// It only mirrors the overrides, and is no order of its own. The old releases pass over this.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) mirrors: bool,
}

impl OldDrain {
    fn is_order(&self) -> bool {
        !self.mirrors && self.at > STORED_MIRROR
    }

    pub(crate) fn is_in_force(&self, now: Time) -> bool {
        self.drained && self.until.is_none_or(|until| until > now.0)
    }
}

/// The entries that say what `known` lacks. An undrain matters only if there is something to lift.
pub(crate) fn entries(old: &OldDrains, known: &Ledger<Override>) -> Ledger<Override> {
    let (now, orders) = (Time::now(), old.iter().filter(|(_, it)| it.is_order()));
    let entries = orders.filter_map(|(key, drain)| {
        let order = Override { until: drain.until.map(Time), ..order_of(key) };
        let (name, last) = (order.name.clone(), known.get(&order.name));
        let order = drain.is_in_force(now).then_some(order);
        let is_news = last.is_none_or(|it| it.stamp.0 < drain.at)
            && (order.is_some() || last.is_some_and(|it| it.order.is_some()));
        let blank = Entry::tombstone(ACTOR, Time(drain.at));
        is_news.then_some((name, Entry { order, replaces: last.is_some(), ..blank }))
    });
    // A named override is lifted once all that an old router saw of it has been undrained there.
    let lifted =
        known.orders().filter(|it| it.2.services.is_none()).filter_map(|(name, entry, order)| {
            let (dcdn, values) = (order.drain.as_ref()?, order.plain_footprints()?);
            let of_footprints =
                values.iter().map(|it| Some(key(dcdn, Some(&plain_value(it.trim()).ok()?.0))));
            let keys = of_footprints.chain(values.is_empty().then(|| Some(dcdn.clone())));
            let times = keys.map(|key| {
                old.get(&key?).filter(|it| !it.drained && it.is_order()).map(|it| it.at)
            });
            let at = times.min()?.filter(|&at| entry.stamp.0 < at && entry.has_begun(Time(at)))?;
            Some((name.clone(), Entry::tombstone(ACTOR, Time(at))))
        });
    entries.chain(lifted).collect()
}

/// For a router that goes back to an old release.
pub(crate) fn in_force(ledger: &Ledger<Override>, config: &Config) -> OldDrains {
    let named = mirrored(ledger, config, Time::now()).into_iter();
    let named = named.map(|(key, until)| {
        (key, OldDrain { drained: true, at: STORED_MIRROR, until, mirrors: true })
    });
    let drains = ledger.orders().filter_map(|(name, entry, _)| {
        let (dcdn, footprint) = drains::parts_of(name)?;
        let (at, until) = (entry.stamp.0, entry.times().1.map(|it| it.0));
        Some((key(dcdn, footprint), OldDrain { drained: true, at, until, mirrors: false }))
    });
    named.chain(drains).collect()
}

/// When the order behind a key was given, if the drain routes gave it.
pub(crate) fn given_at(ledger: &Ledger<Override>, key: &str) -> Option<u64> {
    ledger.get(&order_of(key).name).filter(|it| it.order.is_some()).map(|it| it.stamp.0)
}

fn order_of(key: &str) -> Override {
    let (dcdn, footprint) = key.split_once('/').map_or((key, None), |(dcdn, it)| (dcdn, Some(it)));
    drains::order(dcdn, footprint)
}

/// Every drain in force that an old release can carry out, with its end. One for some services only
/// is not among them, since that release would drain the dCDN for all.
pub(crate) fn mirrored(
    ledger: &Ledger<Override>,
    config: &Config,
    now: Time,
) -> BTreeMap<String, Option<u64>> {
    let mut all = BTreeMap::<_, Option<u64>>::new();
    for (_, entry, order) in
        ledger.orders().filter(|it| it.1.is_active(now) && it.2.services.is_none())
    {
        let (Some(dcdn), Some(written)) = (&order.drain, order.plain_footprints()) else {
            continue;
        };
        let values = config.settings().regions.expand(written).unwrap_or_default();
        let keys =
            values.iter().flat_map(|it| plain_value(it.trim())).map(|it| key(dcdn, Some(&it.0)));
        let until = entry.times().1.map(|it| it.0);
        for key in keys.chain(order.footprints.is_none().then(|| dcdn.clone())) {
            all.entry(key)
                .and_modify(|end| *end = end.zip(until).map(|(a, b)| a.max(b)))
                .or_insert(until);
        }
    }
    all
}

fn key(dcdn: &str, footprint: Option<&str>) -> String {
    footprint.map_or(dcdn.to_owned(), |it| format!("{dcdn}/{it}"))
}

pub(crate) const ACTOR: &str = "a router of an earlier release";
/// The `at` of a stored mirror, by which it is known even after an old release has dropped its mark.
const STORED_MIRROR: u64 = 1;
