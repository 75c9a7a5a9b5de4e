//! A bank of filters, scored by likelihood: multiple-model adaptive estimation.
//!
//! Trying every stay of one account with every stay of the next would be far too many. So each
//! account has a row that tries every hypothesis for it, and takes the other accounts' stays from
//! their rows. Every filter estimates the costs of all accounts.

use super::filter::{Filter, Innovation};
use super::hypothesis::HYPOTHESES;
use super::kalman::{COST, Estimate, LEGACY};
use super::kernel::{self, ByKernel, KERNEL_COUNT, KERNELS};
use super::observation::Observation;
use super::prior::{Posterior, Prior};
use crate::control::tuning::TUNING;

#[derive(Clone, Debug, Default)]
pub(crate) struct Bank {
    /// One for each account; none is empty.
    pub(crate) rows: Vec<Vec<Filter>>,
}

impl Bank {
    /// The filters that have not predicted clearly worse than the best of their row.
    pub(crate) fn plausible(&self) -> impl Iterator<Item = &Filter> {
        self.rows.iter().flatten().filter(|it| it.is_plausible())
    }

    pub(crate) fn best_of(&self, account: usize) -> &Filter {
        best(self.rows[account].iter()).unwrap_or(&self.rows[account][0])
    }

    /// The best filter about the account that has the most usage.
    pub(crate) fn best(&self) -> &Filter {
        let all = (0..self.rows.len()).rev().map(|at| (self.best_of(at), at));
        let usage = |(filter, at): &(&Filter, usize)| filter.last_usage(*at).mean;
        all.max_by(|a, b| usage(a).total_cmp(&usage(b))).map_or(&self.rows[0][0], |it| it.0)
    }

    /// The least that any plausible filter misses a reading by.
    pub(crate) fn nearest(&self, seen: &Observation) -> Innovation {
        let nearer =
            |a: Innovation, b: Innovation| if b.size().abs() < a.size().abs() { b } else { a };
        let by_best = self.best().predict(seen);
        let others = self.plausible().take_while(|_| by_best.size().abs() > 2.0);
        others.map(|it| it.predict(seen)).fold(by_best, nearer)
    }

    pub(crate) fn posterior(&self, account: usize) -> Posterior {
        let best = self.best_of(account);
        let (stay, cost) = (best.stay(account), best.kalman.cost(account));
        let near = self.rows[account].iter().filter(|it| it.score < TUNING.plausible_score / 2.0);
        let (mut stays, mut costs) = (stay..=stay, cost.mean..=cost.mean);
        for filter in near.filter(|it| it.stay(account) <= TUNING.longest_stay) {
            let values = [filter.stay(account), filter.kalman.cost(account).mean];
            for (range, value) in [&mut stays, &mut costs].into_iter().zip(values) {
                *range = value.min(*range.start())..=value.max(*range.end());
            }
        }
        let late =
            self.rows[account].iter().filter(|it| it.is_plausible() && it.assumes_usual_delay());
        let shortest_if_late = late.map(|it| it.stay(account)).fold(*stays.start(), f64::min);
        Posterior { kernel: best.kernel(account), cost, stays, costs, shortest_if_late }
    }

    /// A copy with only the plausible filters.
    pub(crate) fn pruned(&self) -> Self {
        let kept = |(at, row): (usize, &Vec<Filter>)| {
            let most = TUNING.plausible_score.max(self.best_of(at).score);
            row.iter().filter(|it| it.score <= most).cloned().collect()
        };
        Self { rows: self.rows.iter().enumerate().map(kept).collect() }
    }

    /// A copy with a filter for every hypothesis. Those that it lacks are made from the best, and
    /// set aside.
    pub(crate) fn completed(&self, present: &[ByKernel]) -> Self {
        let complete = |(account, row): (usize, &Vec<Filter>)| {
            let (best, score) = (self.best_of(account), TUNING.set_aside_score());
            let mut all = Vec::from_iter(HYPOTHESES.iter().enumerate().map(|(hypothesis, it)| {
                let mut filter = Filter { hypothesis, score, ..best.clone() };
                filter.change_kernel(account, it.kernel, &present[account], TUNING.hint_deviation);
                filter
            }));
            row.iter().rev().for_each(|it| all[it.hypothesis] = it.clone());
            all
        };
        Self { rows: self.rows.iter().enumerate().map(complete).collect() }
    }

