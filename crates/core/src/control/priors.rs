//! Opens accounts, and finds each the best prior: an announcement, a hint, what another limit has
//! learned about the same service, or else the cautious default.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use foldhash::HashMap;

use super::Controller;
use super::dcdn::DcdnControl;
use super::demand::flow::Flow;
use super::estimator::prior::{Posterior, Prior, PriorOrigin};
use super::forecaster::Forecaster;
use super::forecaster::account::Account;
use super::limit::LimitControl;
use super::overrides::Announcement;
use super::planner::goal::Goal;
use super::predictor::{LimitFlows, Predictor};
use super::tuning::TUNING;
use crate::tables::flows::Workload;

/// One limit in one tick.
#[derive(Clone, Copy)]
struct Site<'a> {
    dcdn: usize,
    limit: usize,
    goal: Goal,
    /// What could be borrowed, by limit type and workload. Each search is of every limit.
    borrowed: &'a RefCell<HashMap<(String, Workload), Option<Posterior>>>,
}

impl Controller {
    /// Before a tick's counts are recorded. Only a `review` searches the rest for workloads that
    /// have taken off, and for better priors, since that costs more.
    pub(super) fn open_accounts(&mut self, now: f64, elapsed: f64, review: bool) {
        let borrowed = &RefCell::default();
        for dcdn in 0..self.dcdns.len() {
            for limit in self.dcdns[dcdn].active_set.due() {
                let context = self.dcdns[dcdn].inputs.context(limit, now);
                let Some(goal) = context.goal().filter(|_| context.is_forecast()) else { continue };
                let site = Site { dcdn, limit, goal, borrowed };
                if catch_unwind(AssertUnwindSafe(|| self.tend(site, elapsed, review))).is_err() {
                    self.dcdns[dcdn].limits[limit].fail(now);
                }
            }
        }
    }

    fn tend(&mut self, site: Site<'_>, elapsed: f64, review: bool) {
        let has_turn = self.limit(site).schedule.has_turn;
        while let Some(workload) = has_turn.then(|| self.uncounted_workload(site)).flatten() {
            self.open(site, workload);
        }
        if has_turn {
            self.follow_announcements(site);
        }
        let dcdn = &mut self.dcdns[site.dcdn];
        let under = LimitFlows {
            limit: site.limit,
            indexes: &dcdn.flows_of_limit[site.limit],
            flows: &dcdn.flows,
        };
        let LimitControl { predictor: Some(predictor), fleet, .. } = &mut dcdn.limits[site.limit]
        else {
            return;
        };
        let surging = predictor.watch(elapsed, site.goal, under, *fleet);
        let taken_off = (has_turn && review).then(|| predictor.surging_workload(under)).flatten();
        taken_off.into_iter().for_each(|workload| self.open(site, workload));
        for workload in surging.into_iter().filter(|_| has_turn && taken_off.is_none()) {
            let displaced = self.displaced(site, workload);
            if let Some(above) = self.forecaster(site).accept_surge(workload, displaced) {
                self.open_surge(site, workload, above);
            }
        }
        if has_turn && review {
            self.improve_priors(site);
        }
    }

    fn follow_announcements(&mut self, site: Site<'_>) {
        let Some(forecaster) = self.limit(site).forecaster() else { return };
        let changed = Vec::from_iter(forecaster.workloads().filter_map(|(_, account)| {
            let times =
                self.announcement(site, account.workload).map(|(it, _)| (it.from, it.until));
            (times != account.announced).then_some((account.workload, times))
        }));
        for (workload, times) in changed {
            let (prior, forecaster) = (self.prior(site, workload), self.forecaster(site));
            match (forecaster.account_of(workload), times) {
                (Some(usual), Some(times)) => forecaster.announce(usual, times, &prior, site.goal),
                (Some(usual), None) => forecaster.end_announcement(usual, &prior, site.goal),
                (None, _) => {}
            }
        }
    }

