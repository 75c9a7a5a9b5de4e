//! One flow: the requests of one service, from light or from heavy keys, to one offer.

use std::collections::VecDeque;

use super::rates::{MeanRate, QuickRate, Skew, SmoothRate, SteadyRate};
use super::sampler::ResolverLoad;
use crate::Reason;
use crate::control::tuning::TUNING;
use crate::decide::gate::{ALL_KEYS, Gate};
use crate::tables::flows::Workload;

#[derive(Clone, Debug)]
pub(crate) struct Flow {
    pub(crate) offer: usize,
    pub(crate) group: usize,
    pub(crate) workload: Workload,
    pub(crate) is_heavy: bool,

    /// Requests since the last tick, and the sizes of the resolvers that sent them.
    pending: Counts,
    pending_sizes: Counts,
    /// Seconds without a request that have yet to be recorded.
    silence: f64,
    /// Seconds for which a busy flow has had none, and which its quick rate has yet to be told of.
    stall: f64,
    /// In the last tick.
    pub(crate) requests: Counts,
    pub(crate) viewers: Counts,
    quick: QuickRate,
    pub(crate) steady: SteadyRate,
    /// Requests per second over hours.
    pub(crate) usual: SmoothRate,
    /// Viewers per second that it has admitted over minutes.
    usually_admitted: MeanRate,
    /// Requests per second over the last lags, which is what readings have shown the cost of.
    measured: MeanRate,
    measured_viewers: MeanRate,
    skew: Skew,
    resolver_load: Option<ResolverLoad>,
    cached: Cached,

    /// Its offer is closed even to viewers who are on it.
    pub(crate) is_closed: bool,
    pub(crate) allowed: FlowShare,
    /// That of the tick before, while the limits work out the next.
    pub(crate) last_allowed: FlowShare,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) offered: f64,
    pub(crate) admitted: f64,
}

/// What a budget counts. The two differ in DNS mode, where many viewers follow one answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    Requests,
    /// `is_partial` when this router sees only some of each resolver's queries.
    Viewers {
        is_partial: bool,
    },
}

/// How far the limits leave a flow open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FlowShare {
    pub(crate) share: f64,
    /// The largest heavy key that fits.
    pub(crate) room: f64,
    pub(crate) refusal: Reason,
    /// The fewest admissions that any of its allowances holds.
    pub(crate) burst: f64,
    /// The limit that sets the share, and what the share would be without it.
    tightest: usize,
    next_share: f64,
}

/// The answers that resolvers still hold, by their sizes.
#[derive(Clone, Debug, Default)]
struct Cached {
    /// With the time at which they expire.
    answers: VecDeque<(f64, Counts)>,
    total: Counts,
    /// The admitted ones that are about to be asked for again.
    expiring: f64,
}

impl Flow {
    pub(crate) fn new(
        offer: usize,
        group: usize,
        workload: Workload,
        is_heavy: bool,
        allowed: FlowShare,
    ) -> Self {
        Self {
            offer,
            group,
            workload,
            is_heavy,
            pending: Counts::default(),
            pending_sizes: Counts::default(),
            silence: 0.0,
            stall: 0.0,
            requests: Counts::default(),
            viewers: Counts::default(),
            quick: QuickRate::default(),
            steady: SteadyRate::default(),
            usual: SmoothRate::default(),
            usually_admitted: MeanRate::default(),
            measured: MeanRate::default(),
            measured_viewers: MeanRate::default(),
            skew: Skew::default(),
            resolver_load: None,
            cached: Cached::default(),
            is_closed: false,
            allowed,
            last_allowed: allowed,
        }
    }

    /// The workload under which its cost is learned.
    pub(crate) fn account_workload(&self) -> Workload {
        self.workload.in_account(self.is_heavy)
    }

    pub(crate) fn count(&mut self, admitted: u64, refused: u64) {
        self.pending += Counts { offered: (admitted + refused) as f64, admitted: admitted as f64 };
    }

    /// Notes the size of a resolver whose query has been counted.
    pub(crate) fn note_answer(&mut self, size: f64, is_admitted: bool) {
        self.pending_sizes +=
            Counts { offered: size, admitted: if is_admitted { size } else { 0.0 } };
    }

