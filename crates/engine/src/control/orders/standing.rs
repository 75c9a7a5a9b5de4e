//! All orders at one moment, and what the controller and the compiler make of them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use ucdn_billing::Audience;
use ucdn_core::{Action, OverrideScopes};

use super::ledger::{Entry, Ledger};
use super::reports::Fault;
use crate::config::{Config, Override, Time, union_of};

/// Cloning is cheap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Orders {
    /// Those from the API and the libraries, drains among them.
    pub(crate) overrides: Ledger<Override>,
    /// Those of the configuration, each with the time at which it was first seen. No fleet shares them.
    pub(crate) of_file: Ledger<Override>,
    /// They are not stored, since a monitor repeats what still holds.
    #[serde(skip_serializing_if = "Ledger::is_empty")]
    pub(crate) faults: Ledger<Fault>,
    /// The milliseconds by which the wall clock is ahead of the engine's.
    #[serde(skip)]
    pub(super) clock_step: i64,
}

impl Orders {
    pub(crate) fn of_overrides(overrides: Ledger<Override>) -> Self {
        Self { overrides, ..Self::default() }
    }

    /// With the overrides of a configuration. One that is unchanged keeps its start, so that a reload
    /// begins no ramp and no `for` anew.
    pub(crate) fn under(&self, config: &Config, now: Time) -> Self {
        let entries = config.settings().overrides.iter().map(|order| {
            let known = self.of_file.get(&order.name).filter(|it| it.order.as_ref() == Some(order));
            let new =
                || Entry { order: Some(order.clone()), ..Entry::tombstone(FILE_ACTOR, now) }.into();
            (order.name.clone(), known.cloned().unwrap_or_else(new))
        });
        Self { of_file: entries.collect(), ..self.clone() }
    }

    /// Those that have not ended, each with whether it is in the file.
    pub(crate) fn listed(
        &self,
        now: Time,
    ) -> impl Iterator<Item = (&Entry<Override>, &Override, bool)> {
        let ledgers = [(&self.of_file, true), (&self.overrides, false)].into_iter();
        let all = ledgers.flat_map(|(ledger, is_in_file)| {
            ledger.orders().map(move |it| (it.1, it.2, is_in_file))
        });
        all.filter(move |it| !it.0.has_ended(now))
    }

    /// For the controller. What cannot be read is left out, and status says why.
    pub(crate) fn resolved(&self, config: &Config, now: Time) -> Vec<ucdn_core::Override> {
        let mut all = Vec::new();
        for (entry, order, _) in self.listed(now) {
            let ramp_end = entry.times().0.plus(order.ramp.map_or(Duration::ZERO, |it| it.0));
            let before = entry.before.as_ref().filter(|it| now < ramp_end && !it.has_ended(now));
            all.extend(before.and_then(|it| self.resolve(it, config, now)).map(|mut it| {
                it.until = it.until.into_iter().chain([self.on_engine_clock(ramp_end)]).min();
                it
            }));
            all.extend(self.resolve(entry, config, now));
        }
        // A report without a footprint closes whole targets, as a probe does.
        all.extend(self.faults.orders().filter(|it| !it.1.has_ended(now)).filter_map(
            |(name, _, fault)| {
                let target = fault.target.as_deref().map(str::parse).transpose().ok()?;
                let action = Action::Unhealthy { dcdn: fault.dcdn.clone(), target };
                let footprints = vec![union_of(&[fault.footprint.as_deref()?]).ok()?];
                Some(ucdn_core::Override {
                    footprints,
                    ..ucdn_core::Override::new(name, Duration::ZERO, action)
                })
            },
        ));
        all
    }

    pub(crate) fn resolve(
        &self,
        entry: &Entry<Override>,
        config: &Config,
        now: Time,
    ) -> Option<ucdn_core::Override> {
        let (order, (from, until)) = (entry.order.as_ref()?, entry.times());
        Some(ucdn_core::Override {
            name: order.name.as_str().into(),
            ordered_at: self.on_engine_clock(entry.given_at),
            // The two clocks are read at different moments, and one that has begun must not wait.
            from: match self.on_engine_clock(from) {
                from if entry.has_begun(now) => from.min(crate::base::clock::now()),
                from => from,
            },
            until: until.map(|it| self.on_engine_clock(it)),
            services: order.services.clone(),
            footprints: order.areas(&config.settings().regions).ok()?,
            action: order.action().ok()?,
        })
    }

    /// What the tables must tell apart for them, under a configuration that may be new.
    pub(crate) fn scopes(&self, config: &Config) -> OverrideScopes {
        let now = Time::now();
        OverrideScopes::of(&self.under(config, now).resolved(config, now))
            .with_price_regions(config.settings().policies())
    }

    /// Those that are announced and have an end. One without is the usual demand from then on.
    pub(crate) fn audiences(&self) -> Vec<Audience> {
        let announced = self.listed(Time::now()).filter_map(|(entry, order, _)| {
            let (from, until) = entry.times();
            let [from, until] = [from, until?].map(|it| it.0 as f64 / 1000.0);
            Some(Audience { from, until, rate: order.announced_egress()? / 8.0 })
        });
        announced.collect()
    }

    fn on_engine_clock(&self, time: Time) -> Duration {
        Duration::from_millis(time.0.saturating_add_signed(-self.clock_step))
    }
}

pub(super) const FILE_ACTOR: &str = "configuration";
