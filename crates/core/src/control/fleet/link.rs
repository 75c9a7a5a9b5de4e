//! One router's side of the exchange of counts.
//!
//! A limit is exchanged in every round while it matters: while it is near its setpoint, or its
//! load is changing. The others take turns, a few in each round.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::{FleetPart, FleetUpdate, LimitUpdate, Update, WorkloadPart};
use crate::control::ControlView;
use crate::control::demand::flow::Counts;
use crate::control::demand::rates::SmoothRate;
use crate::control::view::LimitSummary;
use crate::tables::flows::Workload;

/// Turns views into amounts to add to the shared totals, and totals into news.
#[derive(Debug)]
pub struct FleetLink {
    /// Every router adds the time that passes to the first, so it grows by their number. Those
    /// that take turns as we do also add to the second, and those that sign a player's state to the third.
    clocks: [SharedTotal; 3],
    limits: HashMap<Arc<str>, LimitTotals>,
    /// The limits of the round under way, in order.
    round: Vec<Arc<str>>,
    sent_at: Option<f64>,
    /// Seconds since the round before.
    elapsed: f64,
    /// How many seconds more to listen before trusting what is heard.
    listening: f64,
    routers: f64,
    /// For how many seconds more a router of release 0.1 is taken to be there.
    with_older: f64,
}

/// The totals of one limit.
#[derive(Debug, Default)]
struct LimitTotals {
    /// The whole limit's, and then each account's.
    pairs: Vec<(Option<Workload>, [SharedTotal; 2])>,
    sent_at: Option<f64>,
    elapsed: f64,
    /// Requests per second that were offered to us then.
    offered: f64,
    /// Until when it is in every round.
    prompt_until: f64,
    /// When it was last in a view.
    seen_at: f64,
}

/// One shared total.
#[derive(Debug, Default)]
struct SharedTotal {
    /// Our own running count when it was last sent, and what was sent then.
    counted: Option<f64>,
    sent: i64,
    /// The shared total when it was last read.
    total: Option<i64>,
    ours: SmoothRate,
    theirs: SmoothRate,
    /// Their rate over the last exchange alone. A forecast adds it up, so it must be prompt rather
    /// than steady.
    theirs_lately: f64,
}

impl FleetLink {
    /// How often to exchange counts.
    pub const INTERVAL: Duration = Duration::from_millis(250);

    /// Its controller must have been told [`FleetUpdate::joining`].
    pub fn new(routers: u32) -> Self {
        Self {
            clocks: Default::default(),
            limits: HashMap::default(),
            round: Vec::new(),
            sent_at: None,
            elapsed: 0.0,
            listening: FIRST_LISTEN,
            routers: routers.max(1).into(),
            with_older: 0.0,
        }
    }

    /// About how many routers are in touch.
    pub fn routers(&self) -> f64 {
        self.routers
    }

    /// Whether it goes by what the fleet says.
    pub fn is_in_touch(&self) -> bool {
        self.listening <= 0.0
    }

    /// Whether a router of release 0.1 has been heard lately. Those expect everything at once.
    pub fn has_older_routers(&self) -> bool {
        self.with_older > 0.0
    }

    /// Whether a router of a release that does not sign a player's state is in touch.
    pub fn has_routers_before_0_1_2(&self) -> bool {
        let [all, _, signing] = &self.clocks;
        self.is_in_touch() && all.theirs.0 - signing.theirs.0 > all.ours.0 / 2.0
    }

    /// The amounts to add to the shared totals, by name.
    pub fn outgoing(&mut self, view: &ControlView, now: Duration) -> Vec<(String, i64)> {
        let now = now.as_secs_f64();
        self.elapsed = self.sent_at.replace(now).map_or(0.0, |then| now - then);
        let clocks = CLOCKS.iter().zip(&mut self.clocks);
        let mut amounts: Vec<_> =
            clocks.map(|(name, it)| (name.to_string(), it.send((now * 1000.0).floor()))).collect();
        self.round.clear();
        for (key, limit) in self.due(view, now) {
            self.limits.entry(key.clone()).or_default().send(key, limit, now, &mut amounts);
            self.round.push(key.clone());
        }
        amounts
    }

    /// Takes in the shared totals as they stood after adding ours, in the same order.
    pub fn incoming(&mut self, totals: impl IntoIterator<Item = i64>) -> Option<FleetUpdate> {
        let mut totals = totals.into_iter();
        let [all, newer, signing] = &mut self.clocks;
        if !all.update(totals.next()?, self.elapsed) {
            return Some(self.lost());
        }
        newer.update(totals.next()?, self.elapsed);
        signing.update(totals.next()?, self.elapsed);
        for key in &self.round {
            let Some(LimitTotals { pairs, elapsed, .. }) = self.limits.get_mut(key) else {
                continue;
            };
            for (tally, total) in pairs.iter_mut().flat_map(|(_, pair)| pair).zip(&mut totals) {
                tally.update(total, *elapsed);
            }
        }
        self.listening -= self.elapsed;
        let has_older = all.theirs.0 - newer.theirs.0 > all.ours.0 / 2.0;
        self.with_older = if has_older { OLDER_SECONDS } else { self.with_older - self.elapsed };
        if all.ours.0 <= 0.0 || self.listening > 0.0 {
            return None;
        }
        self.routers = 1.0 + all.theirs.0 / all.ours.0;
        // The smoothing starts from zero, and our own clock shows by how much it falls short.
        let (even, warmth) = (1.0 / self.routers, (all.ours.0 / 1000.0).min(1.0));
        let update =
            |key: &Arc<str>| Some((key.clone(), self.limits.get(key)?.update(even, warmth)?));
        Some(FleetUpdate(Update::Heard {
            even,
            limits: self.round.iter().filter_map(update).collect(),
        }))
    }

