//! What an operator or a monitor tells the engine: drains, and health.

use std::time::Duration;

use cdni_fci::text::is_unprintable;

use crate::base::log;
use crate::config::plain_value;
use crate::control::drain_durability::UnsavedDrain;
use crate::control::drains::{DrainError, DrainOrder, UnknownDcdn};
use crate::control::event::Event;
use crate::control::target_health::HealthError;
use crate::engine::Engine;

impl Engine {
    /// Stops delegating to a dCDN: here, across the fleet, and after a restart. It is in force here
    /// when this returns; [`unsaved_drains`](Self::unsaved_drains) says where it is not yet.
    pub fn drain(&self, dcdn: &str) -> Result<(), UnknownDcdn> {
        about_the_dcdn(self.start_drain(DrainOrder::new(dcdn)))
    }

    /// Ends every drain of a dCDN.
    pub fn undrain(&self, dcdn: &str) -> Result<(), UnknownDcdn> {
        about_the_dcdn(self.end_drain(DrainOrder::new(dcdn)))
    }

    /// Like [`drain`](Self::drain), for some footprints or for a time. A later order about the same
    /// footprint replaces an earlier one.
    pub fn start_drain(&self, order: DrainOrder) -> Result<(), DrainError> {
        self.apply_order(order, true)
    }

    /// Ends the drains of the order's footprints; without any, every drain of its dCDN.
    pub fn end_drain(&self, order: DrainOrder) -> Result<(), DrainError> {
        self.apply_order(order, false)
    }

    /// The drains that have yet to reach the state folder or the fleet. They are tried again until
    /// they do.
    pub fn unsaved_drains(&self) -> Vec<UnsavedDrain> {
        self.0.durability.unsaved(&self.0.control.last_view().facts.drains)
    }

    /// Takes one target of a dCDN out of service, or all with `None`, until it is reported
    /// healthy. The next snapshot has it. It is neither stored nor shared with a fleet.
    pub fn report_unhealthy(
        &self,
        dcdn: &str,
        target: Option<&str>,
        cause: &str,
    ) -> Result<(), HealthError> {
        let cause = cause.chars().take(200).map(|c| if is_unprintable(c) { ' ' } else { c });
        self.report_health(dcdn, target, Some(cause.collect()))
    }

    /// Ends such a report; with `None`, every one about the dCDN. Probes that fail still count.
    pub fn report_healthy(&self, dcdn: &str, target: Option<&str>) -> Result<(), HealthError> {
        self.report_health(dcdn, target, None)
    }

    fn report_health(
        &self,
        dcdn: &str,
        target: Option<&str>,
        failure: Option<String>,
    ) -> Result<(), HealthError> {
        let target = target.map(str::parse).transpose().map_err(|_| HealthError::UnknownTarget)?;
        let outcome = self
            .0
            .control
            .ask_and_wait(|reply| Event::HealthReported((dcdn.to_owned(), target), failure, reply));
        outcome.unwrap_or(Err(HealthError::UnknownDcdn))
    }

    fn apply_order(&self, mut order: DrainOrder, drained: bool) -> Result<(), DrainError> {
        self.check(&mut order, drained).map_err(DrainError::Invalid)?;
        let mut line = String::from(if drained { "drained" } else { "undrained" });
        order.footprints.iter().for_each(|list| line += &format!(" in {}", list.join(", ")));
        order
            .duration
            .into_iter()
            .for_each(|time| line += &format!(" for {}", humantime::format_duration(time)));
        let dcdn = order.dcdn.clone();
        let entries = self.0.control.ask_and_wait(|reply| Event::Drain { order, drained, reply });
        let entries = entries.unwrap_or(Err(UnknownDcdn.into()))?;
        log::info(Some(&dcdn), line);
        let (durability, supervisor) = (self.0.durability.clone(), self.0.supervisor.clone());
        let has_footprints = entries.keys().any(|name| *name != dcdn);
        // A process that is being replaced passes them on instead.
        let is_ours = self.0.store.as_ref().is_none_or(|store| store.if_ours(|| ()).is_some());
        let applied = self.0.block_on(async move {
            _ = tokio::time::timeout(
                if is_ours { PATIENCE } else { Duration::ZERO },
                durability.try_to_save(entries),
            )
            .await;
            if has_footprints { supervisor.apply_drains().await } else { Ok(()) }
        });
        self.0.control.ask_and_wait(Event::Show);
        applied.unwrap_or(Ok(())).map_err(|refusal| DrainError::NotInForce(refusal.to_string()))
    }

    /// A footprint that no geo data can place would drain the dCDN everywhere.
    fn check(&self, order: &mut DrainOrder, drained: bool) -> Result<(), String> {
        if order
            .duration
            .is_some_and(|time| !drained || !(Duration::from_millis(1)..=YEAR).contains(&time))
        {
            return Err(
                "a drain lasts more than no time and at most a year, and an undrain takes no time"
                    .into(),
            );
        }
        if order.footprints.as_ref().is_some_and(Vec::is_empty) {
            return Err("the list of footprints is empty; leave it out for the whole dCDN".into());
        }
        let geo = self.0.supervisor.geo();
        let config = self.0.control.snapshot().config.clone();
        if let Some(list) = &mut order.footprints {
            let values = config.settings().regions.expand(list.iter().map(|it| it.trim()))?;
            *list = values.into_iter().map(str::to_owned).collect();
        }
        for footprint in order.footprints.iter_mut().flatten() {
            let (written, attribute) = plain_value(footprint.trim())?;
            let is_known = |attribute| {
                geo.is_awaited || geo.sources.iter().any(|it| it.table.knows(attribute))
            };
            if let Some(attribute) = attribute.filter(|&it| drained && !is_known(it)) {
                return Err(format!(
                    "no geo data gives the {attribute} of clients, so {written} cannot be drained"
                ));
            }
            *footprint = written;
        }
        Ok(())
    }
}

/// An order about a whole dCDN has only one way to fail.
fn about_the_dcdn(outcome: Result<(), DrainError>) -> Result<(), UnknownDcdn> {
    if let Err(DrainError::UnknownDcdn(error)) = outcome { Err(error) } else { Ok(()) }
}

const PATIENCE: Duration = Duration::from_secs(3);
const YEAR: Duration = Duration::from_secs(365 * 86_400);
