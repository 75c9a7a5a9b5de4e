//! When one account's admissions were made.

use super::kernel::{AGES, ByAge};
use crate::control::tuning::TUNING;

/// Times, and the admissions until each, joined by straight lines. They thin out with age, so
/// memory is bounded at any time scale.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    points: Vec<(f64, f64)>,
    /// How many there were after they were last thinned.
    thinned: usize,
}

impl History {
    /// Takes admissions that were spread evenly over a time, which begins no sooner than the last
    /// one ended.
    pub(crate) fn add(&mut self, from: f64, until: f64, admitted: f64) {
        if admitted <= 0.0 {
            return;
        }
        let (latest, total) = self.points.last().copied().unwrap_or((f64::MIN, 0.0));
        self.points.extend((from > latest + 1e-3).then_some((from, total)));
        self.points.push((until.max(latest), total + admitted));
        if self.points.len() > self.thinned + self.thinned / 8 + 16 {
            self.points = self.thinned(until.max(latest), until, TUNING.history_resolution);
            self.thinned = self.points.len();
        }
    }

    /// Takes admissions from before any that it has.
    pub(crate) fn add_earlier(&mut self, from: f64, until: f64, admitted: f64) {
        let total = self.total_at(f64::MIN);
        self.points.splice(0..0, [(from, total - admitted), (until, total)]);
    }

    pub(crate) fn between(&self, from: f64, until: f64) -> f64 {
        self.total_at(until) - self.total_at(from)
    }

    /// Those made before a time, by their age at that time.
    pub(crate) fn by_age(&self, time: f64) -> ByAge {
        let (mut next, mut later) = (self.first_after(time), self.total_at(time));
        std::array::from_fn(|band| {
            let edge = time - AGES[band + 1];
            while next > 0 && self.points[next - 1].0 > edge {
                next -= 1;
            }
            let total = self.interpolate(next, edge);
            (std::mem::replace(&mut later, total) - total) as f32
        })
    }

    /// Of those made until a time, only a part is still there.
    pub(super) fn keep_only(&mut self, part: f64, until: f64) {
        let (at, then) = (self.first_after(until), self.total_at(until));
        self.points.iter_mut().take(at).for_each(|(_, it)| *it = then - part * (then - *it));
        if (1..self.points.len()).contains(&at) {
            self.points.insert(at, (until, then));
        }
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        let mut times = Vec::from_iter(self.points.iter().chain(&other.points).map(|it| it.0));
        times.sort_by(f64::total_cmp);
        let sum = |time| (time, self.total_at(time) + other.total_at(time));
        self.points = times.into_iter().map(sum).collect();
    }

    /// Its points until a time, without those whose neighbours are within `resolution` of their age
    /// at `now`.
    pub(crate) fn thinned(&self, time: f64, now: f64, resolution: f64) -> Vec<(f64, f64)> {
        let forgotten = self.first_after(time - AGES[AGES.len() - 1]).saturating_sub(1);
        let mut kept = Vec::<(f64, f64)>::new();
        let all = &self.points[forgotten..self.first_after(time)];
        for &point in all.iter().chain([&(time, self.total_at(time))]) {
            if let [.., before, _] = kept[..]
                && point.0 - before.0 <= resolution * (now - point.0)
            {
                kept.pop();
            }
            kept.push(point);
        }
        kept
    }

    fn total_at(&self, time: f64) -> f64 {
        self.interpolate(self.first_after(time), time)
    }

    fn first_after(&self, time: f64) -> usize {
        self.points.partition_point(|point| point.0 <= time)
    }

    fn interpolate(&self, next: usize, time: f64) -> f64 {
        match (self.points[..next].last(), self.points.get(next)) {
            (Some(a), Some(b)) => a.1 + (b.1 - a.1) * (time - a.0) / (b.0 - a.0),
            (Some(only), None) | (None, Some(only)) => only.1,
            (None, None) => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steady(rate: f64, seconds: u32) -> History {
        let mut history = History::default();
        (0..seconds).map(f64::from).for_each(|at| history.add(at, at + 1.0, rate));
        history
    }

    #[test]
    fn a_week_fits_in_a_thousand_points_and_loses_no_admission() {
        let history = steady(2.0, 604_800);
        assert!(history.points.len() < 1000, "{}", history.points.len());
        assert!((history.between(1000.0, 600_000.0) - 1_198_000.0).abs() < 1e-3);
        assert!((history.by_age(604_800.0).iter().sum::<f32>() - 1_209_600.0).abs() < 1.0);
    }

    #[test]
    fn a_pause_stays_empty() {
        let mut history = steady(1.0, 10);
        history.add(1000.0, 1001.0, 50.0);
        assert_eq!([history.between(10.0, 1000.0), history.between(0.0, 2000.0)], [0.0, 60.0]);
    }

    #[test]
    fn departures_and_merges_change_only_their_own_time() {
        let mut history = steady(1.0, 10);
        history.keep_only(0.5, 4.5);
        history.absorb(&steady(3.0, 2));
        assert_eq!([history.between(0.0, 4.5), history.between(4.5, 10.0)], [8.25, 5.5]);
    }
}
