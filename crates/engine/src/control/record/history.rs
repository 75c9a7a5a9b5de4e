//! A week of usage and traffic: a row for each minute of the last day, and for each five before that.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use ucdn_core::{DcdnView, FALLBACK};

use crate::base::task::lock;

#[derive(Default)]
pub(crate) struct History(Mutex<Rows>);

#[derive(Default)]
struct Rows {
    by_time: BTreeMap<u64, Arc<HistoryRow>>,
    /// The time of the row that is being filled, and the totals when it was last added to.
    open: Option<(u64, Totals)>,
    /// The times of those that have changed and are complete.
    unsaved: Vec<u64>,
}

/// Decisions since the start, by dCDN and reason.
type Totals = BTreeMap<(String, String), u64>;

/// What happened in one or five minutes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HistoryRow {
    /// When they began, in seconds since the Unix epoch.
    pub time: u64,
    /// How long they are.
    pub seconds: u64,
    /// The fullest limits.
    pub limits: Vec<LimitPeak>,
    /// A dCDN or the fallback, a reason, and how many decisions.
    pub decisions: Vec<(String, String, u64)>,
}

/// The worst of one limit within a row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LimitPeak {
    /// The name of its dCDN.
    pub dcdn: Box<str>,
    /// As in status.
    pub id: Box<str>,
    /// The greatest.
    pub usage: Option<f32>,
    /// The greatest.
    pub forecast: Option<f32>,
    /// The greatest.
    pub hard: Option<f32>,
    /// The least.
    pub share: f32,
}

impl History {
    /// `time` is in seconds by the wall clock.
    pub(crate) fn add(&self, time: u64, dcdns: &[DcdnView], fallbacks: &BTreeMap<String, u64>) {
        let delegated =
            dcdns.iter().map(|it| ((it.name.clone(), "delegated".to_owned()), it.delegated));
        let others =
            fallbacks.iter().map(|(reason, count)| ((FALLBACK.to_owned(), reason.clone()), *count));
        let (totals, time) = (Totals::from_iter(delegated.chain(others)), time - time % MINUTE);
        let mut rows = lock(&self.0);
        let (last, before) =
            rows.open.replace((time, totals.clone())).unwrap_or((time, Totals::new()));
        let decisions = totals.into_iter().filter_map(|(key, total)| {
            let new = total.saturating_sub(before.get(&key).copied().unwrap_or(0));
            (new > 0).then_some((key.0, key.1, new))
        });
        let limits = dcdns.iter().flat_map(|dcdn| {
            dcdn.limits.iter().map(|it| LimitPeak {
                dcdn: dcdn.name.as_str().into(),
                id: it.id.chars().take(LONGEST_ID).collect(),
                usage: it.usage.map(|it| it as f32),
                forecast: it.forecast.map(|it| it as f32),
                hard: it.hard.map(|it| it as f32),
                share: it.share as f32,
            })
        });
        rows.absorb(HistoryRow {
            time,
            seconds: MINUTE,
            limits: limits.collect(),
            decisions: decisions.collect(),
        });
        if last != time {
            rows.unsaved.push(last);
            rows.unsaved.dedup();
            rows.coarsen(time);
        }
    }

    /// Oldest first.
    pub(crate) fn rows(&self) -> Vec<Arc<HistoryRow>> {
        lock(&self.0).by_time.values().cloned().collect()
    }

    /// The rows that have been completed since the last call; `at_stop`, the open one too.
    pub(crate) fn take_unsaved(&self, at_stop: bool) -> Vec<Arc<HistoryRow>> {
        let mut rows = lock(&self.0);
        let open = rows.open.as_ref().filter(|_| at_stop).map(|it| it.0);
        let times = std::mem::take(&mut rows.unsaved).into_iter().chain(open);
        times.filter_map(|time| rows.by_time.get(&time).cloned()).collect()
    }

