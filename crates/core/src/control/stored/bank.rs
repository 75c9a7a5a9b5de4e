//! A bank as it is stored: a few filters that span the plausible ones.

use serde::{Deserialize, Serialize};

use crate::control::estimator::bank::Bank;
use crate::control::estimator::filter::Filter;
use crate::control::estimator::hypothesis::HYPOTHESES;
use crate::control::estimator::kalman::{COST, Kalman, Regressors};
use crate::control::estimator::kernel::{ByKernel, KERNEL_COUNT, KERNELS};
use crate::tables::flows::MAX_ACCOUNTS;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredBank {
    /// For each account; the best comes first.
    rows: Vec<Vec<StoredFilter>>,
    /// The kernel that each account has in the others' rows.
    kernels: [usize; MAX_ACCOUNTS],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct StoredFilter {
    hypothesis: usize,
    score: f32,
    residual: f32,
    /// The last regressors, the means, and the upper half of the covariance.
    numbers: Box<[f32]>,
}

impl StoredBank {
    pub(super) fn of(bank: &Bank, present: &[ByKernel]) -> Self {
        let accounts = bank.rows.len();
        let kernels =
            std::array::from_fn(|at| if at < accounts { bank.best_of(at).kernel(at) } else { 0 });
        let stored = |row: usize, filter: &Filter| {
            let mut filter = filter.clone();
            for other in (0..accounts).filter(|&other| other != row) {
                filter.change_kernel(other, kernels[other], &present[other], 0.0);
            }
            StoredFilter::of(&filter)
        };
        let row = |at| spanning(bank, at).map(|it| stored(at, it)).collect();
        Self { rows: (0..accounts).map(row).collect(), kernels }
    }

    pub(super) fn is_sound(&self, accounts: usize) -> bool {
        let size = COST + accounts;
        let is_sound = |it: &StoredFilter| {
            it.hypothesis < HYPOTHESES.len()
                && it.numbers.len() == 2 * size + size * (size + 1) / 2
                && it.numbers.iter().all(|number| number.is_finite())
                && it.kalman(size).is_sound()
                && (0.0..=WORST_SCORE).contains(&it.score)
                && (0.0..f32::INFINITY).contains(&it.residual)
        };
        let is_row = |row: &Vec<StoredFilter>| {
            row.first().is_some_and(|it| it.score < WORST_BEST_SCORE) && row.iter().all(is_sound)
        };
        self.rows.len() == accounts
            && self.rows.iter().all(is_row)
            && self.kernels.iter().all(|&kernel| kernel < KERNEL_COUNT)
    }

    pub(super) fn best_kernel(&self, account: usize) -> usize {
        HYPOTHESES[self.rows[account][0].hypothesis].kernel
    }

    pub(super) fn cost_and_stay(&self, account: usize) -> (f64, f64) {
        let cost = self.rows[account][0].numbers[COST + self.rows.len() + COST + account];
        (cost.into(), KERNELS[self.best_kernel(account)].stay)
    }

    pub(super) fn restored(&self) -> Bank {
        let size = COST + self.rows.len();
        let filter = |row: usize, it: &StoredFilter| {
            let (mut kernels, mut last) = (self.kernels.map(|it| it as u8), Regressors::default());
            kernels[row] = HYPOTHESES[it.hypothesis].kernel as u8;
            last.0.iter_mut().zip(&it.numbers[..size]).for_each(|(to, from)| *to = (*from).into());
            let (hypothesis, kalman) = (it.hypothesis, it.kalman(size));

            Filter {
                hypothesis,
                kernels,
                kalman,
                score: it.score.into(),
                last,
                residual: it.residual.into(),
                change: 0.0,
            }
        };
        let rows = self.rows.iter().enumerate();
        Bank { rows: rows.map(|(at, row)| row.iter().map(|it| filter(at, it)).collect()).collect() }
    }
}

impl StoredFilter {
    fn of(filter: &Filter) -> Self {
        let (kalman, size) = (&filter.kalman, COST + filter.kalman.accounts());
        let half = (0..size).flat_map(|row| (row..size).map(move |it| kalman.covariance(row, it)));
        let means = (0..size).map(|part| kalman.get(part).mean);
        let last = filter.last.0.into_iter().take(size);
        let narrow = |number: f64| (number as f32).clamp(f32::MIN, f32::MAX);
        Self {
            hypothesis: filter.hypothesis,
            score: (filter.score as f32).min(WORST_BEST_SCORE.next_down()),
            residual: narrow(filter.residual),
            numbers: last.chain(means).chain(half).map(narrow).collect(),
        }
    }

    fn kalman(&self, size: usize) -> Kalman {
        let covariance = |a: usize, b: usize| {
            let (row, column) = (a.min(b), a.max(b));
            self.numbers[2 * size + row * size - row * (row + 1) / 2 + column].into()
        };
        Kalman::new(size, |part| self.numbers[size + part].into(), covariance)
    }
}

/// The best of a row, and then plausible ones at even steps from the shortest stay to the longest:
/// 15 that are on time, and 4 that are late.
fn spanning(bank: &Bank, account: usize) -> impl Iterator<Item = &Filter> {
    let best = bank.best_of(account);
    let others =
        bank.rows[account].iter().filter(|it| it.is_plausible() && !std::ptr::eq(*it, best));
    let (on_time, late): (Vec<_>, Vec<_>) = others.partition(|it| it.assumes().delay == 0);
    let spanning = [(on_time, 15), (late, 4)].into_iter().flat_map(move |(mut all, most)| {
        all.sort_by(|a, b| a.stay(account).total_cmp(&b.stay(account)));
        let kept = all.len().min(most);
        (0..kept).map(move |step| all[step * (all.len() - 1) / (kept - 1).max(1)])
    });
    [best].into_iter().chain(spanning)
}

/// The format's bounds on any score, and on that of the first of a row.
const WORST_SCORE: f32 = 60.0;
const WORST_BEST_SCORE: f32 = 12.0;