    /// Adds an account that costs and stays exactly as another does.
    pub(crate) fn add_like(&mut self, other: usize) {
        if self.rows.is_empty() {
            return self.rows.push((0..HYPOTHESES.len()).map(Filter::new).collect());
        }
        self.rows.push(Vec::new());
        self.make_like(self.rows.len() - 1, other);
    }

    /// Takes an account to cost and stay exactly as another does.
    pub(crate) fn make_like(&mut self, account: usize, other: usize) {
        let accounts =
            Vec::from_iter((0..self.rows.len()).map(|at| if at == account { other } else { at }));
        self.filters().for_each(|it| *it = it.select(&accounts));
        self.rows[account] = self.rows[other].clone();
    }

    /// Forgets an account's cost and stay. What is known of the rest comes from the row `like`.
    pub(crate) fn reset(&mut self, account: usize, like: usize, prior: &Prior) {
        let assume = |filter: &mut Filter, kernel: usize| {
            filter.kalman.reset(COST + account, prior.cost_under(kernel));
            filter.kernels[account] = kernel as u8;
        };
        let mut parents = std::collections::BTreeMap::new();
        let row = HYPOTHESES.iter().enumerate().filter_map(|(hypothesis, new)| {
            let kind = (new.delay, new.may_have_base);
            let is_kin = |it: &&Filter| (it.assumes().delay, it.assumes().may_have_base) == kind;
            let parent =
                parents.entry(kind).or_insert_with(|| best(self.rows[like].iter().filter(is_kin)));
            let mut filter = Filter { hypothesis, ..(*parent)?.clone() };
            assume(&mut filter, new.kernel);
            filter.score = prior.score(new.kernel, filter.score);
            Some(filter)
        });
        let mut row = Vec::from_iter(row);
        let least = best(row.iter()).map_or(0.0, |it| it.score);
        row.iter_mut().for_each(|it| it.score -= least);
        self.filters().for_each(|it| assume(it, prior.kernel));
        self.rows[account] = row;
    }

    /// Removes an account, and gives its admissions to another at the mean of their costs.
    pub(crate) fn merge(&mut self, from: usize, into: usize, present: &[ByKernel]) {
        let others = Vec::from_iter((0..self.rows.len()).filter(|&at| at != from));
        self.rows.remove(from);
        for filter in self.filters() {
            let count = |at: usize, like| f64::from(present[at][filter.kernel(like)]);
            let usage = |at| filter.kalman.cost(at).mean * count(at, at);
            let (moved, all) = (count(from, into), count(from, into) + count(into, into));
            if all >= 1.0 {
                let (mean, before) = ((usage(from) + usage(into)) / all, filter.kalman.cost(into));
                let deviation = before.deviation.hypot(TUNING.hint_deviation * mean * moved / all);
                filter.kalman.reset(COST + into, Estimate { mean, deviation });
            }
            filter.last.0[COST + into] = all;
            *filter = filter.select(&others);
        }
    }

    /// Holds an account's cost near one that is known, or near the least that any stay needs. A few
    /// very dear admissions with a very short stay could otherwise explain a crowd that leaves at once.
    pub(crate) fn bound_cost(&mut self, account: usize, known: f64) {
        let costs = self.rows[account].iter().map(|it| it.kalman.cost(account).mean);
        let most = TUNING.surge_cost_factors[0] * costs.fold(f64::INFINITY, f64::min).max(known);
        for filter in self.filters().filter(|it| it.kalman.cost(account).mean > most) {
            filter.kalman.scale(COST + account, most / filter.kalman.cost(account).mean);
        }
    }

    /// Only a part of those who were present at the last reading is still there.
    pub(crate) fn keep_only(&mut self, part: f64) {
        for filter in self.filters() {
            filter.kalman.scale(LEGACY, part);
            filter.last.0[COST..].iter_mut().for_each(|present| *present *= part);
        }
    }

