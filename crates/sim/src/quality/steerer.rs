//! Runs one rule: takes in reports, and says what each router steers by.

use std::sync::Arc;
use std::time::Duration;

use ucdn_core::{
    Cohort, CohortMap, DcdnId, Demotion, QualityEstimator, QualitySteering, SharedReport,
    ViewerReport,
};

use super::rules::{Bandit, QualityRule};
use crate::Scenario;

pub(super) struct Steerer {
    method: Method,
    cohorts: Arc<CohortMap>,
    dcdns: Vec<DcdnId>,
}

enum Method {
    Static,
    Bandit(Bandit),
    Oracle,
    /// One for each router.
    Estimators(Vec<QualityEstimator>),
}

/// A report as each rule takes it.
pub(super) struct Told {
    pub(super) report: ViewerReport,
    pub(super) router: usize,
    pub(super) cohort: Cohort,
    pub(super) dcdn: usize,
    pub(super) throughput: f64,
}

impl Steerer {
    pub(super) fn new(rule: QualityRule, scenario: &Scenario, cohorts: Arc<CohortMap>) -> Self {
        let names = || scenario.dcdns.iter().map(|it| &*it.name);
        let estimator = |_| {
            let mut estimator = QualityEstimator::default();
            estimator.set_dcdns(names());
            estimator.set_cohorts(cohorts.clone());
            estimator
        };
        let method = match rule {
            QualityRule::Static => Method::Static,
            QualityRule::BestAverage => Method::Bandit(Bandit::best_average(scenario.dcdns.len())),
            QualityRule::Ucb => Method::Bandit(Bandit::ucb(scenario.dcdns.len())),
            QualityRule::Oracle => Method::Oracle,
            QualityRule::Steer => {
                Method::Estimators((0..scenario.routers.count).map(estimator).collect())
            }
        };
        Self { method, cohorts, dcdns: names().map(DcdnId::of).collect() }
    }

    /// Whether a viewer who has been moved is left alone for a while.
    pub(super) fn lets_viewers_dwell(&self) -> bool {
        !matches!(self.method, Method::Oracle)
    }

    pub(super) fn take(&mut self, told: Told, now: f64) {
        match &mut self.method {
            Method::Static | Method::Oracle => {}
            Method::Bandit(bandit) => bandit.report(told.cohort, told.dcdn, told.throughput),
            Method::Estimators(all) => {
                _ = all[told.router].report(told.report, Duration::from_secs_f64(now))
            }
        }
    }

    /// A second's worth of reports goes from each router to the others.
    pub(super) fn share(&mut self, now: Duration) {
        let Method::Estimators(all) = &mut self.method else { return };
        let most = SharedReport::MOST_PER_SECOND / all.len();
        for from in 0..all.len() {
            let reports = all[from].take_unshared(most);
            for (_, other) in all.iter_mut().enumerate().filter(|(at, _)| *at != from) {
                reports.iter().for_each(|it| other.merge(it, now));
            }
        }
    }

    /// One for each router, or one for all; none if nothing is due. `truth` has each cohort's factors by dCDN.
    pub(super) fn assess<'a>(
        &mut self,
        now: Duration,
        truth: impl Iterator<Item = (Cohort, &'a [f64])>,
    ) -> Vec<QualitySteering> {
        let interval = QualityEstimator::INTERVAL.as_secs();
        let mut steering = QualitySteering::new(self.cohorts.clone());
        let mut demote = |cohort, is_worse: &dyn Fn(usize) -> bool, keeps, stays| {
            let worse = self.dcdns.iter().enumerate().filter(|(at, _)| is_worse(*at));
            let demotion = |(_, &dcdn)| Demotion { dcdn, keeps, stays, is_degraded: true };
            steering.set(cohort, worse.map(demotion).collect());
        };
        match &mut self.method {
            Method::Oracle => {
                for (cohort, factors) in truth {
                    let best = factors.iter().copied().fold(0.0, f64::max);
                    demote(cohort, &|at| factors[at] < ORACLE_MARGIN * best, 0.0, 0.0);
                }
            }
            _ if !now.as_secs().is_multiple_of(interval) => return Vec::new(),
            Method::Static => return Vec::new(),
            Method::Bandit(bandit) => {
                for (cohort, best) in bandit.choose(interval as f64) {
                    demote(cohort, &|at| at != best, bandit.tuning.explored, 1.0);
                }
            }
            Method::Estimators(all) => return all.iter_mut().map(|it| it.assess(now)).collect(),
        }
        vec![steering]
    }
}

/// The oracle leaves a dCDN alone that is so nearly the best.
const ORACLE_MARGIN: f64 = 0.98;
