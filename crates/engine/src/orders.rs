//! What an operator or a monitor tells the engine: overrides, drains and health.

use std::sync::Arc;
use std::time::Duration;

use ucdn_core::{DryRun, OverrideScopes, Proposal};

use crate::config::{Config, Override, Time, check_text, plain_value};
use crate::control::event::Event;
use crate::control::orders::book::Signature;
use crate::control::orders::drains::{DrainError, DrainOrder, UnknownDcdn};
use crate::control::orders::durability::{UnsavedDrain, UnsavedOverride};
use crate::control::orders::error::OrderError;
use crate::control::orders::ledger::Ledger;
use crate::control::orders::reports::HealthReport;
use crate::control::orders::standing::Orders;
use crate::control::orders::status::{OverrideStatus, check};
use crate::control::record::events::RecordedEvent;
use crate::control::target_health::HealthError;
use crate::engine::{Engine, ReloadError};

/// Gives orders under a name, which the [record](Engine::events) keeps.
///
/// Each order is in force here when it returns. It has then been stored and shared with the fleet,
/// unless [`Engine::unsaved_overrides`] lists it.
///
/// ```
/// use ucdn::{Config, Dcdn, Engine, Override, Reason, Request, Service};
///
/// let config = Config::builder()
///     .service(Service::new(["video.example.com"], "edge.example.net"))
///     .dcdn(Dcdn::new("east").advertises(false).target("cdn.east.example"))
///     .build()?;
/// let engine = Engine::start(config)?;
/// engine.wait_until_ready();
///
/// let works = Override::named("works").drain("east").footprints(["192.0.2.0/24"]);
/// engine.operator("on-call").set_override(works)?;
/// let request = Request::http("192.0.2.7".parse()?, "video.example.com");
/// assert_eq!(engine.snapshot().decide(&request)?.reason(), Reason::Drained);
///
/// engine.operator("on-call").reason("done").remove_override("works")?;
/// assert_eq!(engine.events().last().unwrap().actor, "on-call");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Operator {
    pub(crate) engine: Engine,
    pub(crate) signature: Signature,
}

impl Engine {
    /// For orders in the name of a person or a program.
    pub fn operator(&self, actor: &str) -> Operator {
        Operator {
            engine: self.clone(),
            signature: Signature { actor: actor.to_owned(), reason: None },
        }
    }

    /// Those in force, and those that will be.
    pub fn overrides(&self) -> Vec<OverrideStatus> {
        let view = self.0.control.current_view();
        view.facts.orders.statuses(&view.published.config, &view.control, &self.unsaved_overrides())
    }

    /// The orders that have yet to reach the state folder or the fleet. They are tried again until they do.
    pub fn unsaved_overrides(&self) -> Vec<UnsavedOverride> {
        self.0.durability.unsaved(&self.0.control.last_view().facts.orders.overrides)
    }

    /// What has changed, oldest first: up to 2,000 events of each kind.
    pub fn events(&self) -> Vec<RecordedEvent> {
        self.0.control.events().all()
    }

    /// Stops delegating to a dCDN: here, across the fleet, and after a restart. It is in force here
    /// when this returns; [`unsaved_drains`](Self::unsaved_drains) says where it is not yet.
    pub fn drain(&self, dcdn: &str) -> Result<(), UnknownDcdn> {
        about_the_dcdn(self.start_drain(DrainOrder::new(dcdn)))
    }

    /// Ends every drain of a dCDN, but for those in the configuration.
    pub fn undrain(&self, dcdn: &str) -> Result<(), UnknownDcdn> {
        about_the_dcdn(self.end_drain(DrainOrder::new(dcdn)))
    }

    /// Like [`drain`](Self::drain), for some footprints or for a time. A later order about the same
    /// footprint replaces an earlier one.
    pub fn start_drain(&self, order: DrainOrder) -> Result<(), DrainError> {
        self.as_library().start_drain(order)
    }

    /// Ends the drains of the order's footprints; without any, every drain of its dCDN.
    pub fn end_drain(&self, order: DrainOrder) -> Result<(), DrainError> {
        self.as_library().end_drain(order)
    }

    /// Those of the [unsaved overrides](Self::unsaved_overrides) that the methods above have made.
    pub fn unsaved_drains(&self) -> Vec<UnsavedDrain> {
        self.unsaved_overrides().iter().filter_map(UnsavedDrain::of).collect()
    }

