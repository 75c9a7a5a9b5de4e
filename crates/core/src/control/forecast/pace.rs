//! What to aim at now, how quickly, and which models have a say.

use super::member::Member;
use super::plan::{self, Allocation, Planner};
use super::{ByAccount, Demand, Forecaster, Goal, Plan, SeedOrigin};
use crate::tables::flows::Workload;

/// A plan, and what it was made for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Planned {
    plan: Plan,
    goal: Goal,
    offered: ByAccount,
}

impl Forecaster {
    /// `demand` has an entry for each account.
    pub(in crate::control) fn plan(
        &mut self,
        goal: Goal,
        demand: &[Demand],
        is_unread: bool,
    ) -> Plan {
        // Nothing will show what a newcomer costs, so caution about it must not starve the others.
        let is_blind = is_unread || self.trust.suspicion.is_some();
        let has_measured = is_blind && demand.iter().any(|it| it.is_measured && !it.goes_last);
        let ordered = demand.iter().map(|it| Demand {
            goes_last: it.goes_last || (has_measured && !it.is_measured),
            ..*it
        });
        let demand = &Vec::from_iter(ordered)[..];
        let offered = std::array::from_fn(|at| demand.get(at).map_or(0.0, |it| it.offered));
        self.offered = demand.iter().map(|it| it.offered).sum();
        if self.age() < goal.lag {
            self.opening_offered = self.offered;
        }
        let is_like = |(then, now): (&f64, &f64)| (then - now).abs() <= REPLAN * then.max(*now);
        let still_fits =
            |it: &Planned| it.goal == goal && it.offered.iter().zip(&offered).all(is_like);
        let planned = match self.planned.filter(still_fits) {
            Some(planned) => planned,
            None => {
                let mut plan = self.plan_anew(goal, demand);
                if has_measured {
                    self.bound_unknown(&mut plan, goal, demand);
                }
                Planned { plan, goal, offered }
            }
        };
        self.planned.insert(planned).plan
    }

    fn plan_anew(&mut self, goal: Goal, demand: &[Demand]) -> Plan {
        let (now, is_suspect) = (self.history.live.at, self.trust.suspicion.is_some());
        let usage = plan::usage(&self.history, self.believed().leader()) + self.unexplained();
        let aim = goal.times(self.trust.dip(now, self.progress.noise));
        let Allocation { rates, is_guarded } = match is_suspect {
            true => self.fill_blind(aim, demand),
            false => self.fill(aim, usage, demand),
        };
        let burst =
            demand.iter().filter_map(|it| it.burst).reduce(f64::max).filter(|_| !is_suspect);
        let peaks =
            burst.map_or(rates, |span| self.allocate(aim.raised(BURST_BAND), span, demand).rates);
        let mut plan = Plan { usage, rates, peaks, is_full: usage >= goal.hard && !is_suspect };

        // A value that does not even scatter has nothing to answer a probe with.
        let may_probe = if is_suspect { !self.is_standing_still() } else { is_guarded };
        let is_short = demand.iter().zip(rates).any(|(it, rate)| !it.is_hot && rate < it.takeable);
        self.trust.note_plan(may_probe && is_short, now, goal.lag);
        self.bound_trials(&mut plan, goal, demand);
        self.bound_hot(&mut plan, goal);
        plan
    }

    /// Viewers of unknown cost must be taken to stay for hours. Let in while there is room, they would
    /// in the end seem to fill it all.
    fn bound_unknown(&self, plan: &mut Plan, goal: Goal, demand: &[Demand]) {
        for (at, (account, demand)) in self.accounts.iter().zip(demand).enumerate() {
            if account.origin == SeedOrigin::Cautious && !demand.is_measured && !demand.is_hot {
                let most = UNKNOWN_PART * goal.hard / (self.cost_and_stay(at).0 * UNKNOWN_STAY);
                (plan.rates[at], plan.peaks[at]) =
                    (plan.rates[at].min(most), plan.peaks[at].min(most));
            }
        }
    }

    /// The next hot address may be nothing like the last. So beyond the rate that a reading has
    /// shown, they are taken to cost as much as the dearest viewers that have been measured.
    fn bound_hot(&self, plan: &mut Plan, goal: Goal) {
        let Some(hot) = self.accounts.iter().position(|it| it.workload == Workload::HOT) else {
            return;
        };
        let measured = (0..self.accounts.len())
            .filter(|&at| at != hot && self.accounts[at].is_well_measured());
        let loads = measured
            .map(|at| self.cost_and_stay(at))
            .map(|(cost, stay)| cost * stay.min(2.0 * goal.lag));
        let shown =
            self.last.as_ref().map_or(0.0, |it| it.window.admitted[hot] / it.window.seconds);
        if let Some(dearest) = loads.reduce(f64::max).filter(|&load| load > 0.0) {
            let most = shown + (goal.setpoint - plan.usage).max(0.0) / dearest;
            (plan.rates[hot], plan.peaks[hot]) =
                (plan.rates[hot].min(most), plan.peaks[hot].min(most));
        }
    }

