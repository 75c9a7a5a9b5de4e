//! One limit: from its usage to how much it lets in.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::UsageSource;
use super::admission::budget::Budget;
use super::admission::confirmed::ConfirmedRates;
use super::admission::eviction::{Eviction, RELOADS, UsageEstimate};
use super::admission::headroom::Headroom;
use super::admission::slow_start::SlowStart;
use super::context::LimitContext;
use super::demand::flow::{Counts, Unit};
use super::demand::rates::SmoothRate;
use super::fleet::FleetPart;
use super::forecaster::Forecaster;
use super::planner::Plan;
use super::planner::goal::Goal;
use super::predictor::{LimitFlows, Predictor};
use super::renames::Renames;
use super::schedule::turn::Schedule;
use super::source_health::Suspicion;
use super::stored::state::{HandedShare, StoredModel};
use super::telemetry::reading::Latest;
use super::tuning::TUNING;
use crate::{Control, OnUnknownUsage, Reason};

/// What a limit asks for.
#[derive(Clone, Debug)]
pub(super) enum Opening {
    /// This share of the keys.
    Share(f64),
    /// As many keys as fit in all of these.
    Budgets(Vec<Budget>),
}

/// Everything about a limit that outlives an advertisement.
#[derive(Clone, Debug)]
pub(super) struct LimitControl {
    /// `None` until it is first offered a request, and while it sleeps.
    pub(super) predictor: Option<Box<Predictor>>,
    pub(super) stored: Option<StoredModel>,
    pub(super) schedule: Schedule,
    pub(super) eviction: Eviction,
    pub(super) headroom: Headroom,
    /// From the process that this one replaced.
    pub(super) inherited: Option<HandedShare>,
    /// When it was first seen.
    pub(super) since: Option<f64>,
    recorded_at: Option<f64>,
    pub(super) fleet: FleetPart,

    /// Requests that replaced tables admitted, and that belong to no flow any more.
    pub(super) unattributed: f64,
    /// Requests since the start, and per second.
    pub(super) total: Counts,
    pub(super) offered: SmoothRate,
    pub(super) admitted: SmoothRate,
    /// Those that this limit's share had room for, whatever else refused them.
    pub(super) allowed: SmoothRate,
    /// Requests that the whole fleet admitted in the last second.
    fleet_admitted: SmoothRate,
    /// Viewers that this router admitted over a longer time, as a rate of the whole fleet.
    pub(super) usual_rate: SmoothRate,
    pub(super) confirmed: ConfirmedRates,
    /// The usage that overrides have moved away, and that its model still counts; and since when.
    shifted: (f64, f64),

    /// The rate that may not be passed while readings are overdue.
    held_rate: Option<f64>,
    slow_start: SlowStart,
    has_opened: bool,
    /// When its control last panicked.
    failed_at: Option<f64>,

    /// What was left of its allowance when its counts were last read.
    pub(super) unspent: f64,
    /// When the last tick in which it was offered a request began.
    pub(super) offered_at: f64,

    pub(super) usage: Option<(UsageSource, f64)>,
    pub(super) share: f64,
    pub(super) heavy_share: f64,
    /// Whether it has an allowance.
    pub(super) is_bounded: bool,
    pub(super) refusal: Reason,
}

impl LimitControl {
    pub(super) fn new(fleet: FleetPart) -> Self {
        Self {
            predictor: None,
            stored: None,
            schedule: Schedule::NEW,
            eviction: Eviction::default(),
            headroom: Headroom::default(),
            inherited: None,
            since: None,
            recorded_at: None,
            fleet,
            unattributed: 0.0,
            total: Counts::default(),
            offered: SmoothRate::default(),
            admitted: SmoothRate::default(),
            allowed: SmoothRate::default(),
            fleet_admitted: SmoothRate::default(),
            usual_rate: SmoothRate::default(),
            confirmed: ConfirmedRates::default(),
            shifted: (0.0, 0.0),
            held_rate: None,
            slow_start: SlowStart::default(),
            has_opened: false,
            failed_at: None,
            unspent: f64::INFINITY,
            offered_at: 0.0,
            usage: None,
            share: 0.0,
            heavy_share: 0.0,
            is_bounded: false,
            refusal: Reason::UsageUnknown,
        }
    }

