//! One limit: from its usage to how much it lets in.

use super::UsageSource;
use super::fleet::FleetPart;
use super::forecast::{Forecaster, Goal, Plan, Sample};
use super::meter::{Skew, SmoothRate};
use super::reading::{Latest, seconds};
use super::recovery::Recovery;
use crate::compile::LimitSpec;
use crate::{Control, DcdnPolicy, Hint, Reason};

/// What a limit asks for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Allowance {
    /// This share of the keys.
    Share(f64),
    /// As many keys as give this many admissions per second.
    Rate(f64),
}

/// Everything about a limit that outlives an advertisement.
#[derive(Clone, Debug)]
pub(super) struct LimitControl {
    /// Inherited along with the rest, so it tells which limit of the last advertisement this was.
    pub(super) serial: u64,
    pub(super) forecaster: Option<Forecaster>,
    /// The last sample that the forecaster was shown.
    taught: Option<Latest>,
    pub(super) fleet: FleetPart,

    /// Counts since the last tick.
    pub(super) pending: Counts,
    pub(super) total: Counts,
    pub(super) offered: SmoothRate,
    pub(super) admitted: SmoothRate,
    /// Admissions by the whole fleet, over the last second and over a longer time.
    fleet_admitted: SmoothRate,
    usual_rate: SmoothRate,
    /// DNS queries to the whole fleet, admitted or not.
    queries: SmoothRate,
    pub(super) skew: Skew,

    /// The rate that may not be passed while readings are overdue.
    held_rate: Option<f64>,
    recovery: Recovery,
    has_opened: bool,

    pub(super) usage: Option<(UsageSource, f64)>,
    pub(super) plan: Option<Plan>,
    pub(super) share: f64,
    pub(super) refusal: Reason,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts {
    pub(super) offered: f64,
    pub(super) admitted: f64,
    /// Those offered that were DNS queries.
    pub(super) queries: f64,
    /// The admissions that the shares would give if keys were evenly busy.
    pub(super) expected: f64,
}

/// What a limit is judged by at one moment.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) spec: &'a LimitSpec,
    pub(super) policy: &'a DcdnPolicy,
    pub(super) reading: Option<&'a Latest>,
    pub(super) now: f64,
}

impl LimitControl {
    pub(super) fn new(serial: u64, fleet: FleetPart) -> Self {
        Self {
            serial,
            forecaster: None,
            taught: None,
            fleet,
            pending: Counts::default(),
            total: Counts::default(),
            offered: SmoothRate::default(),
            admitted: SmoothRate::default(),
            fleet_admitted: SmoothRate::default(),
            usual_rate: SmoothRate::default(),
            queries: SmoothRate::default(),
            skew: Skew::default(),
            held_rate: None,
            recovery: Recovery::default(),
            has_opened: false,
            usage: None,
            plan: None,
            share: 0.0,
            refusal: Reason::UsageUnknown,
        }
    }

    /// Takes in the counts of the last `elapsed` seconds.
    pub(super) fn record(&mut self, context: Context<'_>, elapsed: f64) {
        let counts = std::mem::take(&mut self.pending);
        self.total.offered += counts.offered;
        self.total.admitted += counts.admitted;
        self.offered.add(counts.offered, elapsed, 1.0);
        self.admitted.add(counts.admitted, elapsed, 1.0);
        self.skew.add(counts.admitted, counts.expected, elapsed);
        let by_all = self.fleet.total_admitted(counts.admitted, elapsed);
        self.fleet_admitted.add(by_all, elapsed, 1.0);
        self.usual_rate.add(by_all, elapsed, (context.lag() / 8.0).max(1.0));
        let queries = counts.queries / self.fleet.part;
        self.queries.add(queries, elapsed, (context.lag() / 32.0).clamp(1.0, 10.0));
        if let Some(forecaster) = self.forecaster_for(context) {
            forecaster.record(context.now, by_all, queries, context.lag());
        }
    }

