//! Moves viewers who are watching off a limit that they exceed: as few as will do, and once.
//!
//! Those who go are picked by their keys, so asking again moves nobody else, and every router of a
//! fleet picks the same.

use crate::base::hash;
use crate::control::context::LimitContext;
use crate::control::tuning::TUNING;
use crate::decide::gate::{ALL_KEYS, StickyGate};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Eviction {
    /// When a viewer last asked whether it may stay.
    pub(crate) asked_at: Option<f64>,
    /// It stands until usage shows what came of it.
    last: Option<Round>,
    /// How many rounds there have been under this hard limit.
    rounds: (u64, u64),
}

#[derive(Clone, Copy, Debug)]
struct Round {
    sticky_gate: StickyGate,
    /// The usage that it has told to go, and the estimate when it last did. That still counts them.
    evicted: f64,
    estimate: f64,
    began: f64,
    hard: u64,
    /// The inline value then.
    current: Option<u64>,
    is_in_force: bool,
}

/// Usage as it is best known.
#[derive(Clone, Copy)]
pub(crate) struct UsageEstimate {
    pub(crate) all: f64,
    /// What would stay if all our viewers left.
    pub(crate) base: f64,
    /// Whether a model still counts viewers who have been told to go; `None` without a model.
    pub(crate) counts_evicted: Option<bool>,
}

impl Eviction {
    pub(crate) fn has_viewers(&self, now: f64, reload: f64) -> bool {
        self.asked_at.is_some_and(|then| now - then < 3.0 * reload)
    }

    pub(crate) fn sticky_gate(&self) -> StickyGate {
        self.last
            .filter(|round| round.is_in_force)
            .map_or(StickyGate::OPEN, |round| round.sticky_gate)
    }

    /// Whether viewers are being told to go. A newcomer would only be told the same.
    pub(crate) fn is_under_way(&self, now: f64, reload: f64) -> bool {
        self.last.is_some_and(|round| round.is_in_force && now - round.began < RELOADS * reload)
    }

    /// `reload` is the seconds in which every viewer asks. Returns whether a round has begun.
    pub(crate) fn review(
        &mut self,
        context: LimitContext<'_>,
        load: Option<UsageEstimate>,
        reload: f64,
        is_closed: bool,
    ) -> bool {
        let (now, Some(hard), Some(goal)) = (context.now, context.stated.hard, context.goal())
        else {
            self.last = None;
            return false;
        };
        if !self.is_under_way(now, reload) {
            self.last.iter_mut().for_each(|round| round.is_in_force &= is_closed);
            self.last.take_if(|round| round.has_shown(context, load, reload));
        }
        // A new limit in the middle of a round moves its line, and picks no others.
        let earlier = self.last.take_if(|round| round.is_in_force && round.hard != hard);
        let nothing_fits = UsageEstimate { all: 1.0, base: 0.0, counts_evicted: None };
        let Some(load) = (hard == 0).then_some(nothing_fits).or(load) else { return false };
        let gone = self.last.map_or(0.0, |it| it.evicted * (load.all / it.estimate).min(1.0));
        let (usage, aim) = (load.all - gone, goal.setpoint.max(TUNING.eviction_aim * goal.hard));
        // So do viewers who keep coming by themselves, as from a dCDN that has failed.
        let under_way = self.last.filter(|_| self.is_under_way(now, reload));
        let most = if under_way.is_some() { aim.midpoint(goal.hard) } else { goal.hard };
        if usage <= most || !(earlier.is_some() || self.has_viewers(now, reload)) {
            return false;
        }
        let kept = ((aim - load.base) / (usage - load.base).max(f64::MIN_POSITIVE)).max(0.0);
        let kept = kept * under_way.map_or(1.0, |it| it.sticky_gate.share());
        let salt = under_way.or(earlier).map(|it| it.sticky_gate.salt).unwrap_or_else(|| {
            self.rounds = (hard, if self.rounds.0 == hard { self.rounds.1 + 1 } else { 0 });
            hash::mix(hash::mix(hard) ^ self.rounds.1)
        });
        self.last = Some(Round {
            sticky_gate: StickyGate {
                threshold: (kept * ALL_KEYS as f64) as u64,
                salt,
                ..StickyGate::OPEN
            },
            evicted: load.all - aim,
            estimate: load.all,
            began: now,
            hard,
            current: context.stated.current,
            is_in_force: true,
        });
        true
    }
}

impl Round {
    fn has_shown(
        &self,
        context: LimitContext<'_>,
        load: Option<UsageEstimate>,
        reload: f64,
    ) -> bool {
        match (load.and_then(|load| load.counts_evicted), context.fresh_reading()) {
            (Some(counts_evicted), _) => !counts_evicted,
            (None, Some(reading)) => context.sample(reading).window_start() > self.began + reload,
            (None, None) => {
                context.stated.current != self.current && context.now - self.began > INLINE_LAG
            }
        }
    }
}

pub(crate) const RELOADS: f64 = 2.0;
/// Seconds. Nothing says how late an inline value is.
const INLINE_LAG: f64 = 60.0;
