//! One explanation of where usage comes from, and what it allows.

use super::bank::SET_ASIDE;
use super::estimator::{BASE, COST, Estimate, Estimator, LEGACY, MARGIN, Point};
use super::{ByAccount, Goal};

#[derive(Clone, Debug)]
pub(super) struct Hypothesis {
    pub(super) estimator: Estimator,
    /// How much worse than the best it has predicted lately.
    pub(super) deficit: f64,
    /// Where the last reading was taken.
    pub(super) anchor: Point,
    /// The part of that reading which it could not explain.
    pub(super) surprise: f64,
}

/// A reading, as every hypothesis is shown it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub(super) value: f64,
    /// The same, but no less than can be told from nothing.
    pub(super) level: f64,
    /// The standard deviation of a reading, as a part of its level.
    pub(super) noise: f64,
    /// Below 1 when its window overlaps the last one.
    pub(super) weight: f64,
    /// Seconds since the last one.
    pub(super) elapsed: f64,
    pub(super) lag: f64,
    pub(super) hard: f64,
    /// It is far from every prediction, and so was the one before.
    pub(super) is_break: bool,
}

/// The window of a reading, as one hypothesis sees it.
#[derive(Clone, Copy)]
pub(super) struct View {
    pub(super) point: Point,
    /// How the admissions present would differ had the window been a little earlier.
    pub(super) swing: Point,
    /// How often the viewers of each account turn over within it.
    pub(super) turnovers: ByAccount,
    pub(super) may_have_base: bool,
}

/// How a prediction fared.
#[derive(Clone, Copy, Debug)]
pub(super) struct Miss {
    /// The reading less the prediction.
    pub(super) error: f64,
    /// The variance of the reading, and that of the prediction.
    pub(super) scatter: f64,
    pub(super) doubt: f64,
}

impl Hypothesis {
    pub(super) fn new() -> Self {
        Self { estimator: Estimator::new(), deficit: 0.0, anchor: Point::default(), surprise: 0.0 }
    }

    pub(super) fn usage(&self, point: Point) -> f64 {
        self.estimator.usage(point) + self.surprise
    }

    /// The part of usage that it puts down to our admissions.
    pub(super) fn ours(&self, point: Point) -> f64 {
        self.accounts().map(|at| self.estimator.cost(at).mean * point.present(at)).sum()
    }

    /// The same, on the most hopeful reading of what it has been shown. What several accounts
    /// share in unknown parts grows only as the slowest of them does. `vouched` is usage that
    /// is known to have been ours at the last reading.
    pub(super) fn least_ours(&self, point: Point, vouched: f64) -> f64 {
        let (mut certain, mut shared, mut growth) = (0.0, 0.0, f64::INFINITY);
        let whole = self.ours(self.anchor);
        for at in self.accounts() {
            let (cost, then) = (self.estimator.cost(at), self.anchor.present(at));
            certain += cost.least() * point.present(at);
            shared += (cost.mean - cost.least()) * then;
            if then >= 1.0 && (cost.most() - cost.least()) * then >= NEGLIGIBLE * whole {
                growth = growth.min(point.present(at) / then);
            }
        }
        // A total that is itself in doubt vouches for nothing.
        let doubt =
            self.estimator.variance(self.anchor.plus(self.anchor.without_ours(), -1.0)).sqrt();
        let credit = if whole > 0.0 { (2.0 - 4.0 * doubt / whole).clamp(0.0, 1.0) } else { 0.0 };
        let shared = (credit * shared).max(vouched - (whole - shared));
        certain + if growth.is_finite() && shared > 0.0 { shared * growth } else { 0.0 }
    }

    /// Whether any admission of ours was present at the last reading.
    pub(super) fn is_anchored(&self) -> bool {
        self.accounts().any(|at| self.anchor.present(at) > 0.01)
    }

    /// Starts over from usage of about `level`. In doubt it is put down to earlier admissions,
    /// which makes admissions look dear rather than free.
    pub(super) fn assume_level(&mut self, level: f64, may_have_base: bool) {
        let base = if may_have_base { 0.3 * level } else { 0.0 };
        self.estimator.assume(BASE, Estimate { mean: 0.0, deviation: base });
        self.estimator.assume(LEGACY, Estimate { mean: 0.0, deviation: level });
    }

    /// Learns that the legacy has shrunk by at most `most` when the part `gone` of it should have.
    /// Returns whether that leaves it an explanation.
    pub(super) fn bound_legacy(&mut self, gone: f64, most: f64, may_have_base: bool) -> bool {
        let faded = self.estimator.get(LEGACY).times(gone);
        if may_have_base && faded.most() > most {
            self.estimator.observe(
                Point::legacy(gone),
                faded.mean.min(most / 4.0),
                (most / 4.0).powi(2),
            );
        }
        may_have_base || faded.mean <= most
    }

