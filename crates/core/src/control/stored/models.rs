//! Keeps the stored form of each limit's model up to date, and restores models from it.

use std::cell::LazyCell;
use std::sync::Arc;
use std::time::Duration;

use super::model::Model;
use super::state::{ConfirmedRate, LearnedRates, LearnedState, StoredModel};
use crate::control::fleet::FleetPart;
use crate::control::forecaster::Forecaster;
use crate::control::limit::LimitControl;
use crate::control::predictor::Predictor;
use crate::control::renames::Renames;
use crate::control::schedule::scheduler::ALWAYS_AWAKE;
use crate::control::{ControlView, Controller};

impl ControlView {
    /// The key of every limit, and its model as it was last [kept](Controller::store_models).
    pub fn models(&self) -> impl Iterator<Item = (&Arc<str>, Option<&Arc<Model>>)> {
        self.limits().map(|(spec, limit)| (&spec.key, limit.model.as_ref()))
    }

    /// The key of every limit that could use a model and has none, and whether it is in a hurry.
    pub fn wanted_models(&self) -> impl Iterator<Item = (&Arc<str>, bool)> {
        let wanting = self.limits().filter(|(_, limit)| limit.wants_model);
        wanting.map(|(spec, limit)| (&spec.key, limit.is_joining))
    }

    /// What goes with the models.
    pub fn notes(&self) -> LearnedRates {
        let until = (self.now / 60.0).floor() * 60.0;
        let confirmed = self.limits().filter_map(|(spec, limit)| {
            Some((spec.key.clone(), ConfirmedRate { rate: limit.confirmed_rate?, until }))
        });
        LearnedRates {
            confirmed: confirmed.collect(),
            viewers_per_answer: self.viewers_per_answer.clone(),
        }
    }
}

impl Controller {
    /// Brings up to date the stored form of some of the models that have changed. Call it with
    /// each tick. The more models are awake, the longer each waits.
    pub fn store_models(&mut self) {
        let (now, pause) = (self.recorded_at, (self.awake() as f64 / 5.0).clamp(1.0, 20.0));
        let mut left = STORED_PER_TICK;
        for dcdn in &mut self.dcdns {
            for at in dcdn.active_set.due() {
                if left > 0 && dcdn.limits[at].is_due_to_store(now, pause) {
                    dcdn.limits[at].isolated(now, |it| it.store(now));
                    dcdn.active_set.forget_summary(at);
                    left -= 1;
                }
            }
        }
    }

    /// The same for all, before the end of a run.
    pub fn store_all_models(&mut self) {
        let now = self.recorded_at;
        for dcdn in &mut self.dcdns {
            dcdn.limits.iter_mut().for_each(|limit| _ = limit.isolated(now, |it| it.store(now)));
            dcdn.activate();
        }
    }

    /// All that has been learned until now.
    pub fn learned(&mut self) -> LearnedState {
        self.store_all_models();
        let running_at = Duration::from_secs_f64(self.recorded_at);
        let view = self.view(running_at);
        let models = view.models().filter_map(|(key, model)| Some((key.clone(), model?.clone())));
        LearnedState { models: models.collect(), notes: view.notes(), running_at }
    }

    /// Moves models out of `learned` into the limits that have learned nothing themselves.
    pub fn restore(&mut self, learned: &mut LearnedState, now: Duration) {
        let (now, mut awake, notes) = (now.as_secs_f64(), self.awake(), &mut learned.notes);
        let services = self.tables().services.clone();
        let renames = LazyCell::new(|| Renames::between(&[], &services));
        for (workload, viewers) in notes.viewers_per_answer.drain(..) {
            self.sampler.remembered.entry(renames.of(workload)).or_insert(viewers.clamp(1.0, 1e6));
        }
        let mut claimed = Vec::new();
        for dcdn in &mut self.dcdns {
            for (at, limit) in dcdn.limits.iter_mut().enumerate() {
                let context = dcdn.inputs.context(at, now);
                let (key, lag) = (&context.spec.key, context.lag());
                let confirmed =
                    notes.confirmed.get(key).filter(|it| now - it.until < CONFIRMED_LIFE);
                limit.confirmed.rate =
                    limit.confirmed.rate.or(confirmed.map(|it| it.rate.max(0.0)));
                // A model from a clock far ahead of ours would ignore our admissions.
                let model = learned.models.get(key).filter(|it| it.recorded_until() <= now + 5.0);
                if confirmed.is_some() || model.is_some() {
                    dcdn.is_outdated = true;
                    dcdn.active_set.activate(at);
                    claimed.push(key.clone());
                }
                let Some(model) = model.filter(|_| !limit.has_learned()).cloned() else { continue };
                let is_alone = limit.fleet == FleetPart::ALONE;
                let carried_until =
                    if is_alone { learned.running_at.as_secs_f64().min(now) } else { now };
                (limit.predictor, limit.stored) =
                    (None, Some(StoredModel { model, at: now, carried_until }));
                limit.follow_renames(&renames);
                if awake < ALWAYS_AWAKE {
                    limit.isolated(now, |it| it.wake(now, lag));
                    limit.stored = limit.stored.take().filter(|_| limit.has_learned());
                    (limit.schedule.has_turn, awake) = (true, awake + 1);
                }
            }
        }
        for key in claimed {
            learned.models.remove(&key);
            notes.confirmed.remove(&key);
        }
    }
}

impl LimitControl {
    pub(crate) fn has_learned(&self) -> bool {
        self.forecaster().map_or(self.stored.is_some(), Forecaster::has_learned)
    }

    /// Keeps only the stored form of its model. One that has learned nothing starts anew.
    pub(crate) fn sleep(&mut self, now: f64) {
        self.store(now);
        (self.predictor, self.since) = (None, Some(now));
    }

    pub(crate) fn wake(&mut self, now: f64, lag: f64) {
        if let (None, Some(stored)) = (&self.predictor, &self.stored) {
            let forecaster = stored.model.restored(stored.carried_until, now - stored.at, lag);
            self.predictor = Some(Box::new(Predictor::new(forecaster)));
        }
    }

    /// Once requests have stopped, readings teach less and less, so the pauses double.
    fn is_due_to_store(&self, now: f64, pause: f64) -> bool {
        let Some(forecaster) = self.forecaster().filter(|it| it.has_learned()) else {
            return false;
        };
        let Some(stored) = &self.stored else { return true };
        let quiet_before = stored.at - self.schedule.asked_at;
        let is_due = match quiet_before < pause {
            true => now - stored.at >= pause,
            false => {
                now - stored.at >= quiet_before + QUIET_PAUSE
                    && forecaster.estimator.readings != stored.model.readings()
            }
        };
        is_due || forecaster.health.suspicion() != stored.model.suspicion()
    }

    fn store(&mut self, now: f64) {
        if let Some(learned) = self.forecaster().filter(|it| it.has_learned()) {
            self.stored = Some(StoredModel {
                model: Arc::new(Model::of(learned)),
                at: now,
                carried_until: 0.0,
            });
        }
    }
}

/// Seconds for which a confirmed rate outlives the router that held it.
const CONFIRMED_LIFE: f64 = 3600.0;
const QUIET_PAUSE: f64 = 60.0;
const STORED_PER_TICK: usize = 50;
