//! From hypotheses to a rate for each account: the most that all of the plausible ones allow.

use super::bank::{Bank, PLAUSIBLE_DEFICIT};
use super::estimator::Point;
use super::guess::DELAYS;
use super::history::History;
use super::kernel::KERNELS;
use super::member::Member;
use super::{ByAccount, Demand, Goal};

/// Looks ahead from the admissions that are present now.
pub(super) struct Planner<'a> {
    history: &'a History,
    goal: Goal,
    /// Looks no further ahead than this many seconds.
    span: f64,
    /// Usage in a reading that has not been believed yet.
    unexplained: f64,
    outlooks: Vec<Outlook<'a>>,
    /// The trusted leader, with the most usage that it allows as its setpoint.
    guard: Option<Outlook<'a>>,
    /// Usage that is known to have been ours at the guard's last reading.
    vouched: f64,
}

/// What one hypothesis expects at its horizon.
struct Outlook<'a> {
    member: Member<'a>,
    goal: Goal,
    /// If nobody more were admitted.
    idle: Point,
    /// How many more would be present for each admission per second.
    reach: ByAccount,
}

pub(super) struct Allocation {
    /// Admissions per second.
    pub(super) rates: ByAccount,
    /// Whether the guard is what stopped them.
    pub(super) is_guarded: bool,
}

impl<'a> Planner<'a> {
    pub(super) fn new(history: &'a History, goal: Goal, span: f64, unexplained: f64) -> Self {
        Self { history, goal, span, unexplained, outlooks: Vec::new(), guard: None, vouched: 0.0 }
    }

    /// Gives a say to the plausible hypotheses, but for hidden delays that readings do not favour.
    pub(super) fn heed(&mut self, bank: &'a Bank) {
        self.heed_those(bank, bank.plausible().filter(is_favoured));
    }

    /// Gives one to those too, up to a delay of some seconds. Returns whether there are any.
    pub(super) fn heed_delays(&mut self, bank: &'a Bank, longest: f64) -> bool {
        let (before, lag) = (self.outlooks.len(), self.goal.lag);
        let is_wanted =
            |it: &Member<'_>| !is_favoured(it) && DELAYS[it.guess.delay] * lag <= longest;
        self.heed_those(bank, bank.perhaps_late().filter(is_wanted));
        self.outlooks.len() > before
    }

    pub(super) fn heed_only(&mut self, member: Member<'a>) {
        self.outlooks = vec![self.outlook(member, self.goal)];
    }

    /// Keeps usage under `level` even on the most hopeful reading of this hypothesis.
    pub(super) fn guard_with(&mut self, member: Member<'a>, level: f64, vouched: f64) {
        self.vouched = vouched;
        self.guard = Some(self.outlook(member, Goal { setpoint: level, ..self.goal }));
    }

    /// Raises every account's share together until no more is safe. One that has all it can take
    /// waits for the others, and those that go last start only then.
    pub(super) fn allocate(&self, demand: &[Demand]) -> Allocation {
        let (mut rates, mut is_guarded) = (ByAccount::default(), false);
        let (pace, enough) = self.claims(demand);
        loop {
            let is_wanting = |at: &usize| rates[*at] < enough[*at];
            let others_want = (0..demand.len()).filter(is_wanting).any(|at| !demand[at].goes_last);
            let all_have_enough = !(0..demand.len()).any(|at| is_wanting(&at));
            let rises = |at: &usize| {
                all_have_enough || (is_wanting(at) && demand[*at].goes_last != others_want)
            };
            let rising: Vec<usize> = (0..demand.len()).filter(rises).collect();
            let step = std::array::from_fn(|at| if rising.contains(&at) { pace[at] } else { 0.0 });
            let until_enough = |at: &usize| (enough[*at] - rates[*at]) / pace[*at];
            let wanted = match all_have_enough {
                true => f64::INFINITY,
                false => rising.iter().map(until_enough).fold(f64::INFINITY, f64::min),
            };
            let safe = self.outlooks.iter().map(|it| it.most_steps(rates, step, self.unexplained));
            let safe = safe.fold(MOST_STEPS, f64::min).max(0.0);
            let guarded = self
                .guard
                .as_ref()
                .map_or(safe, |guard| guard.least_steps(rates, step, safe, self.vouched));
            is_guarded |= guarded < safe.min(wanted);
            for &at in &rising {
                let has_enough =
                    !all_have_enough && (enough[at] - rates[at]) / pace[at] <= guarded.min(wanted);
                rates[at] = if has_enough {
                    enough[at]
                } else {
                    rates[at] + pace[at] * guarded.min(wanted)
                };
            }
            if guarded < wanted || wanted.is_nan() {
                for (at, demand) in demand.iter().enumerate().filter(|_| demand.len() > 1) {
                    if rates[at] >= enough[at] {
                        rates[at] = rates[at].max(HEADROOM * demand.takeable);
                    }
                }
                return Allocation { rates, is_guarded };
            }
        }
    }