    /// Keeps an account's usage as it is while `ratio` times fewer admissions are taken to be
    /// present, and is `doubt` less sure of it.
    pub(super) fn recount(&mut self, account: usize, ratio: f64, doubt: f64) {
        self.estimator.scale(COST + account, ratio);
        self.estimator.doubt(COST + account, (doubt * self.estimator.cost(account).mean).powi(2));
        self.anchor.set_present(account, self.anchor.present(account) / ratio);
    }

    /// A small error about the larger accounts passes for a large part of a small one's cost. So
    /// that cost stays in doubt, while their total does not.
    pub(super) fn doubt_split(&mut self, account: usize) {
        let (cost, present) = (self.estimator.cost(account), self.anchor.present(account));
        let others = self.ours(self.anchor) - cost.mean * present;
        let least = (SPLIT_DOUBT * others / present).min(cost.mean);
        if others > 0.0 && least > cost.deviation {
            let mut shift = Point::default();
            for at in self.accounts() {
                let given = -present * self.estimator.cost(at).mean / others;
                shift.set_present(at, if at == account { 1.0 } else { given });
            }
            self.estimator.doubt_along(shift, least.powi(2) - cost.deviation.powi(2));
        }
    }

    pub(super) fn predict(&self, view: View, evidence: Evidence) -> Miss {
        let drift = |at| self.cost_drift(at, view.point, evidence) * view.point.present(at).powi(2);
        let drift = base_drift(view, evidence) + self.accounts().map(drift).sum::<f64>();
        // Viewers leave by chance, which matters where there are few.
        let chance = |at| {
            self.estimator.cost(at).mean.powi(2) * view.point.present(at)
                / (4.0 + 2.0 * view.turnovers[at])
        };
        let chance = self.accounts().map(chance).sum::<f64>().min(evidence.level.powi(2));
        // A cost that is still a guess must not make a reading seem to say nothing.
        let known =
            self.accounts().map(|at| self.estimator.cost(at).least() * view.point.present(at));
        let timing = self.ours(view.swing).min(evidence.level.max(known.sum())) / 2.0;
        Miss {
            error: evidence.value - self.estimator.usage(view.point),
            scatter: (evidence.noise * evidence.level).powi(2) + timing * timing + chance,
            doubt: self.estimator.variance(view.point) + drift,
        }
    }

    pub(super) fn observe(&mut self, view: View, evidence: Evidence) -> Miss {
        let (point, miss) = (view.point, self.predict(view, evidence));
        // An error beyond three deviations is believed at once if it is upward. A downward one is
        // believed only slowly, unless nothing else can explain it either; or unless nothing
        // depends on this hypothesis, which must be fit to return if the others fail.
        let jump = (miss.error * miss.error / 9.0 - miss.scatter - miss.doubt).max(0.0);
        let is_set_aside = self.deficit >= SET_ASIDE;
        let (believed, doubted) = if miss.error > 0.0 || evidence.is_break || is_set_aside {
            (jump, 0.0)
        } else {
            (0.0, jump)
        };
        let (ours, all) =
            (self.ours(point), self.accounts().map(|at| point.present(at)).sum::<f64>());
        for at in self.accounts() {
            let present = point.present(at);
            let part = (self.estimator.cost(at).mean * present / ours).max(present / all);
            let jumped =
                if present > 0.0 { believed * part * part / present.max(1.0).powi(2) } else { 0.0 };
            self.estimator.doubt(COST + at, self.cost_drift(at, point, evidence) + jumped);
        }
        self.estimator
            .doubt(BASE, base_drift(view, evidence) + f64::from(view.may_have_base) * believed);
        if evidence.is_break {
            self.estimator.doubt(LEGACY, believed.min(self.estimator.get(LEGACY).mean.powi(2)));
        }
        self.estimator.observe(point, evidence.value, (miss.scatter + doubted) / evidence.weight);
        for at in self.accounts() {
            // However little is known of an account, no more than all of the reading was its own.
            self.estimator.narrow(
                at,
                evidence.level.max(self.estimator.usage(point)) / MARGIN / point.present(at),
            );
            // An admission that seemed dearer than the limit would never be tried again.
            let dearness =
                self.estimator.cost(at).most() / (evidence.hard * view.turnovers[at].max(1.0));
            self.estimator.scale(COST + at, dearness.max(1.0).recip());
        }
        self.anchor = point;
        self.surprise =
            (evidence.value - self.estimator.usage(point) - 2.0 * miss.scatter.sqrt()).max(0.0);
        miss
    }

