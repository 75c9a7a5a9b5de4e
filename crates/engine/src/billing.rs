//! Bills and meters, for embedders.

use cdni_fci::text::quote;
use ucdn_billing::{BillingPeriod, BillingStatus, Contract, Page, VendorFigure};
use ucdn_core::units::quantity;

use crate::config::check_text;
use crate::control::billing::figure::BilledVolume;
use crate::control::event::Event;
use crate::control::orders::error::OrderError;
use crate::control::record::events::{EventKind, RecordedEvent};
use crate::engine::Engine;
use crate::orders::Operator;

impl Engine {
    /// Each dCDN's volume and cost, with every reading so far. `None` when no dCDN has `billing`.
    pub fn billing(&self, period: BillingPeriod) -> Option<BillingStatus> {
        self.0.billing.status(period)
    }

    /// As [`Operator::set_billed_volume`].
    pub fn set_billed_volume(&self, dcdn: &str, volume: BilledVolume) -> Result<(), OrderError> {
        self.as_library().set_billed_volume(dcdn, volume)
    }
}

impl Operator {
    /// Sets a dCDN's meter to the vendor's own figure, here and across the fleet. The meter goes on from
    /// that, and a later figure for the same period replaces it.
    pub fn set_billed_volume(&self, dcdn: &str, volume: BilledVolume) -> Result<(), OrderError> {
        let reason = volume.reason.as_deref();
        reason.map_or(Ok(()), |it| check_text("reason", it)).map_err(OrderError::Invalid)?;
        self.give_figure(dcdn, reason, |contract, now| volume.checked(contract, now))
    }

    /// Takes back the figure of a period, so that the meter's own count holds again.
    pub fn clear_billed_volume(&self, dcdn: &str, period: BillingPeriod) -> Result<(), OrderError> {
        self.give_figure(dcdn, None, |contract, now| {
            let at = if period == BillingPeriod::Current {
                now
            } else {
                contract.cycle.period_at(now).start
            };
            Ok(VendorFigure {
                dcdn: dcdn.into(),
                at,
                given_at: now,
                bytes: None,
                regions: Default::default(),
            })
        })
    }

    fn give_figure(
        &self,
        dcdn: &str,
        reason: Option<&str>,
        figure: impl FnOnce(&Contract, f64) -> Result<VendorFigure, String>,
    ) -> Result<(), OrderError> {
        self.check_signature().map_err(OrderError::Invalid)?;
        let background = &self.engine.0;
        let outcome = background.billing.with_state(|state, config, conditions| {
            let terms = &config.settings().billing.terms;
            let contract = &terms.contracts[terms.index_of(dcdn)?];
            Some(figure(contract, conditions.now).map_err(OrderError::Invalid).and_then(|figure| {
                if figure.bytes.is_none() && !state.has_figure(contract, figure.at) {
                    return Err(OrderError::NotFound(format!(
                        "{dcdn} has no vendor's figure for that period"
                    )));
                }
                let event = describe(contract, &figure);
                state.set_figure(contract, figure);
                Ok(event)
            }))
        });
        let missing = || OrderError::NotFound(format!("no dCDN named {} has billing", quote(dcdn)));
        let (action, summary) = outcome.flatten().ok_or_else(missing)??;
        background.control.events().record(RecordedEvent {
            dcdn: Some(dcdn.into()),
            reason: reason.map(String::from).or(self.signature.reason.clone()),
            ..RecordedEvent::new(EventKind::Billing, action, &self.signature.actor, summary)
        });
        // A failure shows in status, and the write is tried again.
        background.billing_files.iter().for_each(|it| _ = it.save(Page::is_urgent));
        background.billing.publish();
        background.control.ask_and_wait(Event::Show);
        Ok(())
    }
}

/// The action and the summary of its event.
fn describe(
    Contract { dcdn, cycle, .. }: &Contract,
    figure: &VendorFigure,
) -> (&'static str, String) {
    let start = cycle.write(cycle.period_through(figure.at).start);
    match figure.bytes {
        None => ("cleared", format!("the volume of {dcdn} since {start} is the meter's own again")),
        bytes => {
            let (volume, at) = (quantity(bytes, "storage-size"), cycle.write(figure.at));
            ("set", format!("the volume of {dcdn} from {start} to {at} is set to {volume}"))
        }
    }
}
