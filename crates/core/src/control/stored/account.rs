//! An account as it is stored.
//!
//! Release 0.1.1 reads this format too, and knows no surges. So a surge is written as the account of
//! a workload that no service has, and a level of demand as a warm-up that has ended.

use serde::{Deserialize, Serialize};

use crate::control::demand::flow::Counts;
use crate::control::demand::surge::SurgeDetector;
use crate::control::estimator::prior::PriorOrigin;
use crate::control::forecaster::Forecaster;
use crate::control::forecaster::account::{Account, Surge, Tally, WarmUp};
use crate::tables::flows::Workload;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredAccount {
    pub(super) workload: Workload,
    origin: PriorOrigin,
    opened: f64,
    #[serde(rename = "trial")]
    warm_up: Option<StoredWarmUp>,
    reset_at: f64,
    measured: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct StoredWarmUp {
    rate: f64,
    due_since: Option<f64>,
    part: f64,
    ends: Option<f64>,
}

impl StoredAccount {
    pub(super) fn of(account: &Account, forecaster: &Forecaster) -> Self {
        let Account { workload, origin, opened, reset_at, measured, .. } = *account;
        let now = forecaster.now;
        let (workload, level) = match (&account.surge, forecaster.account_of(workload)) {
            (Some(surge), Some(usual)) => (Workload::surge_of(usual), surge.above.min(f64::MAX)),
            _ => (workload, account.detector.usual()),
        };
        let warm_up = match account.warm_up {
            Some(WarmUp { least_rate: rate, due_since, part }) => {
                StoredWarmUp { rate, due_since: due_since.map(|it| it - now), part, ends: None }
            }
            None => StoredWarmUp { rate: level, due_since: Some(0.0), part: ALL, ends: Some(0.0) },
        };
        Self {
            workload,
            origin,
            opened: opened - now,
            warm_up: Some(warm_up),
            reset_at: reset_at - now,
            measured,
        }
    }

    /// The one account of format 1.
    pub(super) fn of_all_services(opened: f64) -> Self {
        let (workload, origin) = (Workload::REST, PriorOrigin::Default);
        Self { workload, origin, opened, warm_up: None, reset_at: opened, measured: Some(1.0) }
    }

    /// `earlier` are the accounts before it.
    pub(super) fn is_sound(&self, earlier: &[Self]) -> bool {
        let is_warm_up = |it: StoredWarmUp| (0.0..=f64::MAX).contains(&it.rate) && it.part >= 0.0;
        let is_usual =
            |at: usize| earlier.get(at).is_some_and(|it| it.workload.usual_account().is_none());
        self.opened.is_finite()
            && self.reset_at.is_finite()
            && self.warm_up.is_none_or(is_warm_up)
            && self.workload.usual_account().is_none_or(is_usual)
    }

    /// Times count from `now`, and there has been no demand for `idle` seconds.
    pub(super) fn restored(&self, all: &[Self], now: f64, idle: f64) -> Account {
        let level = self.warm_up.filter(|it| it.part == ALL).map(|it| it.rate);
        let usual = self.workload.usual_account();
        let surge = usual.map(|_| Surge {
            above: level.filter(|&it| it < f64::MAX).unwrap_or(f64::INFINITY),
            viewers: Counts::default(),
            prior: None,
        });
        let warm_up = self.warm_up.filter(|it| it.ends.is_none()).map(|it| WarmUp {
            least_rate: it.rate,
            due_since: it.due_since.map(|since| now + since),
            part: it.part,
        });
        Account {
            workload: usual.map_or(self.workload, |at| all[at].workload),
            origin: self.origin,
            opened: now + self.opened,
            reset_at: now + self.reset_at,
            measured: self.measured,
            warm_up,
            detector: level
                .map_or_else(SurgeDetector::default, |it| SurgeDetector::resumed(it, idle)),
            surge,
            tally: Tally::default(),
            announced: None,
            gone_by: None,
            known_cost: None,
        }
    }
}

/// A part of demand that bounds nothing.
const ALL: f64 = 1e9;