    /// Where flows are many, ticks in which nothing comes are recorded together. Returns whether
    /// this one can wait.
    pub(crate) fn can_skip_tick(&mut self, elapsed: f64) -> bool {
        let is_silent = self.pending.offered == 0.0
            && self.viewers.offered == 0.0
            && self.resolver_load.is_none();
        if is_silent && self.silence < 1.0 {
            self.silence += elapsed;
            return true;
        }
        let silence = std::mem::take(&mut self.silence);
        if silence > 0.0 {
            self.quick.add(0.0, silence);
            self.steady.add(0.0, silence);
            self.usually_admitted.add(0.0, silence, TUNING.usual_demand_seconds[0]);
            self.usual.add(0.0, silence, USUAL_SECONDS);
        }
        false
    }

    /// Ends a tick.
    pub(crate) fn record(
        &mut self,
        now: f64,
        elapsed: f64,
        resolver_load: Option<ResolverLoad>,
        lag: f64,
    ) {
        let (requests, sizes) =
            (std::mem::take(&mut self.pending), std::mem::take(&mut self.pending_sizes));
        (self.requests, self.viewers, self.resolver_load) = (requests, requests, resolver_load);
        self.record_quickly(requests.offered, elapsed);
        self.steady.add(requests.offered, elapsed);
        self.usual.add(requests.offered, elapsed, USUAL_SECONDS.max(4.0 * lag));
        let (mut decided, mut round) = (requests, 1.0);
        if let Some(ResolverLoad { level, ttl, .. }) = resolver_load {
            self.measured.add(requests.offered, elapsed, 2.0 * lag);
            self.cached.advance(now, sizes, ttl);
            self.viewers += self.cached.total.times(level * elapsed);
            self.measured_viewers.add(self.viewers.offered, elapsed, 2.0 * lag);
            decided += sizes.times(level * ttl);
            round = ttl.max(1.0);
        }
        self.usually_admitted.add(self.viewers.admitted, elapsed, TUNING.usual_demand_seconds[0]);
        self.skew.add(decided.admitted, decided.offered * self.allowed.share, elapsed / round);
    }

    /// When a busy flow stops dead, a router has stalled or asks in batches, and the backlog is about
    /// to come. A share that rose meanwhile would let all of it in.
    fn record_quickly(&mut self, requests: f64, elapsed: f64) {
        self.stall += elapsed;
        let was_busy = self.quick.per_second() * self.stall >= MISSED_IN_A_STALL;
        if requests > 0.0 || !was_busy || self.stall >= LONGEST_STALL {
            self.quick.add(requests, std::mem::take(&mut self.stall));
        }
    }

    /// Whether it has had requests in the last seconds.
    pub(crate) fn is_asking(&self) -> bool {
        self.quick.events() > 0.5
    }

    /// Whether it has had requests in the last minutes.
    pub(crate) fn is_busy(&self) -> bool {
        self.steady.events() > 0.1
    }

    /// Whether it can be forgotten.
    pub(crate) fn is_idle(&self) -> bool {
        self.usual.0 < 1e-6 && self.steady.events() < 1e-6 && self.pending.offered == 0.0
    }

    /// Per second, what a share of 1 would admit if all keys were as busy as those admitted.
    pub(crate) fn offered(&self, unit: Unit) -> f64 {
        let skew = match self.is_heavy {
            false => self.skew.ratio(),
            true if self.is_gated_by_room(unit) => 1.0,
            // That a share has let none of a few keys in does not make them any smaller.
            true => self.skew.ratio().max(1.0),
        };
        skew * self.in_unit(self.quick.per_second(), unit)
    }

    /// Per second, what is asked of it, more steadily.
    pub(crate) fn demand(&self, unit: Unit) -> f64 {
        self.in_unit(self.steady.per_second(), unit)
    }

    /// Viewers per second that it used to admit, and that must now go elsewhere: because it is
    /// closed or limited, or has lost most of its weight, or a shift `is_ordered`.
    pub(crate) fn displaced(&self, unit: Unit, is_ordered: bool) -> f64 {
        let (before, now) =
            (self.usually_admitted.per_second(), self.offered(unit) * self.admitted_part());
        if is_ordered || self.allowed.share < 1.0 || now < before / 2.0 {
            (before - now).max(0.0)
        } else {
            0.0
        }
    }

    /// Large resolvers are too few for a share to divide, so each is let in when it fits.
    pub(crate) fn is_gated_by_room(&self, unit: Unit) -> bool {
        self.is_heavy && self.resolver_load.is_some() && unit != Unit::Requests
    }

    /// Viewers per second who follow answers that have been given, and will go on doing so.
    pub(crate) fn committed(&self) -> f64 {
        let by_queries = self.quick.per_second() * self.admitted_part();
        by_queries + (self.cached.total.admitted - self.cached.expiring).max(0.0) * self.level()
    }

