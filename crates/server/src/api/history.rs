//! Each limit's past, as a series.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use serde::Serialize;
use ucdn::Status;
use ucdn::internal::HistoryRow;

#[derive(Default)]
pub(super) struct UsageHistory(Mutex<Vec<LimitSeries>>);

/// One limit over time.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub(super) struct LimitSeries {
    /// The dCDN's name.
    dcdn: String,
    /// The limit's place in the dCDN's `limits` in the status; null once it is gone.
    index: Option<usize>,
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
    /// Null while there was none.
    hard: Option<f32>,
    /// The share of new viewers that it admitted.
    share: f32,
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
                let [usage, forecast] = [limit.usage, limit.forecast].map(|it| Some(it? as f32));
                let hard = limit.hard.map(|it| it as f32);
                let (time, share) = (status.time as u64, limit.share as f32);
                points.push_back(HistoryPoint { time, usage, forecast, hard, share });
                all.push(LimitSeries {
                    dcdn: dcdn.name.clone(),
                    index: Some(index),
                    id: limit.id.clone(),
                    points,
                });
            }
        }
    }
}

pub(super) fn coarse_series(
    rows: &[Arc<HistoryRow>],
    status: &Status,
    is_wanted: impl Fn(&str) -> bool,
) -> Vec<LimitSeries> {
    let mut all = BTreeMap::<(&str, &str), VecDeque<_>>::new();
    for row in rows {
        for it in row.limits.iter().filter(|it| is_wanted(&it.dcdn)) {
            let (time, usage, forecast, hard, share) =
                (row.time, it.usage, it.forecast, it.hard, it.share);
            all.entry((&it.dcdn, &it.id)).or_default().push_back(HistoryPoint {
                time,
                usage,
                forecast,
                hard,
                share,
            });
        }
    }
    let series = all.into_iter().map(|((dcdn, id), points)| {
        let limits = status.dcdns.iter().find(|it| it.name == dcdn).map(|it| &it.limits);
        let index = limits.and_then(|all| all.iter().position(|it| it.id == id));
        LimitSeries { dcdn: dcdn.to_owned(), index, id: id.to_owned(), points }
    });
    series.collect()
}

const POINTS: usize = 300;
const MOST_LIMITS: usize = 24;