    /// What the limit allows now, and the factor by which it is still recovering.
    pub(super) fn assess(&mut self, context: Context<'_>) -> (Allowance, f64) {
        self.usage = self.find_usage(context);
        self.plan = None;
        let (goal, usage) = match (context.goal(), self.usage) {
            (Some(goal), Some((_, usage))) => (goal, usage),
            (Some(goal), None) if context.policy.open_when_unknown && goal.hard > 0.0 => {
                return (Allowance::Share(1.0), 1.0);
            }
            _ => return self.close(Reason::UsageUnknown, context),
        };
        self.teach(context, goal);
        self.plan = self.forecast(context, goal);
        if usage >= goal.hard {
            return self.close(Reason::HardLimit, context);
        }
        // The rest of the fleet may be using the whole budget.
        if self.fleet.is_joining && !self.has_opened {
            self.refusal = Reason::UsageUnknown;
            return (Allowance::Share(0.0), 1.0);
        }
        self.refusal = Reason::SoftLimit;
        self.has_opened = true;
        let soft = context.spec.advertised.soft.map_or(goal.hard, |soft| soft as f64);
        let ramp = if usage <= soft { 1.0 } else { (goal.hard - usage) / (goal.hard - soft) };
        let allowance = match (context.policy.control, self.plan) {
            (Control::Ramp, _) => return (Allowance::Share(ramp), 1.0),
            (Control::Threshold, _) => return (Allowance::Share(f64::from(usage < soft)), 1.0),
            _ if context.is_self_metered() => {
                let rate = goal.setpoint - (usage - goal.setpoint).max(0.0);
                return (Allowance::Rate(rate.max(0.0) * self.fleet.part), 1.0);
            }
            (_, None) => Allowance::Share(ramp),
            (_, Some(plan)) if plan.usage >= goal.hard => {
                self.refusal = Reason::HardLimit;
                Allowance::Share(0.0)
            }
            (_, Some(plan)) => {
                let rate = plan.rate / self.crowding(plan);
                Allowance::Rate(self.hold(rate, context) * self.fleet.part)
            }
        };
        (allowance, self.recovery.open(context.now, context.lag()))
    }

    fn close(&mut self, refusal: Reason, context: Context<'_>) -> (Allowance, f64) {
        self.refusal = refusal;
        // Waiting for the first reading is no outage unless requests were turned away meanwhile.
        if self.has_opened || self.total.offered > 0.0 {
            self.recovery.close(context.now);
        }
        (Allowance::Share(0.0), 1.0)
    }

    fn find_usage(&self, context: Context<'_>) -> Option<(UsageSource, f64)> {
        if context.is_self_metered() {
            return Some((UsageSource::OwnCount, self.fleet_admitted.0));
        }
        let inline =
            context.spec.advertised.current.map(|value| (UsageSource::Inline, value as f64));
        context.fresh_reading().map(|reading| (UsageSource::Telemetry, reading.value)).or(inline)
    }

    fn forecaster_for(&mut self, context: Context<'_>) -> Option<&mut Forecaster> {
        if context.policy.control != Control::Predictive || context.is_self_metered() {
            self.forecaster = None;
            return None;
        }
        Some(self.forecaster.get_or_insert_with(|| Forecaster::new(context.now, context.hint())))
    }

    /// Shows the forecaster the latest reading, unless it is one that it has seen.
    fn teach(&mut self, context: Context<'_>, goal: Goal) {
        let metric = &context.spec.metric;
        let Some(latest) = context.fresh_reading().copied().or(context.inline_reading()) else {
            return;
        };
        let taught = self.taught;
        let Some(forecaster) = self.forecaster_for(context) else { return };
        // Without a timestamp, only a new value shows a new sample. But a value that stands for
        // long is news as well, once there is a forecast that could wander off.
        let is_new = taught.is_none_or(|taught| {
            let waited = latest.received - taught.received;
            latest.value != taught.value
                || latest.sampled_at != taught.sampled_at
                || (forecaster.has_learned() && waited > 2.0 * latest.period(metric))
        });
        if is_new {
            let slack = latest.slack().min(goal.lag);
            let sample = Sample {
                value: latest.value,
                window_end: latest.window_end(metric),
                // A metric that states no granularity is most often a rate since the last poll.
                window: Some(seconds(metric.time_granularity))
                    .filter(|it| *it > 0.0)
                    .unwrap_or(slack),
                slack,
                percentile: metric.data_percentile.map(|percentile| percentile as f64),
            };
            forecaster.learn(sample, goal);
            self.taught = Some(latest);
        }
    }