    /// Takes one target of a dCDN out of service, or all with `None`, until it is reported
    /// healthy. The next snapshot has it. It is shared with a fleet, but not stored.
    pub fn report_unhealthy(
        &self,
        dcdn: &str,
        target: Option<&str>,
        cause: &str,
    ) -> Result<(), HealthError> {
        self.report_plainly(HealthReport::unhealthy(dcdn, cause), target)
    }

    /// Ends such a report; with `None`, every one about the dCDN. Probes that fail still count.
    pub fn report_healthy(&self, dcdn: &str, target: Option<&str>) -> Result<(), HealthError> {
        self.report_plainly(HealthReport::healthy(dcdn), target)
    }

    pub(crate) fn as_library(&self) -> Operator {
        Operator { engine: self.clone(), signature: Signature::of_library() }
    }

    fn report_plainly(
        &self,
        report: HealthReport,
        target: Option<&str>,
    ) -> Result<(), HealthError> {
        self.snapshot()
            .config()
            .settings()
            .index_of(&report.dcdn)
            .ok_or(HealthError::UnknownDcdn)?;
        let report = target.into_iter().fold(report, HealthReport::target);
        self.as_library().report_health(report).map_err(|_| HealthError::UnknownTarget)
    }
}

impl Operator {
    /// For the record. An override's own reason comes first.
    pub fn reason(mut self, reason: &str) -> Self {
        self.signature.reason = Some(reason.to_owned());
        self
    }

    /// Sets an override, in place of any of the same name.
    pub fn set_override(&self, order: Override) -> Result<(), OrderError> {
        self.check_override(&order)?;
        self.give(move |orders, by| orders.entry_for(order, by))?.map_err(OrderError::NotInForce)
    }

    /// Lifts an override, whether or not it has begun.
    pub fn remove_override(&self, name: &str) -> Result<(), OrderError> {
        self.check_signature().map_err(OrderError::Invalid)?;
        let name = name.to_owned();
        self.give(move |orders, by| orders.tombstone_for(&name, by))?
            .map_err(OrderError::NotInForce)
    }

    /// What [`set_override`](Self::set_override) would move. It changes nothing.
    pub fn try_override(&self, order: Override) -> Result<DryRun, OrderError> {
        self.check_override(&order)?;
        let name = order.name.clone();
        self.dry_run(&name, |orders| orders.entry_for(order, &self.signature))
    }

    /// The same for [`remove_override`](Self::remove_override).
    pub fn try_removal(&self, name: &str) -> Result<DryRun, OrderError> {
        self.dry_run(name, |orders| orders.tombstone_for(name, &self.signature))
    }

    /// As [`Engine::start_drain`]. Each footprint becomes an override named `drain:DCDN:FOOTPRINT`.
    pub fn start_drain(&self, order: DrainOrder) -> Result<(), DrainError> {
        self.order_drain(order, true)
    }

    /// As [`Engine::end_drain`].
    pub fn end_drain(&self, order: DrainOrder) -> Result<(), DrainError> {
        self.order_drain(order, false)
    }

    /// Takes targets out of service or puts them back, here and across the fleet.
    pub fn report_health(&self, mut report: HealthReport) -> Result<(), OrderError> {
        let snapshot = self.engine.0.control.snapshot();
        let missing = |error: HealthError| OrderError::NotFound(error.to_string());
        let dcdn = snapshot
            .routing
            .tables()
            .dcdn(&report.dcdn)
            .ok_or(missing(HealthError::UnknownDcdn))?;
        if let Some(written) = &mut report.target {
            let target = written
                .parse::<cdni_fci::Endpoint>()
                .ok()
                .filter(|it| report.cause.is_none() || dcdn.targets().contains(it));
            *written = target.ok_or(missing(HealthError::UnknownTarget))?.to_string();
        }
        drop(snapshot);
        let is_start = report.cause.is_some();
        (self.check_signature().and_then(|()| check_duration(report.duration, is_start)))
            .and_then(|()| self.expand(&mut report.footprints, is_start))
            .map_err(OrderError::Invalid)?;
        let (background, by) = (&self.engine.0, self.signature.clone());
        let entries = move |orders: &Orders| {
            let mut news = Orders::default();
            news.faults = orders.entries_for_report(&report, &by)?;
            Ok(news)
        };
        self.write(entries)?;
        background.durability.fleet.refresh_now.notify_one();
        self.follow_scopes().map_err(OrderError::NotInForce)
    }