    /// Closes the gap to the setpoint at an even pace, but the first part of it within one lag, so
    /// that readings have something to show. While an account is new, that part is all of it.
    fn fill(&self, goal: Goal, usage: f64, demand: &[Demand]) -> Allocation {
        let even = self.allocate(goal, f64::INFINITY, demand);
        let is_new =
            self.accounts.iter().any(|it| self.history.live.at - it.opened < QUICK_LAGS * goal.lag);
        let (part_way, lags) = if is_new { (goal, 0.5) } else { (goal.times(QUICK_PART), 1.0) };
        // Shares are set by a rate that scatters, so one that just covers demand would still shed.
        let is_short = demand.iter().zip(even.rates).any(|(it, rate)| rate < 2.0 * it.takeable);
        if usage >= part_way.setpoint || !is_short {
            return even;
        }
        let quick = self.allocate(part_way, lags * goal.lag, demand);
        let is_more = quick.rates.iter().zip(even.rates).all(|(quick, even)| *quick >= even);
        if is_more { quick } else { even }
    }

    /// Without readings to correct it, every trusted hypothesis must be satisfied, and with room to
    /// spare. But a source can show that it is alive only if some are admitted.
    fn fill_blind(&self, goal: Goal, demand: &[Demand]) -> Allocation {
        let goal = Goal { setpoint: BLIND_PART * goal.setpoint, ..goal };
        let mut planner = Planner::new(&self.history, goal, f64::INFINITY, self.unexplained());
        planner.heed_only(self.trust.bank.leader());
        let by_leader = planner.allocate(demand).rates;
        planner.heed(&self.trust.bank);
        planner.heed_delays(&self.trust.bank, self.longest_delay(goal));
        planner.heed(&self.learner);
        let by_all = planner.allocate(demand).rates;
        let rates = std::array::from_fn(|at| {
            by_all[at].max(TRICKLE * by_leader[at].min(demand.get(at).map_or(0.0, |it| it.offered)))
        });
        Allocation { rates, is_guarded: true }
    }

    /// The learner plans, and the trusted model keeps it from going much beyond what that knows.
    /// A hidden delay that readings do not favour may stop a rate from rising, but not cut it.
    fn allocate(&self, goal: Goal, span: f64, demand: &[Demand]) -> Allocation {
        let mut planner = Planner::new(&self.history, goal, span, self.unexplained());
        let [least, most] = [0.5, 0.9].map(|part| goal.raised(part).setpoint);
        let level = (UNTRUSTED_GROWTH * goal.setpoint).min(most).max(least);
        planner.guard_with(self.guard(goal), level, self.trust.vouched());
        planner.heed(&self.learner);
        let mut allocation = planner.allocate(demand);
        let lately = self.history.rates_over(goal.lag);
        let rises = allocation.rates.iter().zip(lately).any(|(rate, lately)| *rate > lately);
        if rises && planner.heed_delays(&self.learner, self.longest_delay(goal)) {
            let if_late = planner.allocate(demand).rates;
            allocation.rates =
                std::array::from_fn(|at| allocation.rates[at].min(if_late[at].max(lately[at])));
        }
        allocation
    }

    /// Nothing can refute a hidden delay before it has passed, and demand that was there from the
    /// start cannot wait for that. A crowd that comes later can.
    fn longest_delay(&self, goal: Goal) -> f64 {
        match self.has_grown() {
            true => (self.age() - goal.lag).min(USUAL_DELAY * goal.lag),
            false => (self.age() / 16.0).min(USUAL_DELAY * goal.lag),
        }
    }

    /// At first the trusted leader is but one of many that fit as well, so the most hopeful guards.
    fn guard(&self, goal: Goal) -> Member<'_> {
        let leader = self.trust.bank.leader();
        if self.age() > NEW_LAGS * goal.lag || self.has_grown() {
            return leader;
        }
        let rivals = self.trust.bank.plausible().filter(|it| it.guess.delay == leader.guess.delay);
        let usages = rivals.map(|member| (plan::usage(&self.history, member), member));
        usages.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(leader, |(_, member)| member)
    }

    /// Seconds since the first request.
    fn age(&self) -> f64 {
        self.accounts.iter().map(|it| self.history.live.at - it.opened).fold(0.0, f64::max)
    }

    fn has_grown(&self) -> bool {
        self.offered > CROWD * self.opening_offered
    }

    fn unexplained(&self) -> f64 {
        self.oddity.map_or(0.0, |oddity| oddity.excess)
    }
}

/// The change in an account's demand that calls for a new plan.
const REPLAN: f64 = 0.15;
/// The part of the setpoint that may be reached within one lag.
const QUICK_PART: f64 = 0.85;
/// For how many lags a new account may close all of the gap quickly.
const QUICK_LAGS: f64 = 16.0;
/// For how many lags a model is new.
const NEW_LAGS: f64 = 8.0;
/// Demand has grown into a crowd at this many times what it began with.
const CROWD: f64 = 1.5;
/// In lags: the longest hidden delay that is allowed for without evidence of it.
const USUAL_DELAY: f64 = 3.0;
/// How far beyond the setpoint the trusted model may put usage. It is only roughly right itself.
const UNTRUSTED_GROWTH: f64 = 1.12;
/// The part of the way from setpoint to hard that one answer to a large resolver may take usage.
const BURST_BAND: f64 = 0.25;
/// While readings are not believed: the part of the setpoint that is aimed at, and the part of what
/// the best guess allows that is admitted in any case.
const BLIND_PART: f64 = 0.9;
const TRICKLE: f64 = 0.15;
/// Of the hard limit, and in seconds.
const UNKNOWN_PART: f64 = 0.1;
const UNKNOWN_STAY: f64 = 3.0 * 3600.0;