    /// How many times `step` can be added to `from`: enough to bring the estimate to the setpoint,
    /// but so few that an estimate which is off by its margin still stays under the ceiling.
    pub(super) fn most_steps(&self, from: Point, step: Point, goal: Goal, unexplained: f64) -> f64 {
        let (estimator, ceiling) = (&self.estimator, goal.ceiling());
        let unexplained = unexplained + self.surprise;
        let others = estimator.usage(from.without_ours()) + unexplained;
        // Usage that stays when we stop, such as a full cache, must not lock us out for good.
        let setpoint = goal.setpoint.max(others + 0.25 * (ceiling - others));
        let room = setpoint - estimator.usage(from) - unexplained;
        let by_estimate = room / estimator.usage(step).max(f64::MIN_POSITIVE);
        let by_margin = estimator.most_steps(from, step, ceiling - unexplained).unwrap_or(0.0);
        if by_estimate <= by_margin {
            return by_estimate;
        }

        // However uncertain the costs, no more than all of the last reading was ours.
        let worst_last = estimator.usage(self.anchor)
            + unexplained
            + MARGIN * estimator.variance(self.anchor).sqrt();
        let growth = match worst_last <= ceiling {
            true => ceiling / worst_last,
            false => (ceiling - others).max(0.0) / (worst_last - others),
        };
        let slight = if estimator.accounts() > 1 { NEGLIGIBLE * goal.hard } else { 0.0 };
        let by_growth = self.accounts().map(|at| {
            let most = (self.anchor.present(at) * growth).max(slight / estimator.cost(at).most());
            (most - from.present(at)) / step.present(at).max(f64::MIN_POSITIVE)
        });
        by_estimate.min(by_margin.max(by_growth.fold(f64::INFINITY, f64::min)))
    }

    fn cost_drift(&self, account: usize, point: Point, evidence: Evidence) -> f64 {
        let all: f64 = self.accounts().map(|at| point.present(at)).sum();
        // A cost of zero must be able to rise again.
        let least = if point.present(account) >= 1.0 { 0.1 * evidence.value / all } else { 0.0 };
        (COST_DRIFT * self.estimator.cost(account).mean.max(least)).powi(2) * evidence.turns()
    }

    fn accounts(&self) -> std::ops::Range<usize> {
        0..self.estimator.accounts()
    }
}

impl Evidence {
    /// The time since the last reading, in the unit by which things drift. That is the lag, or
    /// several where it is short: prompt readings do not make the world change faster.
    pub(super) fn turns(self) -> f64 {
        self.elapsed / self.lag.max(TURN_SECONDS.min(TURN_LAGS * self.lag))
    }
}

impl Miss {
    /// In standard deviations.
    pub(super) fn size(self) -> f64 {
        self.error / (self.scatter + self.doubt).sqrt()
    }

    /// About twice a log-likelihood, with heavy tails so that one odd reading cannot decide.
    /// `least` is the variance of a reading that is predicted exactly.
    pub(super) fn loss(self, least: f64) -> f64 {
        // The usual doubt is left out, or the contest would be about which filter is smoothest.
        let variance = self.scatter.max(self.doubt);
        let vagueness = self.scatter / least * (variance / self.scatter).min(MOST_VAGUENESS);
        (TAIL * (self.error.powi(2) / variance / TAIL).ln_1p()).min(MOST_LOSS) + vagueness.ln()
    }
}

fn base_drift(view: View, evidence: Evidence) -> f64 {
    // On a dCDN that is all but empty, a wandering base would explain away our first admissions.
    let scale = evidence.hard.min(3.0 * evidence.level);
    f64::from(view.may_have_base) * (BASE_DRIFT * scale).powi(2) * evidence.turns()
}

const TURN_SECONDS: f64 = 900.0;
const TURN_LAGS: f64 = 30.0;
/// How far the base may wander in one turn, as a part of the hard limit.
const BASE_DRIFT: f64 = 0.01;
/// How far a cost may wander in one turn, as a part of itself.
const COST_DRIFT: f64 = 0.04;
/// A part of the usage, or of the limit, that is too small to matter.
const NEGLIGIBLE: f64 = 0.02;
/// The part of the other accounts' usage that may be mistaken for one's own.
const SPLIT_DOUBT: f64 = 0.1;
/// In variances: the miss beyond which a greater one counts ever less.
const TAIL: f64 = 12.0;
const MOST_LOSS: f64 = 24.0;
/// Every hypothesis is vague at first, each in its turn, so that counts for little.
const MOST_VAGUENESS: f64 = 4.0;