    /// For a reading from before our first admissions.
    pub(crate) fn start_from(&mut self, seen: &Observation) {
        for filter in self.filters() {
            filter.start_from(seen.level);
            filter.update(seen);
        }
    }

    pub(super) fn learn(&mut self, seen: &Observation) {
        (0..self.rows.len()).for_each(|account| self.score(account, seen));
        (0..self.rows.len()).for_each(|it| self.share_stay(it, &seen.windows[it][0].present));
    }

    /// Updates a row, and adds up the evidence against each of its filters.
    fn score(&mut self, account: usize, seen: &Observation) {
        let (leader, least) = (self.best_of(account).clone(), seen.noise.powi(2));
        let (led, row) = (leader.predict(seen), &mut self.rows[account]);
        for filter in row.iter_mut() {
            let innovation = filter.update(seen);
            // Between two that predict nearly the same, only chance would decide.
            let apart = (innovation.error - led.error).powi(2) / least;
            let loss = (innovation.loss(least) - led.loss(least)) * apart / (apart + 1.0);
            filter.score += seen.weight * loss;
            if !((filter.score + filter.residual).is_finite() && filter.kalman.is_sound()) {
                (filter.kalman, filter.residual) = (leader.kalman.clone(), 0.0);
                filter.score = TUNING.worst_scores[0];
            }
        }
        // A delay that was not advertised needs evidence to lead, and has none while it shows no
        // admission.
        let is_untried =
            |it: &Filter| it.assumes().delay > 0 && it.last.present().iter().all(|&it| it < 0.01);
        let least = best(row.iter().filter(|it| !is_untried(it))).map_or(0.0, |it| it.score);
        for filter in row {
            let (score, delay) = (filter.score - least, filter.assumes().delay);
            let floor = match delay {
                0 => 0.0,
                _ if is_untried(filter) => TUNING.prior_penalty,
                _ => score.min(TUNING.prior_penalty),
            };
            let is_later = delay > leader.assumes().delay;

            filter.score = score.clamp(floor, TUNING.worst_scores[usize::from(is_later)]);
        }
    }

    /// Gives an account's stay to the filters of other rows, once the one that they assume has
    /// fallen behind. Among many the best is so by chance, so they get the median of the best.
    fn share_stay(&mut self, account: usize, present: &ByKernel) {
        let mut scores = [f64::INFINITY; KERNEL_COUNT];
        for filter in &self.rows[account] {
            scores[filter.kernel(account)] = scores[filter.kernel(account)].min(filter.score);
        }
        let is_near = |&at: &usize| scores[at] < TUNING.plausible_score / 6.0;
        let mut near = Vec::from_iter((0..KERNEL_COUNT).filter(is_near));
        near.sort_by(|&a, &b| KERNELS[a].stay.total_cmp(&KERNELS[b].stay));
        let Some(&median) = near.get(near.len() / 2) else { return };
        let own = best(self.rows[account].iter().filter(|it| it.kernel(account) == median));
        let Some(cost) = own.map(|it| it.kalman.cost(account)) else { return };
        let others = self.rows.iter_mut().enumerate().filter(|(row, _)| *row != account);
        for filter in others.flat_map(|(_, row)| row) {
            let from = filter.kernel(account);
            if scores[from] > TUNING.plausible_score / 3.0 {
                filter.change_kernel(account, median, present, TUNING.hint_deviation / 2.0);
                if kernel::is_leaving(from, median, present) {
                    filter.kalman.reset(COST + account, cost);
                    filter.last.0[COST + account] = present[median].into();
                }
            }
        }
    }

    pub(super) fn filters(&mut self) -> impl Iterator<Item = &mut Filter> {
        self.rows.iter_mut().flatten()
    }
}

fn best<'a>(filters: impl Iterator<Item = &'a Filter>) -> Option<&'a Filter> {
    filters.min_by(|a, b| a.score.total_cmp(&b.score))
}
