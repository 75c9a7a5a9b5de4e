//! The thread that owns the controller. It takes no lock, does no I/O and waits for nobody.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ucdn_core::{Controller, LearnedState, Snapshot, Tables};

use super::decision_log::DecisionLog;
use super::event::{Event, Reply};
use super::handle::{ControlHandle, SharedState};
use super::intake::{Intake, PushedTotals};
use super::orders::book::{OrderBook, Provenance};
use super::record::events::{EventKind, EventLog, RecordedEvent};
use super::target_health::{HealthTracker, TargetStatus};
use super::view::{EngineFacts, EngineView, Published};
use crate::base::task::Thread;
use crate::base::watchdog::{Component, Heartbeat, Watchdog};
use crate::base::{clock, log, work};
use crate::config::{Config, Time};

/// Dropping it ends the thread, after a last view with every model in it.
pub(crate) struct ControlThread {
    pub(crate) control: ControlHandle,
    _thread: Thread,
}

struct ControlLoop {
    controller: Controller,
    totals: PushedTotals,
    config: Config,
    facts: EngineFacts,
    health_tracker: HealthTracker,
    book: OrderBook,
    /// What the controller was last given of the orders.
    overrides: Arc<[ucdn_core::Override]>,
    /// Stored models whose limits have not appeared yet.
    unclaimed: LearnedState,
    shared: Arc<SharedState>,
    /// Replaced snapshots that a request may still hold. They are freed here, not by it.
    replaced: Vec<Arc<Published>>,
    replies: Vec<Box<dyn FnOnce() + Send>>,
    is_view_wanted: bool,
    is_stopping: bool,
}

impl ControlThread {
    pub(crate) fn start(config: Config, tables: Tables, watchdog: &Watchdog) -> io::Result<Self> {
        let now = clock::now();
        let mut controller =
            Controller::new(Arc::new(tables), config.settings().weights.clone(), now);
        let events = Arc::new(EventLog::new());
        let summary = concat!("ucdn ", env!("CARGO_PKG_VERSION"), " has started").into();
        events.record(RecordedEvent::new(EventKind::Start, "started", "ucdn", summary));
        let book = OrderBook::new(&config, events.clone());
        let overrides: Arc<[_]> = book.orders.resolved(&config, Time::now()).into();
        controller.set_overrides(overrides.clone());
        let (facts, now) =
            (EngineFacts { orders: book.orders.clone(), ..EngineFacts::default() }, clock::now());
        let (mut routing, decision_log) = (controller.tick(now), Arc::<DecisionLog>::default());
        decision_log.tap(&mut routing, &config);
        let published = Arc::new(Published { routing, config: config.clone() });
        let view = EngineView {
            published: published.clone(),
            control: controller.view(now),
            facts: facts.clone(),
        };
        let shared = Arc::new(SharedState {
            snapshot: ArcSwap::new(published),
            generation: 0.into(),
            view: ArcSwap::from_pointee(view),
            view_is_behind: false.into(),
            decision_log,
            events,
            history: Default::default(),
            quality_inbox: Default::default(),
            billing_inbox: Default::default(),
        });
        let owner = ControlLoop {
            controller,
            totals: PushedTotals::new(),
            config,
            facts,
            book,
            overrides,
            health_tracker: HealthTracker::default(),
            unclaimed: LearnedState::default(),
            shared: shared.clone(),
            replaced: Vec::new(),
            replies: Vec::new(),
            is_view_wanted: false,
            is_stopping: false,
        };
        let ((events, inbox), heartbeat) =
            (mpsc::channel(), watchdog.heartbeat(Component::Control));
        let _thread =
            Thread::spawn("ucdn-control", move |_| or_abort(|| owner.run(&inbox, &heartbeat)))?;
        Ok(Self { control: ControlHandle { events, shared }, _thread })
    }
}

impl Drop for ControlThread {
    fn drop(&mut self) {
        self.control.send(Event::Stop);
    }
}

impl ControlLoop {
    fn run(mut self, inbox: &mpsc::Receiver<Event>, heartbeat: &Heartbeat) {
        let mut tick_at = Instant::now() + TICK;
        while !self.is_stopping {
            let first = inbox.recv_timeout(tick_at.saturating_duration_since(Instant::now()));
            // Events that come together share one snapshot, but no flood of them puts off a tick.
            for event in first.into_iter().chain(inbox.try_iter()) {
                self.take_isolated(event);
                if Instant::now() >= tick_at {
                    break;
                }
            }
            if Instant::now() >= tick_at || self.is_stopping {
                tick_at = (tick_at + TICK).max(Instant::now() + TICK.mul_f64(0.6));
                self.tick();
                heartbeat.beat();
            } else {
                self.refresh();
            }
            self.replies.drain(..).for_each(|reply| reply());
        }
    }

