//! Holds back the readings that would teach something false: those of a disturbed time, and lone
//! outliers.

use super::sample::Sample;
use crate::control::tuning::TUNING;

#[derive(Clone, Debug, Default)]
pub(crate) struct Screen {
    pub(crate) last_value: Option<f64>,
    /// Seconds for which a player that has come by itself may be there before we count it.
    pub(crate) counting_delay: f64,
    outlier: Option<Outlier>,
    /// When viewers left, or may have, for a reason of ours or for a fault.
    disturbance: Option<Disturbance>,
}

#[derive(Clone, Copy, Debug)]
struct Disturbance {
    from: f64,
    until: f64,
    value_before: Option<f64>,
}

/// The time that a reading describes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Period {
    /// It says what we started from.
    BeforeStart,
    Usual,
    Disturbed,
    /// It is the first to show how many viewers a disturbance has left.
    AfterDisturbance,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Inlier,
    Outlier,
    /// An outlier that another has confirmed.
    LevelShift,
}

#[derive(Clone, Copy, Debug)]
struct Outlier {
    is_high: bool,
    window_end: f64,
    /// How far above the prediction it is, while it is the latest reading and not learned from.
    excess: f64,
}

impl Screen {
    pub(crate) fn resumed(last_value: Option<f64>) -> Self {
        Self { last_value, ..Self::default() }
    }

    /// `None` for a reading that says nothing. `delay` is the seconds by which the source seems to
    /// be later than it says.
    pub(crate) fn place(
        &mut self,
        sample: Sample,
        started: f64,
        learned_until: Option<f64>,
        delay: f64,
    ) -> Option<Period> {
        let (start, end) = (sample.window_start(), sample.window_end);
        // A window that spans our start mixes two kinds of load in unknown parts.
        if learned_until.is_some_and(|until| end <= until || (start < started && started < end)) {
            return None;
        }
        self.last_value = Some(sample.value);
        if learned_until.is_none() || start < started {
            // One wild value must not be what all later ones are measured from.
            return (sample.value < 2.0 * sample.hard).then_some(Period::BeforeStart);
        }
        if sample.value > TUNING.absurd_reading * sample.hard {
            return None;
        }
        Some(match self.disturbance.filter(|it| end > it.from) {
            Some(it) if start - sample.slack - delay <= it.until => Period::Disturbed,
            // An exporter that died with the caches would say that nobody is left.
            Some(it) if it.value_before != self.last_value && sample.value > 0.0 => {
                (self.disturbance, self.outlier) = (None, None);
                Period::AfterDisturbance
            }
            _ => Period::Usual,
        })
    }

    /// Takes by how much, and by how many deviations, a reading is above its prediction.
    pub(crate) fn judge(&mut self, sample: Sample, error: f64, deviations: f64) -> Verdict {
        if deviations.abs() < TUNING.outlier_deviations {
            // A high one closes the limit, so the next that could confirm it may come much later.
            let is_recent = |it: &Outlier| {
                sample.window_end - it.window_end < TUNING.patience_lags * sample.lag
            };
            let pending = self.outlier.filter(|it| it.is_high && is_recent(it));
            self.outlier = pending.map(|it| Outlier { excess: 0.0, ..it });
            return Verdict::Inlier;
        }
        let is_high = error > 0.0;
        let earlier = self.outlier.filter(|it| it.is_high == is_high).map(|it| it.window_end);
        // One spike shows in every window that holds it.
        let start = sample.window_start() + sample.slack - self.counting_delay;
        let is_confirmed = earlier.is_some_and(|end| start >= end);
        self.outlier = Some(Outlier {
            is_high,
            window_end: earlier.unwrap_or(sample.window_end),
            excess: if is_confirmed { 0.0 } else { error.max(0.0) },
        });
        if is_confirmed { Verdict::LevelShift } else { Verdict::Outlier }
    }

    /// Usage in the latest reading that has not been believed. It is acted on all the same.
    pub(crate) fn unexplained(&self) -> f64 {
        self.outlier.map_or(0.0, |it| it.excess)
    }

    pub(crate) fn disturb(&mut self, from: f64, until: f64) {
        let value_before = self.last_value;
        let all = self.disturbance.get_or_insert(Disturbance { from, until, value_before });
        (all.from, all.until) = (all.from.min(from), all.until.max(until));
    }

    pub(crate) fn is_disturbed(&self) -> bool {
        self.disturbance.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_is_acted_on_but_needs_one_from_another_window_to_be_believed() {
        let mut screen = Screen::default();
        let verdicts = [(10.0, 9.0), (15.0, 9.0), (20.0, 1.0), (30.0, 9.0), (40.0, -9.0)].map(
            |(end, size)| {
                (screen.judge(Sample::example(50.0, end), size, size), screen.unexplained())
            },
        );
        use Verdict::*;
        assert_eq!(
            verdicts,
            [(Outlier, 9.0), (Outlier, 9.0), (Inlier, 0.0), (LevelShift, 0.0), (Outlier, 0.0)]
        );
    }

    #[test]
    fn readings_are_told_apart_by_their_time_and_size() {
        let mut screen = Screen::default();
        screen.disturb(45.0, 55.0);
        let readings = [
            (500.0, -5.0),
            (9.0, -1.0),
            (9.0, 5.0),
            (9.0, 20.0),
            (1e9, 30.0),
            (8.0, 60.0),
            (0.0, 70.0),
            (7.0, 80.0),
            (6.0, 90.0),
        ];
        let periods = readings
            .map(|(value, end)| screen.place(Sample::example(value, end), 0.0, Some(-9.0), 0.0));
        use Period::*;
        assert_eq!(
            periods,
            [
                None,
                Some(BeforeStart),
                None,
                Some(Usual),
                None,
                Some(Disturbed),
                Some(Usual),
                Some(AfterDisturbance),
                Some(Usual)
            ]
        );
    }
}