    /// As [`Engine::reload`].
    pub fn reload(&self, config: Config) -> Result<(), ReloadError> {
        self.engine.reload_as(config, &self.signature)
    }

    /// For a configuration that could not even be read.
    #[doc(hidden)]
    pub fn record_failed_reload(&self, cause: &str) {
        self.engine.record_reload(&self.signature, Err(cause.to_owned()));
    }

    fn order_drain(&self, mut order: DrainOrder, drained: bool) -> Result<(), DrainError> {
        (self.check_signature().and_then(|()| check_duration(order.duration, drained)))
            .and_then(|()| self.expand(&mut order.footprints, drained))
            .map_err(DrainError::Invalid)?;
        self.engine.snapshot().config().settings().index_of(&order.dcdn).ok_or(UnknownDcdn)?;
        let (dcdn, is_whole) = (order.dcdn.clone(), order.footprints.is_none());
        self.give(move |orders, by| order.entries(drained, orders, by.blank(&orders.overrides)))?
            .map_err(DrainError::NotInForce)?;
        let status = self.engine.0.control.last_view();
        let left = status.facts.orders.drain_statuses(&status.published.config);
        match left.iter().find(|it| it.dcdn == dcdn).filter(|_| is_whole && !drained) {
            Some(it) => Err(DrainError::NotInForce(format!(
                "the override {} in the configuration file still drains it; remove that, and reload",
                it.name
            ))),
            None => Ok(()),
        }
    }

