//! Owns the quality estimator. An assessment goes through every viewer, which takes too long for the
//! control loop, so it has a thread of its own.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ucdn_core::{
    Cohort, CohortMap, DcdnId, GeoSource, OutsideScore, QualityEstimator, SharedReport,
};

use super::changes::QualityChanges;
use super::inbox::SharedEvidence;
use super::score::{QualityError, QualityScore};
use super::status::QualityStatus;
use crate::base::task::{Thread, lock};
use crate::base::watchdog::{Component, Watchdog};
use crate::base::{clock, log};
use crate::config::Config;
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::view::QualityFacts;

pub(crate) struct Assessor {
    control: ControlHandle,
    geo: Box<dyn Fn() -> Vec<GeoSource> + Send + Sync>,
    /// `None` while no service has `quality`.
    running: Mutex<Option<Running>>,
}

#[derive(Default)]
struct Running {
    estimator: QualityEstimator,
    /// That from which its cohorts were made.
    geo: Vec<GeoSource>,
    changes: QualityChanges,
    /// Those that were given to this router. It repeats them, for routers that join.
    own_scores: BTreeMap<(Cohort, DcdnId), OutsideScore>,
    assess_at: Duration,
    share_at: Duration,
    repeat_at: Duration,
}

impl Assessor {
    pub(crate) fn start(
        control: ControlHandle,
        geo: impl Fn() -> Vec<GeoSource> + Send + Sync + 'static,
        watchdog: &Watchdog,
    ) -> io::Result<(Arc<Self>, Thread)> {
        let assessor = Arc::new(Self { control, geo: Box::new(geo), running: Mutex::default() });
        let (own, heartbeat) = (assessor.clone(), watchdog.heartbeat(Component::Quality));
        let thread = Thread::spawn("ucdn-quality", move |stop| {
            while !stop.comes_within(own.take_turn()) {
                heartbeat.beat();
            }
        })?;
        Ok((assessor, thread))
    }

    /// The next snapshot has what follows from them.
    pub(crate) fn take_scores(&self, scores: &[QualityScore]) -> Result<(), QualityError> {
        let outcome = self.with_estimator(|running, control, config| {
            running.take_scores(scores, control, config)
        });
        self.control.ask_and_wait(Event::Show);
        outcome.unwrap_or(Err(QualityError::Off))
    }

    /// Returns the time until the next. After a panic it starts anew, or its last demotions would stand for good.
    fn take_turn(&self) -> Duration {
        let turn = catch_unwind(AssertUnwindSafe(|| self.with_estimator(Running::take_turn)));
        if turn.is_err() {
            log::warn(None, "internal error: all evidence of quality is forgotten");
            *lock(&self.running) = None;
            self.control.send(Event::Quality(None));
        }
        if matches!(turn, Ok(Some(()))) { PAUSE } else { IDLE_PAUSE }
    }

    /// Brings it in line with the configuration and the geo data first.
    fn with_estimator<T>(
        &self,
        work: impl FnOnce(&mut Running, &ControlHandle, &Config) -> T,
    ) -> Option<T> {
        let mut running = lock(&self.running);
        let config = self.control.snapshot().config.clone();
        if !config.settings().quality.is_on() {
            running.take().into_iter().for_each(|_| self.control.send(Event::Quality(None)));
            return None;
        }
        let (running, geo) = (running.get_or_insert_default(), (self.geo)());
        let tables =
            |all: &[GeoSource]| Vec::from_iter(all.iter().map(|it| Arc::as_ptr(&it.table)));
        if tables(&geo) != tables(&running.geo) {
            running.estimator.set_cohorts(CohortMap::new(&geo).into());
            running.geo = geo;
        }
        running
            .estimator
            .set_sufficient_throughput(config.settings().quality.sufficient_throughput);
        Some(work(running, &self.control, &config))
    }
}

impl Running {
    fn take_turn(&mut self, control: &ControlHandle, config: &Config) {
        let (inbox, now) = (control.quality_inbox(), clock::now());
        inbox.drain(|report| self.estimator.report(report, now));
        let SharedEvidence { reports, scores } = std::mem::take(&mut *lock(&inbox.from_fleet));
        reports.iter().for_each(|it| self.estimator.merge(it, now));
        scores.into_iter().for_each(|it| self.merge_score(it));
        if now >= self.share_at {
            self.share_at = now + Duration::from_secs(1);
            self.share(control, now);
        }
        if now >= self.assess_at {
            self.assess(control, config);
        }
    }

    fn take_scores(
        &mut self,
        scores: &[QualityScore],
        control: &ControlHandle,
        config: &Config,
    ) -> Result<(), QualityError> {
        let (cohorts, now) = (self.estimator.view().cohort_map(), clock::now());
        let scores = scores.iter().map(|it| it.checked(config.settings(), cohorts, now));
        let scores = scores.collect::<Result<Vec<_>, _>>()?;
        self.estimator.add_scores(&scores).then_some(()).ok_or(QualityError::TooMany)?;
        self.own_scores.extend(scores.iter().map(|it| ((it.cohort, it.dcdn), *it)));
        if config.settings().fleet.is_some() {
            lock(&control.quality_inbox().to_fleet)
                .add(SharedEvidence { reports: Vec::new(), scores });
        }
        self.assess(control, config);
        Ok(())
    }

    /// One of ours that another router has replaced is not repeated, or it would come back when that one ends.
    fn merge_score(&mut self, score: OutsideScore) {
        let key = (score.cohort, score.dcdn);
        if self.own_scores.get(&key).is_some_and(|own| own.given_at < score.given_at) {
            self.own_scores.remove(&key);
        }
        self.estimator.add_scores(&[score]);
    }

    fn share(&mut self, control: &ControlHandle, now: Duration) {
        self.own_scores.retain(|_, it| it.until > now.as_secs_f64());
        let Some(fleet) = control.last_view().facts.fleet else { return };
        let most = SharedReport::MOST_PER_SECOND / fleet.routers.max(1) as usize;
        let mut evidence =
            SharedEvidence { reports: self.estimator.take_unshared(most), scores: Vec::new() };
        if now >= self.repeat_at {
            self.repeat_at = now + REPEAT_INTERVAL;
            evidence.scores.extend(self.own_scores.values());
        }
        lock(&control.quality_inbox().to_fleet).add(evidence);
    }

    fn assess(&mut self, control: &ControlHandle, config: &Config) {
        let (settings, now) = (config.settings(), clock::now());
        let names = || settings.dcdns.iter().map(|(policy, _)| &*policy.name);
        self.assess_at = now + QualityEstimator::INTERVAL;
        self.estimator.set_dcdns(names());
        let steering = Arc::new(self.estimator.assess(now));
        let (view, mode) = (self.estimator.view().clone(), settings.quality.mode);
        let status = QualityStatus::of(&view, mode, names(), control.quality_inbox().results());
        self.changes.follow(&view, mode, control.events());
        control.send(Event::Quality(Some(Arc::new(QualityFacts { steering, view, status }))));
    }
}

const PAUSE: Duration = Duration::from_millis(50);
const IDLE_PAUSE: Duration = Duration::from_millis(250);
const REPEAT_INTERVAL: Duration = Duration::from_secs(10);
