//! The thread that owns the controller. It takes no lock, does no I/O and waits for nobody.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ucdn_core::{Controller, LearnedState, Snapshot, Tables};

use super::decision_log::DecisionLog;
use super::drains::{Drain, DrainError, DrainOrder, Drains, UnknownDcdn, holds, parts_of};
use super::event::{Event, Reply};
use super::handle::{ControlHandle, SharedState};
use super::intake::{Intake, PushedTotals};
use super::target_health::{HealthError, HealthTarget, HealthTracker};
use super::view::{EngineFacts, EngineView, Published};
use crate::base::task::Thread;
use crate::base::watchdog::{Component, Heartbeat, Watchdog};
use crate::base::{clock, log, work};
use crate::config::Config;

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
        let (mut routing, decision_log) = (controller.tick(now), Arc::<DecisionLog>::default());
        decision_log.tap(&mut routing, &config);
        let published = Arc::new(Published { routing, config: config.clone() });
        let view = EngineView {
            published: published.clone(),
            control: controller.view(now),
            facts: EngineFacts::default(),
        };
        let shared = Arc::new(SharedState {
            snapshot: ArcSwap::new(published),
            generation: 0.into(),
            view: ArcSwap::from_pointee(view),
            view_is_behind: false.into(),
            decision_log,
        });
        let owner = ControlLoop {
            controller,
            totals: PushedTotals::new(),
            config,
            facts: EngineFacts::default(),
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
                self.follow_renames(&before);
                match tables {
                    Some(tables) => self.install(*tables),
                    None => self.controller.set_weights(self.config.settings().weights.clone()),
                }
            }
            Event::Probing(dcdn, targets) => {
                self.health_tracker.probe(&dcdn, targets);
                self.apply_health();
            }
            Event::Probed(subject, failure) => {
                if self.health_tracker.take_result(&subject, failure, clock::now()) {
                    self.apply_health();
                }
            }
            Event::HealthReported(subject, failure, reply) => {
                let outcome = self.report_health(subject, failure);
                self.answer(reply, outcome);
            }
            Event::InheritedHealth(statuses) => {
                self.health_tracker.inherit(statuses, clock::now());
                self.apply_health();
            }
            Event::HandOver(reply) => {
                let state = self.controller.hand_over();
                self.is_view_wanted = true;
                self.answer(reply, state);
            }
            Event::TakeOver(learned, pace) => {
                self.controller.take_over(learned, &pace, clock::now())
            }
            Event::Drain { order, drained, reply } => {
                let outcome = self.drain(&order, drained);
                self.answer(reply, outcome);
            }
            Event::RelayedDrains(drains) => {
                drains.iter().for_each(|(dcdn, drain)| self.adopt(dcdn, *drain))
            }
            Event::Restored(learned) => self.unclaimed = learned,
            Event::Lent(mut learned) => self.controller.restore(&mut learned, clock::now()),
            Event::FleetUpdate(news) => self.controller.update_fleet(news),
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
        }
    }

    /// The drains stay under the old name too, for the routers of a fleet that still use it.
    fn follow_renames(&mut self, before: &Config) {
        let (config, drains) = (self.config.clone(), self.facts.drains.clone());
        for (old, new) in config.settings().renamed_since(before.settings()) {
            let kept = "it keeps its models, drains and health, but its keys move";
            log::info(Some(new), format!("it was named {old}; {kept}"));
            self.controller.rename_dcdn(old, new);
            self.health_tracker.rename(old, new);
            for (name, drain) in drains.iter().filter(|(name, _)| parts_of(name).0 == old) {
                self.adopt(&name.replacen(old, new, 1), *drain);
            }
        }
    }

    fn install(&mut self, tables: Tables) {
        self.controller.install(Arc::new(tables), self.config.settings().weights.clone());
        self.controller.restore(&mut self.unclaimed, clock::now());
        for (dcdn, drain) in self.facts.drains.iter() {
            self.controller.set_drained(dcdn, drain.drained);
        }
        self.apply_health();
    }

    fn report_health(
        &mut self,
        subject: HealthTarget,
        failure: Option<String>,
    ) -> Result<(), HealthError> {
        let dcdn = self.controller.tables().dcdn(&subject.0).ok_or(HealthError::UnknownDcdn)?;
        if failure.is_some()
            && subject.1.as_ref().is_some_and(|target| !dcdn.targets().contains(target))
        {
            return Err(HealthError::UnknownTarget);
        }
        self.health_tracker.report(subject, failure);
        self.apply_health();
        Ok(())
    }

    fn apply_health(&mut self) {
        let settings = self.config.settings();
        self.health_tracker.keep_only(|dcdn| settings.index_of(dcdn).is_some());
        let mut unhealthy = self.health_tracker.unhealthy();
        for (policy, _) in &settings.dcdns {
            self.controller
                .set_unhealthy(&policy.name, unhealthy.remove(&*policy.name).unwrap_or_default());
        }
        (self.facts.health, self.facts.probes_in_doubt) =
            (self.health_tracker.statuses().into(), self.health_tracker.are_in_doubt);
    }

    fn drain(&mut self, order: &DrainOrder, drained: bool) -> Result<Drains, DrainError> {
        self.config.settings().index_of(&order.dcdn).ok_or(UnknownDcdn)?;
        let entries =
            order.entries(drained, &self.facts.drains, clock::now().as_millis() as u64)?;
        entries.iter().for_each(|(name, drain)| self.adopt(name, *drain));
        Ok(entries)
    }

    /// A footprint's drain takes effect through the compiler, which reads it from the view.
    fn adopt(&mut self, name: &str, drain: Drain) {
        let drain = drain.ended(clock::now().as_millis() as u64).unwrap_or(drain);
        if !holds(&self.facts.drains, name, &drain) {
            self.controller.set_drained(name, drain.drained);
            Arc::make_mut(&mut self.facts.drains).insert(name.to_owned(), drain);
            self.is_view_wanted = true;
        }
    }

    fn tick(&mut self) {
        self.replaced.retain(|snapshot| Arc::strong_count(snapshot) > 1);
        let drains = self.facts.drains.clone();
        drains
            .iter()
            .filter(|(_, it)| it.until.is_some())
            .for_each(|(name, drain)| self.adopt(name, *drain));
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
