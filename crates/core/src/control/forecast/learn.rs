//! Which readings are learned from, and which are held back.

use super::hypothesis::Evidence;
use super::kernel::Kernel;
use super::member::{Lesson, Member};
use super::trust::Suspicion;
use super::{Forecaster, Goal, LEAST_LEVEL, LEAST_NOISE, MOST_NOISE, Sample};

/// A reading that no plausible hypothesis predicted. It is acted on if it is high, but learned
/// from only once another bears it out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Oddity {
    is_high: bool,
    /// How far above the prediction it is, until it is learned from.
    pub(super) excess: f64,
    window_end: f64,
    /// Whether the trusted model would have predicted it.
    fits_trusted: bool,
}

impl Forecaster {
    /// Takes a reading. A value that has not changed should come no more than once in two periods.
    pub(in crate::control) fn learn(&mut self, sample: Sample, goal: Goal) {
        let sample = self.clear_of_first_admissions(sample);
        let (start, end, started) =
            (sample.window_start(), sample.window_end, self.history.started);
        let before = self.progress.last_value;
        if let Some(lateness) = before.and_then(|it| self.onset.note(sample, it, goal.lag)) {
            // The source was either late or dead, and its stillness taught nothing in either case.
            if lateness.delay() > 0 {
                self.learner.clone_from(&self.trust.bank);
            }
            self.learner.take_lateness(lateness);
        }
        // A window that spans our start mixes two kinds of load in unknown parts.
        let spans_start = start < started && started < end;
        let earlier = self.progress.last_window_end;
        if earlier.is_some_and(|earlier| spans_start || end <= earlier) {
            return;
        }
        self.planned = None;
        let is_repeat = self.progress.last_value.replace(sample.value) == Some(sample.value);
        let lesson = self.lesson(sample, goal);
        if earlier.is_none() || start < started {
            // One wild value must not be what all later ones are measured from.
            if sample.value < WILD * goal.hard {
                self.opening_value = Some(sample.value);
                let weight = earlier.map_or(1.0, |earlier| (end - earlier) / sample.window);
                self.rise.add_before(sample.value, weight.min(1.0));
                self.learner.start_from(&lesson);
                self.trust.start_from(&lesson, &self.learner);
                (self.progress.last_window_end, self.last) = (Some(end), Some(lesson));
            }
            return;
        }
        // It shuts the limit for as long as it stands, but nothing that we did can have caused it.
        if sample.value > ABSURD * goal.hard {
            return;
        }
        let Some(lesson) = self.see_through_disturbance(lesson, sample, goal, is_repeat) else {
            return;
        };
        let rate_before = self.last.as_ref().map_or(0.0, |last| last.window.rate());
        if !is_repeat {
            self.trust.suspicion.take_if(|it| *it == Suspicion::Frozen);
            self.last = Some(lesson.clone());
        } else if !self.is_credible_repeat(&lesson) {
            self.trust.check_level(&lesson);
            return;
        }
        if let Some(lesson) = self.sift(lesson, sample, rate_before) {
            if !is_repeat {
                self.trust.weed(&lesson);
            }
            self.teach(&lesson, goal, end, is_repeat);
        }
    }

    /// A first reading is trusted as it is. One that comes a moment after our first admissions cannot
    /// be expected to show them, and would teach that they are free.
    fn clear_of_first_admissions(&self, sample: Sample) -> Sample {
        let opened = self.history.past.at;
        match self.progress.last_window_end.is_none() && sample.window_end < opened + MOMENT {
            true => Sample { window_end: sample.window_end.min(opened), ..sample },
            false => sample,
        }
    }

    /// Whether the value has stayed exactly the same for some lags.
    pub(super) fn is_standing_still(&self) -> bool {
        let age = self.history.live.at - self.history.started;
        self.last.as_ref().is_some_and(|first| age - first.age > 3.0 * first.evidence.lag)
    }