    /// How fast each account's rate rises, and where it has enough.
    ///
    /// An account that is yet to be measured claims no more than is known of it, or than is spare. So
    /// caution about a new service does not shed the viewers of the others.
    fn claims(&self, demand: &[Demand]) -> (ByAccount, ByAccount) {
        let (mut pace, mut enough) = (ByAccount::default(), ByAccount::default());
        if demand.len() == 1 {
            pace[0] = 1.0;
            return (pace, enough);
        }
        let leader = self.outlooks[0].member.hypothesis;
        let spare =
            (self.goal.setpoint - leader.usage(leader.anchor)).max(LEAST_CLAIM * self.goal.hard);
        for (at, demand) in demand.iter().enumerate() {
            let (mut claim, mut dearest) = (demand.offered, f64::MIN_POSITIVE);
            for outlook in &self.outlooks {
                let load = outlook.member.hypothesis.estimator.cost(at).times(outlook.reach[at]);
                if !demand.is_measured {
                    claim =
                        claim.min((2.0 * load.least() * demand.offered).max(spare) / load.most());
                }
                dearest = dearest.max(load.most());
            }
            let first_requests = (IDLE_CLAIM * self.goal.hard / dearest).clamp(1e-12, 1e9);
            pace[at] = claim.max(first_requests);
            enough[at] = ENOUGH * demand.takeable + first_requests;
        }
        (pace, enough)
    }

    fn heed_those(&mut self, bank: &'a Bank, members: impl Iterator<Item = Member<'a>>) {
        let leader = bank.leader();
        let is_leader = |member: &Member<'_>| std::ptr::eq(member.hypothesis, leader.hypothesis);
        if self.outlooks.is_empty() {
            self.heed_only(leader);
        }
        for member in members.filter(|it| has_usual_stays(it, &leader)) {
            // The least of many noisy answers would always fall short of the setpoint.
            let doubt = (member.hypothesis.deficit / PLAUSIBLE_DEFICIT).min(1.0);
            let lenience = LEAST_LENIENCE + doubt * (MOST_LENIENCE - LEAST_LENIENCE);
            self.outlooks.push(self.outlook(
                member,
                self.goal.raised(if is_leader(&member) { 0.0 } else { lenience }),
            ));
        }
    }

    fn outlook(&self, member: Member<'a>, goal: Goal) -> Outlook<'a> {
        let (mut staying, mut reaches) = (ByAccount::default(), ByAccount::default());
        for (at, occupancy) in self.history.live.accounts.iter().enumerate() {
            let kernel = &KERNELS[member.kernels[at]];
            reaches[at] = reach(kernel.stay, goal.lag).min(self.span.max(LEAST_HORIZON));
            if reaches[at] < kernel.stay {
                staying[at] = occupancy.staying(kernel, reaches[at]);
            }
        }
        Outlook {
            member,
            goal,
            idle: Point::new(remaining(self.history, member), staying),
            reach: reaches,
        }
    }
}

impl Outlook<'_> {
    fn most_steps(&self, rates: ByAccount, step: ByAccount, unexplained: f64) -> f64 {
        let from = self.idle.plus(self.change(rates), 1.0);
        self.member.hypothesis.most_steps(from, self.change(step), self.goal, unexplained)
    }

