//! Tells how many viewers stand behind each resolver, from when it asks.
//!
//! A resolver asks again when the first viewer comes after its answer has expired. So one that
//! waits ten seconds has a viewer every ten seconds, and one that asks at once has a great many.
//! A single wait says little, so viewers per second are a *size* for each resolver, learned over
//! many waits, times one *level* for all. The level follows a jump within seconds, since the many
//! small resolvers that are waiting then ask sooner.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::base::hash;
use crate::tables::counters::KeySample;

/// The viewers who follow the DNS answers of one workload.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ResolverLoad {
    /// Turns a resolver's size into viewers per second.
    pub(crate) level: f64,
    /// Seconds for which they follow an answer.
    pub(crate) ttl: f64,
    /// False when there are too many queries to time each resolver's.
    pub(crate) is_timed: bool,
}

#[derive(Debug)]
pub(super) struct Resolvers {
    /// By address and name, since a resolver keeps an answer for each name.
    known: HashMap<u64, Resolver>,
    ttl: f64,
    /// When each answer was given, oldest first.
    answers: VecDeque<(f64, u64)>,
    level: Level,
    /// Only resolvers up to this size show the level. Larger ones wait too briefly to be timed.
    small: f64,
    /// Since when every query has been seen.
    timed_since: Option<f64>,
    /// Viewers for each answer, for a resolver that could not be timed yet.
    guess: f64,
    /// Since the last sweep, and fading.
    queries: f64,
    viewers: f64,
    seconds: f64,
    swept_at: f64,
    large: Vec<(u64, f32)>,
}

#[derive(Debug, Default)]
struct Resolver {
    address: u64,
    asked_at: f64,
    /// What its last answer stands for.
    answer_size: f64,
    /// The level's clock when that answer expired; `None` until it does.
    waiting_since: Option<f64>,
    /// Its part of [`Level::waiting`].
    level_weight: f64,
    /// Recent waits, and their sum on the level's clock.
    waits: f64,
    waited: f64,
    /// Fading, as those of all resolvers are.
    queries: f64,
}

#[derive(Debug)]
struct Level {
    value: f64,
    /// Its sum over time. On this clock, a resolver's waits do not depend on the level.
    clock: f64,
    /// The sizes of the small resolvers whose answers have expired.
    waiting: f64,
    /// Their queries in this tick.
    new_queries: f64,
    /// Their recent queries, and how many a level of 1 would have brought.
    queries: f64,
    expected: f64,
}

impl Resolvers {
    pub(super) fn new(ttl: f64, guess: f64, now: f64) -> Self {
        Self {
            known: HashMap::default(),
            ttl,
            answers: VecDeque::new(),
            level: Level {
                value: 1.0,
                clock: 0.0,
                waiting: 0.0,
                new_queries: 0.0,
                queries: LEVEL_QUERIES,
                expected: LEVEL_QUERIES,
            },
            small: f64::INFINITY,
            timed_since: Some(now),
            guess,
            queries: 0.0,
            viewers: 0.0,
            seconds: 0.0,
            swept_at: now,
            large: Vec::new(),
        }
    }