    fn forecast(&mut self, context: Context<'_>, goal: Goal) -> Option<Plan> {
        // A hint is about a rate, and with no traffic at all there is none to judge.
        let hinted = context.hint().is_some() && self.total.offered > 0.0 && self.taught.is_some();
        let forecaster = self.forecaster.as_mut().filter(|f| f.has_learned() || hinted)?;
        Some(forecaster.plan(goal)).filter(|plan| plan.rate.is_finite())
    }

    /// By how much admissions may have grown dearer since their cost was learned. Resolvers cache,
    /// so when queries multiply, the viewers behind each answer may multiply as much.
    fn crowding(&self, plan: Plan) -> f64 {
        let Some(learned_at) = plan.learned_at_queries.filter(|rate| *rate > 0.0) else {
            return 1.0;
        };
        let part_in_dns = (self.queries.0 * self.fleet.part / self.offered.0).min(1.0);
        1.0 + part_in_dns * (self.queries.0 / learned_at - 1.0).max(0.0)
    }

    /// While readings are overdue, the admitted rate does not rise.
    fn hold(&mut self, rate: f64, context: Context<'_>) -> f64 {
        let overdue = |reading: &Latest| reading.is_overdue(&context.spec.metric, context.now);
        if context.reading.is_some_and(overdue) {
            rate.min(*self.held_rate.get_or_insert(self.usual_rate.0))
        } else {
            self.held_rate = None;
            rate
        }
    }
}

impl<'a> Context<'a> {
    /// `None` for a limit that could not be read.
    pub(super) fn goal(&self) -> Option<Goal> {
        let hard = self.spec.advertised.hard? as f64;
        let soft = self.spec.advertised.soft.map_or(hard, |soft| soft as f64);
        let lowest = soft.min(0.9 * hard);
        let setpoint = lowest + self.policy.setpoint_in_band * (hard - lowest);
        Some(Goal { setpoint, hard, lag: self.lag() })
    }

    pub(super) fn lag(&self) -> f64 {
        let interval = self.reading.map_or(0.0, |reading| reading.cadence.interval.as_secs_f64());
        let metric = &self.spec.metric;
        (seconds(metric.latency) + seconds(metric.time_granularity) + interval).max(1.0)
    }

    pub(super) fn hint(&self) -> Option<&'a Hint> {
        self.policy.hints.iter().find(|hint| hint.limit_type == self.spec.advertised.limit_type)
    }

    pub(super) fn is_self_metered(&self) -> bool {
        let limit = &self.spec.advertised;
        limit.limit_type == "requests" && limit.telemetry.is_none() && limit.current.is_none()
    }

    fn fresh_reading(&self) -> Option<&'a Latest> {
        self.reading.filter(|reading| reading.is_fresh(&self.spec.metric, self.now))
    }

    /// An inline value teaches only where it is the one measure: beside telemetry, nothing says
    /// how the two line up in time.
    fn inline_reading(&self) -> Option<Latest> {
        let value =
            self.spec.advertised.current.filter(|_| self.spec.advertised.telemetry.is_none())?;
        let cadence = super::Cadence { interval: INLINE_PERIOD, max_age: None };
        Some(Latest { value: value as f64, received: self.now, sampled_at: None, cadence })
    }
}

/// An unchanged inline value counts as a new sample after twice this.
const INLINE_PERIOD: std::time::Duration = std::time::Duration::from_secs(300);
