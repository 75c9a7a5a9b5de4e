//! A model as it is stored, shared, and kept while its limit sleeps: about 5 kB for each account.
//!
//! This is stored format 2. It is written with `postcard`, which names no field, so any change to
//! a type in it is a new format. Times in it count from the model's own.

use serde::{Deserialize, Serialize};

use super::history::{History, StoredHistory};
use super::onset::Onset;
use super::stored_bank::StoredBank;
use super::trust::{Suspicion, Trust};
use super::{Account, Forecaster, LEAST_NOISE, MAX_ACCOUNTS, MOST_NOISE, Progress};
use crate::control::renames::Renames;

/// What has been learned about one limit.
#[derive(Debug)]
pub struct Model {
    recorded_until: f64,
    body: Body,
}

#[derive(Debug, Serialize, Deserialize)]
struct Body {
    accounts: Vec<Account>,
    history: StoredHistory,
    learner: StoredBank,
    trusted: StoredBank,
    has_answered: bool,
    suspicion: Option<Suspicion>,
    progress: Progress,
}

impl Model {
    /// The seconds up to which it has recorded admissions.
    pub fn recorded_until(&self) -> f64 {
        self.recorded_until
    }

    /// All but [`recorded_until`](Self::recorded_until).
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_allocvec(&self.body).unwrap_or_default()
    }

    /// `None` unless they are a whole and sound model.
    pub fn from_bytes(recorded_until: f64, bytes: &[u8]) -> Option<Self> {
        Self { recorded_until, body: postcard::from_bytes(bytes).ok()? }.if_sound()
    }

    pub(super) fn new(
        accounts: &[Account],
        history: &History,
        [learner, trusted]: [StoredBank; 2],
        trust: &Trust,
        progress: Progress,
    ) -> Self {
        let recorded_until = history.live.at;
        let body = Body {
            accounts: accounts.iter().map(|it| it.later_by(-recorded_until)).collect(),
            history: history.stored(),
            learner,
            trusted,
            has_answered: trust.has_answered,
            suspicion: trust.suspicion,
            progress: progress.later_by(-recorded_until),
        };
        Self { recorded_until, body }
    }

    pub(super) fn if_sound(self) -> Option<Self> {
        let Body { accounts, history, learner, trusted, progress, .. } = &self.body;
        let is_sound = (1..=MAX_ACCOUNTS).contains(&accounts.len())
            && (0.0..1e12).contains(&self.recorded_until)
            && accounts.iter().all(Account::is_sound)
            && history.is_sound(accounts.len())
            && learner.is_sound(accounts.len())
            && trusted.is_sound(accounts.len())
            && (LEAST_NOISE..=MOST_NOISE).contains(&progress.noise)
            && progress.last_value.is_none_or(f64::is_finite)
            && progress.last_window_end.is_none_or(f64::is_finite);
        is_sound.then_some(self)
    }

    pub(in crate::control) fn suspicion(&self) -> Option<Suspicion> {
        self.body.suspicion
    }

    /// `None` when no account has changed.
    pub(in crate::control) fn renamed(&self, renames: &Renames) -> Option<Self> {
        let mut accounts = self.body.accounts.clone();
        renames.apply(accounts.iter_mut().map(|it| &mut it.workload)).then_some(())?;
        let mut copy = Self::from_bytes(self.recorded_until, &self.to_bytes())?;
        copy.body.accounts = accounts;
        Some(copy)
    }

    /// Each account, with what one admission adds and for how many seconds.
    pub(in crate::control) fn accounts(&self) -> impl Iterator<Item = (&Account, (f64, f64))> {
        let Body { accounts, learner, trusted, suspicion, .. } = &self.body;
        let believed = if suspicion.is_some() { trusted } else { learner };
        accounts.iter().enumerate().map(|(at, account)| (account, believed.cost_and_stay(at)))
    }
}

impl Forecaster {
    pub(in crate::control) fn follow_renames(&mut self, renames: &Renames) {
        renames.apply(self.accounts.iter_mut().map(|it| &mut it.workload));
    }

    pub(in crate::control) fn to_model(&self) -> Model {
        let banks = [&self.learner, &self.trust.bank].map(StoredBank::of);
        Model::new(&self.accounts, &self.history, banks, &self.trust, self.progress)
    }

    /// Admissions are taken to have gone on at their last rate until `carried_until`.
    pub(in crate::control) fn from_model(model: &Model, carried_until: f64, lag: f64) -> Self {
        let Model { recorded_until, body } = model;
        let mut history = body.history.restored(*recorded_until);
        history.carry_on_until(carried_until);
        let [learner, trusted] =
            [&body.learner, &body.trusted].map(|it| it.completed(&history.past, lag));
        Self {
            accounts: body.accounts.iter().map(|it| it.later_by(*recorded_until)).collect(),
            learner,
            trust: Trust::of(trusted, body.has_answered, body.suspicion),
            progress: body.progress.later_by(*recorded_until),
            onset: Onset::Missed,
            ..Self::with(history)
        }
    }

    /// Whether readings have taught it nothing about admissions since a model was made of it.
    pub(in crate::control) fn knows_no_more_than(&self, model: &Model) -> bool {
        self.progress.lessons == model.body.progress.lessons
    }
}

impl Progress {
    fn later_by(self, seconds: f64) -> Self {
        Self { last_window_end: self.last_window_end.map(|end| end + seconds), ..self }
    }
}