    /// An event that carries outside input changes little, so a panic in it costs only that event.
    fn take_isolated(&mut self, event: Event) {
        if matches!(event, Event::Linked(..) | Event::TakeOver(..) | Event::Lent(_)) {
            self.take(event);
        } else if catch_unwind(AssertUnwindSafe(|| self.take(event))).is_err() {
            log::warn(None, "internal error: the control loop dropped an event");
        }
    }

    fn take(&mut self, event: Event) {
        match event {
            Event::Polled { dcdn, readings, received, reply } => {
                let mut intake = self.intake();
                let taken = readings
                    .iter()
                    .map(|(metric, it)| intake.report(dcdn.as_deref(), metric, *it, received));
                let outcomes = taken.collect();
                self.answer(reply, outcomes);
            }
            Event::Pushed(readings, reply) => {
                let mut intake = self.intake();
                let outcomes = readings.into_iter().map(|reading| intake.push(reading)).collect();
                self.answer(reply, outcomes);
            }
            Event::Relayed(readings) => {
                readings.iter().for_each(|reading| _ = self.intake().take(reading))
            }
            Event::PollingBegan(source, location) => {
                Arc::make_mut(&mut self.facts.polled).insert(source, location);
            }
            Event::PollingEnded(source, location) => {
                if self.facts.polled.get(&source) == Some(&location) {
                    Arc::make_mut(&mut self.facts.polled).remove(&source);
                }
            }
            Event::LimitValues { dcdn, limit_values, validity } => {
                self.controller.set_limit_values(&dcdn, limit_values);
                self.controller.set_validity(&dcdn, validity);
            }
            Event::Linked(config, tables) => {
                let before = std::mem::replace(&mut self.config, config);
                self.reconfigure(&before);
                match tables {
                    Some(tables) => self.install(*tables),
                    None => self.controller.set_weights(self.config.settings().weights.clone()),
                }
                self.apply_orders();
                self.apply_health();
            }
            Event::Probing(dcdn, targets, unprobed) => {
                self.health_tracker.probe(&dcdn, targets, unprobed);
                self.apply_health();
            }
            Event::Probed(subject, failure) => {
                if self.health_tracker.take_result(&subject, failure, clock::now()) {
                    self.apply_health();
                }
            }
            Event::InheritedHealth(statuses) => {
                self.health_tracker.inherit(statuses, clock::now());
                self.apply_health();
            }
            Event::Quality(facts) => {
                self.controller
                    .set_quality(facts.as_ref().map(|it| it.steering.clone()).unwrap_or_default());
                self.facts.quality = facts;
            }
            Event::Billing(facts) => {
                self.controller.set_cost_weights(facts.as_ref().map_or(&[], |it| &it.weights));
                self.facts.billing = facts;
            }
            Event::HandOver(reply) => {
                let state = self.controller.hand_over();
                self.is_view_wanted = true;
                self.answer(reply, state);
            }
            Event::TakeOver(learned, pace) => {
                self.controller.take_over(learned, &pace, clock::now())
            }
            Event::Ordered(entries, reply) => {
                // The order is dated by the wall clock, so any step must be known before it.
                self.book.advance();
                entries(&self.book.orders)
                    .iter()
                    .for_each(|it| self.book.merge(it, Provenance::Live));
                self.follow_book();
                self.answer(reply, ());
            }
            Event::RelayedOrders(orders, provenance) => {
                self.book.advance();
                self.book.merge(&orders, provenance);
                self.follow_book();
            }
            Event::Restored(learned) => self.unclaimed = learned,
            Event::Lent(mut learned) => self.controller.restore(&mut learned, clock::now()),
            Event::FleetUpdate(news) => self.controller.update_fleet(news),
            Event::StoredFleet(stored) => self.controller.restore_fleet(stored),
            Event::FleetStatus(status) => self.facts.fleet = status,
            Event::Flush(reply) => self.answer(reply, ()),
            Event::Show(reply) => {
                self.is_view_wanted = true;
                self.answer(reply, ());
            }
            Event::Stop => self.is_stopping = true,
        }
    }

