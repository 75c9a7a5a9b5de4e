//! Forecasts a limit's present usage from a late reading and what we have admitted since.
//!
//! Neither the cost of an admission nor its length is known, so one [`Estimator`] runs for each
//! of many hold times. Those that predict readings clearly worse than the best are set aside, and
//! the rate that we allow is the least that any of the others allows. While the evidence is thin
//! that is the rate which could be kept up for ever; as it grows, long sessions fill faster.
//!
//! It assumes that usage grows in proportion to admissions, and that the advertised latency is
//! about right. Every time constant is a multiple of the source's lag.

mod estimator;
mod history;
mod kernel;

use serde::{Deserialize, Serialize};

use self::estimator::{Estimator, Point};
use self::history::History;
use self::kernel::{KERNELS, Kernel};
use crate::Hint;

/// A reading, placed in time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) value: f64,
    pub(super) window_end: f64,
    pub(super) window: f64,
    pub(super) percentile: Option<f64>,
}

/// The levels that the forecast is held to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Goal {
    pub(super) setpoint: f64,
    pub(super) hard: f64,
    /// Seconds from an admission until a reading shows all of it.
    pub(super) lag: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub(super) usage: f64,
    /// Admissions per second.
    pub(super) rate: f64,
    pub(super) cost: f64,
    pub(super) hold: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Forecaster {
    history: History,
    /// One for each kernel.
    hypotheses: Vec<Hypothesis>,
    /// The scatter of readings, relative to their value.
    noise: f64,
    /// Readings that have described admissions of ours.
    lessons: u32,
    /// When the window of the last one ended.
    last_window_end: Option<f64>,
    #[serde(skip)]
    plan: Option<(Goal, Plan)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Hypothesis {
    estimator: Estimator,
    /// How much worse than the best it has predicted lately.
    deficit: f64,
    /// Where the last reading was taken.
    anchor: Point,
    /// The part of that reading which it could not explain.
    surprise: f64,
}

impl Forecaster {
    pub(super) fn new(now: f64, hint: Option<&Hint>) -> Self {
        let hypothesis = |kernel: &Kernel| {
            let mut hypothesis = Hypothesis::default();
            if let Some(hint) = hint {
                let duration = hint.duration.as_secs_f64();
                let hold = duration.clamp(SHORTEST_HINT, LONGEST_HINT);
                if (kernel.hold / hold).ln().abs() < HINT_HOLD_SPREAD.ln() {
                    let cost = hint.cost * (duration / hold).min(1.0);
                    hypothesis.estimator.assume_cost(cost, HINT_COST_DEVIATION * cost);
                } else {
                    hypothesis.deficit = 2.0 * PLAUSIBLE_DEFICIT;
                }
            }
            hypothesis
        };
        Self {
            history: History::new(now),
            hypotheses: KERNELS.iter().map(hypothesis).collect(),
            noise: INITIAL_NOISE,
            lessons: 0,
            last_window_end: None,
            plan: None,
        }
    }

    pub(super) fn has_learned(&self) -> bool {
        self.lessons >= LESSONS_NEEDED
    }

    /// Whether a stored forecaster can be used.
    pub(super) fn is_sound(&self) -> bool {
        self.history.is_sound()
            && self.hypotheses.len() == KERNELS.len()
            && self.hypotheses.iter().all(|hypothesis| hypothesis.estimator.is_finite())
    }

    /// The time up to which it has recorded admissions.
    pub(super) fn recorded_until(&self) -> f64 {
        self.history.live.at
    }

    pub(super) fn record(&mut self, now: f64, admitted: f64, lag: f64) {
        if self.history.record(now, admitted, lag) {
            self.plan = None;
        }
    }

    pub(super) fn learn(&mut self, sample: Sample, goal: Goal) {
        let (start, end) = (sample.window_end - sample.window, sample.window_end);
        let started = self.history.started;
        // A window that spans our start mixes two kinds of load in unknown parts.
        let spans_start = start < started && started < end;
        let elapsed = self.last_window_end.map(|last| end - last);
        if elapsed.is_some_and(|elapsed| spans_start || elapsed <= 0.0) {
            return;
        }
        self.last_window_end = Some(end);
        self.plan = None;
        let level = sample.value.max(LEAST_LEVEL * goal.hard);
        let scatter = self.noise * level;
        let present = match start < started {
            true => vec![0.0; KERNELS.len()],
            false => self.history.present_during(start, end, sample.percentile),
        };
        let age = if start < started { 0.0 } else { start.midpoint(end) - started };
        let elapsed = elapsed.filter(|_| start >= started);
        // Overlapping windows say much the same, so each counts for less.
        let weight = elapsed.map_or(1.0, |elapsed| (elapsed / sample.window).min(1.0));
        let lags = elapsed.map_or(0.0, |elapsed| elapsed / goal.lag);

        let mut errors = Vec::with_capacity(KERNELS.len());
        for ((hypothesis, kernel), present) in
            self.hypotheses.iter_mut().zip(&*KERNELS).zip(&present)
        {
            let point = Point { present: *present, remaining: kernel.remaining(age) };
            let estimator = &mut hypothesis.estimator;
            if elapsed.is_none() {
                estimator.assume_level(level);
            }
            if !estimator.has_cost() && point.present > 0.0 {
                let most = point.present.max(self.history.live.present(kernel)).max(1.0);
                estimator.assume_cost(0.0, 3.0 * goal.hard.max(level) / most);
            }
            errors.push(hypothesis.observe(point, sample.value, scatter, weight, lags, goal));
        }
        if present.iter().any(|&present| present >= 1.0) {
            if self.lessons > 0 {
                self.score(&errors, weight);
            }
            self.lessons = self.lessons.saturating_add(1);
        }
    }

    pub(super) fn plan(&mut self, goal: Goal) -> Plan {
        if let Some((_, plan)) = self.plan.filter(|(planned_for, _)| *planned_for == goal) {
            return plan;
        }
        let age = self.history.live.at - self.history.started;
        let mut plan = Plan { usage: 0.0, rate: f64::INFINITY, cost: 0.0, hold: 0.0 };
        let mut least_deficit = f64::INFINITY;
        for (hypothesis, kernel) in self.hypotheses.iter().zip(&*KERNELS) {
            if hypothesis.deficit >= PLAUSIBLE_DEFICIT || !hypothesis.estimator.has_cost() {
                continue;
            }
            let now = Point {
                present: self.history.live.present(kernel),
                remaining: kernel.remaining(age),
            };
            let wanted = hypothesis.wanted_present(now.remaining, goal);
            let horizon = (goal.lag / 2.0).max(LEAST_HORIZON);
            let rate = match kernel.hold <= horizon {
                true => wanted / kernel.hold,
                false => self.history.live.outflow(kernel) + (wanted - now.present) / horizon,
            };
            plan.rate = plan.rate.min(rate.max(0.0));
            if hypothesis.deficit < least_deficit {
                least_deficit = hypothesis.deficit;
                plan.usage = hypothesis.estimator.usage(now) + hypothesis.surprise;
                (plan.cost, plan.hold) = (hypothesis.estimator.cost(), kernel.hold);
            }
        }
        self.plan = Some((goal, plan));
        plan
    }

    /// Adds up evidence against each hypothesis. It fades, so that chance never rules one out.
    fn score(&mut self, errors: &[f64], weight: f64) {
        // Heavy tails, so that one odd reading cannot decide.
        let loss = |error: f64| 4.0 * (error * error / 4.0).ln_1p();
        let deficits = self.hypotheses.iter().map(|hypothesis| hypothesis.deficit);
        let leader = deficits.zip(errors).min_by(|a, b| a.0.total_cmp(&b.0));
        let leader_error = leader.map_or(0.0, |(_, error)| *error);
        let mut least = f64::INFINITY;
        for (hypothesis, &error) in self.hypotheses.iter_mut().zip(errors) {
            hypothesis.deficit += weight * (loss(error) - loss(leader_error));
            least = least.min(hypothesis.deficit);
        }
        for hypothesis in &mut self.hypotheses {
            let deficit = hypothesis.deficit - least;
            let faded = (deficit - weight * FADING).max(deficit * 0.5);
            hypothesis.deficit = faded.min(MOST_DEFICIT);
        }
        let surprise = (leader_error * leader_error).min(9.0);
        let change = 1.0 + NOISE_ADAPTATION * weight * (surprise - 1.0);
        self.noise = (self.noise * change.sqrt()).clamp(LEAST_NOISE, MOST_NOISE);
    }
}

impl Hypothesis {
    /// Returns how far off its prediction was, in units of `scatter`.
    fn observe(
        &mut self,
        point: Point,
        value: f64,
        scatter: f64,
        weight: f64,
        lags: f64,
        goal: Goal,
    ) -> f64 {
        let estimator = &mut self.estimator;
        let cost = match estimator.has_cost() {
            // A cost of zero must be able to rise again.
            true => estimator.cost().max(0.1 * value / point.present.max(1.0)),
            false => 0.0,
        };
        estimator
            .drift((BASE_DRIFT * goal.hard).powi(2) * lags, (COST_DRIFT * cost).powi(2) * lags);
        let error = value - estimator.usage(point);
        let expected = 9.0 * (estimator.variance(point) + scatter * scatter);
        estimator.widen((error * error / expected).clamp(1.0, 10.0));
        estimator.observe(point, value, scatter * scatter / weight);
        self.anchor = point;
        self.surprise = (value - estimator.usage(point) - 2.0 * scatter).max(0.0);
        error / scatter
    }

    /// How many admissions may be present: enough to bring the estimate to the setpoint, but so
    /// few that an estimate which is off by its margin still stays under the hard limit.
    fn wanted_present(&self, remaining: f64, goal: Goal) -> f64 {
        let estimator = &self.estimator;
        let ceiling = goal.setpoint + 0.75 * (goal.hard - goal.setpoint);
        let others = estimator.usage(Point { present: 0.0, remaining }) + self.surprise;
        // Usage that stays when we stop, such as a full cache, must not lock us out for good.
        let setpoint = goal.setpoint.max(others + 0.25 * (ceiling - others));
        let by_estimate = (setpoint - others) / estimator.cost().max(f64::MIN_POSITIVE);

        let by_margin = estimator.most_present(remaining, ceiling - self.surprise, MARGIN);
        // However uncertain the cost, no more than all of the last reading was ours.
        let last = estimator.usage(self.anchor) + self.surprise;
        let worst_last = last + MARGIN * estimator.variance(self.anchor).sqrt();
        let by_proportion = match worst_last <= ceiling {
            true => self.anchor.present * ceiling / worst_last,
            false => self.anchor.present * (ceiling - others).max(0.0) / (worst_last - others),
        };
        by_estimate.min(by_margin.unwrap_or(0.0).max(by_proportion))
    }
}

const LESSONS_NEEDED: u32 = 2;
/// Standard deviations of caution between the estimate and the ceiling.
const MARGIN: f64 = 2.0;
/// Seconds; several control ticks.
const LEAST_HORIZON: f64 = 2.0;

/// How far the base may wander in one lag, as a part of the hard limit.
const BASE_DRIFT: f64 = 0.01;
/// How far the cost may wander in one lag, as a part of itself.
const COST_DRIFT: f64 = 0.04;

/// Readings below this part of the hard limit are taken to scatter as much as one at it.
const LEAST_LEVEL: f64 = 0.02;
const INITIAL_NOISE: f64 = 0.03;
const LEAST_NOISE: f64 = 0.01;
const MOST_NOISE: f64 = 0.3;
const NOISE_ADAPTATION: f64 = 0.1;

/// Deficits are about twice a log-likelihood ratio.
const PLAUSIBLE_DEFICIT: f64 = 12.0;
const MOST_DEFICIT: f64 = 60.0;
/// The deficit forgiven with each independent reading.
const FADING: f64 = 0.25;

const HINT_COST_DEVIATION: f64 = 0.2;
const HINT_HOLD_SPREAD: f64 = 1.6;
/// Seconds; the range of the kernels.
const SHORTEST_HINT: f64 = 0.5;
const LONGEST_HINT: f64 = 400_000.0;
