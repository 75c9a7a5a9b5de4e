//! Opens accounts, and finds each the best start: a hint, what another limit has learned about the
//! same service, or else the cautious default.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use foldhash::HashMap;

use super::Controller;
use super::demand::flow::Flow;
use super::forecast::{Forecaster, Goal, Seed, SeedOrigin};
use super::limit::LimitControl;
use super::predictor::Predictor;
use crate::Hint;
use crate::tables::flows::Workload;

/// A limit, by the place of its dCDN and its own.
#[derive(Clone, Copy)]
struct LimitIndex {
    dcdn: usize,
    limit: usize,
}

/// What could be borrowed in this tick, by limit type and workload. Each search is of every limit.
type BorrowedSeeds = RefCell<HashMap<(String, Workload), Option<Seed>>>;

impl Controller {
    /// Before a tick's counts are recorded. Only a `review` searches for workloads that have surged
    /// and for better seeds, since that costs more.
    pub(super) fn open_accounts(&mut self, now: f64, review: bool) {
        let borrowed = &BorrowedSeeds::default();
        for dcdn in 0..self.dcdns.len() {
            for limit in self.dcdns[dcdn].active_set.due() {
                let (at, control) = (LimitIndex { dcdn, limit }, &self.dcdns[dcdn]);
                if !control.limits[limit].schedule.has_turn
                    || control.under(limit).indexes.is_empty()
                {
                    continue;
                }
                let context = control.inputs.context(limit, now);
                let Some(goal) = context.goal().filter(|_| context.is_forecast()) else { continue };
                let opened = catch_unwind(AssertUnwindSafe(|| {
                    while let Some(workload) = self.uncounted_workload(at) {
                        self.open(
                            at,
                            workload,
                            &self.seed(at, goal, workload, borrowed),
                            goal,
                            now,
                        );
                    }
                    if review {
                        self.split_the_rest(at, goal, now, borrowed);
                        self.improve_seeds(at, goal, borrowed);
                    }
                }));
                if opened.is_err() {
                    self.dcdns[dcdn].limits[limit].fail(now);
                }
            }
        }
    }

    fn uncounted_workload(&self, at: LimitIndex) -> Option<Workload> {
        let (limit, under) = (self.limit(at), self.dcdns[at.dcdn].under(at.limit));
        match &limit.predictor {
            Some(predictor) => predictor.uncounted_workload(under),
            // Until the first reading, the lag is not known and nobody is admitted.
            None if limit.share == 0.0 && limit.usage.is_none() => None,
            None => under.iter().find(|flow| flow.is_asking()).map(Flow::account_workload),
        }
    }

    /// Gives a workload that has surged an account of its own.
    fn split_the_rest(&mut self, at: LimitIndex, goal: Goal, now: f64, borrowed: &BorrowedSeeds) {
        let Some(predictor) = &self.limit(at).predictor else { return };
        let under = self.dcdns[at.dcdn].under(at.limit);
        let Some((workload, usual_part)) = predictor.surging_workload(under) else { return };
        // It cannot have cost more than all of the rest did.
        let of_rest = predictor
            .forecaster
            .lend(|it| it == Workload::REST)
            .next()
            .filter(|_| usual_part > LEAST_TELLING_PART);
        let seed = match (self.seed(at, goal, workload, borrowed), of_rest) {
            (seed, Some(rest)) if seed.origin == SeedOrigin::Cautious => {
                rest.times(1.0 / usual_part).or_less()
            }
            (seed, _) => seed,
        };
        self.open(at, workload, &seed, goal, now);
    }

    fn open(&mut self, at: LimitIndex, workload: Workload, seed: &Seed, goal: Goal, now: f64) {
        let (limit, recorded_at) = (&mut self.dcdns[at.dcdn].limits[at.limit], self.recorded_at);
        // One that has waited for its first turn may have admitted some meanwhile.
        let since = limit.since.filter(|_| limit.admitted.0 == 0.0);
        let started = since.unwrap_or(recorded_at).min(recorded_at);
        let new = || Box::new(Predictor::new(Forecaster::new(started, recorded_at)));
        limit.predictor.get_or_insert_with(new).open(workload, seed, goal, now);
    }