    /// Runs a step of its control. After a panic its state cannot be trusted, so it [fails](Self::fail).
    pub(super) fn isolated<T>(&mut self, now: f64, step: impl FnOnce(&mut Self) -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(|| step(self))).map_err(|_| self.fail(now)).ok()
    }

    /// Forgets what it has learned, and admits nobody for a while.
    pub(super) fn fail(&mut self, now: f64) {
        *self = Self { failed_at: Some(now), total: self.total, ..Self::new(self.fleet) };
    }

    pub(super) fn has_failed(&self, now: f64) -> bool {
        self.failed_at.is_some_and(|then| now - then < CLOSED_AFTER_FAILURE)
    }

    pub(super) fn forecaster(&self) -> Option<&Forecaster> {
        self.predictor.as_ref().map(|predictor| &predictor.forecaster)
    }

    pub(super) fn follow_renames(&mut self, renames: &Renames) {
        self.predictor.iter_mut().for_each(|it| it.forecaster.follow_renames(renames));
        if let Some(stored) = &mut self.stored
            && let Some(renamed) = stored.model.renamed(renames)
        {
            stored.model = Arc::new(renamed);
        }
    }

    pub(super) fn plan(&self) -> Option<Plan> {
        self.predictor.as_ref()?.plan
    }

    pub(super) fn suspicion(&self) -> Option<Suspicion> {
        self.forecaster()?.health.suspicion()
    }

    /// Whether following its last plan would be wrong, or would turn somebody away.
    pub(super) fn needs_a_plan(&self, context: LimitContext<'_>) -> bool {
        let has_plan = |it: &Predictor| it.has_plan_for(context.goal(), self.offered.0);
        self.heavy_share < 1.0 || !self.predictor.as_deref().is_some_and(has_plan)
    }

    /// Whether it is wide open, and nothing but time can change that.
    pub(super) fn is_idle(&self, now: f64) -> bool {
        self.heavy_share >= 1.0
            && !self.schedule.has_turn
            && !self.schedule.is_busy(now)
            && self.inherited.is_none()
    }

    /// Takes in a new reading, if that can move no share before the next tick.
    pub(super) fn absorbs_reading(&mut self, context: LimitContext<'_>) -> bool {
        let (before, after) = (self.usage, self.find_usage(context));
        let soft = context.stated.soft.or(context.stated.hard).unwrap_or(0) as f64;
        let is_low = |usage: Option<(_, f64)>| usage.is_some_and(|(_, usage)| usage < soft);
        let would_learn = self.schedule.has_turn && self.predictor.is_some();
        self.usage = after;
        is_low(before) && is_low(after) && !would_learn && self.held_rate.is_none()
    }

    /// Takes in the last `elapsed` seconds of its flows.
    pub(super) fn record(
        &mut self,
        context: LimitContext<'_>,
        elapsed: f64,
        under: LimitFlows<'_>,
    ) {
        // An idle limit has let some ticks pass, in which nothing came.
        let silence =
            self.recorded_at.replace(context.now).map_or(0.0, |then| context.now - then - elapsed);
        if silence > 1e-3 {
            [&mut self.offered, &mut self.admitted, &mut self.allowed, &mut self.fleet_admitted]
                .into_iter()
                .for_each(|it| it.add(0.0, silence, 1.0));
            self.usual_rate.add(0.0, silence, (context.lag() / 8.0).max(1.0));
        }
        let unattributed = std::mem::take(&mut self.unattributed);
        let (mut requests, mut viewers) =
            (Counts { offered: unattributed, admitted: unattributed }, unattributed);
        for flow in under.iter() {
            requests += flow.requests;
            viewers += flow.viewers.admitted;
        }
        self.total += requests;
        if requests.offered > 0.0 {
            self.offered_at = context.now - elapsed;
        }
        self.offered.add(requests.offered, elapsed, 1.0);
        self.admitted.add(requests.admitted, elapsed, 1.0);
        self.allowed.add(requests.offered * self.share, elapsed, 1.0);
        self.fleet.follow_load(self.offered.0, elapsed, requests.offered > 0.0);
        self.fleet_admitted.add(
            self.fleet.total_admitted(requests.admitted, elapsed),
            elapsed,
            1.0,
        );
        let (by_all, lag) = (viewers / self.fleet.part, context.lag());
        self.usual_rate.add(by_all, elapsed, (lag / 8.0).max(1.0));
        if context.policy.on_unknown_usage == OnUnknownUsage::Hold {
            self.confirmed.record(context.now, elapsed, by_all, lag);
        }
        if let Some(predictor) = &mut self.predictor {
            predictor.record(context.now, elapsed, under, self.fleet);
        }
    }

    /// What the limit allows now, and the factor by which it is still recovering.
    pub(super) fn assess(
        &mut self,
        context: LimitContext<'_>,
        under: LimitFlows<'_>,
    ) -> (Opening, f64) {
        self.since.get_or_insert(context.now);
        if self.has_failed(context.now) {
            self.usage = None;
            return self.close(Reason::UsageUnknown, context);
        }
        self.usage = self.find_usage(context);
        if !context.is_forecast() {
            (self.predictor, self.stored) = (None, None);
        }
        let turn = self.schedule.has_turn.then_some(self.offered.0);
        if let Some(predictor) = &mut self.predictor {
            predictor.plan = None;
            predictor.forecaster.expect_goals(context.later_goals());
        }
        let Some(goal) = context.goal() else { return self.close(Reason::UsageUnknown, context) };
        let Some((_, usage)) = self.usage else {
            return self.assess_without_usage(context, goal, under, turn);
        };
        self.predictor.iter_mut().filter(|_| turn.is_some()).for_each(|it| it.observe(context));
        context
            .fresh_reading()
            .into_iter()
            .for_each(|reading| self.confirm(reading, context, goal));
        // Beside an inline value alone, a first model has nothing to start from.
        let predictor =
            self.predictor.as_mut().filter(|it| it.has_observed() || it.forecaster.has_learned());
        let budgets =
            predictor.and_then(|predictor| predictor.budgets(goal, under, self.fleet, turn, false));
        if usage >= goal.hard {
            return self.close(Reason::HardLimit, context);
        }
        self.inherited.take_if(|it| it.share(context.now, self.offered.0).is_none());
        if let Some(share) = self.inherited.and_then(|it| it.share(context.now, self.offered.0)) {
            (self.refusal, self.has_opened) = (Reason::SoftLimit, true);
            return (Opening::Share(share), 1.0);
        }
        // The rest of the fleet may be using the whole budget.
        if self.fleet.is_joining && !self.has_opened {
            self.refusal = Reason::UsageUnknown;
            return (Opening::Share(0.0), 1.0);
        }
        self.refusal = Reason::SoftLimit;
        self.has_opened = true;
        let hinted_stay =
            context.hint_among(&context.policy.hints).map(|it| it.duration.as_secs_f64());
        let stay = if context.is_self_metered() {
            0.0
        } else {
            hinted_stay.unwrap_or(TUNING.longest_stay)
        };
        let levels = context.levels_ahead(stay + TUNING.settling_lags * goal.lag);
        let (hard, soft) = (levels.0 as f64, levels.1.unwrap_or(levels.0) as f64);
        let ramp = if usage <= soft { 1.0 } else { ((hard - usage) / (hard - soft)).max(0.0) };
        let opening = match (context.policy.control, budgets) {
            (Control::Ramp, _) => return (Opening::Share(ramp), 1.0),
            (Control::Threshold, _) => return (Opening::Share(f64::from(usage < soft)), 1.0),
            _ if context.is_self_metered() => {
                let setpoint = context.goal_for(levels).setpoint;
                let rate = (setpoint - (usage - setpoint).max(0.0)).max(0.0);
                return (Opening::Budgets(vec![self.budget(under, Unit::Requests, rate)]), 1.0);
            }
            (_, None) => Opening::Share(ramp),
            _ if self.plan().is_some_and(|plan| plan.is_full) => {
                self.refusal = Reason::HardLimit;
                Opening::Share(0.0)
            }
            (_, Some(mut budgets)) => {
                budgets.extend(
                    self.overdue_rate(context).map(|it| self.budget(under, self.fleet.unit(), it)),
                );
                Opening::Budgets(budgets)
            }
        };
        (opening, self.slow_start.open(context.now, context.lag()))
    }

    /// After it has been assessed. Returns whether viewers are being moved, so that none may come.
    pub(super) fn review_viewers(&mut self, context: LimitContext<'_>, reload: f64) -> bool {
        if self.eviction.asked_at.is_none() {
            return false;
        }
        let delay = if self.eviction.has_viewers(context.now, reload) { reload } else { 0.0 };
        self.predictor.iter_mut().for_each(|it| it.forecaster.screen.counting_delay = delay);
        let learned = self.forecaster().filter(|it| it.has_learned()).zip(self.plan());
        let load = match learned {
            Some((model, plan)) => {
                let all = plan.usage - model.screen.unexplained();
                let hard = context.goal().map_or(0.0, |goal| goal.hard);
                let is_over = all > hard;
                // The best filter may be so by chance, and moving a viewer cannot be undone.
                let is_read = self.usage.is_some_and(|(_, usage)| usage >= hard);
                // A suspect source whose value still changes may be right, and the checkpoint wrong.
                let is_disputed =
                    model.health.suspicion().is_some_and(|it| it != Suspicion::Frozen);
                let is_sure = !is_disputed && plan.least_usage - model.screen.unexplained() > hard;
                let all = if is_read || is_sure { all } else { all.min(hard) };
                Some(UsageEstimate {
                    all,
                    base: if is_over { model.base() } else { 0.0 },
                    counts_evicted: Some(model.screen.is_disturbed()),
                })
            }
            None => {
                self.usage.map(|(_, all)| UsageEstimate { all, base: 0.0, counts_evicted: None })
            }
        };
        let load = load.filter(|_| !context.is_self_metered());
        if self.eviction.review(context, load, reload, self.refusal == Reason::HardLimit) {
            self.disturb(context.now, context.now + RELOADS * reload);
        }
        let is_under_way = self.eviction.is_under_way(context.now, reload);
        if is_under_way {
            self.close(Reason::HardLimit, context);
        }
        is_under_way
    }

    /// Viewers leave between these times for a reason that says nothing of their cost or stay.
    pub(super) fn disturb(&mut self, from: f64, until: f64) {
        self.predictor
            .iter_mut()
            .for_each(|predictor| predictor.forecaster.screen.disturb(from, until));
    }

    /// An override has moved viewers away. A few are lost in the noise of readings; but once they add
    /// up to more, they would teach that viewers cost less or leave sooner.
    pub(super) fn lose_viewers(&mut self, viewers: f64, context: LimitContext<'_>, reload: f64) {
        let (Some(plan), Some(goal)) = (self.plan(), context.goal()) else { return };
        let cost = plan.costs.into_iter().fold(0.0, f64::max);
        if context.now - self.shifted.1 > TUNING.drift_seconds {
            self.shifted = (0.0, context.now);
        }
        self.shifted.0 += viewers * cost / self.fleet.part;
        if self.shifted.0 > TUNING.least_level * goal.hard {
            self.shifted = (0.0, context.now);
            self.disturb(context.now - reload, context.now + reload);
        }
    }

    /// The rate at which it carries on while usage is unknown, if it does.
    pub(super) fn rate_to_hold(&self, context: LimitContext<'_>) -> Option<f64> {
        let is_held = context.policy.on_unknown_usage == OnUnknownUsage::Hold;
        self.confirmed.rate.filter(|_| is_held && (self.has_opened || !self.fleet.is_joining))
    }

    fn assess_without_usage(
        &mut self,
        context: LimitContext<'_>,
        goal: Goal,
        under: LimitFlows<'_>,
        turn: Option<f64>,
    ) -> (Opening, f64) {
        if context.policy.on_unknown_usage == OnUnknownUsage::Open && goal.hard > 0.0 {
            return (Opening::Share(1.0), 1.0);
        }
        let Some(rate) = self.rate_to_hold(context).filter(|_| goal.hard > 0.0) else {
            return self.close(Reason::UsageUnknown, context);
        };
        self.refusal = Reason::UsageUnknown;
        // The model still counts: a rate that was filling the limit cannot be kept up for ever.
        let planned =
            self.predictor.as_mut().and_then(|it| it.budgets(goal, under, self.fleet, turn, true));
        let mut budgets = planned.unwrap_or_default();
        budgets.push(self.budget(under, self.fleet.unit(), rate));
        (Opening::Budgets(budgets), self.slow_start.open(context.now, context.lag()))
    }

    fn close(&mut self, refusal: Reason, context: LimitContext<'_>) -> (Opening, f64) {
        self.refusal = refusal;
        // Waiting for the first reading is no outage unless requests were turned away meanwhile.
        if self.has_opened || self.total.offered > 0.0 {
            self.slow_start.close(context.now);
        }
        (Opening::Share(0.0), 1.0)
    }

    fn find_usage(&self, context: LimitContext<'_>) -> Option<(UsageSource, f64)> {
        if context.is_self_metered() {
            return Some((UsageSource::OwnCount, self.fleet_admitted.0));
        }
        let inline = context.stated.current.map(|value| (UsageSource::Inline, value as f64));
        context.fresh_reading().map(|reading| (UsageSource::Telemetry, reading.value)).or(inline)
    }

    /// This router's part of a rate, for all flows together.
    fn budget(&self, under: LimitFlows<'_>, unit: Unit, rate: f64) -> Budget {
        Budget::steady(under.indexes.to_vec(), unit, rate * self.fleet.part)
    }

    fn confirm(&mut self, reading: &Latest, context: LimitContext<'_>, goal: Goal) {
        let is_believed =
            self.suspicion().is_none() && reading.value <= TUNING.absurd_reading * goal.hard;
        if context.policy.on_unknown_usage == OnUnknownUsage::Hold && is_believed {
            let end = reading.window_end(&context.stated.metric);
            let part = if reading.value < goal.hard {
                (goal.setpoint / reading.value).min(1.0)
            } else {
                0.0
            };
            self.confirmed.confirm(
                reading.received,
                end - goal.lag.max(CONFIRMED_SECONDS),
                end,
                part,
            );
        }
    }

    /// While readings are overdue, the admitted rate does not rise.
    fn overdue_rate(&mut self, context: LimitContext<'_>) -> Option<f64> {
        let is_overdue =
            context.reading.is_some_and(|it| it.is_overdue(&context.stated.metric, context.now));
        self.held_rate = is_overdue.then(|| self.held_rate.unwrap_or(self.usual_rate.0));
        self.held_rate
    }
}

/// A rate over less time than this is mostly chance.
const CONFIRMED_SECONDS: f64 = 3.0;
/// Seconds.
const CLOSED_AFTER_FAILURE: f64 = 60.0;