    /// Takes a query, from a sample of this `part` of them, and returns the size that its answer
    /// stands for.
    pub(super) fn note(&mut self, sample: KeySample, part: f64, room: usize, now: f64) -> f64 {
        let (ttl, level) = (self.ttl, &mut self.level);
        let is_settled = self.timed_since.is_some_and(|since| now - since > SETTLING * ttl);
        // Before any wait has been timed, those who ask first are likely to be the largest.
        let first_wait =
            self.timed_since.map(|since| now - since + TICK).filter(|&wait| wait < ttl);
        let rate = ((self.guess - 1.0) / ttl.max(1.0) / part)
            .max(first_wait.map_or(0.0, f64::recip) * ONE_WAIT);
        let guessed = if is_settled { 0.0 } else { rate / level.value };
        let key = sample.address_key ^ hash::mix(sample.key.into());
        if sample.is_repeat {
            return self.known.get(&key).map_or(guessed, |resolver| resolver.answer_size);
        }
        let is_known = self.known.contains_key(&key);
        let mut untracked = Resolver::default();
        let resolver = match is_known || self.known.len() < room {
            true => self.known.entry(key).or_default(),
            false => &mut untracked,
        };
        resolver.address = sample.address_key;
        resolver.queries += 1.0 / part;
        self.queries += 1.0 / part;
        if is_known && resolver.asked_at == now {
            self.viewers += 1.0 / part + resolver.answer_size * level.value * ttl;
            return resolver.answer_size;
        }
        let since = now - std::mem::replace(&mut resolver.asked_at, now);
        let waited = resolver.end_wait(level);
        // One that asks well before its answer expires has many caches, or none: its waits are
        // no sign of its size.
        if is_known && self.timed_since.is_some() && since >= EARLIEST * ttl {
            let unseen = within_a_tick(resolver.size() * level.value);
            resolver.waits = resolver.waits * KEEP + 1.0;
            resolver.waited = resolver.waited * KEEP + waited + level.value * unseen;
        }
        let is_sized = resolver.waits >= 1.0 && self.timed_since.is_some();
        resolver.answer_size =
            if is_sized { resolver.size() * (since / ttl).min(1.0) } else { guessed };
        self.viewers += 1.0 / part + resolver.answer_size * level.value * ttl;
        let size = resolver.answer_size;
        if self.timed_since.is_some() && self.answers.len() < 2 * room {
            self.answers.push_back((now, key));
        }
        size
    }

    /// Ends a tick. Returns whether the large ones, or their sizes, have changed.
    pub(super) fn advance(&mut self, now: f64, elapsed: f64, is_timed: bool) -> bool {
        if !is_timed && self.timed_since.take().is_some() {
            self.guess = self.viewers_per_answer();
        } else if is_timed {
            self.timed_since.get_or_insert(now);
            self.level.advance(elapsed);
        }
        let expired = now + elapsed / 2.0 - self.ttl;
        while let Some((asked_at, key)) = self.answers.pop_front_if(|(at, _)| *at <= expired) {
            if let Some(resolver) = self.known.get_mut(&key).filter(|it| it.asked_at == asked_at) {
                resolver.begin_wait(&mut self.level, self.small);
            }
        }
        self.seconds += elapsed;
        let is_due = now - self.swept_at >= (self.ttl / 2.0).clamp(1.0, 15.0);
        is_due && self.sweep(now)
    }

    pub(super) fn set_ttl(&mut self, ttl: f64) {
        self.ttl = ttl;
    }

    pub(super) fn resolver_load(&self) -> ResolverLoad {
        ResolverLoad {
            level: self.level.value,
            ttl: self.ttl,
            is_timed: self.timed_since.is_some(),
        }
    }

    pub(super) fn viewers_per_answer(&self) -> f64 {
        if self.queries >= 1.0 { self.viewers / self.queries } else { self.guess }
    }

    pub(super) fn large(&self) -> &[(u64, f32)] {
        &self.large
    }

    /// Lists the large resolvers, and forgets those that have gone.
    fn sweep(&mut self, now: f64) -> bool {
        let (level, ttl, seconds) = (&mut self.level, self.ttl.max(1.0), self.seconds);
        let for_each_query = if self.timed_since.is_some() { 1.0 } else { self.guess };
        let all = self.viewers / seconds;
        let least = (LARGE_PART * all).max(LEAST_VIEWERS / ttl);
        let is_crowded = self.known.len() > CROWDED;
        let (mut sizes, mut sized) = (0.0, 0.0);
        let mut addresses = HashMap::<u64, (f64, f64)>::default();
        self.known.retain(|_, resolver| {
            let rate =
                (resolver.size() * level.value).max(resolver.queries / seconds * for_each_query);
            let is_overdue = resolver
                .waiting_since
                .is_some_and(|since| (level.clock - since) * resolver.size() > OVERDUE);
            if !is_overdue && rate >= least / MOST_NAMES {
                let (sum, squares) = addresses.entry(resolver.address).or_default();
                (*sum, *squares) = (*sum + rate, *squares + rate * rate);
            }
            resolver.queries *= FADE;
            (sizes, sized) = (sizes + resolver.size(), sized + f64::from(resolver.waits >= 1.0));
            let patience = if is_crowded { 3.0 } else { 100.0 } * ttl;
            let stays = !is_overdue && now - resolver.asked_at < patience;
            level.waiting -= if stays { 0.0 } else { resolver.level_weight };
            stays
        });
        // A share admits all of a resolver's names or none, but room is for one answer at a time.
        let before = std::mem::take(&mut self.large);
        for (address, (sum, squares)) in addresses {
            let was_large = before.binary_search_by_key(&address, |it| it.0).is_ok();
            if sum >= if was_large { least / 2.0 } else { least } {
                self.large.push((address, (squares / sum / level.value) as f32));
            }
        }
        self.large.sort_unstable_by_key(|it| it.0);
        self.small = if sized > 0.0 { sizes / sized } else { f64::INFINITY };
        (self.queries, self.viewers, self.seconds) =
            (self.queries * FADE, self.viewers * FADE, seconds * FADE);
        self.swept_at = now;
        before != self.large
    }
}