    /// The part of what it is offered that gets in.
    pub(crate) fn admitted_part(&self) -> f64 {
        let Counts { offered, admitted } = self.cached.total;
        if self.is_heavy && offered > 0.0 { admitted / offered } else { self.allowed.share }
    }

    /// Turns the size of a heavy key into a rate.
    pub(crate) fn level(&self) -> f64 {
        self.resolver_load.map_or(1.0, |resolver_load| resolver_load.level)
    }

    /// Seconds for which an admission goes on bringing viewers.
    pub(crate) fn ttl(&self) -> f64 {
        self.resolver_load.map_or(0.0, |resolver_load| resolver_load.ttl)
    }

    fn in_unit(&self, requests: f64, unit: Unit) -> f64 {
        let (Some(resolver_load), Unit::Viewers { is_partial }) = (self.resolver_load, unit) else {
            return requests;
        };
        // Resolvers that spread their queries over several routers cannot be timed. Queries that
        // multiply are then the only sign of a crowd, and its viewers will have multiplied more.
        let power = if is_partial || !resolver_load.is_timed { 2.0 } else { VIEWERS_EXPONENT };
        let (queries, cached) =
            (self.steady.per_second(), self.cached.total.offered * resolver_load.level);
        let by_queries = (queries / self.measured.per_second()).powf(power);
        let by_timing = (queries + cached) / self.measured_viewers.per_second();
        let surge =
            if by_queries > by_timing.max(1.0) { by_queries / by_timing.max(1.0) } else { 1.0 };
        (requests + cached) * surge.min(MOST_SURGE)
    }
}

impl FlowShare {
    pub(crate) const FULL: Self = Self {
        share: 1.0,
        room: f64::INFINITY,
        refusal: Reason::SoftLimit,
        burst: f64::INFINITY,
        tightest: usize::MAX,
        next_share: 1.0,
    };

    pub(crate) fn cap(&mut self, limit: usize, share: f64, refusal: Reason) {
        if limit != self.tightest {
            self.next_share = self.next_share.min(share.max(self.share));
        }
        if share < self.share {
            (self.share, self.tightest) = (share, limit);
        }
        // Of two limits that are closed, a hard one says the most.
        let weight =
            |refusal| [Reason::SoftLimit, Reason::UsageUnknown].iter().position(|r| *r == refusal);
        if weight(refusal).unwrap_or(2) > weight(self.refusal).unwrap_or(2) {
            self.refusal = refusal;
        }
    }

    pub(crate) fn gate(self) -> Gate {
        Gate {
            threshold: ((self.share * ALL_KEYS as f64) as u64).into(),
            room: self.room as f32,
            limit: u16::try_from(self.tightest).unwrap_or(u16::MAX),
            refusal: self.refusal,
            payment_shift: ((self.burst / TUNING.payments) as u64).max(1).ilog2() as u8,
        }
    }

    pub(crate) fn share_without(&self, limit: usize) -> f64 {
        if limit == self.tightest { self.next_share } else { self.share }
    }
}

impl Counts {
    pub(crate) fn times(self, factor: f64) -> Self {
        Self { offered: self.offered * factor, admitted: self.admitted * factor }
    }
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.offered += other.offered;
        self.admitted += other.admitted;
    }
}

impl Cached {
    fn advance(&mut self, now: f64, sizes: Counts, ttl: f64) {
        if sizes.offered > 0.0 {
            self.total += sizes;
            match self.answers.back_mut().filter(|(expires, _)| now + ttl - expires < ttl / 400.0) {
                Some((_, last)) => *last += sizes,
                None => self.answers.push_back((now + ttl, sizes)),
            }
        }
        while let Some((_, sizes)) =
            self.answers.pop_front_if(|(expires, _)| *expires <= now + 0.01)
        {
            self.total += sizes.times(-1.0);
        }
        if self.answers.is_empty() {
            self.total = Counts::default();
        }
        let soon = self.answers.iter().take_while(|(expires, _)| *expires < now + ttl / 100.0);
        self.expiring = soon.map(|(_, sizes)| sizes.admitted).sum();
    }
}

/// Too many requests to have stayed away by chance.
const MISSED_IN_A_STALL: f64 = 10.0;
/// In seconds. After it, demand is taken to have gone.
pub(crate) const LONGEST_STALL: f64 = 2.0;
const USUAL_SECONDS: f64 = 3600.0;
/// With resolvers sized by Zipf's law, viewers grow about as this power of queries.
const VIEWERS_EXPONENT: f64 = 1.6;
const MOST_SURGE: f64 = 20.0;
