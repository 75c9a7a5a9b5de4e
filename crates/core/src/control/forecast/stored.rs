//! A model as it is stored and shared: only the plausible hypotheses, since the others can be made
//! again from those.

use serde::{Deserialize, Serialize};

use super::bank::{Bank, MOST_DEFICIT, PLAUSIBLE_DEFICIT};
use super::guess::GUESSES;
use super::history::{History, Moment};
use super::hypothesis::Hypothesis;
use super::kernel::KERNEL_COUNT;
use super::member::Member;
use super::onset::Onset;
use super::trust::{Suspicion, Trust};
use super::{Account, Forecaster, LEAST_NOISE, MAX_ACCOUNTS, MOST_NOISE, Progress};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::control) struct Model {
    pub(super) accounts: Vec<Account>,
    pub(super) history: History,
    pub(super) learner: StoredBank,
    pub(super) trusted: StoredBank,
    pub(super) has_answered: bool,
    pub(super) suspicion: Option<Suspicion>,
    pub(super) progress: Progress,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredBank {
    /// For each account, hypotheses with the places of their guesses.
    pub(super) rows: Vec<Vec<(usize, Hypothesis)>>,
    pub(super) kernels: [usize; MAX_ACCOUNTS],
}

impl Model {
    /// The time up to which it has recorded admissions.
    pub(in crate::control) fn recorded_until(&self) -> f64 {
        self.history.live.at
    }

    /// For a model that was put aside while other routers went on admitting.
    pub(in crate::control) fn carry_on_until(&mut self, now: f64) {
        self.history.carry_on_until(now);
    }

    pub(in crate::control) fn is_sound(&self) -> bool {
        let accounts = self.accounts.len();
        (1..=MAX_ACCOUNTS).contains(&accounts)
            && self.history.is_sound(accounts)
            && self.learner.is_sound(accounts)
            && self.trusted.is_sound(accounts)
            && (LEAST_NOISE..=MOST_NOISE).contains(&self.progress.noise)
    }
}

impl Forecaster {
    pub(in crate::control) fn to_model(&self) -> Model {
        Model {
            accounts: self.accounts.clone(),
            history: self.history.without_trail(),
            learner: StoredBank::of(&self.learner),
            trusted: StoredBank::of(&self.trust.bank),
            has_answered: self.trust.has_answered,
            suspicion: self.trust.suspicion,
            progress: self.progress,
        }
    }

    /// The model must be sound.
    pub(in crate::control) fn from_model(model: Model, lag: f64) -> Self {
        let [learner, trusted] =
            [model.learner, model.trusted].map(|it| it.completed(&model.history.past, lag));
        Self {
            accounts: model.accounts,
            learner,
            trust: Trust::of(trusted, model.has_answered, model.suspicion),
            progress: model.progress,
            onset: Onset::Missed,
            ..Self::with(model.history)
        }
    }
}

impl StoredBank {
    fn of(bank: &Bank) -> Self {
        let rows = bank.rows.iter().map(|row| {
            let plausible = row.iter().enumerate().filter(|(_, it)| it.deficit < PLAUSIBLE_DEFICIT);
            plausible.map(|(at, hypothesis)| (at, hypothesis.clone())).collect()
        });
        Self { rows: rows.collect(), kernels: bank.kernels }
    }

    fn is_sound(&self, accounts: usize) -> bool {
        let is_sound = |(at, it): &(usize, Hypothesis)| {
            *at < GUESSES.len()
                && it.estimator.is_sound(accounts)
                && (0.0..PLAUSIBLE_DEFICIT).contains(&it.deficit)
                && it.surprise >= 0.0
        };
        self.rows.len() == accounts
            && self.rows.iter().all(|row| !row.is_empty() && row.iter().all(is_sound))
            && self.kernels.iter().all(|&kernel| kernel < KERNEL_COUNT)
    }

    fn completed(self, past: &Moment, lag: f64) -> Bank {
        let rows = self.rows.into_iter().enumerate().map(|(row, stored)| {
            let best = stored
                .iter()
                .fold(&stored[0], |a, b| if b.1.deficit < a.1.deficit { b } else { a });
            let leader = Member::of(&best.1, best.0, row, self.kernels);
            let set_aside = |guess| Hypothesis {
                deficit: MOST_DEFICIT / 2.0,
                ..leader.adapted(row, guess, past, lag)
            };
            let mut all: Vec<_> = GUESSES.iter().copied().map(set_aside).collect();
            stored.into_iter().for_each(|(at, hypothesis)| all[at] = hypothesis);
            all
        });
        Bank { rows: rows.collect(), kernels: self.kernels }
    }
}
