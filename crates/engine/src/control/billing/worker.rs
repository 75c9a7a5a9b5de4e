//! Owns the meters and the plan. A plan takes too long for the control loop, so it has a thread of its own.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ucdn_billing::{
    Assessment, Attribution, BillingPeriod, BillingState, BillingStatus, Conditions, DcdnCondition,
    Page, Terms,
};

use super::feed::Feed;
use super::planning::{PlanInputs, PlanSchedule};
use crate::base::task::{Thread, lock};
use crate::base::watchdog::{Component, Watchdog};
use crate::base::{clock, log};
use crate::config::Config;
use crate::control::event::Event;
use crate::control::handle::ControlHandle;
use crate::control::view::BillingFacts;

pub(crate) struct BillingWorker {
    control: ControlHandle,
    /// Random. It tells this process's decisions from the others'.
    router: u64,
    meters: Mutex<Meters>,
    schedule: Mutex<PlanSchedule>,
    /// Until it has heard the fleet's meters, or failed to, its own may be far behind.
    pub(crate) has_tried_fleet: AtomicBool,
}

struct Meters {
    state: BillingState,
    /// That which the feeds follow.
    config: Config,
    /// By dCDN.
    feeds: BTreeMap<String, Feed>,
    counted_at: Duration,
}

impl BillingWorker {
    pub(crate) fn new(control: ControlHandle) -> Arc<Self> {
        let config = control.snapshot().config.clone();
        let meters = Meters {
            state: BillingState::default(),
            config,
            feeds: BTreeMap::new(),
            counted_at: clock::now(),
        };
        Arc::new(Self {
            control,
            router: fastrand::u64(..),
            meters: meters.into(),
            schedule: Mutex::default(),
            has_tried_fleet: false.into(),
        })
    }

    pub(crate) fn start(self: Arc<Self>, watchdog: &Watchdog) -> io::Result<Thread> {
        let heartbeat = watchdog.heartbeat(Component::Billing);
        self.publish();
        Thread::spawn("ucdn-billing", move |stop| {
            let mut pause = SHORTEST_PAUSE;
            while !stop.comes_within(pause) {
                let started = Instant::now();
                if catch_unwind(AssertUnwindSafe(|| self.take_turn())).is_err() {
                    log::warn(
                        None,
                        "internal error in billing, so the configured weights are in force",
                    );
                    self.control.send(Event::Billing(None));
                }
                pause = (50 * started.elapsed()).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
                heartbeat.beat();
            }
        })
    }

    /// Every reading so far is on the meters first. `None` while no dCDN has `billing`.
    pub(crate) fn with_state<T>(
        &self,
        work: impl FnOnce(&mut BillingState, &Config, &Conditions) -> T,
    ) -> Option<T> {
        let mut meters = lock(&self.meters);
        let conditions = meters.catch_up(&self.control, self.router)?;
        let Meters { state, config, .. } = &mut *meters;
        Some(work(state, config, &conditions))
    }

    pub(crate) fn status(&self, period: BillingPeriod) -> Option<BillingStatus> {
        self.control.current_view();
        self.with_state(|state, config, conditions| {
            BillingStatus::of(state, &config.settings().billing.terms, conditions, period)
        })
    }

    /// As [`BillingState::digests`], with every reading so far.
    pub(crate) fn digests(&self) -> BTreeMap<String, u64> {
        self.with_state(|_, _, _| ());
        lock(&self.meters).state.digests()
    }

    pub(crate) fn page(&self, name: &str) -> Option<Page> {
        lock(&self.meters).state.page(name)
    }

    /// Pages are taken while billing is off too, since a reload may turn it on.
    pub(crate) fn merge(&self, pages: impl IntoIterator<Item = Page>) {
        let state = &mut lock(&self.meters).state;
        pages.into_iter().for_each(|page| state.merge(page));
        state.forget_old(clock::wall_seconds());
    }

    /// Gives the control loop the weights and the status of this moment.
    pub(crate) fn publish(&self) {
        let facts = self.with_state(|state, config, conditions| {
            let terms = &config.settings().billing.terms;
            let weights =
                if terms.is_steered { state.plan().weights(conditions.now) } else { Vec::new() };
            Arc::new(BillingFacts {
                weights,
                status: Assessment::new(state, terms, conditions).status(),
            })
        });
        if facts.is_some() || self.control.last_view().facts.billing.is_some() {
            self.control.send(Event::Billing(facts));
        }
    }

