//! A bank as it is stored: a few hypotheses that span the plausible ones. The rest are made again
//! from the best.

use serde::{Deserialize, Serialize};

use super::MAX_ACCOUNTS;
use super::bank::{Bank, MOST_DEFICIT, PLAUSIBLE_DEFICIT};
use super::estimator::{COST, Estimator, Point};
use super::guess::GUESSES;
use super::history::Moment;
use super::hypothesis::Hypothesis;
use super::kernel::{KERNEL_COUNT, KERNELS};
use super::member::Member;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredBank {
    /// For each account; the best comes first.
    rows: Vec<Vec<Packed>>,
    kernels: [usize; MAX_ACCOUNTS],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Packed {
    guess: usize,
    deficit: f32,
    surprise: f32,
    /// The anchor, the means, and the upper half of the covariance.
    numbers: Box<[f32]>,
}

impl StoredBank {
    pub(super) fn of(bank: &Bank) -> Self {
        Self::of_rows(bank.rows.iter().map(|row| row.iter().enumerate().collect()), bank.kernels)
    }

    /// Each hypothesis comes with the place of its guess.
    pub(super) fn of_rows<'a>(
        rows: impl Iterator<Item = Vec<(usize, &'a Hypothesis)>>,
        kernels: [usize; MAX_ACCOUNTS],
    ) -> Self {
        let packed = rows.map(|row| thinned(row).into_iter().map(Packed::of).collect());
        Self { rows: packed.collect(), kernels }
    }

    pub(super) fn is_sound(&self, accounts: usize) -> bool {
        let size = COST + accounts;
        let is_sound = |it: &Packed| {
            it.guess < GUESSES.len()
                && it.numbers.len() == 2 * size + size * (size + 1) / 2
                && it.numbers.iter().all(|number| number.is_finite())
                && it.unpacked(accounts).estimator.is_sound(accounts)
                && (0.0..=MOST_DEFICIT as f32).contains(&it.deficit)
                && (0.0..f32::INFINITY).contains(&it.surprise)
        };
        let is_plausible = |it: &Packed| f64::from(it.deficit) < PLAUSIBLE_DEFICIT;
        self.rows.len() == accounts
            && self
                .rows
                .iter()
                .all(|row| row.first().is_some_and(is_plausible) && row.iter().all(is_sound))
            && self.kernels.iter().all(|&kernel| kernel < KERNEL_COUNT)
    }

    pub(super) fn cost_and_stay(&self, account: usize) -> (f64, f64) {
        let best = &self.rows[account][0];
        let cost = best.numbers[COST + self.rows.len() + COST + account];
        (cost.into(), KERNELS[GUESSES[best.guess].kernel].stay)
    }

    pub(super) fn completed(&self, past: &Moment, lag: f64) -> Bank {
        let accounts = self.rows.len();
        let rows = self.rows.iter().enumerate().map(|(row, stored)| {
            let best = stored[0].unpacked(accounts);
            let leader = Member::of(&best, stored[0].guess, row, self.kernels);
            let set_aside = |guess| Hypothesis {
                deficit: MOST_DEFICIT / 2.0,
                ..leader.adapted(row, guess, past, lag)
            };
            let mut all: Vec<_> = GUESSES.iter().copied().map(set_aside).collect();
            stored.iter().rev().for_each(|it| all[it.guess] = it.unpacked(accounts));
            all
        });
        Bank { rows: rows.collect(), kernels: self.kernels }
    }
}

impl Packed {
    fn of((guess, hypothesis): (usize, &Hypothesis)) -> Self {
        let Hypothesis { estimator, deficit, anchor, surprise } = hypothesis;
        let anchor = anchor.factors().into_iter().take(COST + estimator.accounts());
        let narrow = |number: f64| (number as f32).clamp(f32::MIN, f32::MAX);
        let numbers = anchor.chain(estimator.numbers()).map(narrow).collect();
        Self { guess, deficit: *deficit as f32, surprise: narrow(*surprise), numbers }
    }

    fn unpacked(&self, accounts: usize) -> Hypothesis {
        let (anchor, estimator) = self.numbers.split_at(COST + accounts);
        Hypothesis {
            estimator: Estimator::of_numbers(accounts, estimator),
            deficit: self.deficit.into(),
            anchor: Point::of_factors(anchor),
            surprise: self.surprise.into(),
        }
    }
}

/// The best, and then plausible ones at even steps from the shortest stay to the longest.
fn thinned(mut row: Vec<(usize, &Hypothesis)>) -> Vec<(usize, &Hypothesis)> {
    let best = row.iter().copied().min_by(|a, b| a.1.deficit.total_cmp(&b.1.deficit));
    row.retain(|(at, it)| it.deficit < PLAUSIBLE_DEFICIT && Some(*at) != best.map(|(at, _)| at));
    let stay = |at: usize| KERNELS[GUESSES[at].kernel].stay;
    row.sort_by(|a, b| stay(a.0).total_cmp(&stay(b.0)));
    let (on_time, late): (Vec<_>, Vec<_>) =
        row.into_iter().partition(|(at, _)| GUESSES[*at].delay == 0);
    let spanning = [(on_time, ON_TIME), (late, LATE)].into_iter().flat_map(|(all, most)| {
        let kept = all.len().min(most);
        (0..kept).map(move |step| all[step * (all.len() - 1) / (kept - 1).max(1)])
    });
    best.into_iter().chain(spanning).collect()
}

/// How many are kept beside the best.
const ON_TIME: usize = 15;
const LATE: usize = 4;