    /// Carries on with the last part of each budget. Routers come back one by one, so it will
    /// listen for a while before it believes that it is alone.
    pub fn lost(&mut self) -> FleetUpdate {
        *self = Self { listening: REJOIN_LISTEN, routers: self.routers, ..Self::new(1) };
        FleetUpdate(Update::Lost)
    }

    fn due<'v>(
        &mut self,
        view: &'v ControlView,
        now: f64,
    ) -> Vec<(&'v Arc<str>, &'v LimitSummary)> {
        let (mut due, mut waiting) = (Vec::new(), Vec::new());
        for (spec, limit) in view.limits() {
            let Some(shared) = self.limits.get_mut(&spec.key) else {
                self.limits.insert(
                    spec.key.clone(),
                    LimitTotals { seen_at: now, ..LimitTotals::default() },
                );
                due.push((&spec.key, limit));
                continue;
            };
            // Two limits on one measure have one key, and must be counted once.
            if std::mem::replace(&mut shared.seen_at, now) == now {
                continue;
            }
            let is_active = limit.offered > 0.0 || shared.others_offer();
            let (least, most) =
                (limit.offered.min(shared.offered), limit.offered.max(shared.offered));
            let has_changed = most > 1.5 * least + 4.0 * most.sqrt();
            if has_changed || (is_active && (limit.is_near_limit || self.with_older > 0.0)) {
                shared.prompt_until = now + PROMPT_SECONDS;
            }
            let waited = now - shared.sent_at.unwrap_or(0.0);
            match limit.is_joining || now < shared.prompt_until {
                true => due.push((&spec.key, limit)),
                false => {
                    waiting.push((if is_active { 8.0 * waited } else { waited }, &spec.key, limit))
                }
            }
        }
        self.limits.retain(|_, shared| shared.seen_at == now);
        if waiting.len() > TURNS {
            waiting.select_nth_unstable_by(TURNS, |a, b| b.0.total_cmp(&a.0));
        }
        due.extend(waiting.into_iter().take(TURNS).map(|(_, key, limit)| (key, limit)));
        due
    }
}

impl LimitTotals {
    fn send(
        &mut self,
        key: &str,
        limit: &LimitSummary,
        now: f64,
        amounts: &mut Vec<(String, i64)>,
    ) {
        self.elapsed = self.sent_at.replace(now).map_or(0.0, |then| now - then);
        self.offered = limit.offered;
        let mut before = std::mem::take(&mut self.pairs);
        let of_accounts =
            limit.accounts.iter().filter_map(|it| Some((Some(it.workload), it.total?)));
        for (workload, Counts { offered, admitted }) in
            [(None, limit.total)].into_iter().chain(of_accounts)
        {
            let known = before.iter().position(|(other, _)| *other == workload);
            let mut pair = known.map(|at| before.swap_remove(at).1).unwrap_or_default();
            let account =
                workload.map_or_else(String::new, |workload| format!("/{:016x}", workload.0));
            amounts.push((format!("offered/{key}{account}"), pair[0].send(offered.floor())));
            amounts.push((format!("admitted/{key}{account}"), pair[1].send(admitted.floor())));
            self.pairs.push((workload, pair));
        }
    }

    fn others_offer(&self) -> bool {
        self.pairs.first().is_some_and(|(_, [offered, _])| offered.theirs.0 > 0.01)
    }

    fn update(&self, even: f64, warmth: f64) -> Option<LimitUpdate> {
        let load = |[offered, admitted]: &[SharedTotal; 2]| WorkloadPart {
            offered_to_us: offered.ours.0,
            offered_to_others: offered.theirs.0,
            others_admitted: admitted.theirs_lately,
        };
        let workloads =
            self.pairs.iter().filter_map(|(workload, pair)| Some(((*workload)?, load(pair))));
        let part = FleetPart::by_load(load(&self.pairs.first()?.1), even, warmth);
        Some(LimitUpdate { part, workloads: workloads.collect() })
    }
}

impl SharedTotal {
    fn send(&mut self, count: f64) -> i64 {
        self.sent = self.counted.replace(count).map_or(0.0, |then| (count - then).max(0.0)) as i64;
        self.sent
    }

    /// Returns false when the total went back, as it does when the store restarts.
    fn update(&mut self, total: i64, elapsed: f64) -> bool {
        let Some(before) = self.total.replace(total).filter(|_| elapsed > 0.0) else { return true };
        let theirs = total.saturating_sub(before).saturating_sub(self.sent);
        self.ours.add(self.sent as f64, elapsed, SMOOTHING);
        self.theirs.add(theirs.max(0) as f64, elapsed, SMOOTHING);
        self.theirs_lately = theirs.max(0) as f64 / elapsed;
        theirs >= 0
    }
}

const CLOCKS: [&str; 3] = ["milliseconds", "milliseconds/2", "milliseconds/3"];
/// How many limits that can wait are in each round.
const TURNS: usize = 4;
/// Seconds.
const SMOOTHING: f64 = 1.0;
const FIRST_LISTEN: f64 = 0.4;
const REJOIN_LISTEN: f64 = 4.0;
const PROMPT_SECONDS: f64 = 3.0;
const OLDER_SECONDS: f64 = 10.0;
