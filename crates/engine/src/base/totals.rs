//! Turns running totals into a rate, whatever kind of source they come from.
//!
//! A rate is taken between two *changes* of a total, and held until the next. So a total that is
//! refreshed less often than it is polled gives its true rate, and 0 only after a long stillness.

use std::collections::{HashMap, VecDeque};

/// The series that add up to one metric.
#[derive(Default)]
pub(crate) struct Totals {
    series: HashMap<u64, CounterSeries>,
    /// The first and the latest poll.
    polls: Option<(f64, f64)>,
}

/// One series at one poll. Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Total {
    pub(crate) series: u64,
    pub(crate) value: f64,
    pub(crate) at: f64,
}

/// Why a poll gives no reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoRate {
    /// It has yet to change often enough.
    TooEarly,
    Fell,
}

struct CounterSeries {
    /// Its value, and when that was first seen.
    last: Total,
    seen_at: f64,
    /// The time between its last two samples.
    step: f64,
    /// When we last had it in a poll, by our own clock.
    polled_at: f64,
    /// Whether `last` is a change, and not merely where we came in.
    is_anchored: bool,
    is_newcomer: bool,
    has_waited: bool,
    /// It has fallen, which need not have been at a refresh, so its next step cannot be timed.
    is_out_of_step: bool,
    rate: Option<f64>,
    /// Between its latest changes, and whether a poll came within each.
    gaps: VecDeque<(f64, bool)>,
    /// Where it stood before it fell, in case it comes back there.
    before_fall: Option<Total>,
    has_dipped: bool,
}

impl Totals {
    /// The rate per second. `period` is how often the source is said to have news, if it is.
    pub(crate) fn rate(
        &mut self,
        totals: impl Iterator<Item = Total>,
        now: f64,
        interval: f64,
        period: f64,
    ) -> Result<f64, NoRate> {
        let (first, latest) = self.polls.unwrap_or((now, now));
        self.polls = Some((first, now));
        for total in totals {
            let series = self
                .series
                .entry(total.series)
                .or_insert_with(|| CounterSeries::new(total, now > first));
            series.take(total);
            series.polled_at = now;
        }
        let patience = IdleTimeout { interval: interval.max(now - latest), period };
        self.series.retain(|_, it| now - it.polled_at <= patience.of(it));
        self.series.values_mut().for_each(|it| it.note_stillness(patience));

        let present = || self.series.values().filter(|it| it.polled_at == now);
        let is_live = present()
            .any(|it| it.gaps.back().is_some_and(|(_, has_waited)| !has_waited) && !it.has_waited);
        let is_starting = now - first < 2.0 * patience.at_first();
        if present().any(|it| it.has_dipped) {
            return Err(NoRate::Fell);
        }
        // One that has moved only once may have more to tell than one that lies idle.
        if is_starting
            && present().any(|it| {
                it.rate.is_none()
                    && ((it.is_anchored && !(is_live && it.is_newcomer))
                        || (!is_live
                            && self
                                .series
                                .values()
                                .all(|it| it.rate.is_none_or(|rate| rate == 0.0))))
            })
        {
            return Err(NoRate::TooEarly);
        }
        // One that has just gone still counts, while whatever replaces it has no rate yet.
        let has_newcomer = present().any(|it| it.is_anchored && it.rate.is_none());
        let counted = self.series.values().filter(|it| {
            let gap = it.recent_gaps().reduce(f64::min).filter(|_| has_newcomer);
            now - it.polled_at <= 1.5 * gap.unwrap_or(0.0).max(patience.interval)
        });
        counted.filter_map(|it| it.rate).reduce(|a, b| a + b).ok_or(NoRate::TooEarly)
    }
}

/// For how long a total may stand still before that means no traffic.
#[derive(Clone, Copy)]
struct IdleTimeout {
    interval: f64,
    period: f64,
}

impl IdleTimeout {
    fn at_first(self) -> f64 {
        (15.0 * self.interval)
            .min(130.0)
            .max(2.0 * self.interval)
            .max(self.period + 2.0 * self.interval)
    }

