//! One hypothesis, with the Kalman filter that fits its costs and base to the readings.

use super::hypothesis::{DELAYS, HYPOTHESES, Hypothesis, USUAL_DELAY};
use super::kalman::{BASE, ByAccount, COST, Estimate, Kalman, LEGACY, Regressors};
use super::kernel::{ByKernel, KERNELS};
use super::observation::Observation;
use crate::control::tuning::TUNING;
use crate::tables::flows::MAX_ACCOUNTS;

#[derive(Clone, Debug)]
pub(crate) struct Filter {
    /// An index into [`HYPOTHESES`].
    pub(crate) hypothesis: usize,
    /// For each account. That of the filter's own row is the one of its hypothesis.
    pub(crate) kernels: [u8; MAX_ACCOUNTS],
    pub(crate) kalman: Kalman,
    /// How much worse than the best of its row it has predicted: twice a log-likelihood ratio.
    pub(crate) score: f64,
    /// Those of the last reading.
    pub(crate) last: Regressors,

    /// By how much that reading was above its estimate, beyond noise. Its forecasts add this.
    pub(crate) residual: f64,
    /// By how much it expected our admissions to move that reading.
    pub(crate) change: f64,
}

/// How a prediction fared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Innovation {
    /// The reading less the prediction.
    pub(crate) error: f64,
    /// The variance of the reading, and that of the prediction.
    pub(super) noise: f64,
    pub(super) variance: f64,
    /// The part of the first that is due to viewers who leave by chance.
    chance: f64,
}

impl Filter {
    pub(super) fn new(hypothesis: usize) -> Self {
        Self {
            hypothesis,
            kernels: [0; MAX_ACCOUNTS],
            kalman: Kalman::new(COST + 1, |_| 0.0, |_, _| 0.0),
            score: if HYPOTHESES[hypothesis].delay > 0 { TUNING.prior_penalty } else { 0.0 },
            last: Regressors::default(),

            residual: 0.0,
            change: 0.0,
        }
    }

    pub(crate) fn assumes(&self) -> Hypothesis {
        HYPOTHESES[self.hypothesis]
    }

    pub(crate) fn kernel(&self, account: usize) -> usize {
        self.kernels[account].into()
    }

    pub(crate) fn stay(&self, account: usize) -> f64 {
        KERNELS[self.kernel(account)].stay
    }

    pub(crate) fn is_plausible(&self) -> bool {
        self.score < TUNING.plausible_score
    }

    /// Whether it assumes a hidden delay, and none that is longer than is allowed for.
    pub(crate) fn assumes_usual_delay(&self) -> bool {
        (1..=USUAL_DELAY).contains(&self.assumes().delay)
    }

