//! The making of one plan.

use super::allocation::{Allocation, Constraints};
use super::goal::{Demand, Goal};
use super::outlook::{Bound, Horizon, Occupancy, Outlook};
use crate::control::estimator::Estimator;
use crate::control::estimator::bank::Bank;
use crate::control::estimator::filter::Filter;
use crate::control::estimator::kalman::ByAccount;
use crate::control::tuning::TUNING;

/// What is known when a plan is made.
pub(crate) struct Beliefs<'a> {
    pub(crate) now: f64,
    pub(crate) estimator: &'a Estimator,
    pub(crate) checkpoint: &'a Bank,
    pub(crate) is_suspect: bool,
    /// Whether readings are suspect or missing.
    pub(crate) is_blind: bool,
    /// Whether there is a surge, and one to which no reading has responded.
    pub(crate) has_surge: bool,
    pub(crate) has_unseen_surge: bool,
    /// Whether the last plan turned viewers away.
    pub(crate) was_shedding: bool,
    /// Whether demand is well above what the limit opened with.
    pub(crate) has_grown: bool,
    /// Usage in a reading that has not been believed yet.
    pub(crate) unexplained: f64,
    /// Below 1 while a probe lowers the goal.
    pub(crate) probe_factor: f64,
    /// Lower goals that hold from some time on.
    pub(crate) later_goals: &'a [(f64, Goal)],
    /// For each account, when its viewers are announced to have left.
    pub(crate) gone_by: ByAccount,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// By the most likely filter, and the least by any.
    pub(crate) usage: f64,
    pub(crate) least_usage: f64,
    /// Whether it is at the hard limit, so that nobody may come.
    pub(crate) is_full: bool,
    /// Whether the checkpoint, and not the estimator, holds a workload back.
    pub(crate) is_guarded: bool,
    /// Whether it turns viewers away.
    pub(crate) is_shedding: bool,
    /// Admissions per second, by the account of each workload: now, once `horizon` seconds' worth
    /// of those have come, and for as long as one DNS answer lasts.
    pub(crate) rates: ByAccount,
    pub(super) paced: ByAccount,
    pub(super) horizon: f64,
    pub(crate) peaks: ByAccount,
    /// The usage that may be added at once, and the most that an admission of each workload adds.
    pub(crate) room: f64,
    pub(crate) costs: ByAccount,
}

pub(super) struct Search<'a> {
    beliefs: &'a Beliefs<'a>,
    occupancy: Occupancy<'a>,
    /// The filters that must all be satisfied. The most likely comes first.
    filters: Vec<&'a Filter>,
    goal: Goal,
    /// How newcomers divide among the accounts.
    newcomer_mix: ByAccount,
}

impl<'a> Search<'a> {
    pub(super) fn new(beliefs: &'a Beliefs<'a>, goal: Goal, demand: &[Demand]) -> Self {
        let mut goal = goal.times(beliefs.probe_factor);
        goal.setpoint *= if beliefs.is_suspect { TUNING.suspect_setpoint } else { 1.0 };
        // Without readings, the wide prior of a surge would shut the limit for good.
        let uses_checkpoint = beliefs.is_suspect || (beliefs.is_blind && beliefs.has_unseen_surge);
        let bank = if uses_checkpoint { beliefs.checkpoint } else { &beliefs.estimator.bank };
        let best = bank.best();
        // Nothing can refute a stay of days, or a long delay, before it has passed. So those need to
        // be near the best explanation or favoured by readings, or they would keep a new limit shut.
        // Only the stay that a row tries counts: the others are the same for the whole row.
        let is_considered = |row: usize, it: &Filter| {
            let is_favoured = beliefs.has_grown && it.score < TUNING.prior_penalty;
            it.is_plausible()
                && it.stay(row) <= TUNING.longest_stay.max(2.0 * best.stay(row))
                && (is_favoured || it.assumes().delay <= 2 * best.assumes().delay)
        };
        let mut filters = vec![best];
        for (at, row) in bank.rows.iter().enumerate() {
            filters.extend(row.iter().filter(|it| is_considered(at, it)));
        }
        let occupancy = Occupancy::new(beliefs.estimator, beliefs.now, beliefs.unexplained);
        let newcomer_mix = std::array::from_fn(|at| demand.iter().map(|it| it.mix[at]).sum());
        Self { beliefs, occupancy, filters, goal, newcomer_mix }
    }