    /// Has the control loop take some entries, and waits for them to be saved and linked. The inner
    /// error is why they could not be linked.
    fn give<E: From<OrderError> + Send + 'static>(
        &self,
        entries: impl FnOnce(&Orders, &Signature) -> Result<Ledger<Override>, E> + Send + 'static,
    ) -> Result<Result<(), String>, E> {
        let (background, by) = (&self.engine.0, self.signature.clone());
        let written = self.write(move |orders| entries(orders, &by).map(Orders::of_overrides))?;
        // A process that is being replaced passes them on instead.
        let is_ours = background.store.as_ref().is_none_or(|store| store.if_ours(|| ()).is_some());
        let (durability, patience) =
            (background.durability.clone(), if is_ours { PATIENCE } else { Duration::ZERO });
        background.block_on(async move {
            tokio::time::timeout(patience, durability.try_to_save(written.overrides)).await
        });
        Ok(self.follow_scopes())
    }

    fn write<E: From<OrderError> + Send + 'static>(
        &self,
        entries: impl FnOnce(&Orders) -> Result<Orders, E> + Send + 'static,
    ) -> Result<Orders, E> {
        let (send, outcome) = std::sync::mpsc::channel();
        let entries = Box::new(move |orders: &Orders| {
            let made = entries(orders);
            let news = made.as_ref().ok().cloned();
            _ = send.send(made);
            news
        });
        self.engine.0.control.ask_and_wait(|reply| Event::Ordered(entries, reply));
        outcome.try_recv().unwrap_or(Err(OrderError::Invalid("internal error".into()).into()))
    }

    fn follow_scopes(&self) -> Result<(), String> {
        let (background, supervisor) = (&self.engine.0, self.engine.0.supervisor.clone());
        let linked = background.block_on(async move { supervisor.follow_scopes().await });
        background.control.ask_and_wait(Event::Show);
        linked.unwrap_or(Ok(())).map_err(|refusal| refusal.to_string())
    }

    fn dry_run(
        &self,
        name: &str,
        entries: impl FnOnce(&Orders) -> Result<Ledger<Override>, OrderError>,
    ) -> Result<DryRun, OrderError> {
        let (view, now) = (self.engine.0.control.current_view(), Time::now());
        let (config, snapshot, present) =
            (&view.published.config, &view.published.routing, &view.facts.orders);
        let mut proposed = present.clone();
        proposed.overrides.merge(&entries(present)?);
        let (entry, is_lifted) = match proposed.overrides.get(name).filter(|it| it.order.is_some())
        {
            Some(entry) => (Some(entry), false),
            None => (present.overrides.get(name), true),
        };
        let [before, overrides] = [present, &proposed].map(|it| it.resolved(config, now));
        let summary =
            entry.and_then(|it| it.order.as_ref()).map(Override::summary).unwrap_or_default();
        let mut run = DryRun::default();
        if let Some(subject) = entry.and_then(|it| present.resolve(it, config, now)) {
            let scopes = OverrideScopes::of(before.iter().chain(&overrides))
                .with_price_regions(config.settings().policies());
            let tables = self.engine.0.supervisor.tables_for(snapshot, &scopes);
            let tables =
                Arc::new(tables.map_err(|refusal| OrderError::Invalid(refusal.to_string()))?);
            let routers = view.facts.fleet.map_or(1, |it| it.routers.max(1)).into();
            run = view.control.dry_run(
                snapshot,
                &Proposal { subject: &subject, overrides: &overrides, tables, routers },
            );
        }
        run.summary = if is_lifted { format!("lift {name}: {summary}") } else { summary };
        let is_active = present.overrides.get(name).is_some_and(|it| it.is_active(now));
        if is_active && entry.is_some_and(|it| !it.has_begun(now)) {
            run.notes.push(format!("The {name} that is in force would end now, and this one begin later. Another name would keep both."));
        }
        let settings = config.settings();
        if !is_lifted && settings.state_dir.is_none() && settings.fleet.is_none() {
            run.notes.push(
                "There is neither a state-dir nor a fleet, so a restart would lose it.".into(),
            );
        }
        Ok(run)
    }

    fn check_override(&self, order: &Override) -> Result<(), OrderError> {
        let view = self.engine.0.control.current_view();
        let mut footprints = order
            .plain_footprints()
            .filter(|it| !it.is_empty())
            .map(|it| it.into_iter().map(String::from).collect());
        (self.check_signature().and_then(|()| order.check_form()))
            .and_then(|()| check(order, &view.published.config, &view.control))
            .and_then(|()| self.expand(&mut footprints, true))
            .map_err(OrderError::Invalid)
    }

    pub(crate) fn check_signature(&self) -> Result<(), String> {
        let Signature { actor, reason } = &self.signature;
        check_text("the actor", actor)
            .and(reason.iter().try_for_each(|it| check_text("reason", it)))
    }

    /// Puts the members of regions in their place, and writes each value in its one way. A footprint that
    /// no geo data can place would hold everybody or nobody.
    fn expand(
        &self,
        footprints: &mut Option<Vec<String>>,
        must_be_placed: bool,
    ) -> Result<(), String> {
        let Some(list) = footprints else { return Ok(()) };
        if list.is_empty() {
            return Err("the list of footprints is empty; leave it out for the whole dCDN".into());
        }
        let (geo, config) =
            (self.engine.0.supervisor.geo(), self.engine.snapshot().config().clone());
        let is_known =
            |attribute| geo.is_awaited || geo.sources.iter().any(|it| it.table.knows(attribute));
        let values = config.settings().regions.expand(list.iter().map(|it| it.trim()))?.into_iter();
        let written = values.map(|value| match plain_value(value.trim())? {
            (written, Some(attribute)) if must_be_placed && !is_known(attribute) => {
                Err(format!("no geo data gives the {attribute} of clients, so it is not known who is in {written}"))
            }
            (written, _) => Ok(written),
        });
        *list = written.collect::<Result<_, _>>()?;
        Ok(())
    }
}

fn check_duration(duration: Option<Duration>, is_start: bool) -> Result<(), String> {
    match duration {
        Some(_) if !is_start => {
            Err("an undrain, or a report that all is well, takes no time".into())
        }
        Some(time) if !(Duration::from_millis(1)..=YEAR).contains(&time) => {
            Err("it must last more than no time and at most a year".into())
        }
        _ => Ok(()),
    }
}

/// An order about a whole dCDN has only one way to fail.
fn about_the_dcdn(outcome: Result<(), DrainError>) -> Result<(), UnknownDcdn> {
    if let Err(DrainError::UnknownDcdn(error)) = outcome { Err(error) } else { Ok(()) }
}

const PATIENCE: Duration = Duration::from_secs(3);
const YEAR: Duration = Duration::from_secs(365 * 86_400);