    fn take_turn(&self) {
        self.plan_if_due();
        self.publish();
    }

    fn plan_if_due(&self) {
        let config = self.control.snapshot().config.clone();
        let (settings, mut schedule) = (config.settings(), lock(&self.schedule));
        let terms = &settings.billing.terms;
        if !terms.is_steered
            || (settings.fleet.is_some() && !self.has_tried_fleet.load(Ordering::Relaxed))
        {
            return;
        }
        let mut meters = lock(&self.meters);
        let conditions = meters.catch_up(&self.control, self.router);
        // After a reload, the two may differ for a moment.
        let Some(conditions) =
            conditions.filter(|_| meters.config.settings().billing == settings.billing)
        else {
            return;
        };
        let (state, now) = (&meters.state, conditions.now);
        let assessment = Assessment::new(state, terms, &conditions);
        let inputs =
            PlanInputs::of(&assessment, terms, &conditions.audiences, state.figures_digest());
        if !schedule.is_due(&inputs, state.plan_age(now), self.router, now) {
            return;
        }
        drop(meters);
        let started = Instant::now();
        let plan = assessment.next_plan();
        schedule.note_search(inputs, now, started.elapsed());
        plan.into_iter().for_each(|plan| lock(&self.meters).state.adopt(plan));
    }
}

impl Meters {
    /// `None` while no dCDN has `billing`.
    fn catch_up(&mut self, control: &ControlHandle, router: u64) -> Option<Conditions> {
        let (readings, view) = (control.billing_inbox().take(), control.last_view());
        let (config, now) = (&view.published.config, clock::wall_seconds());
        let (before, billing) =
            (std::mem::replace(&mut self.config, config.clone()), &config.settings().billing);
        let terms = &billing.terms;
        self.feeds.retain(|name, _| terms.index_of(name).is_some());
        if !billing.is_on() {
            return None;
        }
        for (contract, metrics) in terms.contracts.iter().zip(&billing.metrics) {
            let old = config.settings().former_name(&contract.dcdn, before.settings());
            old.into_iter().for_each(|old| self.state.rename(old, contract));
            self.feeds.entry(contract.dcdn.clone()).or_default().follow(
                &contract.dcdn,
                metrics,
                &view.control,
                now,
            );
        }
        for it in readings {
            self.feeds
                .get_mut(&it.dcdn)
                .into_iter()
                .for_each(|feed| feed.take(&it.metric, it.reading));
        }
        let elapsed = clock::now().saturating_sub(self.counted_at);
        if elapsed >= COUNTING_INTERVAL {
            let groups =
                view.published.routing.recent_groups(|name| terms.index_of(name).is_some());
            let seconds = elapsed.min(LONGEST_PAUSE).as_secs_f64();
            self.state.count_decisions(
                router,
                now,
                groups.into_iter().map(|(it, rate)| (it, rate * seconds)).collect(),
            );
            self.state.forget_old(now);
            self.counted_at += elapsed;
        }
        let audiences = view.facts.orders.audiences();
        self.state.note_audiences(&audiences, now);
        let mut conditions = Conditions { now, dcdns: self.conditions(terms, now), audiences };
        let attribution = Attribution::new(&self.state, terms, &conditions);
        attribution.record_routing(&mut self.state, elapsed.min(LONGEST_PAUSE).as_secs_f64());
        for (at, contract) in terms.contracts.iter().enumerate() {
            if let Some(feed) = self.feeds.get_mut(&contract.dcdn) {
                feed.record(at, &attribution, &mut self.state);
            }
        }
        conditions.dcdns = self.conditions(terms, now);
        Some(conditions)
    }

    fn conditions(&self, terms: &Terms, now: f64) -> Vec<DcdnCondition> {
        let of = |dcdn: &str| {
            self.feeds[dcdn].condition(now - self.state.read_until(dcdn).unwrap_or(0.0))
        };
        terms.contracts.iter().map(|it| of(&it.dcdn)).collect()
    }
}

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// Less than the time that the sample of recent decisions covers.
const LONGEST_PAUSE: Duration = Duration::from_secs(20);
const COUNTING_INTERVAL: Duration = Duration::from_secs(2);