    /// The one for a workload under a limit, with the cost of a viewer.
    fn announcement(&self, site: Site<'_>, workload: Workload) -> Option<(&Announcement, f64)> {
        self.overrides.announcements.iter().find_map(|it| {
            let is_for_workload = match self.tables().layout.group_for(workload) {
                Some(group) => it.groups[group],
                None => workload == Workload::REST && !it.groups.contains(&false),
            };
            let is_under = it.limits.as_ref().is_none_or(|all| all[site.dcdn][site.limit]);
            let (_, cost) = it.costs.iter().find(|cost| cost.0 == self.limit_type(site))?;
            (is_for_workload && is_under).then_some((it, *cost))
        })
    }

    fn uncounted_workload(&self, site: Site<'_>) -> Option<Workload> {
        let (limit, under) = (self.limit(site), self.dcdns[site.dcdn].under(site.limit));
        match &limit.predictor {
            Some(predictor) => predictor.uncounted_workload(under),
            // Until the first reading, the lag is not known and nobody is admitted.
            None if limit.share == 0.0 && limit.usage.is_none() => None,
            None => under.iter().find(|flow| flow.is_asking()).map(Flow::account_workload),
        }
    }

    fn open(&mut self, site: Site<'_>, workload: Workload) {
        let prior = self.prior(site, workload);
        self.forecaster(site).open(workload, &prior, site.goal);
        self.follow_lender(site, workload, &prior);
    }

    /// What is lent is of the viewers before. Those who spill over from a surge, or are moved in
    /// the middle of their stay, are not like them.
    fn follow_lender(&mut self, site: Site<'_>, workload: Workload, prior: &Prior) {
        let is_unlike = || self.is_surging(site, workload) || self.is_moving(site, workload);
        if prior.origin == PriorOrigin::Lent && is_unlike() {
            self.open_surge(site, workload, 0.0);
        }
    }

    /// What a surge costs is known only if we are told, or if its viewers come from another dCDN.
    fn open_surge(&mut self, site: Site<'_>, workload: Workload, above: f64) {
        let is_known =
            self.stated_prior(site, workload).is_some() || self.is_moving(site, workload);
        let prior = if is_known { self.prior(site, workload) } else { self.default_prior(site) };
        self.forecaster(site).open_surge(workload, &prior, above, site.goal);
    }

    /// A better prior is worth looking for only while the limit holds somebody back.
    fn improve_priors(&mut self, site: Site<'_>) {
        let (limit, under) = (self.limit(site), self.dcdns[site.dcdn].under(site.limit));
        let Some(forecaster) = limit.forecaster().filter(|_| limit.heavy_share < 1.0) else {
            return;
        };
        let is_asked_for = |at| {
            under
                .iter()
                .any(|it| it.is_busy() && forecaster.account_of(it.account_workload()) == Some(at))
        };
        let wanting = forecaster
            .workloads()
            .filter(|&(at, _)| forecaster.would_borrow(at, site.goal.lag) && is_asked_for(at));
        let mut priors = wanting.map(|(at, it)| (at, it.workload, self.prior(site, it.workload)));
        if let Some((at, workload, prior)) = priors.find(|it| it.2.origin != PriorOrigin::Default) {
            drop(priors);
            self.forecaster(site).reset(at, &prior, site.goal);
            self.follow_lender(site, workload, &prior);
        }
    }

    fn prior(&self, site: Site<'_>, workload: Workload) -> Prior {
        let known = self
            .stated_prior(site, workload)
            .or_else(|| Some(Prior::lent(&self.borrow(site, workload)?)));
        match known {
            // A hot address may be a crowd behind one router, or one client that never watches.
            Some(prior) if workload == Workload::HOT => prior.or_less(),
            Some(prior) => prior,
            None => self.default_prior(site),
        }
    }

    fn default_prior(&self, site: Site<'_>) -> Prior {
        Prior::default_for(self.limit_type(site), site.goal.hard, site.goal.lag)
    }

