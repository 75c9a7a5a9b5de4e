//! Forecasts a limit's present usage from a late reading and what we have admitted since.
//!
//! Neither the cost of an admission nor its length is known, so there is a [`Hypothesis`] for each
//! of many hold times, with and without a base load. Those that predict readings clearly worse
//! than the best are set aside, and the rate that we allow is the least that any of the others
//! allows. While the evidence is thin that is the rate which could be kept up for ever if all
//! usage were ours; as it grows, long sessions fill faster.
//!
//! It assumes that usage grows in proportion to admissions, and that the advertised latency is
//! about right. Every time constant is a multiple of the source's lag.

mod estimator;
mod history;
mod hypothesis;
mod kernel;

use serde::{Deserialize, Serialize};

use self::estimator::Point;
use self::history::History;
use self::hypothesis::{Evidence, Hypothesis};
use self::kernel::{KERNELS, Kernel};
use crate::Hint;

/// A reading, placed in time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) value: f64,
    pub(super) window_end: f64,
    pub(super) window: f64,
    /// How much earlier the window may have been, since a poll sees a value only after a while.
    pub(super) slack: f64,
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
    /// The DNS queries per second at which the cost was learned.
    pub(super) learned_at_queries: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Forecaster {
    history: History,
    /// One for each kernel with a base, then one for each without.
    hypotheses: Vec<Hypothesis>,
    /// The scatter of readings, relative to their value.
    noise: f64,
    /// Readings that have described admissions of ours.
    lessons: u32,
    /// When the window of the last one ended.
    last_window_end: Option<f64>,
    learned_at_queries: Option<f64>,
    #[serde(skip)]
    plan: Option<(Goal, Plan)>,
}

impl Forecaster {
    pub(super) fn new(now: f64, hint: Option<&Hint>) -> Self {
        let hypotheses = [true, false].into_iter().flat_map(|may_have_base| {
            KERNELS.iter().map(move |kernel| initial(Hypothesis::new(may_have_base), kernel, hint))
        });
        Self {
            history: History::new(now),
            hypotheses: hypotheses.collect(),
            noise: INITIAL_NOISE,
            lessons: 0,
            last_window_end: None,
            learned_at_queries: None,
            plan: None,
        }
    }

    pub(super) fn has_learned(&self) -> bool {
        self.lessons >= LESSONS_NEEDED
    }

    /// Whether a stored forecaster can be used.
    pub(super) fn is_sound(&self) -> bool {
        self.history.is_sound() && self.hypotheses.len() == 2 * KERNELS.len()
    }

    /// The time up to which it has recorded admissions.
    pub(super) fn recorded_until(&self) -> f64 {
        self.history.live.at
    }

    pub(super) fn record(&mut self, now: f64, admitted: f64, queries: f64, lag: f64) {
        if self.history.record(now, admitted, queries, lag) {
            self.plan = None;
        }
    }

    /// For a model that was put aside while other routers went on admitting.
    pub(super) fn carry_on_until(&mut self, now: f64) {
        self.history.carry_on_until(now);
        self.plan = None;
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
        (self.last_window_end, self.plan) = (Some(end), None);
        let window = (start >= started).then(|| self.history.during(sample));
        // Until a window lies after our start, each reading only says anew what we started from.
        let elapsed = elapsed.filter(|_| window.is_some());
        let level = sample.value.max(LEAST_LEVEL * goal.hard).max(f64::EPSILON);
        let evidence = Evidence {
            value: sample.value,
            scatter: self.noise * level,
            weight: elapsed.map_or(1.0, |elapsed| (elapsed / sample.window).min(1.0)),
            lags: elapsed.map_or(0.0, |elapsed| elapsed / goal.lag),
            hard: goal.hard,
        };
        let age = window.as_ref().map_or(0.0, |_| start.midpoint(end) - started);

        let mut errors = Vec::with_capacity(self.hypotheses.len());
        for (hypothesis, (at, kernel)) in
            self.hypotheses.iter_mut().zip(KERNELS.iter().enumerate().cycle())
        {
            let (present, swing) = window.as_ref().map_or((0.0, 0.0), |window| window.present[at]);
            if elapsed.is_none() {
                hypothesis.estimator.assume_level(level, hypothesis.may_have_base);
            }
            if !hypothesis.estimator.has_cost() && present > 0.0 {
                let most = present.max(self.history.live.present(kernel)).max(1.0);
                hypothesis.estimator.assume_cost(0.0, 3.0 * goal.hard.max(level) / most);
            }
            let error = hypothesis.observe(
                Point { present, remaining: kernel.remaining(age) },
                swing,
                evidence,
            );
            if !hypothesis.estimator.is_finite() {
                *hypothesis = Hypothesis::new(hypothesis.may_have_base);
                hypothesis.deficit = MOST_DEFICIT;
            }
            errors.push(error.abs().min(1e6));
        }
        let Some(window) =
            window.filter(|it| it.present.iter().any(|(present, _)| *present >= 1.0))
        else {
            return;
        };
        if self.lessons > 0 {
            self.score(&errors, evidence.weight, age, goal);
        }
        self.lessons = self.lessons.saturating_add(1);
        // The cost is an average over those present, so it follows a change by about a hold time.
        let pace = -(-elapsed.unwrap_or(0.0) / self.plan(goal).hold.max(goal.lag)).exp_m1();
        let learned_at = self.learned_at_queries.get_or_insert(window.queries_per_second);
        *learned_at += pace * (window.queries_per_second - *learned_at);
    }

