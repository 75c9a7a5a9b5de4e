//! Forecasts the demand on all metered dCDNs together: a seasonal pattern, times a level.

use std::ops::Range;

use crate::conditions::Audience;
use crate::{DAY, HOUR};

pub(crate) struct DemandForecast {
    now: f64,
    /// For each hour of a week from now, or of a day while less than a week is known.
    pattern: Vec<f64>,
    /// The mean rate of the last such season, and of the last day with the pattern taken out.
    level: f64,
    recent_level: f64,
    audiences: Vec<Audience>,
}

impl DemandForecast {
    /// How far back it looks.
    pub(crate) const HISTORY: f64 = 28.0 * DAY;

    /// `bytes_in` gives the volume of any time since `known_from`.
    pub(crate) fn new(
        now: f64,
        known_from: f64,
        bytes_in: impl Fn(Range<f64>) -> f64,
        audiences: Vec<Audience>,
    ) -> Self {
        let hours = ((now - known_from).min(Self::HISTORY) / HOUR) as usize;
        let Some(season) = [168, 24].into_iter().find(|&it| hours >= it) else {
            let level = bytes_in(known_from..now) / (now - known_from).max(1e-3);
            return Self { now, pattern: vec![1.0], level, recent_level: level, audiences };
        };
        // Latest first. An announced audience will not come again by itself, so its hours are left out.
        let read = Vec::from_iter((0..hours).map(|ago| {
            let time = now - (ago + 1) as f64 * HOUR..now - ago as f64 * HOUR;
            let is_announced =
                audiences.iter().any(|it| it.from < time.end && time.start < it.until);
            (bytes_in(time) / HOUR, is_announced)
        }));
        let usual = Vec::from_iter((0..hours).map(|ago| {
            let others =
                [season, 24].into_iter().flat_map(|step| (ago % step..hours).step_by(step));
            let mut alike = [ago].into_iter().chain(others).map(|at| read[at]);
            alike.find(|it| !it.1).unwrap_or(read[ago]).0
        }));
        let mean = |rates: &[f64]| rates.iter().sum::<f64>() / rates.len() as f64;
        let seasons = Vec::from_iter(
            usual.chunks_exact(season).map(|it| (it, mean(it))).filter(|it| it.1 > 0.0),
        );
        let of_hour = |ahead: usize| {
            let sum: f64 =
                seasons.iter().map(|(rates, mean)| rates[season - 1 - ahead] / mean).sum();
            if seasons.is_empty() { 1.0 } else { sum / seasons.len() as f64 }
        };
        let (pattern, level) = (Vec::from_iter((0..season).map(of_hour)), mean(&usual[..season]));
        let of_last_day = mean(&pattern[season - 24..]);
        let recent_level = if of_last_day > 0.0 { mean(&usual[..24]) / of_last_day } else { level };
        Self { now, pattern, level, recent_level, audiences }
    }

    /// The mean rate and the seconds of each hour, or part of one, in some time to come.
    pub(crate) fn hours(&self, time: Range<f64>) -> impl Iterator<Item = (f64, f64)> {
        let hour_of = |it: f64| (it - self.now).max(0.0) / HOUR;
        (hour_of(time.start) as usize..hour_of(time.end).ceil() as usize).filter_map(move |ahead| {
            let start = self.now + ahead as f64 * HOUR;
            let (from, until) = (start.max(time.start), (start + HOUR).min(time.end));
            let announced = self.audiences.iter().map(|it| {
                it.rate * (until.min(it.until) - from.max(it.from)).max(0.0) / (until - from)
            });
            (from < until).then(|| (self.usual_rate(ahead) + announced.sum::<f64>(), until - from))
        })
    }

    pub(crate) fn bytes(&self, time: Range<f64>) -> f64 {
        self.hours(time).map(|(rate, seconds)| rate * seconds).sum()
    }

    fn usual_rate(&self, hours_ahead: usize) -> f64 {
        let lasting = LASTING + (1.0 - LASTING) * (-(hours_ahead as f64) * HOUR / FADING).exp();
        self.pattern[hours_ahead % self.pattern.len()]
            * (self.level + lasting * (self.recent_level - self.level))
    }
}

/// Of the last day's difference from the week, this part is taken to last. The rest fades.
const LASTING: f64 = 0.4;
const FADING: f64 = 2.0 * DAY;

#[cfg(test)]
mod tests {
    use super::*;

    /// 1 a second, but 3 on every seventh day and 50 in two hours of the twelfth.
    fn bytes_in(time: Range<f64>) -> f64 {
        let is_match = (12.0 * DAY..12.0 * DAY + 2.0 * HOUR).contains(&time.start);
        let usual = if (time.start / DAY) as u32 % 7 == 6 { 3.0 } else { 1.0 };
        (time.end - time.start) * if is_match { 50.0 } else { usual }
    }

    #[test]
    fn the_week_repeats_and_an_announced_audience_counts_only_when_it_comes() {
        let audience =
            |day: f64, rate| Audience { from: day * DAY, until: day * DAY + 2.0 * HOUR, rate };
        let audiences = vec![audience(12.0, 0.0), audience(16.0, 12.0)];
        let forecast = DemandForecast::new(15.0 * DAY, 0.0, bytes_in, audiences);
        let days =
            (15..22).map(|day| f64::from(day) * DAY).map(|it| forecast.bytes(it..it + DAY) / DAY);
        assert_eq!(
            Vec::from_iter(days.map(|it| (it * 1e6).round() / 1e6)),
            [1., 2., 1., 1., 1., 3., 1.]
        );
    }
}