    pub(super) fn plan(&self, stated: Goal, demand: &[Demand]) -> Plan {
        let Beliefs { is_suspect, is_blind, was_shedding, has_grown, .. } = *self.beliefs;
        let (usage, goal) = (self.occupancy.usage(self.filters[0]).mean, self.goal);
        let allocate = |target, seconds| {
            self.constraints(&self.filters, target, seconds, TUNING.margin).allocate(demand)
        };
        let is_short = |rates: &ByAccount, times: f64| {
            demand.iter().any(|it| rates[it.account] < times * it.takeable)
        };
        let Allocation { rates: mut paced, is_guarded } = allocate(goal.setpoint, f64::INFINITY);
        let (mut rates, mut horizon) = (paced, goal.lag / 2.0);

        // Most of the room may be taken in a burst, as viewers come.
        let ttl = demand.iter().map(|it| it.ttl).fold(0.0, f64::max);
        if !is_blind && usage < TUNING.burst_level * goal.setpoint && is_short(&paced, 2.0) {
            let resume = f64::from(was_shedding) * TUNING.resume_lags * goal.lag;
            let seconds = TUNING.least_horizon.max(2.0 * ttl).max(resume);
            let at_once = allocate(TUNING.burst_level * goal.setpoint, seconds).rates;
            let pairs = || at_once.into_iter().zip(paced);
            if pairs().all(|(a, b)| a >= b) && pairs().any(|(a, b)| a > 1.1 * b) {
                (rates, horizon) = (at_once, seconds);
            }
        }
        // Demand that was there from the start cannot wait for a delay to be refuted. A crowd can.
        if let Some(most) =
            (!is_blind && has_grown).then(|| self.cap_for_hidden_delay(demand)).flatten()
        {
            [rates, paced] =
                [rates, paced].map(|it| std::array::from_fn(|at| it[at].min(most[at])));
        }
        if let Some(least) = (!is_blind && is_short(&paced, 1.0)).then(|| self.minimax(demand)) {
            let surging = || demand.iter().filter(|it| it.new_surge.is_some()).map(|it| it.account);
            let more =
                |it: ByAccount| if surging().any(|at| least[at] > it[at]) { least } else { it };
            (rates, paced) = (more(rates), more(paced));
        }
        let peaks = match !is_suspect && demand.iter().any(|it| it.has_large_resolvers) {
            true => allocate(goal.raised(TUNING.large_resolver_band), ttl).rates,
            false => rates,
        };
        let (least_usage, room, costs) = self.extremes(demand);
        let is_held_back = |it: &Demand| !it.goes_last && rates[it.account] < it.takeable;
        Plan {
            usage,
            least_usage,
            is_full: least_usage >= stated.hard && !is_suspect,
            is_guarded: (is_guarded || is_suspect) && demand.iter().any(is_held_back),
            is_shedding: is_short(&rates, 1.0),
            rates,
            paced,
            horizon,
            peaks,
            room,
            costs,
        }
    }

    /// Over all filters: the least usage, the least room, and the greatest cost of each workload.
    fn extremes(&self, demand: &[Demand]) -> (f64, f64, ByAccount) {
        let (mut least, mut most, mut costs) = (f64::INFINITY, 0f64, ByAccount::default());
        for filter in &self.filters {
            let (usage, kalman) = (self.occupancy.usage(filter), &filter.kalman);
            (least, most) = (least.min(usage.mean), most.max(usage.most()));
            for it in demand {
                let parts = (0..kalman.accounts()).map(|at| it.mix[at] * kalman.cost(at).most());
                costs[it.account] = costs[it.account].max(parts.sum());
            }
        }
        let mut room = self.goal.ceiling() - most;
        if !self.beliefs.later_goals.is_empty() {
            let horizon = self.occupancy.horizon(self.goal.lag, TUNING.least_horizon);
            for (outlook, goal, part) in self.later_outlooks(&self.filters, &horizon) {
                room = room.min((goal.ceiling() - outlook.most_usage()) / part);
            }
        }
        (least, room, costs)
    }

