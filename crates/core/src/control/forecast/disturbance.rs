//! An outage, or our moving viewers away, makes usage fall for a reason that says nothing of what a
//! viewer costs or how long one stays.
//!
//! So readings of that time are not learned from, and until there is a later one every viewer is
//! taken to be still there. That one then shows how many are.

use super::estimator::{BASE, LEGACY};
use super::guess::DELAYS;
use super::learn::ODD;
use super::member::Lesson;
use super::{Forecaster, Goal, Sample};

impl Forecaster {
    pub(in crate::control) fn disturb(&mut self, from: f64, until: f64) {
        // The fall may have shown before its cause did.
        if self.disturbed.is_none()
            && self.trust.has_answered
            && (self.oddity.is_some() || self.trust.suspicion.is_some())
        {
            self.learner.clone_from(&self.trust.bank);
        }
        let (earlier, later) = self.disturbed.unwrap_or((from, until));
        self.disturbed = Some((earlier.min(from), later.max(until)));
    }

    pub(in crate::control) fn is_disturbed(&self) -> bool {
        self.disturbed.is_some()
    }

    /// The lesson to go on with, if any.
    pub(super) fn see_through_disturbance(
        &mut self,
        lesson: Lesson,
        sample: Sample,
        goal: Goal,
        is_repeat: bool,
    ) -> Option<Lesson> {
        let Some((_, until)) = self.disturbed.filter(|(from, _)| sample.window_end > *from) else {
            return Some(lesson);
        };
        let delay = DELAYS[self.learner.leader().guess.delay] * goal.lag;
        if sample.window_start() - sample.slack - delay <= until {
            // What is high cannot be put down to viewers who left.
            return (self.learner.nearest_miss(&lesson).size() >= ODD).then_some(lesson);
        }
        // An exporter that died with the caches would say that nobody is left.
        if is_repeat || sample.value == 0.0 {
            return Some(lesson);
        }
        self.count_survivors(&lesson, sample);
        self.trust.start_afresh();
        (self.disturbed, self.last, self.oddity) = (None, None, None);
        Some(self.lesson(sample, goal))
    }

    fn count_survivors(&mut self, lesson: &Lesson, sample: Sample) {
        let leader = self.learner.leader();
        let (miss, estimator) = (leader.predict(lesson), &leader.hypothesis.estimator);
        let ours = estimator.usage(leader.point(lesson)) - estimator.get(BASE).mean;
        if miss.error > -2.0 * miss.scatter.sqrt() || ours <= 0.0 {
            return;
        }
        let left = (1.0 + miss.error / ours).max(0.0);
        self.history.keep_only(left, sample.window_end);
        for hypothesis in [&mut self.learner, &mut self.trust.bank]
            .into_iter()
            .flat_map(|bank| bank.rows.iter_mut().flatten())
        {
            hypothesis.estimator.scale(LEGACY, left);
            (0..self.accounts.len()).for_each(|at| {
                hypothesis.anchor.set_present(at, left * hypothesis.anchor.present(at))
            });
        }
    }
}
