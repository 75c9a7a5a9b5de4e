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
    pub(crate) fn is_in_force(&self, now: Time) -> bool {
        self.drained && self.until.is_none_or(|until| until > now.0)
    }
}

/// The entries that say what `known` lacks. An undrain matters only if there is something to lift.
pub(crate) fn entries(old: &OldDrains, known: &Ledger<Override>) -> Ledger<Override> {
    let (now, orders) = (Time::now(), old.iter().filter(|(_, it)| !it.mirrors));
    let entries = orders.filter_map(|(key, drain)| {
        let (dcdn, footprint) =
            key.split_once('/').map_or((&**key, None), |(dcdn, it)| (dcdn, Some(it)));
        let order = Override { until: drain.until.map(Time), ..drains::order(dcdn, footprint) };
        let (name, last) = (order.name.clone(), known.get(&order.name));
        let order = drain.is_in_force(now).then_some(order);
        let is_news = last.is_none_or(|it| it.stamp.0 < drain.at)
            && (order.is_some() || last.is_some_and(|it| it.order.is_some()));
        let blank = Entry::tombstone(ACTOR, Time(drain.at));
        is_news.then_some((name, Entry { order, replaces: last.is_some(), ..blank }))
    });
    // An undrain there is also about the named overrides that it saw as a drain of the whole dCDN.
    let lifted = known.orders().filter_map(|(name, entry, order)| {
        let is_whole = order.services.is_none() && order.footprints.is_none();
        let undrain = old.get(order.drain.as_ref()?).filter(|it| !it.drained && !it.mirrors)?;
        let is_later = entry.stamp.0 < undrain.at && entry.has_begun(Time(undrain.at));
        (is_whole && is_later).then(|| (name.clone(), Entry::tombstone(ACTOR, Time(undrain.at))))
    });
    entries.chain(lifted).collect()
}

/// Those that the drain routes have made.
pub(crate) fn in_force(ledger: &Ledger<Override>) -> OldDrains {
    let drains = ledger.orders().filter_map(|(name, entry, _)| {
        let (dcdn, footprint) = drains::parts_of(name)?;
        let (at, until) = (entry.stamp.0, entry.times().1.map(|it| it.0));
        Some((key(dcdn, footprint), OldDrain { drained: true, at, until, mirrors: false }))
    });
    drains.collect()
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
