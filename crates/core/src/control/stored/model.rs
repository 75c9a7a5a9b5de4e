//! A model as it is stored, shared, and kept while its limit sleeps: about 5 kB for each account.
//!
//! This is stored format 2. It is written with `postcard`, which names no field, so any change to
//! a type in it is a new format. Times in it count from the model's own.

use serde::{Deserialize, Serialize};

use super::account::StoredAccount;
use super::bank::StoredBank;
use super::history::StoredHistory;
use crate::control::forecaster::Forecaster;
use crate::control::forecaster::account::Account;
use crate::control::renames::Renames;
use crate::control::source_health::{SourceHealth, Suspicion};
use crate::control::telemetry::screening::Screen;
use crate::control::tuning::TUNING;
use crate::tables::flows::{MAX_ACCOUNTS, Workload};

/// What has been learned about one limit.
#[derive(Debug)]
pub struct Model {
    recorded_until: f64,
    body: Body,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Body {
    pub(super) accounts: Vec<StoredAccount>,
    pub(super) history: StoredHistory,
    pub(super) learned: StoredBank,
    pub(super) checkpoint: StoredBank,
    pub(super) has_responded: bool,
    pub(super) suspicion: Option<Suspicion>,
    pub(super) noise: f64,
    pub(super) readings: u32,
    pub(super) learned_until: Option<f64>,
    pub(super) last_value: Option<f64>,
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
        Self::if_sound(recorded_until, postcard::from_bytes(bytes).ok()?)
    }

    pub(super) fn if_sound(recorded_until: f64, body: Body) -> Option<Self> {
        let (accounts, [least, _, most]) = (&body.accounts, TUNING.noise);
        let has_rest = accounts.iter().any(|it| it.workload == Workload::REST);
        let is_sound = (1..MAX_ACCOUNTS + usize::from(has_rest)).contains(&accounts.len())
            && (0.0..1e12).contains(&recorded_until)
            && accounts.iter().enumerate().all(|(at, it)| it.is_sound(&accounts[..at]))
            && body.history.is_sound(accounts.len())
            && body.learned.is_sound(accounts.len())
            && body.checkpoint.is_sound(accounts.len())
            && (least..=most).contains(&body.noise)
            && body.last_value.is_none_or(f64::is_finite)
            && body.learned_until.is_none_or(f64::is_finite);
        is_sound.then_some(Self { recorded_until, body })
    }

    pub(crate) fn of(forecaster: &Forecaster) -> Self {
        let Forecaster { accounts, screen, estimator, health, now, lag, .. } = forecaster;
        let present = estimator.last_present();
        let body = Body {
            accounts: accounts.iter().map(|it| StoredAccount::of(it, forecaster)).collect(),
            history: StoredHistory::of(estimator, *now, *lag),
            learned: StoredBank::of(&estimator.bank, &present),
            checkpoint: StoredBank::of(&health.checkpoint, &present),
            has_responded: health.has_responded,
            suspicion: health.suspicion(),
            noise: estimator.noise,
            readings: estimator.readings,
            learned_until: estimator.learned_until.map(|end| end - now),
            last_value: screen.last_value,
        };
        Self { recorded_until: *now, body }
    }

    /// Admissions are taken to have gone on at their last rate until `carried_until`. There has
    /// been no demand for `idle` seconds.
    pub(crate) fn restored(&self, carried_until: f64, idle: f64, lag: f64) -> Forecaster {
        let (now, body) = (self.recorded_until, &self.body);
        let mut forecaster =
            Forecaster::new(now + body.history.started, now.max(carried_until), lag);
        let Forecaster { accounts, estimator, .. } = &mut forecaster;
        for (at, stored) in body.accounts.iter().enumerate() {
            let mut history = body.history.restored(at, body.learned.best_kernel(at), now);
            let rate = history.between(now - lag / 2.0, now) / (lag / 2.0);
            history.add(now, carried_until, rate * (carried_until - now));
            let mut account = stored.restored(&body.accounts, now, idle);
            account
                .surge
                .iter_mut()
                .for_each(|it| it.viewers.admitted = history.between(f64::MIN, now));
            estimator.histories.push(history);
            accounts.push(account);
        }
        (estimator.noise, estimator.readings) = (body.noise, body.readings);
        estimator.learned_until = body.learned_until.map(|end| now + end);
        estimator.bank = body.learned.restored().completed(&estimator.last_present());
        forecaster.screen = Screen::resumed(body.last_value);
        forecaster.health =
            SourceHealth::resumed(body.checkpoint.restored(), body.has_responded, body.suspicion);
        forecaster
    }

    pub(crate) fn suspicion(&self) -> Option<Suspicion> {
        self.body.suspicion
    }

    /// How many readings have described admissions of ours.
    pub(crate) fn readings(&self) -> u32 {
        self.body.readings
    }

    /// `None` when no account has changed.
    pub(crate) fn renamed(&self, renames: &Renames) -> Option<Self> {
        let mut accounts = self.body.accounts.clone();
        renames.apply(accounts.iter_mut().map(|it| &mut it.workload)).then_some(())?;
        let mut copy = Self::from_bytes(self.recorded_until, &self.to_bytes())?;
        copy.body.accounts = accounts;
        Some(copy)
    }

    /// The account of each workload, with what one admission adds and for how many seconds.
    pub(crate) fn workloads(&self) -> impl Iterator<Item = (Account, (f64, f64))> {
        let Body { accounts, learned, checkpoint, suspicion, .. } = &self.body;
        let believed = if suspicion.is_some() { checkpoint } else { learned };
        let all = accounts
            .iter()
            .enumerate()
            .map(|(at, it)| (it.restored(accounts, 0.0, 0.0), believed.cost_and_stay(at)));
        all.filter(|(account, _)| account.surge.is_none())
    }
}