    /// A better seed is worth looking for only while the limit holds somebody back.
    fn improve_seeds(&mut self, at: LimitIndex, goal: Goal, borrowed: &BorrowedSeeds) {
        let (limit, under) = (self.limit(at), self.dcdns[at.dcdn].under(at.limit));
        let Some(forecaster) = limit.forecaster().filter(|_| limit.heavy_share < 1.0) else {
            return;
        };
        let is_asked_for = |account| {
            under.iter().any(|it| {
                it.is_busy() && forecaster.account_of(it.account_workload()) == Some(account)
            })
        };
        let accounts = forecaster.accounts().iter().enumerate();
        let wanting = accounts
            .filter(|&(place, _)| forecaster.would_borrow(place, goal.lag) && is_asked_for(place));
        let seeds = wanting
            .map(|(place, account)| (place, self.seed(at, goal, account.workload, borrowed)));
        let better: Vec<_> =
            seeds.filter(|(_, seed)| seed.origin != SeedOrigin::Cautious).collect();
        if let Some(predictor) = &mut self.dcdns[at.dcdn].limits[at.limit].predictor {
            better.iter().for_each(|(place, seed)| predictor.forecaster.sow(*place, seed, goal));
        }
    }

    fn limit(&self, at: LimitIndex) -> &LimitControl {
        &self.dcdns[at.dcdn].limits[at.limit]
    }

    fn seed(
        &self,
        at: LimitIndex,
        goal: Goal,
        workload: Workload,
        borrowed: &BorrowedSeeds,
    ) -> Seed {
        let context = self.dcdns[at.dcdn].inputs.context(at.limit, self.recorded_at);
        let (tables, limit_type) = (self.tables(), &context.spec.limit_type);
        let service =
            tables.layout.service_of(workload).filter(|&at| !tables.layout.groups[at].is_shared);
        let of_service = service.and_then(|at| context.hint_among(&tables.services[at].hints));
        let of_all = || {
            let hints = tables.services.iter().map(|it| context.hint_among(&it.hints));
            let load = |it: &&Hint| it.cost * it.duration.as_secs_f64();
            hints
                .collect::<Option<Vec<_>>>()?
                .into_iter()
                .max_by(|a, b| load(a).total_cmp(&load(b)))
        };
        let hint = of_service
            .or_else(|| (workload == Workload::REST).then(of_all)?)
            .or_else(|| context.hint_among(&context.policy.hints));
        let seed = hint.map(Seed::hinted).or_else(|| {
            let (mut borrowed, name) = (borrowed.borrow_mut(), (limit_type.clone(), workload));
            borrowed.entry(name).or_insert_with(|| self.borrow(limit_type, workload)).clone()
        });
        match seed {
            // A hot address may be a crowd behind one router, or one client that never watches.
            Some(seed) if workload == Workload::HOT => seed.or_less(),
            Some(seed) => seed,
            None => Seed::cautious(limit_type, goal),
        }
    }

    /// The most costly that any limit of the type has learned.
    fn borrow(&self, limit_type: &str, workload: Workload) -> Option<Seed> {
        let is_wanted = |other: Workload| match workload {
            Workload::REST => false,
            Workload::HOT => !other.is_dns(),
            _ => other == workload,
        };
        let limits =
            self.dcdns.iter().flat_map(|dcdn| dcdn.inputs.compiled.limits.iter().zip(&dcdn.limits));
        let alike = limits.filter(|(spec, _)| spec.limit_type == limit_type);
        let seeds =
            alike.filter_map(|(_, limit)| limit.forecaster()).flat_map(|it| it.lend(is_wanted));
        seeds.take(MOST_LENDERS).max_by(|a, b| a.gain().total_cmp(&b.gain()))
    }
}

const MOST_LENDERS: usize = 64;
/// Of a workload that was a smaller part of the rest, the cautious default says more.
const LEAST_TELLING_PART: f64 = 0.1;