    /// What each filter expects when the limit falls, with the goal then and the part of the
    /// newcomers who will still be there. It looks a lag earlier, so that no late reading is over
    /// the new limit. Where next to none will be there, turning them away would not help.
    fn later_outlooks(
        &self,
        filters: &[&'a Filter],
        horizon: &Horizon,
    ) -> Vec<(Outlook<'a>, Goal, f64)> {
        let mut all = Vec::new();
        for &(at, goal) in self.beliefs.later_goals {
            // Those who have outstayed their announcement count again.
            let counts = self.beliefs.gone_by.map(|time| !(self.beliefs.now..=at).contains(&time));
            // Steady readings say little about stays, so viewers may leave at half the expected speed.
            let ahead = (at - goal.lag - self.beliefs.now).max(0.0);
            let time = self.beliefs.now + ahead - (ahead / 2.0).min(TUNING.longest_fall_margin);
            let later = self.occupancy.horizon_until(time, horizon, counts);
            for &filter in filters {
                let outlook = later.outlook(filter);
                let part = outlook.part_left(&horizon.outlook(filter), &self.newcomer_mix);
                all.extend((part > TUNING.least_level / 2.0).then_some((outlook, goal, part)));
            }
        }
        all
    }

    /// A hidden delay that readings have not refuted may stop a rate from rising, but not cut it.
    fn cap_for_hidden_delay(&self, demand: &[Demand]) -> Option<ByAccount> {
        let Beliefs { estimator: Estimator { bank, histories, .. }, now, .. } = *self.beliefs;
        // Where demand has grown without a surge, as in a warm-up, nothing else calls for caution.
        // A slow rise of readings tells little against a delay, so it takes more to refute one.
        let refuted =
            if self.beliefs.has_surge { TUNING.plausible_score } else { TUNING.set_aside_score() };
        let is_usual = |it: &&Filter| {
            it.score < refuted
                && it.assumes_usual_delay()
                && (0..histories.len()).all(|at| it.stay(at) <= TUNING.longest_stay)
        };
        let mut late = bank.rows.iter().flatten().filter(is_usual).peekable();
        late.peek()?;
        let (filters, goal) =
            (Vec::from_iter([self.filters[0]].into_iter().chain(late)), self.goal);
        let constraints = self.constraints(&filters, goal.setpoint, f64::INFINITY, TUNING.margin);
        let mut most = constraints.allocate(demand).rates;
        for it in demand {
            let own = histories.iter().zip(it.mix).filter(|(_, part)| *part > 0.0);
            let lately: f64 = own.map(|(history, _)| history.between(now - goal.lag, now)).sum();
            most[it.account] = most[it.account].max(lately / goal.lag);
        }
        Some(most)
    }

    /// A new surge may stay for hours, so by the filters it would soon shut the limit until readings
    /// show otherwise. But if the whole crowd is at most so many times the limit, a share of it fits
    /// whatever it costs and however long it stays. It gets that, if a likely filter agrees.
    fn minimax(&self, demand: &[Demand]) -> ByAccount {
        let surges = || demand.iter().filter_map(|it| Some(it.new_surge?.account));
        let Some(latest) = surges().max() else { return ByAccount::default() };
        let (bank, goal) = (&self.beliefs.estimator.bank, self.goal);
        let (best, usage) = (bank.best_of(latest), |it| self.occupancy.usage(it).mean);
        let likely = bank.rows[latest].iter().filter(|it| {
            it.score < TUNING.plausible_score / 3.0 && it.assumes().delay == best.assumes().delay
        });
        let optimistic = likely.min_by(|&a, &b| usage(a).total_cmp(&usage(b))).unwrap_or(best);
        let of_surges: f64 = surges().map(|at| self.occupancy.usage_of(at, optimistic)).sum();
        let share = (1.0 - (usage(optimistic) - of_surges) / goal.hard) / TUNING.largest_crowd;
        let capped = demand.iter().map(|it| {
            let of_surge = it.new_surge.map(|surge| {
                let ahead = (surge.admitted - share * surge.offered).max(0.0);
                (share * it.offered - ahead / (goal.lag / 8.0)).max(0.0)
            });
            let cap = of_surge.or(if it.is_measured { it.cap } else { Some(0.0) });
            Demand { cap, is_measured: true, ..*it }
        });
        let constraints = self.constraints(&[optimistic], goal.setpoint, f64::INFINITY, 0.0);
        constraints.allocate(&Vec::from_iter(capped)).rates
    }

    /// For bringing usage to `target` in no more than `seconds`.
    fn constraints(
        &self,
        filters: &[&'a Filter],
        target: f64,
        seconds: f64,
        margin: f64,
    ) -> Constraints<'a> {
        let (goal, horizon) = (self.goal, self.occupancy.horizon(self.goal.lag, seconds));
        let outlooks = filters.iter().map(|&filter| {
            // The least of many noisy answers would always fall short, so the less likely a filter
            // is, the nearer to the hard limit it may aim.
            let ([least, most], outlook) = (TUNING.lenience, horizon.outlook(filter));
            let part = least + (most - least) * (filter.score / TUNING.plausible_score).min(1.0);
            let part = if std::ptr::eq(filter, filters[0]) { 0.0 } else { part };
            let aim = outlook.with_some_room(target + part * (goal.hard - goal.setpoint), goal);
            // Stays and delays are tried in coarser steps for a late source.
            let margin = margin * if filter.assumes().delay > 0 { 1.5 } else { 1.0 };
            (outlook, [Bound { level: aim, margin: 0.0 }, Bound { level: goal.ceiling(), margin }])
        });
        // The checkpoint objects only to what is surely too much, unless readings are yet to show
        // a surge, or come so late that they show little.
        let guard = horizon.outlook(self.beliefs.checkpoint.best());
        let is_firm = self.beliefs.has_unseen_surge || guard.filter.assumes().delay > 0;
        let grown = (TUNING.unconfirmed_growth * goal.setpoint).min(goal.raised(0.9));
        let (level, margin) = match is_firm {
            true => (goal.raised(0.25), 0.0),
            false => (grown.max(goal.raised(0.5)), -TUNING.margin),
        };
        let bound = Bound { level: guard.with_some_room(level, goal) + guard.unexplained, margin };
        let later = self.later_outlooks(filters, &horizon).into_iter().map(|(outlook, goal, _)| {
            let aim = Bound { level: goal.raised(TUNING.lenience[0]), margin: 0.0 };
            (outlook, [aim, Bound { level: goal.ceiling(), margin }])
        });
        // Were the source to become suspect after a fall, the checkpoint would evict viewers.
        let guarded = self.later_outlooks(&[guard.filter], &horizon).into_iter();
        let guarded = guarded
            .map(|(outlook, goal, _)| (outlook, [Bound { level: goal.ceiling(), margin: 0.0 }; 2]));
        Constraints {
            goal,
            outlooks: outlooks.chain(later).chain(guarded).collect(),
            guard: (guard, bound),
        }
    }
}
