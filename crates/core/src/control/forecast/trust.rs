//! Whether the source still answers our admissions, and the last model of which that was known.
//!
//! To a filter, readings that stay flat while we admit more say that admissions are free. So what
//! it learns is *trusted* only once readings have moved, and our admissions account for the move.
//! Until then it may make admissions dearer at once, but hardly cheaper.

use serde::{Deserialize, Serialize};

use super::bank::Bank;
use super::guess::DELAYS;
use super::hypothesis::Evidence;
use super::kernel::KERNELS;
use super::member::{Lesson, Member};
use super::probe::{Fit, Probe, Verdict};

#[derive(Clone, Debug, Default)]
pub(super) struct Trust {
    /// The hypotheses as they were at the last answer.
    pub(super) bank: Bank,
    pub(super) has_answered: bool,
    answer: Option<Answer>,
    pub(super) suspicion: Option<Suspicion>,
    /// The reading that was first found too low.
    low_value: Option<f64>,
    /// The reading from which a move is measured.
    reference: Option<Lesson>,
    /// How far the last reading was from it, in standard deviations.
    last_move: f64,
    /// The age of the lesson at which the bank was last brought up to date without an answer.
    refreshed: f64,
    fit: Fit,
    probe: Option<Probe>,
}

/// Why a source's readings are not believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::control) enum Suspicion {
    /// The value stays exactly the same although our admissions have changed.
    Frozen,
    /// It is far below what our admissions have been seen to cost.
    TooLow,
    /// It did not follow when we lowered our admissions and raised them again.
    Deaf,
}

/// The reading of the last answer.
#[derive(Clone, Copy, Debug)]
struct Answer {
    value: f64,
    /// Admissions per second in its window.
    rate: f64,
    /// How much of it was put down to our admissions.
    ours: f64,
    /// How much of it was surely ours, whatever the hypotheses make of it.
    vouched: f64,
}

impl Trust {
    pub(super) fn of(bank: Bank, has_answered: bool, suspicion: Option<Suspicion>) -> Self {
        Self { bank, has_answered, suspicion, ..Self::default() }
    }

    /// Takes a reading that says what we started from.
    pub(super) fn start_from(&mut self, lesson: &Lesson, learner: &Bank) {
        self.bank.clone_from(learner);
        self.reference = Some(lesson.clone());
    }

    /// For when usage has been accounted for anew, so that nothing before it is a cause for doubt.
    pub(super) fn start_afresh(&mut self) {
        let bank = std::mem::take(&mut self.bank);
        *self = Self::of(bank, self.has_answered, None);
    }

    /// For when the accounts have changed, so that earlier windows no longer compare.
    pub(super) fn forget_reference(&mut self) {
        (self.reference, self.fit) = Default::default();
    }

    /// Takes a reading that the learner has been taught, and returns whether it is an answer.
    /// `is_trying` while an account's first admissions have yet to show: any rise is then an
    /// answer, since nothing says how large it should be.
    pub(super) fn judge(&mut self, lesson: &Lesson, learner: &Bank, is_trying: bool) -> bool {
        let (value, before) =
            (lesson.evidence.value, self.reference.as_ref().map(|it| it.evidence.value));
        let has_moved = self.take_move(lesson, learner, is_trying);
        let is_answer = (self.take_fit(lesson, learner) || has_moved)
            && lesson.evidence.value < lesson.evidence.hard;
        if is_answer {
            self.bank.clone_from(learner);
            let vouched =
                before.filter(|_| is_trying).map_or(0.0, |before| (value - before).max(0.0) / 2.0);
            (self.has_answered, self.answer) = (
                true,
                Some(Answer {
                    value,
                    rate: lesson.window.rate(),
                    ours: ours(learner, lesson),
                    vouched,
                }),
            );
            (self.suspicion, self.probe, self.fit) = Default::default();
        } else {
            self.check_level(lesson);
        }
        is_answer
    }

    /// While we admit no fewer than at the last answer and readings have kept pace, nothing can
    /// have made admissions look cheaper, and the learner knows more about how long they stay.
    pub(super) fn refresh(&mut self, lesson: &Lesson, learner: &Bank) {
        let is_as_then = |then: Answer| {
            let growth = lesson.window.rate() / then.rate;
            let least = (1.0 - SAME_RATE / 2.0).max((1.0 - SAME_RATE) * growth);
            growth >= 1.0 - SAME_RATE
                && lesson.evidence.value >= least * then.value
                && ours(learner, lesson) >= CHEAPER * then.ours
        };
        if self.suspicion.is_none()
            && self.answer.is_some_and(is_as_then)
            && lesson.age - self.refreshed > lesson.evidence.lag
        {
            self.bank.clone_from(learner);
            self.refreshed = lesson.age;
        }
    }

    pub(super) fn vouched(&self) -> f64 {
        self.answer.map_or(0.0, |answer| answer.vouched)
    }

    /// Raises or drops the suspicion that readings are too low.
    pub(super) fn check_level(&mut self, lesson: &Lesson) {
        let Evidence { value, noise, level, .. } = lesson.evidence;
        if self.is_too_low(lesson) {
            if self.suspicion.is_none() {
                (self.suspicion, self.low_value) = (Some(Suspicion::TooLow), Some(value));
            }
        } else if self.low_value.is_none_or(|low| (value - low).abs() > CLEAR_MOVE * noise * level)
        {
            // The same value is no better for our having admitted so few that it fits.
            self.suspicion.take_if(|it| *it == Suspicion::TooLow);
        }
    }

    /// Readings that stay level still refute a stay under which usage would have gone on rising.
    /// After we have admitted more they refute nothing, since a dead source would give them too.
    pub(super) fn weed(&mut self, lesson: &Lesson) {
        let has_not_risen = self.answer.is_some_and(|then| lesson.window.rate() <= 1.2 * then.rate);
        if has_not_risen && self.suspicion.is_none() {
            self.bank.weed(lesson);
        }
    }