impl Resolver {
    fn size(&self) -> f64 {
        // One over a sum of few waits is too large on average, and this makes up for it.
        let waits = self.waits - 1.0 + self.waits * (1.0 - KEEP) / 2.0;
        if self.waits >= 1.0 { waits.max(ONE_WAIT) / self.waited } else { 0.0 }
    }

    fn begin_wait(&mut self, level: &mut Level, small: f64) {
        self.waiting_since = Some(level.clock);
        if self.waits >= WAITS_TO_SHOW_LEVEL && self.size() <= small {
            self.level_weight = self.size();
            level.waiting += self.level_weight;
        }
    }

    /// Returns how long it was, on the level's clock.
    fn end_wait(&mut self, level: &mut Level) -> f64 {
        level.new_queries += f64::from(self.level_weight > 0.0);
        level.waiting -= std::mem::take(&mut self.level_weight);
        self.waiting_since.take().map_or(0.0, |since| level.clock - since)
    }
}

impl Level {
    fn advance(&mut self, elapsed: f64) {
        // Only level times size is measured, so a slight pull keeps the level from wandering off.
        let expected = self.waiting.max(0.0) * elapsed * self.value.powf(0.01);
        let queries = std::mem::take(&mut self.new_queries);
        let keep = (-queries.max(expected * self.value) / LEVEL_QUERIES).exp();
        self.queries = self.queries * keep + queries;
        self.expected = self.expected * keep + expected;
        self.value = (self.queries / self.expected).clamp(1e-9, 1e9);
        self.clock += self.value * elapsed;
    }
}

/// How long into its last tick a wait is expected to have lasted, at this many viewers a second.
/// A resolver that always asks within a tick so keeps the size that it had when it could be timed.
fn within_a_tick(rate: f64) -> f64 {
    if rate * TICK < 1e-3 { TICK / 2.0 } else { rate.recip() - TICK / (rate * TICK).exp_m1() }
}

/// A resolver is large from this part of a service's viewers, and this many for each answer.
const LARGE_PART: f64 = 0.01;
const LEAST_VIEWERS: f64 = 5.0;
/// Of a resolver with more names than this, only the busy ones count towards that.
const MOST_NAMES: f64 = 100.0;

/// Seconds; a control tick, which is all the clock that a query has.
const TICK: f64 = 0.1;
/// In TTLs. Resolvers that prefetch ask in the last tenth.
const EARLIEST: f64 = 0.85;
/// A size rests on about the last 20 waits, and shows the level after 4.
const KEEP: f64 = 0.95;
const WAITS_TO_SHOW_LEVEL: f64 = 4.0;
/// One over a single wait is about six times the size, on average.
const ONE_WAIT: f64 = 1.0 / 6.0;
/// The level rests on about this many queries.
const LEVEL_QUERIES: f64 = 64.0;
/// In TTLs: by then a busy resolver has waited twice.
const SETTLING: f64 = 3.0;
/// In its usual waits: by then a resolver has gone.
const OVERDUE: f64 = 30.0;
/// With more resolvers than this, quiet ones are soon forgotten.
const CROWDED: usize = 16_384;
/// What each sweep leaves of the counts.
const FADE: f64 = 0.75;