    fn of(self, series: &CounterSeries) -> f64 {
        self.at_first().max(
            (2.5 * series.recent_gaps().fold(0.0, f64::max))
                .min(LONGEST_HOLD.max(2.5 * self.period)),
        )
    }
}

impl CounterSeries {
    fn new(total: Total, is_newcomer: bool) -> Self {
        Self {
            last: total,
            seen_at: total.at,
            step: 0.0,
            polled_at: 0.0,
            is_anchored: is_newcomer,
            is_newcomer,
            has_waited: false,
            is_out_of_step: false,
            rate: None,
            gaps: VecDeque::new(),
            before_fall: None,
            has_dipped: false,
        }
    }

    fn take(&mut self, total: Total) {
        // The same sample again gives the same rate, which the controller knows by its timestamp.
        if total.at <= self.seen_at {
            return;
        }
        (self.step, self.seen_at, self.has_dipped) = (total.at - self.seen_at, total.at, false);
        if total.value == self.last.value {
            // What looked like a first interval was a step that happened to fall within it.
            if self.gaps.is_empty() && self.rate.is_some_and(|rate| rate > 0.0) {
                self.rate = None;
            }
            self.rate = self.rate.or((total.value == 0.0).then_some(0.0));
            self.has_waited = true;
            return;
        }
        let (last, has_waited) =
            (std::mem::replace(&mut self.last, total), std::mem::take(&mut self.has_waited));
        let gap = total.at - last.at;
        if total.value < last.value {
            self.is_anchored = true;
            self.is_out_of_step =
                has_waited || self.gaps.iter().rev().take(4).any(|(_, has_waited)| *has_waited);
            return self.fall(last, gap);
        }
        if std::mem::take(&mut self.is_out_of_step) {
            return;
        }
        if std::mem::replace(&mut self.is_anchored, true) {
            self.gaps.push_back((gap, has_waited));
            self.gaps.drain(..self.gaps.len().saturating_sub(GAPS));
        } else if has_waited {
            // Nothing says over how long this step was gathered.
            self.rate = None;
            return;
        }
        let growth = total.value - last.value;
        let on_return = self
            .before_fall
            .take_if(|it| total.value >= it.value)
            .map(|it| (total.value - it.value) / (total.at - it.at));
        let rates =
            [Some(growth / gap), self.refresh_period().map(|period| growth / period), on_return];
        let expected = self.rate.unwrap_or(0.0);
        self.rate = rates
            .into_iter()
            .flatten()
            .min_by(|a, b| (a - expected).abs().total_cmp(&(b - expected).abs()));
    }

    /// A reset loses what was counted before it, so the new total is only a floor. Any other fall
    /// says nothing at all.
    fn fall(&mut self, last: Total, gap: f64) {
        self.before_fall = self
            .before_fall
            .filter(|it| it.value > last.value && last.at - it.at < GAPS as f64 * gap)
            .or(Some(last));
        let floor = self.last.value / gap;
        match self.rate {
            Some(rate) if floor <= 2.0 * rate && self.last.value < last.value / 2.0 => {
                self.rate = Some(rate.max(floor))
            }
            _ => self.has_dipped = true,
        }
    }

    /// The time between refreshes, if they are regular. Polls time any one of them only roughly.
    fn refresh_period(&self) -> Option<f64> {
        let latest = self.gaps.back()?.0;
        let alike = || {
            self.gaps.iter().rev().take_while(|(gap, _)| (gap - latest).abs() <= 1.5 * self.step)
        };
        let mean = alike().map(|(gap, _)| gap).sum::<f64>() / alike().count() as f64;
        alike().any(|(_, has_waited)| *has_waited).then_some(mean)
    }

    fn recent_gaps(&self) -> impl Iterator<Item = f64> {
        self.gaps.iter().rev().take(4).map(|(gap, _)| *gap)
    }

    fn note_stillness(&mut self, patience: IdleTimeout) {
        if self.seen_at - self.last.at > patience.of(self) {
            self.rate = Some(0.0);
        }
    }
}

const GAPS: usize = 16;
/// Seconds.
const LONGEST_HOLD: f64 = 900.0;

#[cfg(test)]
mod tests {
    use super::*;