    /// The most steps, up to `most`, at which the least usage stays at the setpoint.
    fn least_steps(&self, rates: ByAccount, step: ByAccount, most: f64, vouched: f64) -> f64 {
        let (hypothesis, from) = (self.member.hypothesis, self.idle.plus(self.change(rates), 1.0));
        let others = hypothesis.estimator.usage(from.without_ours());
        let room = (self.goal.setpoint - others).max(0.25 * (self.goal.hard - others));
        let fits =
            |steps| hypothesis.least_ours(from.plus(self.change(step), steps), vouched) <= room;
        if fits(most) {
            return most;
        }
        let mut fitting =
            std::iter::successors(Some(most / 2.0), |steps| Some(steps / 2.0)).take(120);
        let Some(low) = fitting.find(|&steps| fits(steps)) else { return 0.0 };
        (1..10).fold(low, |steps, halvings| {
            Some(steps + low / f64::from(1 << halvings)).filter(|&it| fits(it)).unwrap_or(steps)
        })
    }

    fn change(&self, rates: ByAccount) -> Point {
        Point::change(std::array::from_fn(|at| rates[at] * self.reach[at]))
    }
}

fn is_favoured(member: &Member<'_>) -> bool {
    member.guess.delay == 0 || member.hypothesis.deficit < FAVOURED
}

/// Nothing can refute a stay of days before it has been tried. So that needs to be near the best
/// explanation, or it would keep every new limit shut.
fn has_usual_stays(member: &Member<'_>, leader: &Member<'_>) -> bool {
    let is_usual = |(kernel, leaders): (&usize, &usize)| {
        KERNELS[*kernel].stay <= LONGEST_USUAL_STAY.max(2.0 * KERNELS[*leaders].stay)
    };
    member.kernels.iter().zip(&leader.kernels).all(is_usual)
}

/// Usage now, by one hypothesis.
pub(super) fn usage(history: &History, member: Member<'_>) -> f64 {
    let present = |at: usize| {
        history.live.accounts.get(at).map_or(0.0, |it| it.present(&KERNELS[member.kernels[at]]))
    };
    member.hypothesis.usage(Point::new(remaining(history, member), std::array::from_fn(present)))
}

/// The seconds in which a gap to the setpoint is closed. Those who stay for less than that are
/// simply admitted at the rate that can be kept up.
pub(super) fn reach(stay: f64, lag: f64) -> f64 {
    // Viewers who come all at once may leave all at once, and the echoes would build up.
    (lag / 2.0).max(stay / FILL_SPEED).min(LONGEST_HORIZON * lag).max(LEAST_HORIZON).min(stay)
}

fn remaining(history: &History, member: Member<'_>) -> f64 {
    KERNELS[member.kernels[0]].remaining(history.live.at - history.started)
}

/// The part of the way from setpoint to hard that a hypothesis allows: one that is as good as the
/// best, and one that is barely plausible.
const LEAST_LENIENCE: f64 = 0.15;
const MOST_LENIENCE: f64 = 0.65;
/// The deficit under which readings favour a hidden delay.
const FAVOURED: f64 = 1.0;
/// A gap to the setpoint closes at most this many times faster than sessions turn over.
const FILL_SPEED: f64 = 3.0;
/// In lags. Slow measures would otherwise take days to fill.
const LONGEST_HORIZON: f64 = 5.0;
/// Seconds; a long film, or a match.
const LONGEST_USUAL_STAY: f64 = 3.0 * 3600.0;
/// Seconds; several control ticks.
const LEAST_HORIZON: f64 = 2.0;
/// Parts of the hard limit: what an account in doubt may always claim, and what an idle one has
/// ready.
const LEAST_CLAIM: f64 = 0.1;
const IDLE_CLAIM: f64 = 0.01;
/// Times its demand: what is set aside for an account that is not shed, and what it may take until
/// the next plan. Shares are set by a rate that scatters, and would otherwise shed it by chance.
const ENOUGH: f64 = 1.1;
const HEADROOM: f64 = 1.6;
/// Keeps the arithmetic finite when admissions seem to be free.
const MOST_STEPS: f64 = 1e15;
