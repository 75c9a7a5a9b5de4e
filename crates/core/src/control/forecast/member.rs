//! A hypothesis together with what it assumes, and how it sees a reading.

use super::estimator::Point;
use super::guess::{DELAYS, GUESSES, Guess};
use super::history::{Moment, Window};
use super::hypothesis::{Evidence, Hypothesis, Miss, View};
use super::kernel::KERNELS;
use super::seed::briefness;
use super::{ByAccount, MAX_ACCOUNTS};

/// A hypothesis with what it assumes.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) hypothesis: &'a Hypothesis,
    pub(super) guess: Guess,
    /// One for each account.
    pub(super) kernels: [usize; MAX_ACCOUNTS],
}

/// A reading, and what we had admitted when it was taken.
#[derive(Clone, Debug)]
pub(super) struct Lesson {
    pub(super) evidence: Evidence,
    pub(super) window: Window,
    /// Seconds from our start to the middle of the window.
    pub(super) age: f64,
}

impl<'a> Member<'a> {
    pub(super) fn of(
        hypothesis: &'a Hypothesis,
        at: usize,
        row: usize,
        shared: [usize; MAX_ACCOUNTS],
    ) -> Self {
        let guess = GUESSES[at];
        Self { hypothesis, guess, kernels: with(shared, row, guess.kernel) }
    }

    pub(super) fn point(&self, lesson: &Lesson) -> Point {
        lesson.view(self.guess, self.kernels).point
    }

    /// The fewest that may have been present, since the window is not known exactly.
    pub(super) fn least_point(&self, lesson: &Lesson) -> Point {
        let View { point, swing, .. } = lesson.view(self.guess, self.kernels);
        Point::new(
            point.remaining(),
            std::array::from_fn(|at| (point.present(at) - swing.present(at)).max(0.0)),
        )
    }

    pub(super) fn predict(&self, lesson: &Lesson) -> Miss {
        self.hypothesis.predict(lesson.view(self.guess, self.kernels), lesson.evidence)
    }

    /// A copy that explains the same usage under another guess about an account.
    pub(super) fn adapted(
        &self,
        account: usize,
        guess: Guess,
        past: &Moment,
        lag: f64,
    ) -> Hypothesis {
        let mut hypothesis = self.hypothesis.clone();
        if guess.kernel != self.guess.kernel {
            hypothesis.recount(
                account,
                ratio(past, account, self.guess.kernel, guess.kernel, lag),
                RECOUNT_DOUBT,
            );
        }
        hypothesis
    }
}

impl Lesson {
    pub(super) fn view(&self, guess: Guess, kernels: [usize; MAX_ACCOUNTS]) -> View {
        let present = |at| self.window.present(at, guess.delay, kernels[at]);
        let counts: ByAccount = std::array::from_fn(|at| present(at).count.into());
        let swings: ByAccount = std::array::from_fn(|at| present(at).swing.into());
        let remaining =
            KERNELS[kernels[0]].remaining(self.age - DELAYS[guess.delay] * self.evidence.lag);
        View {
            point: Point::new(remaining, counts),
            swing: Point::change(swings),
            turnovers: kernels.map(|kernel| self.window.seconds / KERNELS[kernel].stay),
            may_have_base: guess.may_have_base,
        }
    }
}

pub(super) fn with(
    mut kernels: [usize; MAX_ACCOUNTS],
    account: usize,
    kernel: usize,
) -> [usize; MAX_ACCOUNTS] {
    kernels[account] = kernel;
    kernels
}

/// How many times more of an account's admissions are present under one kernel than under another.
pub(super) fn ratio(past: &Moment, account: usize, from: usize, to: usize, lag: f64) -> f64 {
    let [from, to] = [from, to].map(|kernel| &KERNELS[kernel]);
    match [from, to].map(|kernel| past.accounts[account].present(kernel)) {
        [before, after] if before.min(after) > 0.01 => before / after,
        _ => briefness(to.stay, lag) / briefness(from.stay, lag),
    }
}

/// The deviation of a cost that was learned under another stay, as a part of it.
pub(super) const RECOUNT_DOUBT: f64 = 0.2;