    pub(super) fn lesson(&mut self, sample: Sample, goal: Goal) -> Lesson {
        let (start, started) = (sample.window_start(), self.history.started);
        let elapsed = self
            .progress
            .last_window_end
            .filter(|_| start >= started)
            .map(|last| sample.window_end - last);
        let value = sample.value;
        let evidence = Evidence {
            value,
            level: value.max(FAINTEST * goal.hard).max(f64::EPSILON),
            noise: self.progress.noise,
            weight: elapsed.map_or(1.0, |elapsed| (elapsed / sample.window).min(1.0)),
            elapsed: elapsed.unwrap_or(0.0).min(MOST_LAGS * goal.lag),
            lag: goal.lag,
            hard: goal.hard,
            is_break: false,
        };
        let age = (start.midpoint(sample.window_end) - started).max(0.0);
        Lesson {
            evidence,
            window: self.history.during(sample, goal.lag, self.onset.lateness()),
            age,
        }
    }

    /// The same value again is news if we admitted no more than before, or if it shows how late a first
    /// answer is. If usage should have moved, the source is frozen.
    fn is_credible_repeat(&mut self, lesson: &Lesson) -> bool {
        let first = self.last.get_or_insert_with(|| lesson.clone());
        let Evidence { value, hard, .. } = lesson.evidence;
        let expects_a_move = |member: Member<'_>| {
            let [before, now] =
                [&*first, lesson].map(|it| member.hypothesis.ours(member.point(it)));
            // A value cannot fall by more than there is of it.
            (now - before).max((before - now).min(value)) > (0.05 * value).max(LEAST_LEVEL * hard)
        };
        let changes = (0..self.accounts.len()).filter_map(|at| {
            let [before, now] =
                [&*first, lesson].map(|it| it.window.admitted[at] / it.window.seconds);
            let chance = 3.0 * (before.max(now) / lesson.window.seconds).sqrt();
            ((now - before).abs() > 0.05 * before + chance).then_some(now - before)
        });
        let (is_steady, has_risen) =
            (changes.clone().next().is_none(), changes.clone().any(|it| it > 0.0));
        // The learner may have been taught by this very value that admissions are free.
        let bank =
            if self.trust.has_answered && is_steady { &self.learner } else { &self.trust.bank };
        let leader = bank.leader();
        let mut rivals = bank.plausible().filter(|member| member.guess.delay == leader.guess.delay);
        // A value that has held most requests back from the start leaves us nothing to move it with.
        let holds_back = !self.trust.has_answered
            && value < hard
            && lesson.window.rate() < self.offered / 20.0
            && lesson.age - first.age > PATIENCE * lesson.evidence.lag;
        if holds_back || (expects_a_move(leader) && (!is_steady || rivals.all(expects_a_move))) {
            self.trust.suspicion = Some(Suspicion::Frozen);
        }
        (!has_risen && self.trust.suspicion.is_none()) || !self.trust.has_answered
    }

    /// Holds back a lone outlier.
    fn sift(&mut self, mut lesson: Lesson, sample: Sample, rate_before: f64) -> Option<Lesson> {
        let mut miss = self.learner.nearest_miss(&lesson);
        let mut earlier = self.oddity.take();
        // A suspect source has come back up, and what it taught meanwhile is worth nothing.
        if miss.size() >= ODD && self.trust.suspicion.is_some() {
            let by_trusted = self.trust.bank.nearest_miss(&lesson);
            if by_trusted.error.abs() < miss.error / 2.0 {
                self.learner.clone_from(&self.trust.bank);
                (miss, earlier) = (by_trusted, None);
            }
        }
        if miss.size().abs() < ODD {
            return Some(lesson);
        }
        let oddity = Oddity {
            is_high: miss.error > 0.0,
            excess: miss.error.max(0.0),
            window_end: sample.window_end,
            fits_trusted: self.trust.bank.nearest_miss(&lesson).size().abs() < ODD,
        };
        let Some(earlier) = earlier.filter(|earlier| earlier.is_high == oddity.is_high) else {
            // Brief requests that overfill the limit are shut out before a second reading can
            // show them. That it happens again, when we admit them again, bears it out as well.
            let is_surge = oddity.is_high && lesson.window.rate() > 2.0 * rate_before;
            let last = if is_surge { self.surge.replace(sample.window_end) } else { None };
            lesson.evidence.is_break =
                last.is_some_and(|last| sample.window_end - last < MOST_LAGS * lesson.evidence.lag);
            self.oddity = Some(oddity).filter(|_| !lesson.evidence.is_break);
            return Some(lesson).filter(|it| it.evidence.is_break);
        };
        // One spike shows in every window that holds it.
        if sample.window_start() + sample.slack < earlier.window_end {
            self.oddity = Some(Oddity { window_end: earlier.window_end, ..oddity });
            return None;
        }
        if oddity.fits_trusted && earlier.fits_trusted {
            // The trusted model was right all along, and the readings since were not.
            self.learner.clone_from(&self.trust.bank);
        } else {
            lesson.evidence.is_break = true;
            self.oddity = Some(Oddity { excess: 0.0, window_end: earlier.window_end, ..oddity });
        }
        Some(lesson)
    }

    /// Had the usage that we started with been ours, it would have fallen when we began by turning
    /// most requests away. Left in doubt, it would hide what our few admissions cost.
    fn tell_base_from_legacy(&mut self, lesson: &Lesson) {
        let Evidence { value, level, noise, .. } = lesson.evidence;
        let admitted = lesson.window.rate();
        let (is_shedding, chance) = (admitted < self.offered / 4.0, 4.0 * noise * level);
        self.opening_value.take_if(|opening| !is_shedding || (value - *opening).abs() > chance);
        if self.opening_value.is_some() {
            // Next to nothing of ours would show beside even a slow fall, so none is allowed for.
            self.learner.bound_legacy(lesson, chance, admitted < self.offered / 20.0);
        }
    }

    fn teach(&mut self, lesson: &Lesson, goal: Goal, window_end: f64, is_repeat: bool) {
        self.tell_base_from_legacy(lesson);
        let miss = self.learner.leader().predict(lesson);
        self.misfit.add(miss.size(), lesson.evidence.weight);
        self.learner.learn(lesson, &self.history.past, self.misfit);
        self.doubt_small_accounts();
        let progress = &mut self.progress;
        progress.last_window_end = Some(window_end);
        let longest = Kernel::nearest(f64::MAX);
        if (0..self.accounts.len()).any(|at| lesson.window.present(at, 0, longest).count >= 1.0) {
            progress.lessons = progress.lessons.saturating_add(1);
        }
        // A vague prediction, or a reading of next to nothing, says little about the noise.
        let says = miss.scatter / (miss.scatter + miss.doubt) * lesson.evidence.value
            / lesson.evidence.level;
        // A miss that persists is the model's fault, so mostly the change in it counts.
        let (size, before) = (miss.size(), std::mem::replace(&mut self.last_miss, miss.size()));
        let scatter = 0.75 * (size - before).powi(2) / 2.0 + 0.25 * size * size;
        let change = NOISE_ADAPTATION * lesson.evidence.weight * says * (scatter.min(9.0) - 1.0);
        if change.is_finite() {
            progress.noise =
                (progress.noise * (1.0 + change).sqrt()).clamp(LEAST_NOISE, MOST_NOISE);
        }
        let is_trying = self.note_trials(lesson, window_end, is_repeat);
        let is_first = is_trying && !self.trust.has_answered && !is_repeat;
        if self.trust.judge(lesson, &self.learner, is_trying) {
            self.note_answer(lesson, goal, window_end);
        } else if is_first && self.rise.add_since(lesson.evidence) {
            self.end_trials(lesson);
        } else if !is_repeat && lesson.window.rate() > UNSHED * self.offered {
            // Where the rate is of our choosing, each small step up would justify the next.
            self.trust.refresh(lesson, &self.learner);
        }
    }
}

/// Readings below this part of the hard limit are taken to scatter as much as one at it.
const FAINTEST: f64 = 0.005;
/// In standard deviations.
pub(super) const ODD: f64 = 4.0;
/// In hard limits: a first reading that is not believed, and any other.
const WILD: f64 = 2.0;
pub(in crate::control) const ABSURD: f64 = 20.0;
/// After so long a silence, as much has drifted as is going to.
const MOST_LAGS: f64 = 50.0;
/// In seconds: a tick, even a late one.
const MOMENT: f64 = 0.9;
/// In lags.
const PATIENCE: f64 = 10.0;
/// The part of demand that is admitted when next to none is shed.
const UNSHED: f64 = 0.8;
const NOISE_ADAPTATION: f64 = 0.06;
