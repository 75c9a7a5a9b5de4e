//! Each limit's recent past, for the charts of the status page.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use serde::Serialize;
use ucdn::Status;

#[derive(Default)]
pub(super) struct UsageHistory(Mutex<Vec<LimitSeries>>);

/// One limit over the last ten minutes.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub(super) struct LimitSeries {
    /// The dCDN's name.
    dcdn: String,
    /// The limit's place in the dCDN's `limits` in the status.
    index: usize,
    /// Its id there.
    id: String,
    /// Oldest first.
    #[schema(value_type = Vec<HistoryPoint>)]
    points: VecDeque<HistoryPoint>,
}

#[derive(Clone, Copy, Serialize, utoipa::ToSchema)]
struct HistoryPoint {
    /// Seconds since the Unix epoch.
    time: u64,
    /// Null while it was unknown.
    usage: Option<f32>,
    /// Null while there was none.
    forecast: Option<f32>,
}

impl UsageHistory {
    pub(super) const STEP: Duration = Duration::from_secs(2);

    pub(super) fn series(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<LimitSeries> {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.iter().filter(|series| is_wanted(&series.dcdn)).cloned().collect()
    }

    pub(super) fn add(&self, status: &Status) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut before = std::mem::take(&mut *all);
        for dcdn in &status.dcdns {
            let mut own: Vec<LimitSeries> =
                before.extract_if(.., |series| series.dcdn == dcdn.name).collect();
            for (index, limit) in dcdn.limits.iter().enumerate().take(MOST_LIMITS) {
                let known = own.iter().position(|series| series.id == limit.id);
                let mut points = known.map(|at| own.remove(at).points).unwrap_or_default();
                if points.len() >= POINTS {
                    points.pop_front();
                }
                let (usage, forecast) =
                    (limit.usage.map(|it| it as f32), limit.forecast.map(|it| it as f32));
                points.push_back(HistoryPoint { time: status.time as u64, usage, forecast });
                all.push(LimitSeries {
                    dcdn: dcdn.name.clone(),
                    index,
                    id: limit.id.clone(),
                    points,
                });
            }
        }
    }
}

const POINTS: usize = 300;
const MOST_LIMITS: usize = 24;