    /// For each account, the number under its kernel.
    pub(crate) fn pick<'a>(&self, of_account: impl Fn(usize) -> &'a ByKernel) -> ByAccount {
        let mut picked = ByAccount::default();
        self.accounts().for_each(|at| picked[at] = of_account(at)[self.kernel(at)].into());
        picked
    }

    /// The usage that it puts down to our admissions in the window of a reading.
    pub(crate) fn load(&self, seen: &Observation) -> Estimate {
        self.kalman.usage(&Regressors::ours(self.regressors(seen).present()))
    }

    /// What it would expect of a reading if the source were as late as is allowed for.
    pub(crate) fn forecast_if_late(&self, seen: &Observation) -> f64 {
        self.kalman.mean(&self.regressors_under(USUAL_DELAY.max(self.assumes().delay), seen))
    }

    /// That of one account, if its admissions cost and stayed as those of another do.
    pub(crate) fn load_if_like(&self, account: usize, other: usize, seen: &Observation) -> f64 {
        let present = seen.windows[account][self.assumes().delay].present[self.kernel(other)];
        self.kalman.cost(other).mean * f64::from(present)
    }

    /// How far the load may be off, since the time of the window is only about known.
    pub(crate) fn timing_error(&self, seen: &Observation) -> f64 {
        let errors = self.pick(|at| &seen.windows[at][self.assumes().delay].error);
        self.kalman.mean(&Regressors::ours(errors))
    }

    /// The admissions per second that would keep up those present in the window of a reading.
    pub(crate) fn turnover(&self, seen: &Observation) -> f64 {
        let present = self.regressors(seen).present();
        self.accounts().map(|at| present[at] / self.stay(at)).sum()
    }

    /// One account's usage at the last reading.
    pub(crate) fn last_usage(&self, account: usize) -> Estimate {
        self.kalman.cost(account).times(self.last.0[COST + account])
    }

    /// Starts over from usage of about `level`. In doubt it is put down to earlier admissions,
    /// which makes admissions look dear rather than free.
    pub(super) fn start_from(&mut self, level: f64) {
        let base = f64::from(self.assumes().may_have_base) * TUNING.base_prior * level;
        self.kalman.reset(BASE, Estimate { mean: 0.0, deviation: base });
        self.kalman.reset(LEGACY, Estimate { mean: 0.0, deviation: level });
    }

    /// Learns that the legacy has hardly faded by the time of a reading: by `most` at the most.
    pub(super) fn bound_legacy(&mut self, seen: &Observation, most: f64) {
        let mut gone = Regressors::default();
        gone.0[LEGACY] = 1.0 - self.regressors(seen).0[LEGACY];
        let faded = self.kalman.usage(&gone);
        if self.assumes().may_have_base && faded.most() > most {
            self.kalman.update(&gone, faded.mean.min(most / 4.0), (most / 4.0).powi(2));
        } else if faded.mean > most {
            self.score = TUNING.worst_scores[0];
        }
    }

    /// Explains an account's usage by another stay, and is `doubt` less sure of its cost. `present`
    /// is at about the time of the last reading.
    pub(crate) fn change_kernel(
        &mut self,
        account: usize,
        to: usize,
        present: &ByKernel,
        doubt: f64,
    ) {
        let from = self.kernel(account);
        if from == to {
            return;
        }
        let ratio = match present[from].min(present[to]) > 0.01 {
            true => f64::from(present[from] / present[to]),
            false => (KERNELS[from].stay / KERNELS[to].stay).max(1.0),
        };
        self.kalman.scale(COST + account, ratio);
        self.kalman.add_variance(COST + account, (doubt * self.kalman.cost(account).mean).powi(2));
        self.last.0[COST + account] /= ratio;
        self.kernels[account] = to as u8;
    }

    /// A filter whose accounts are these of this one's. One that is named twice is known to cost
    /// the same both times.
    pub(super) fn select(&self, accounts: &[usize]) -> Self {
        let costs = accounts.iter().map(|at| COST + at);
        let (mut kernels, mut present) = ([0; MAX_ACCOUNTS], ByAccount::default());
        for (to, &from) in accounts.iter().enumerate() {
            kernels[to] = self.kernels[from];
            present[to] =
                if accounts[..to].contains(&from) { 0.0 } else { self.last.0[COST + from] };
        }
        Self {
            kalman: self.kalman.select(&Vec::from_iter([BASE, LEGACY].into_iter().chain(costs))),
            last: Regressors::new(self.last.0[LEGACY], present),
            kernels,
            ..*self
        }
    }

    pub(crate) fn predict(&self, seen: &Observation) -> Innovation {
        self.predict_at(&self.regressors(seen), seen)
    }

    pub(super) fn update(&mut self, seen: &Observation) -> Innovation {
        let (regressors, value) = (self.regressors(seen), seen.sample.value);
        let (innovation, present) = (self.predict_at(&regressors, seen), regressors.present());
        // An error beyond three deviations inflates the covariance if it is upward, so that it is
        // believed at once. A downward one inflates the noise instead, unless it is a level shift,
        // or nothing depends on this filter, which must be fit to return if the others fail.
        let Innovation { error, noise, variance, .. } = innovation;
        let jump = (error * error / 9.0 - noise - variance).max(0.0);
        let is_set_aside = self.score >= TUNING.set_aside_score();
        let believed = if error > 0.0 || seen.is_level_shift || is_set_aside { jump } else { 0.0 };
        let (ours, all) =
            (self.kalman.mean(&Regressors::ours(present)), present.iter().sum::<f64>());
        self.change = ours - self.kalman.mean(&Regressors::ours(self.last.present()));
        for at in self.accounts().filter(|&at| present[at] > 0.0) {
            let part = (self.kalman.cost(at).mean * present[at] / ours).max(present[at] / all);
            let jumped = believed * (part / present[at].max(1.0)).powi(2);
            self.kalman.add_variance(COST + at, self.cost_drift(at, &present, seen) + jumped);
        }
        let has_base = f64::from(self.assumes().may_have_base);
        self.kalman.add_variance(BASE, self.base_drift(seen) + has_base * believed);
        if seen.is_level_shift {
            self.kalman.add_variance(LEGACY, believed.min(self.kalman.get(LEGACY).mean.powi(2)));
        }
        self.kalman.update(&regressors, value, (noise + jump - believed) / seen.weight);
        for at in self.accounts() {
            // An admission that seemed dearer than the limit would never be tried again.
            let most = seen.sample.hard * (seen.sample.window / self.stay(at)).max(1.0);
            self.kalman.scale(COST + at, (most / self.kalman.cost(at).most()).min(1.0));
            // Anti-windup: once an account's viewers have left, no reading takes inflation back.
            let cost = self.kalman.cost(at);
            let deviation = TUNING.surge_cost_factors[1] * cost.mean.max(seen.level / all);
            if cost.deviation > deviation {
                self.kalman.reset(COST + at, Estimate { deviation, ..cost });
            }
        }
        self.last = regressors;
        self.residual =
            (value - self.kalman.mean(&regressors) - TUNING.margin * seen.noise).max(0.0);

        innovation
    }

    fn regressors(&self, seen: &Observation) -> Regressors {
        self.regressors_under(self.assumes().delay, seen)
    }

    fn regressors_under(&self, delay: usize, seen: &Observation) -> Regressors {
        let remaining =
            KERNELS[self.kernel(0)].remaining(seen.age - DELAYS[delay] * seen.sample.lag);
        Regressors::new(remaining, self.pick(|at| &seen.windows[at][delay].present))
    }

    fn predict_at(&self, regressors: &Regressors, seen: &Observation) -> Innovation {
        let (usage, present) = (self.kalman.usage(regressors), regressors.present());
        let (mut drift, mut chance, mut known) = (self.base_drift(seen), 0.0, 0.0);
        for at in self.accounts() {
            let (cost, turnover) = (self.kalman.cost(at), seen.sample.window / self.stay(at));
            drift += self.cost_drift(at, &present, seen) * present[at].powi(2);
            // Viewers leave by chance, which matters where there are few.
            chance += cost.mean.powi(2) * present[at] / (4.0 + 2.0 * turnover);
            known += cost.least() * present[at];
        }
        // A cost that is still a guess must not make a reading seem to say nothing.
        let most = seen.level.max(known);
        let (timing, chance) = (self.timing_error(seen).min(most) / 2.0, chance.min(most * most));
        Innovation {
            error: seen.sample.value - usage.mean,
            noise: seen.noise.powi(2) + timing * timing + chance,
            variance: usage.deviation.powi(2) + drift,
            chance,
        }
    }

    fn cost_drift(&self, account: usize, present: &ByAccount, seen: &Observation) -> f64 {
        // A cost of zero must be able to rise again.
        let even = seen.sample.value / present.iter().sum::<f64>();
        let least = if present[account] >= 1.0 { 0.1 * even } else { 0.0 };
        (TUNING.cost_drift * self.kalman.cost(account).mean.max(least)).powi(2) * seen.drift_time
    }

    fn base_drift(&self, seen: &Observation) -> f64 {
        // On a dCDN that is all but empty, a wandering base would explain away our first admissions.
        let scale =
            f64::from(self.assumes().may_have_base) * seen.sample.hard.min(3.0 * seen.level);
        (TUNING.base_drift * scale).powi(2) * seen.drift_time
    }

    fn accounts(&self) -> std::ops::Range<usize> {
        0..self.kalman.accounts()
    }
}

impl Innovation {
    /// In standard deviations.
    pub(crate) fn size(self) -> f64 {
        self.error / (self.noise + self.variance).sqrt()
    }

    /// About twice the negative log-likelihood under a Student's t distribution, so that one odd
    /// reading cannot decide. `least` is the variance of a reading that is predicted exactly.
    pub(super) fn loss(self, least: f64) -> f64 {
        // The usual variance is left out, or the smoothest filter would win whatever it assumed.
        let (variance, tail) = (self.noise.max(self.variance), TUNING.plausible_score);
        // Every filter is vague at first, each in its turn, so that counts for little.
        let vagueness = variance.min(4.0 * self.noise) / (least + self.chance);
        (tail * (self.error.powi(2) / variance / tail).ln_1p()).min(2.0 * tail) + vagueness.ln()
    }
}