    fn answer<T: Send + 'static>(&mut self, reply: Reply<T>, value: T) {
        self.replies.push(Box::new(move || reply(value)));
    }

    fn intake(&mut self) -> Intake<'_> {
        Intake {
            controller: &mut self.controller,
            own_usage: &mut self.facts.own_usage,
            totals: &mut self.totals,
            config: &self.config,
            billing: &self.shared.billing_inbox,
        }
    }

    fn reconfigure(&mut self, before: &Config) {
        let config = self.config.clone();
        let renames = config.settings().renamed_since(before.settings());
        for &(old, new) in &renames {
            let kept = "it keeps its models, overrides and health, but its keys move";
            log::info(Some(new), format!("it was named {old}; {kept}"));
            self.controller.rename_dcdn(old, new);
            self.health_tracker.rename(old, new);
        }
        self.book.advance();
        self.book.reconfigure(&config, &renames);
    }

    fn install(&mut self, tables: Tables) {
        self.controller.install(Arc::new(tables), self.config.settings().weights.clone());
        self.controller.restore(&mut self.unclaimed, clock::now());
    }

    fn follow_book(&mut self) {
        if self.book.orders != self.facts.orders {
            let has_new_faults = self.book.orders.faults != self.facts.orders.faults;
            self.apply_orders();
            if has_new_faults {
                self.apply_health();
            }
        }
    }

    /// One with new footprints takes effect once the compiler, which reads them from the view, has linked them.
    fn apply_orders(&mut self) {
        self.is_view_wanted |=
            std::mem::replace(&mut self.facts.orders, self.book.orders.clone()) != self.book.orders;
        let overrides = self.book.orders.resolved(&self.config, Time::now());
        if *overrides != *self.overrides {
            self.overrides = overrides.into();
            self.controller.set_overrides(self.overrides.clone());
        }
    }

    fn apply_health(&mut self) {
        let (settings, tables) = (self.config.settings(), self.controller.tables().clone());
        self.health_tracker.keep_only(|dcdn| settings.index_of(dcdn).is_some());
        for ((policy, sources), compiled) in settings.dcdns.iter().zip(tables.dcdns()) {
            let wanted = sources.health.as_ref().map_or(Vec::new(), |it| it.targets_of(compiled));
            let mut unhealthy = self.health_tracker.unhealthy(&policy.name, wanted);
            for (.., fault) in self
                .book
                .orders
                .faults
                .orders()
                .filter(|it| it.2.dcdn == policy.name && it.2.footprint.is_none())
            {
                unhealthy.all |= fault.target.is_none();
                unhealthy.targets.extend(fault.target.as_ref().and_then(|it| it.parse().ok()));
            }
            self.controller.set_unhealthy(&policy.name, unhealthy);
        }
        let before =
            std::mem::replace(&mut self.facts.health, self.health_tracker.statuses().into());
        self.record_probes(&before);
        self.facts.probes_in_doubt = self.health_tracker.are_in_doubt;
    }

    fn record_probes(&self, before: &[TargetStatus]) {
        let down =
            Vec::from_iter(before.iter().filter(|it| !it.healthy).map(|it| (&it.dcdn, &it.target)));
        for it in self
            .facts
            .health
            .iter()
            .filter(|it| it.healthy == down.contains(&(&it.dcdn, &it.target)))
        {
            let reason = match &it.cause {
                Some(_) if it.healthy => {
                    Some("no probe is answered, so our own network is the likelier cause")
                }
                cause => cause.as_deref(),
            };
            self.shared.events.record(RecordedEvent::of_health(
                &it.dcdn,
                it.target.as_deref(),
                "",
                !it.healthy,
                "probe",
                reason,
            ));
        }
    }

    fn tick(&mut self) {
        self.replaced.retain(|snapshot| Arc::strong_count(snapshot) > 1);
        self.book.advance();
        self.follow_book();
        let routing = self.controller.tick(clock::now());
        self.publish(routing);
        match self.is_stopping {
            true => self.controller.store_all_models(),
            false => self.controller.store_models(),
        }
        self.facts.ticks += 1;
        self.show();
        let unused = self.controller.take_unused_tables();
        if !unused.is_empty() {
            work::in_background(|| drop(unused));
        }
    }

    /// Between ticks it does only what the events call for.
    fn refresh(&mut self) {
        if let Some(routing) = self.controller.refresh(clock::now()) {
            self.replaced.retain(|snapshot| Arc::strong_count(snapshot) > 1);
            self.publish(routing);
        }
        if self.is_view_wanted {
            self.show();
        } else if !self.replies.is_empty() {
            self.shared.view_is_behind.store(true, Ordering::Release);
        }
    }

    fn publish(&mut self, mut routing: Snapshot) {
        self.shared.decision_log.tap(&mut routing, &self.config);
        let next = Published { routing, config: self.config.clone() };
        self.replaced.push(self.shared.snapshot.swap(Arc::new(next)));
        self.shared.generation.fetch_add(1, Ordering::Release);
    }

    fn show(&mut self) {
        self.facts.decision_log = self.shared.decision_log.status();
        self.shared.view.store(Arc::new(EngineView {
            published: self.shared.snapshot.load_full(),
            control: self.controller.view(clock::now()),
            facts: self.facts.clone(),
        }));
        self.shared.view_is_behind.store(false, Ordering::Release);
        self.is_view_wanted = false;
    }
}

/// The controller contains a panic in one limit. After any other it may be half updated, and routing
/// on with its last shares would pass the limits.
fn or_abort(run: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(run)).is_err() {
        log::warn(None, "internal error in the control loop, so the process ends");
        log::flush();
        std::process::abort();
    }
}

const TICK: Duration = Duration::from_millis(100);
