//! Every hypothesis of a limit, and the contest between them.
//!
//! Trying every stay of one account with every stay of the next would be far too many. So each
//! account has a row that tries every [`Guess`] for it, and takes the other accounts' stays from
//! the leaders of their rows. Every hypothesis learns the costs of all accounts.

use super::MAX_ACCOUNTS;
use super::estimator::{COST, Estimate};
use super::guess::{DELAYS, GUESSES, Guess, delay_holding};
use super::history::Moment;
use super::hypothesis::{Evidence, Hypothesis, Miss};
use super::kernel::KERNELS;
use super::member::{Lesson, Member, RECOUNT_DOUBT, ratio, with};
use super::misfit::Misfit;
use super::onset::Lateness;
use super::seed::Seed;

#[derive(Clone, Debug, Default)]
pub(super) struct Bank {
    /// For each account, a hypothesis for each guess.
    pub(super) rows: Vec<Vec<Hypothesis>>,
    /// The kernel that each account has in the others' rows.
    pub(super) kernels: [usize; MAX_ACCOUNTS],
}

impl Bank {
    pub(super) fn accounts(&self) -> usize {
        self.rows.len()
    }

    /// Those that have not predicted clearly worse than the best of their row.
    pub(super) fn plausible(&self) -> impl Iterator<Item = Member<'_>> {
        (0..self.accounts()).flat_map(|row| self.plausible_in(row))
    }

    /// Those with a hidden delay that readings have yet to refute. It starts with a handicap and
    /// is vague for long, so the delay is given up later than a stay, which is set against
    /// the others under the same delay.
    pub(super) fn perhaps_late(&self) -> impl Iterator<Item = Member<'_>> {
        self.rows.iter().enumerate().flat_map(move |(row, hypotheses)| {
            let mut least = [f64::INFINITY; DELAYS.len()];
            for (hypothesis, guess) in hypotheses.iter().zip(&*GUESSES) {
                least[guess.delay] = least[guess.delay].min(hypothesis.deficit);
            }
            (0..GUESSES.len()).map(move |at| self.member(row, at)).filter(move |it| {
                let (deficit, least) = (it.hypothesis.deficit, least[it.guess.delay]);
                it.guess.delay > 0
                    && least < REFUTED_DELAY
                    && deficit < PLAUSIBLE_DEFICIT.max(least + PLAUSIBLE_DEFICIT / 3.0)
            })
        })
    }

    pub(super) fn leader_of(&self, row: usize) -> Member<'_> {
        self.member(row, best(&self.rows[row], |_| true))
    }

    /// The best hypothesis about the account that has the most usage.
    pub(super) fn leader(&self) -> Member<'_> {
        let usage = |row: usize| {
            let hypothesis = self.leader_of(row).hypothesis;
            hypothesis.estimator.cost(row).mean * hypothesis.anchor.present(row)
        };
        let row = (1..self.accounts())
            .fold(0, |most, row| if usage(row) > usage(most) { row } else { most });
        self.leader_of(row)
    }

    pub(super) fn add_account(&mut self, seed: &Seed, past: &Moment, lag: f64) {
        if self.rows.is_empty() {
            self.rows.push(vec![Hypothesis::new(); GUESSES.len()]);
            for (hypothesis, guess) in self.rows[0].iter_mut().zip(&*GUESSES) {
                hypothesis.deficit = if guess.delay > 0 { LATE_DEFICIT } else { 0.0 };
            }
        } else {
            self.rows.push(Vec::new());
        }
        self.rows.iter_mut().flatten().for_each(|hypothesis| hypothesis.estimator.add_account());
        self.sow(self.accounts() - 1, seed, past, lag);
    }

    /// Forgets an account's cost and stay, and starts it from a seed.
    pub(super) fn sow(&mut self, account: usize, seed: &Seed, past: &Moment, lag: f64) {
        self.kernels[account] = seed.best_kernel();
        let (cost, _) = seed.cost_under(seed.best_kernel(), lag);
        for hypothesis in self.rows.iter_mut().flatten() {
            hypothesis.estimator.assume(COST + account, cost);
        }
        let other = (0..self.accounts()).find(|&row| row != account);
        let row = GUESSES.iter().enumerate().map(|(at, guess)| {
            let mut hypothesis = match other {
                Some(row) => {
                    self.offspring(row, Guess { kernel: self.kernels[row], ..*guess }, past, lag)
                }
                None => self.rows[account][at].clone(),
            };
            let (cost, is_plausible) = seed.cost_under(guess.kernel, lag);
            hypothesis.estimator.assume(COST + account, cost);
            hypothesis.deficit = match other {
                None if guess.delay == 0 => 0.0,
                _ => hypothesis.deficit,
            };
            if !is_plausible {
                hypothesis.deficit = hypothesis.deficit.max(SET_ASIDE);
            } else if guess.kernel != seed.best_kernel() {
                hypothesis.deficit += f64::EPSILON;
            }
            hypothesis
        });
        self.rows[account] = row.collect();
    }

    /// A hypothesis for `guess`, made from the best in a row that has the same delay and base.
    pub(super) fn offspring(
        &self,
        row: usize,
        guess: Guess,
        past: &Moment,
        lag: f64,
    ) -> Hypothesis {
        let is_kin = |other: &Guess| {
            (other.delay, other.may_have_base) == (guess.delay, guess.may_have_base)
        };
        let parent = self.member(row, best(&self.rows[row], is_kin));
        parent.adapted(row, guess, past, lag)
    }

    /// Gives all that one account has admitted to another, at the mean of their costs. `past` is
    /// from before their histories are merged.
    pub(super) fn merge(&mut self, from: usize, into: usize, past: &Moment) {
        let shared = self.kernels;
        for (row, hypotheses) in self.rows.iter_mut().enumerate() {
            for (hypothesis, guess) in hypotheses.iter_mut().zip(&*GUESSES) {
                let kernels = with(shared, row, guess.kernel);
                let present = |account: usize, like: usize| {
                    past.accounts[account].present(&KERNELS[kernels[like]])
                };
                let usage =
                    |account| hypothesis.estimator.cost(account).mean * present(account, account);
                let (moved, kept) = (usage(from), usage(into));
                let all = present(from, into) + present(into, into);
                if all >= 1.0 {
                    let mean = (moved + kept) / all;
                    let deviation =
                        hypothesis.estimator.cost(into).deviation.max(RECOUNT_DOUBT * mean);
                    hypothesis.estimator.assume(COST + into, Estimate { mean, deviation });
                }
                hypothesis.anchor.set_present(into, all);
                hypothesis.anchor.set_present(from, 0.0);
            }
        }
    }

    /// For a reading that only says anew what we started from.
    pub(super) fn start_from(&mut self, lesson: &Lesson) {
        for (hypothesis, guess) in
            self.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&*GUESSES))
        {
            hypothesis.assume_level(lesson.evidence.level, guess.may_have_base);
        }
        (0..self.accounts()).for_each(|row| _ = self.observe(row, lesson));
    }

    /// Learns that no more than `most` of the usage that we started with has gone, of the
    /// part that should have by now or of all of it.
    pub(super) fn bound_legacy(&mut self, lesson: &Lesson, most: f64, is_all_due: bool) {
        for (row, hypotheses) in self.rows.iter_mut().enumerate() {
            for (hypothesis, guess) in hypotheses.iter_mut().zip(&*GUESSES) {
                let gone = 1.0
                    - lesson.view(*guess, with(self.kernels, row, guess.kernel)).point.remaining();
                if !hypothesis.bound_legacy(
                    if is_all_due { 1.0 } else { gone },
                    most,
                    guess.may_have_base,
                ) {
                    hypothesis.deficit = MOST_DEFICIT;
                }
            }
        }
    }

    /// Leaves the contest to the delay that has been timed, and to a source that is on time but
    /// has only now come alive.
    pub(super) fn take_lateness(&mut self, lateness: Lateness) {
        let (timed, longest) = (lateness.delay(), delay_holding(lateness.most));
        for (hypothesis, guess) in
            self.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&*GUESSES))
        {
            if guess.delay > longest {
                hypothesis.deficit = MOST_DEFICIT;
            } else if timed > 0 && guess.delay == timed {
                hypothesis.deficit = (hypothesis.deficit - LATE_DEFICIT).max(0.0);
            }
        }
    }

    /// The least that any plausible hypothesis misses a reading by.
    pub(super) fn nearest_miss(&self, lesson: &Lesson) -> Miss {
        let leader = self.leader().predict(lesson);
        if leader.size().abs() < 2.0 {
            return leader;
        }
        let misses = self.plausible().map(|member| member.predict(lesson));
        misses.fold(leader, |a, b| if b.size().abs() < a.size().abs() { b } else { a })
    }

    /// Adds up evidence against each hypothesis. Under load it fades, so that chance never rules
    /// one out; but when we send next to nothing, any hypothesis fits and none has earned that.
    ///
    /// While the leader fits badly, those that were set aside get another chance.
    pub(super) fn learn(&mut self, lesson: &Lesson, past: &Moment, misfit: Misfit) {
        let Evidence { weight, level, noise, hard, .. } = lesson.evidence;
        for row in 0..self.accounts() {
            let misses = self.observe(row, lesson);
            let (led, least) = (misses[best(&self.rows[row], |_| true)], (noise * level).powi(2));
            let leader = self.leader_of(row).hypothesis;
            let load = leader.ours(leader.anchor) / (super::LEAST_LEVEL * hard);
            let fading = FADING * load.min(1.0) * weight.min(2.0 * lesson.evidence.turns());
            let hypotheses = &mut self.rows[row];
            for (hypothesis, miss) in hypotheses.iter_mut().zip(misses) {
                // Between two that predict nearly the same, only chance would decide.
                let apart = (miss.error - led.error).powi(2) / least;
                let loss = (miss.loss(least) - led.loss(least)) * apart / (apart + 1.0);
                hypothesis.deficit += weight * if loss.is_finite() { loss } else { MOST_DEFICIT };
            }
            // A delay that was not advertised needs evidence to lead, and has none while it shows
            // no admission.
            let is_untried = |hypothesis: &Hypothesis, guess: &Guess| {
                guess.delay > 0 && !hypothesis.is_anchored()
            };
            let tried =
                hypotheses.iter().zip(&*GUESSES).filter(|(it, guess)| !is_untried(it, guess));
            let least = tried.map(|(it, _)| it.deficit).fold(f64::INFINITY, f64::min);
            for (hypothesis, guess) in hypotheses.iter_mut().zip(&*GUESSES) {
                let forgiven = misfit.forgives(guess.delay > 0, weight, lesson.evidence.lag);
                let deficit = (hypothesis.deficit - least) * (1.0 - forgiven);
                let floor = match guess.delay {
                    0 => 0.0,
                    _ if is_untried(hypothesis, guess) => LATE_DEFICIT,
                    _ => deficit.min(LATE_DEFICIT),
                };
                hypothesis.deficit =
                    (deficit - fading).max(deficit * 0.5).clamp(floor, MOST_DEFICIT);
            }
        }
        (0..self.accounts()).for_each(|row| self.publish_stay(row, past, lesson.evidence.lag));
        self.mend(past, lesson.evidence.lag);
    }

    /// Counts a reading against the hypotheses that are far from it, provided that some other is
    /// near. None of them learns from it.
    pub(super) fn weed(&mut self, lesson: &Lesson) {
        for row in 0..self.accounts() {
            let plausible =
                (0..GUESSES.len()).filter(|&at| self.rows[row][at].deficit < PLAUSIBLE_DEFICIT);
            let misses = plausible.map(|at| (at, self.member(row, at).predict(lesson)));
            let misses: Vec<_> =
                misses.map(|(at, miss)| (at, miss.error.abs() / miss.scatter.sqrt())).collect();
            let nearest = misses.iter().map(|(_, miss)| *miss).fold(f64::INFINITY, f64::min);
            if nearest < 5.0 {
                for (at, _) in misses.into_iter().filter(|(_, miss)| *miss > nearest + 4.0) {
                    self.rows[row][at].deficit += lesson.evidence.weight * PLAUSIBLE_DEFICIT / 3.0;
                }
            }
        }
    }

    /// What has been learned about an account, if its cost can be told from the others'.
    pub(super) fn seed_of(&self, account: usize) -> Option<Seed> {
        if !self.knows(account) {
            return None;
        }
        let mut members: Vec<_> = self.plausible_in(account).collect();
        members.sort_by(|a, b| a.hypothesis.deficit.total_cmp(&b.hypothesis.deficit));
        let mut is_listed = vec![false; KERNELS.len()];
        members.retain(|member| !std::mem::replace(&mut is_listed[member.guess.kernel], true));
        Seed::lent(
            members.iter().map(|it| (it.guess.kernel, it.hypothesis.estimator.cost(account))),
        )
    }

    /// Whether readings have narrowed an account's cost.
    pub(super) fn knows(&self, account: usize) -> bool {
        let hypothesis = self.leader_of(account).hypothesis;
        let cost = hypothesis.estimator.cost(account);
        cost.deviation < KNOWN * cost.mean
    }

    fn plausible_in(&self, row: usize) -> impl Iterator<Item = Member<'_>> {
        let places =
            self.rows[row].iter().enumerate().filter(|(_, it)| it.deficit < PLAUSIBLE_DEFICIT);
        places.map(move |(at, _)| self.member(row, at))
    }

    pub(super) fn member(&self, row: usize, at: usize) -> Member<'_> {
        Member::of(&self.rows[row][at], at, row, self.kernels)
    }

    fn observe(&mut self, row: usize, lesson: &Lesson) -> Vec<Miss> {
        let shared = self.kernels;
        let members = self.rows[row].iter_mut().zip(&*GUESSES);
        let observe = |(hypothesis, guess): (&mut Hypothesis, &Guess)| {
            hypothesis
                .observe(lesson.view(*guess, with(shared, row, guess.kernel)), lesson.evidence)
        };
        members.map(observe).collect()
    }

    /// Tells the other rows of an account's stay, once the one that they use has fallen behind.
    fn publish_stay(&mut self, account: usize, past: &Moment, lag: f64) {
        let from = self.kernels[account];
        let in_use = best(&self.rows[account], |guess| guess.kernel == from);
        if self.rows[account][in_use].deficit > PLAUSIBLE_DEFICIT / 3.0 {
            let to = self.middling_kernel(account);
            self.kernels[account] = to;
            let ratio = ratio(past, account, from, to, lag);
            let others = self.rows.iter_mut().enumerate().filter(|(row, _)| *row != account);
            others
                .flat_map(|(_, row)| row)
                .for_each(|it| it.recount(account, ratio, RECOUNT_DOUBT / 2.0));
        }
    }

    /// Of the kernels that are about as good as the best, the one whose stay is in the middle.
    /// Among many the best is so by chance, and may be at either extreme.
    fn middling_kernel(&self, account: usize) -> usize {
        let near_best =
            self.plausible_in(account).filter(|it| it.hypothesis.deficit < PLAUSIBLE_DEFICIT / 6.0);
        let mut kernels: Vec<usize> = near_best.map(|member| member.guess.kernel).collect();
        kernels.sort_by(|&a, &b| KERNELS[a].stay.total_cmp(&KERNELS[b].stay));
        kernels.get(kernels.len() / 2).copied().unwrap_or(self.kernels[account])
    }

    /// Replaces any hypothesis whose arithmetic has overflowed.
    fn mend(&mut self, past: &Moment, lag: f64) {
        let accounts = self.accounts();
        for (row, at) in (0..accounts).flat_map(|row| (0..GUESSES.len()).map(move |at| (row, at))) {
            if !self.rows[row][at].surprise.is_finite()
                || !self.rows[row][at].estimator.is_sound(accounts)
            {
                let hypothesis = self.leader_of(row).adapted(row, GUESSES[at], past, lag);
                self.rows[row][at] = Hypothesis { deficit: MOST_DEFICIT, ..hypothesis };
            }
        }
    }
}

/// The place of the best hypothesis among those with some guesses.
fn best(row: &[Hypothesis], among: impl Fn(&Guess) -> bool) -> usize {
    let places = GUESSES.iter().zip(row).enumerate().filter(|(_, (guess, _))| among(guess));
    places
        .min_by(|(_, (_, a)), (_, (_, b))| a.deficit.total_cmp(&b.deficit))
        .map_or(0, |(at, _)| at)
}

/// Deficits are about twice a log-likelihood ratio.
pub(super) const PLAUSIBLE_DEFICIT: f64 = 12.0;
pub(super) const SET_ASIDE: f64 = 2.0 * PLAUSIBLE_DEFICIT;
pub(super) const LATE_DEFICIT: f64 = 0.5 * PLAUSIBLE_DEFICIT;
const REFUTED_DELAY: f64 = 2.5 * PLAUSIBLE_DEFICIT;
pub(super) const MOST_DEFICIT: f64 = 60.0;
/// The deficit forgiven with each independent reading.
const FADING: f64 = 0.25;
/// The deviation of a cost that counts as known, as a part of it.
const KNOWN: f64 = 0.25;