    /// From an announcement, or else from a hint.
    fn stated_prior(&self, site: Site<'_>, workload: Workload) -> Option<Prior> {
        let announced = self.announcement(site, workload).map(|(it, cost)| {
            Prior::announced(cost, it.until.unwrap_or(f64::INFINITY) - self.recorded_at)
        });
        let context = self.dcdns[site.dcdn].inputs.context(site.limit, self.recorded_at);
        announced.or_else(|| context.hint_for(workload, self.tables()).map(Prior::hinted))
    }

    /// The most costly that any limit of the type has learned.
    fn borrow(&self, site: Site<'_>, workload: Workload) -> Option<Posterior> {
        let is_wanted = |it: &Account| match workload {
            Workload::REST => false,
            Workload::HOT => !it.workload.is_dns(),
            _ => it.workload == workload,
        };
        let (limit_type, mut borrowed) = (self.limit_type(site), site.borrowed.borrow_mut());
        let search = || {
            let limits =
                self.dcdns.iter().flat_map(|it| it.inputs.compiled.limits.iter().zip(&it.limits));
            let alike = limits.filter(|(spec, _)| spec.limit_type == limit_type);
            let known =
                alike.filter_map(|(_, it)| it.forecaster()).flat_map(|it| it.known(is_wanted));
            known.take(MOST_LENDERS).max_by(|a, b| a.gain().total_cmp(&b.gain()))
        };
        borrowed.entry((limit_type.into(), workload)).or_insert_with(search).clone()
    }

    /// Viewers per second that other dCDNs have stopped taking. They are no surge, unless there is
    /// one among them.
    fn displaced(&self, site: Site<'_>, workload: Workload) -> f64 {
        let (limit, forecaster) = (self.limit(site), self.limit(site).forecaster());
        let account = |workload| forecaster.and_then(|it| it.account_of(workload));
        let others = self.others(site).flat_map(|it| &it.flows);
        let alike = others.filter(|it| account(it.account_workload()) == account(workload));
        let is_ordered = self
            .overrides
            .shifts_until
            .is_some_and(|it| self.recorded_at < it + TUNING.usual_demand_seconds[0]);
        let displaced =
            || alike.map(|it| it.displaced(limit.fleet.unit(), is_ordered)).sum::<f64>();
        if self.is_surging(site, workload) { 0.0 } else { displaced() / limit.fleet.part }
    }

    /// At another dCDN.
    fn is_surging(&self, site: Site<'_>, workload: Workload) -> bool {
        let limits = self.others(site).flat_map(|it| &it.limits);
        limits.filter_map(LimitControl::forecaster).any(|it| it.has_new_surge(workload))
    }

    /// Whether viewers who are watching are being told to leave another dCDN.
    fn is_moving(&self, site: Site<'_>, workload: Workload) -> bool {
        !workload.is_dns() && self.others(site).any(|it| it.is_moving_viewers(self.recorded_at))
    }

    fn others(&self, site: Site<'_>) -> impl Iterator<Item = &DcdnControl> {
        self.dcdns[..site.dcdn].iter().chain(&self.dcdns[site.dcdn + 1..])
    }

    fn forecaster(&mut self, site: Site<'_>) -> &mut Forecaster {
        let (limit, now) = (&mut self.dcdns[site.dcdn].limits[site.limit], self.recorded_at);
        // One that has waited for its first turn may have admitted some meanwhile.
        let started = limit.since.filter(|_| limit.admitted.0 == 0.0).map_or(now, |it| it.min(now));
        let new = || Box::new(Predictor::new(Forecaster::new(started, now, site.goal.lag)));
        limit.predictor.get_or_insert_with(new).forecaster_mut()
    }

    fn limit(&self, site: Site<'_>) -> &LimitControl {
        &self.dcdns[site.dcdn].limits[site.limit]
    }

    fn limit_type(&self, site: Site<'_>) -> &str {
        &self.dcdns[site.dcdn].inputs.compiled.limits[site.limit].limit_type
    }
}

const MOST_LENDERS: usize = 64;