    pub(super) fn plan(&mut self, goal: Goal) -> Plan {
        if let Some((_, plan)) = self.plan.filter(|(planned_for, _)| *planned_for == goal) {
            return plan;
        }
        let (live, learned_at_queries) = (&self.history.live, self.learned_at_queries);
        let mut plan =
            Plan { usage: 0.0, rate: f64::INFINITY, cost: 0.0, hold: 0.0, learned_at_queries };
        let leader = self.leader();
        // The least of many noisy answers would always fall short of the setpoint.
        let lenient =
            Goal { setpoint: goal.setpoint + LENIENCE * (goal.hard - goal.setpoint), ..goal };
        for (at, (hypothesis, kernel)) in
            self.hypotheses.iter().zip(KERNELS.iter().cycle()).enumerate()
        {
            if hypothesis.deficit >= PLAUSIBLE_DEFICIT || !hypothesis.estimator.has_cost() {
                continue;
            }
            let now = Point {
                present: live.present(kernel),
                remaining: kernel.remaining(live.at - self.history.started),
            };
            let wanted = hypothesis
                .wanted_present(now.remaining, if leader == Some(at) { goal } else { lenient });
            // Viewers who come all at once may leave all at once, and the echoes would build up.
            let horizon = (goal.lag / 2.0)
                .max(kernel.hold / FILL_SPEED)
                .min(LONGEST_HORIZON * goal.lag)
                .max(LEAST_HORIZON);
            let rate = match kernel.hold <= horizon || kernel.is_delay {
                true => wanted / kernel.hold,
                false => live.outflow(kernel) + (wanted - now.present) / horizon,
            };
            plan.rate = plan.rate.min(rate.max(0.0));
            if leader == Some(at) {
                (plan.usage, plan.cost, plan.hold) =
                    (hypothesis.usage(now), hypothesis.estimator.cost(), kernel.hold);
            }
        }
        self.plan = Some((goal, plan));
        plan
    }

    /// The hypothesis that has predicted best.
    fn leader(&self) -> Option<usize> {
        let usable = self.hypotheses.iter().enumerate().filter(|(_, it)| it.estimator.has_cost());
        usable.min_by(|a, b| a.1.deficit.total_cmp(&b.1.deficit)).map(|(at, _)| at)
    }

    /// Adds up evidence against each hypothesis. Under load it fades, so that chance never rules
    /// one out; but when we send next to nothing, any hypothesis fits and none has earned that.
    fn score(&mut self, errors: &[f64], weight: f64, age: f64, goal: Goal) {
        // Heavy tails, so that one odd reading cannot decide.
        let loss = |error: f64| 4.0 * (error * error / 4.0).ln_1p();
        let Some(leader) = self.leader() else { return };
        let leader_error = errors[leader];
        let fading = FADING * (self.hypotheses[leader].ours() / (LEAST_LEVEL * goal.hard)).min(1.0);
        for ((hypothesis, kernel), &error) in
            self.hypotheses.iter_mut().zip(KERNELS.iter().cycle()).zip(errors)
        {
            hypothesis.deficit += weight * (loss(error) - loss(leader_error));
            // A delay cannot be judged before it has passed.
            if kernel.is_delay && kernel.hold > (age / 2.0).min(LONGEST_DELAY * goal.lag) {
                hypothesis.deficit = hypothesis.deficit.max(2.0 * PLAUSIBLE_DEFICIT);
            }
        }
        let least = self.leader().map_or(0.0, |leader| self.hypotheses[leader].deficit);
        for hypothesis in &mut self.hypotheses {
            let deficit = hypothesis.deficit - least;
            hypothesis.deficit =
                (deficit - weight * fading).max(deficit * 0.5).clamp(0.0, MOST_DEFICIT);
        }
        let surprise = (leader_error * leader_error).min(9.0);
        let change = 1.0 + NOISE_ADAPTATION * weight * (surprise - 1.0);
        self.noise = (self.noise * change.sqrt()).clamp(LEAST_NOISE, MOST_NOISE);
    }
}

/// A hint gives the hold times near it a cost to start from, and sets the others aside for now.
/// A delay that was not advertised needs evidence first.
fn initial(mut hypothesis: Hypothesis, kernel: &Kernel, hint: Option<&Hint>) -> Hypothesis {
    if kernel.is_delay {
        hypothesis.deficit = 2.0 * PLAUSIBLE_DEFICIT;
    }
    let Some(hint) = hint.filter(|_| !kernel.is_delay) else { return hypothesis };
    let duration = hint.duration.as_secs_f64();
    let hold = duration.clamp(SHORTEST_HINT, LONGEST_HINT);
    if (kernel.hold / hold).ln().abs() < HINT_HOLD_SPREAD.ln() {
        let cost = hint.cost * (duration / hold).min(1.0);
        hypothesis.estimator.assume_cost(cost, HINT_COST_DEVIATION * cost);
    } else {
        hypothesis.deficit = 2.0 * PLAUSIBLE_DEFICIT;
    }
    hypothesis
}

const LESSONS_NEEDED: u32 = 2;

/// The part of the way from setpoint to hard that all but the best hypothesis allow.
const LENIENCE: f64 = 0.15;
/// A gap to the setpoint closes at most this many times faster than sessions turn over.
const FILL_SPEED: f64 = 3.0;
/// In lags. Slow measures would otherwise take days to fill.
const LONGEST_HORIZON: f64 = 5.0;
/// In lags: the most by which a source is suspected of being later than it says.
const LONGEST_DELAY: f64 = 32.0;
/// Seconds; several control ticks.
const LEAST_HORIZON: f64 = 2.0;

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