    /// Notes whether the trusted model is what holds traffic back.
    pub(super) fn note_plan(&mut self, holds_back: bool, now: f64, lag: f64) {
        if holds_back {
            let leader = self.bank.leader();
            let (stay, delay) = (KERNELS[leader.guess.kernel].stay, DELAYS[leader.guess.delay]);
            self.probe.get_or_insert(Probe::new(now, (1.0 + delay) * lag, stay)).renew(now);
        }
        self.probe.take_if(|probe| probe.has_lapsed(now));
        if matches!(self.suspicion, None | Some(Suspicion::Deaf)) {
            self.suspicion =
                self.probe.filter(|it| it.failures >= FAILURES).map(|_| Suspicion::Deaf);
        }
    }

    /// The factor on the goal while a probe lasts.
    pub(super) fn dip(&self, now: f64, noise: f64) -> f64 {
        self.probe.map_or(1.0, |probe| probe.dip(now, noise))
    }

    /// Whether many readings together have followed what the trusted model expects.
    fn take_fit(&mut self, lesson: &Lesson, learner: &Bank) -> bool {
        if !self.has_answered {
            return false;
        }
        let [expected, learned] = [&self.bank, learner].map(|bank| ours(bank, lesson));
        let Evidence { value, weight, noise, level, .. } = lesson.evidence;
        match self.fit.add(expected, value, weight, noise * level) {
            Verdict::TooEarly => false,
            // The learner, which is about to be trusted, must have seen the same.
            Verdict::Follows(slope) => learned > slope * expected / 2.0,
            Verdict::Deaf => {
                // A trusted stay that is wrong fails too, but then the learner finds the same cost.
                let has_failed = learned < TOO_LOW * expected;
                self.probe.iter_mut().for_each(|probe| probe.failures += u32::from(has_failed));
                false
            }
        }
    }

    /// Whether the readings have moved since the reference, as our admissions say they should.
    fn take_move(&mut self, lesson: &Lesson, learner: &Bank, is_trying: bool) -> bool {
        let is_cheaper = self.has_answered
            && !is_trying
            && ours(learner, lesson) < CHEAPER * ours(&self.bank, lesson);
        let reference = self.reference.get_or_insert_with(|| lesson.clone());
        let (value, before) = (lesson.evidence.value, reference.evidence.value);
        // It takes more to show that admissions have become cheaper.
        let noise = lesson.evidence.noise * if is_cheaper { 1.5 } else { 1.0 };
        let moved = (value - before) / (noise * value.hypot(before)).max(f64::MIN_POSITIVE);
        // Chance moves one reading in some hundreds this far, but hardly two in a row.
        let least = if is_trying && moved > 0.0 { FIRST_MOVE } else { MOVE };
        let is_again = moved.abs() > least && self.last_move * moved.signum() > least;
        self.last_move = moved;
        if moved.abs() < CLEAR_MOVE && !is_again {
            return false;
        }
        let explains = |leader: Member<'_>| {
            let ours = |lesson| leader.hypothesis.ours(leader.point(lesson));
            (1.0 / 3.0..3.0).contains(&((ours(lesson) - ours(reference)) / (value - before)))
        };
        let is_explained = explains(learner.leader())
            || (self.has_answered && !is_cheaper && explains(self.bank.leader()));
        // A reading that only just counts is likely off by chance, and the next would move back.
        let is_sound = is_trying || moved.abs() > 1.5 * CLEAR_MOVE;
        (self.reference, self.last_move) = (is_sound.then(|| lesson.clone()), 0.0);
        // A step of the source's own would pass for an answer to whatever we did meanwhile.
        if !is_explained && moved.abs() > CLEAR_MOVE {
            self.fit = Fit::default();
        }
        is_explained || (is_trying && value > before)
    }

    /// Load that is not ours may go at any time, so only ours is looked for.
    fn is_too_low(&self, lesson: &Lesson) -> bool {
        let evidence = lesson.evidence;
        let most = evidence.value
            + CLEAR_MOVE * evidence.noise * evidence.level
            + UNNOTICED * evidence.hard;
        let rate = lesson.window.rate();
        let exceeds = |member: Member<'_>| {
            let point = member.least_point(lesson);
            let turnover = (0..self.bank.accounts())
                .map(|at| point.present(at) / KERNELS[member.kernels[at]].stay);
            // Viewers who came together may leave together, so a load that we were not keeping up
            // raises no suspicion by going.
            let kept_up = if self.suspicion.is_some() {
                1.0
            } else {
                (rate / turnover.sum::<f64>()).min(1.0)
            };
            TOO_LOW * kept_up * member.hypothesis.least_ours(point, self.vouched()) > most
        };
        self.bank.plausible().all(exceeds)
    }
}

/// The part of a reading that a bank's leader would put down to our admissions.
fn ours(bank: &Bank, lesson: &Lesson) -> f64 {
    let leader = bank.leader();
    leader.hypothesis.ours(leader.point(lesson))
}

/// In standard deviations.
const FIRST_MOVE: f64 = 2.0;
const MOVE: f64 = 3.0;
const CLEAR_MOVE: f64 = 5.0;
/// A reading is too low under this part of what it should be, give or take this part of the limit.
const TOO_LOW: f64 = 0.8;
const UNNOTICED: f64 = 0.02;
/// The learner finds admissions cheaper under this part of what is trusted.
const CHEAPER: f64 = 0.93;
const SAME_RATE: f64 = 0.1;
/// Of a probe, before its source is taken to be deaf.
const FAILURES: u32 = 2;