    /// Takes the rows of an earlier process. Of two for one time, the later in the list counts.
    pub(crate) fn restore(&self, earlier: Vec<Arc<HistoryRow>>) {
        let mut rows = lock(&self.0);
        rows.unsaved.extend(earlier.iter().rev().take(LONGEST_HANDOVER).map(|it| it.time));
        rows.by_time.extend(earlier.into_iter().map(|it| (it.time, it)));
    }
}

impl Rows {
    fn absorb(&mut self, new: HistoryRow) {
        let row = Arc::make_mut(self.by_time.entry(new.time).or_default());
        (row.time, row.seconds) = (new.time, new.seconds.max(row.seconds));
        let mut limits = BTreeMap::<_, LimitPeak>::new();
        for limit in std::mem::take(&mut row.limits).into_iter().chain(new.limits) {
            let worse = |known: &mut LimitPeak| {
                let most = |a: Option<f32>, b| a.into_iter().chain(b).reduce(f32::max);
                (known.usage, known.forecast) =
                    (most(known.usage, limit.usage), most(known.forecast, limit.forecast));
                (known.hard, known.share) =
                    (most(known.hard, limit.hard), known.share.min(limit.share));
            };
            limits.entry((limit.dcdn.clone(), limit.id.clone())).and_modify(worse).or_insert(limit);
        }
        row.limits = limits.into_values().collect();
        if row.limits.len() > MOST_LIMITS {
            row.limits.sort_by(|a, b| b.fullness().total_cmp(&a.fullness()));
            row.limits.truncate(MOST_LIMITS);
        }
        row.limits.shrink_to_fit();
        for (dcdn, reason, count) in new.decisions {
            match row.decisions.iter_mut().find(|it| (&it.0, &it.1) == (&dcdn, &reason)) {
                Some(known) => known.2 += count,
                None => row.decisions.push((dcdn, reason, count)),
            }
        }
    }

    fn coarsen(&mut self, now: u64) {
        self.unsaved.retain(|time| time + DAY > now);
        // After the clock has been set back, the oldest by time need not be a week old.
        while self.by_time.len() > MOST_ROWS
            || self.by_time.first_key_value().is_some_and(|it| it.0 + WEEK < now)
        {
            self.by_time.pop_first();
        }
        let end = now.saturating_sub(DAY) / COARSE * COARSE;
        let fine = Vec::from_iter(self.by_time.extract_if(..end, |_, row| row.seconds < COARSE));
        for (time, row) in fine {
            self.absorb(HistoryRow {
                time: time - time % COARSE,
                seconds: COARSE,
                ..Arc::unwrap_or_clone(row)
            });
        }
    }
}

impl LimitPeak {
    fn fullness(&self) -> f32 {
        self.usage.unwrap_or(0.0) / self.hard.unwrap_or(0.0).max(1.0) + (1.0 - self.share)
    }
}

const MINUTE: u64 = 60;
const COARSE: u64 = 5 * MINUTE;
const DAY: u64 = 86_400;
const WEEK: u64 = 7 * DAY;
pub(crate) const MOST_ROWS: usize = 3500;
/// Rows. A replacement has found the earlier ones in the state folder.
const LONGEST_HANDOVER: usize = 60;
const MOST_LIMITS: usize = 64;
const LONGEST_ID: usize = 100;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_week_is_kept_with_every_decision_in_a_bounded_number_of_rows() {
        let (history, start) = (History::default(), 1_800_000_000);
        for minute in 0..9 * 1440 {
            history.add(
                start + 60 * minute,
                &[],
                &BTreeMap::from([("routed".to_owned(), 7 * (minute + 1))]),
            );
        }
        let rows = history.rows();
        let (first, last) = (&rows[0], &rows[rows.len() - 1]);
        assert!(
            (WEEK - COARSE..=WEEK).contains(&(last.time - first.time)) && rows.len() <= MOST_ROWS
        );
        assert_eq!([first.seconds, last.seconds], [300, 60]);
        assert!(rows.iter().all(|it| it.decisions[0].2 == 7 * it.seconds / 60));
    }
}