    /// Each poll is ten seconds after the last; NaN is a series that is not there.
    fn rates<const N: usize>(polls: &[[f64; N]]) -> Vec<Option<f64>> {
        let mut totals = Totals::default();
        let rate = |(poll, at): (&[f64; N], u32)| {
            let at = f64::from(10 * at);
            let present = poll.iter().zip(0..).filter(|(value, _)| !value.is_nan());
            totals
                .rate(present.map(|(&value, series)| Total { series, value, at }), at, 10.0, 0.0)
                .ok()
        };
        polls.iter().zip(1..).map(rate).collect()
    }

    #[test]
    fn a_reset_gives_neither_a_dip_nor_a_spike() {
        let polls = [[5000.0, 100.0], [6000.0, 200.0], [50.0, 400.0], [550.0, 600.0]];
        assert_eq!(rates(&polls), [None, Some(110.0), Some(120.0), Some(70.0)]);
    }

    #[test]
    fn a_dip_is_no_reading_and_neither_is_the_way_back_a_spike() {
        let polls = [1e9, 1e9 + 100.0, 1e9 + 99.0, 1e9 + 199.0, 5e8, 1e9 + 399.0, 0.0, 1e9 + 599.0]
            .map(|it| [it]);
        let ten = Some(10.0);
        assert_eq!(rates(&polls), [None, ten, None, ten, None, ten, ten, ten]);
    }

    #[test]
    fn a_total_that_steps_gives_its_rate_throughout_and_0_only_after_a_long_stillness() {
        for phase in 0..5 {
            let polls = Vec::from_iter(
                (phase..60).map(|poll| [1e6 + 90_000.0 * f64::from(poll.min(36) / 6)]),
            );
            let mut rates = rates(&polls);
            assert!(rates[37 - phase as usize..][..12].iter().all(|rate| *rate == Some(1500.0)));
            rates.dedup();
            assert_eq!(rates, [None, Some(1500.0), Some(0.0)]);
        }
    }

    #[test]
    fn series_may_come_go_and_lie_idle() {
        let none = f64::NAN;
        let polls = [
            [100.0, 100.0, none, 7.0],
            [200.0, 200.0, none, 7.0],
            [300.0, none, none, 7.0],
            [400.0, 400.0, none, 7.0],
            [500.0, none, 9e6, 7.0],
            [600.0, none, 9e6 + 100.0, 7.0],
        ];
        assert_eq!(rates(&polls)[1..], [Some(20.0); 5]);
    }

    #[test]
    fn for_any_refresh_period_poll_interval_dip_and_reset_the_mean_is_the_true_rate() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (interval, period) = (0.5 * 120f64.powf(rng.f64()), 0.05 * 6000f64.powf(rng.f64()));
            let (mut totals, mut now, mut offset) = (Totals::default(), 1000.0 * rng.f64(), 1e9);
            let (start, span, mut rates) = (now, 200.0 * interval.max(period), Vec::new());
            let mut faults = Vec::from_iter(
                (0..4).map(|at| start + span * (f64::from(at) + 1.0 + 0.5 * rng.f64()) / 5.0),
            );
            while now < start + span {
                now += interval * (0.9 + 0.1 * rng.f64());
                let counted = 1500.0 * period * (now / period).floor();
                if faults.first().is_some_and(|&at| now > at) {
                    let to_zero = counted + offset;
                    offset -=
                        [to_zero, 0.3 * to_zero, (1500.0 * (period + interval) + 1.0).min(to_zero)]
                            [rng.usize(..3)];
                    faults.remove(0);
                }
                let total = Total { series: 0, value: counted + offset, at: now };
                let rate = totals.rate([total].into_iter(), now, interval, 0.0);
                rates.extend(rate.ok().filter(|_| now > start + 3.0 * interval.max(period)));
            }
            let mean = rates.iter().sum::<f64>() / rates.len() as f64;
            let case = format!("seed {seed}: every {period:.2} s, polled every {interval:.2} s");
            assert!((mean / 1500.0 - 1.0).abs() < 0.04, "{case}: {mean}");
            assert!(rates.iter().all(|rate| *rate < 2.3 * 1500.0), "{case}");
        }
    }
}
