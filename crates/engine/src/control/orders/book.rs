//! The control loop's orders: it takes them, merges those of others, follows the clock, and records
//! each change.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::error::OrderError;
use super::ledger::{Change, Entry, Ledger};
use super::reports::{Fault, HealthReport};
use super::standing::{FILE_ACTOR, Orders};
use super::{drains, reports};
use crate::base::clock;
use crate::config::{Config, MOST_OVERRIDES, Override, Time};
use crate::control::record::events::{EventKind, EventLog, RecordedEvent};

pub(crate) struct OrderBook {
    pub(crate) orders: Orders,
    events: Arc<EventLog>,
    /// The names of the overrides that had yet to begin, and of the file's that had ended, at the last look.
    scheduled: BTreeSet<String>,
    ended_in_file: BTreeSet<String>,
    /// When something next begins or ends.
    due_at: Time,
}

/// Who gives an order, and why.
#[derive(Clone, Debug)]
pub(crate) struct Signature {
    pub(crate) actor: String,
    pub(crate) reason: Option<String>,
}

/// Where orders come from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Provenance {
    /// This router's API or its fleet, so they are news.
    Live,
    /// The state folder or the process before, whose record has them already.
    Restored,
}

impl Signature {
    /// For the orders of an embedder that names no actor.
    pub(crate) fn of_library() -> Self {
        Self { actor: "library".into(), reason: None }
    }

    /// An entry with no order yet.
    pub(crate) fn blank<T: super::ledger::Order>(&self, ledger: &Ledger<T>) -> Entry<T> {
        Entry { reason: self.reason.clone(), ..ledger.next_entry(&self.actor, Time::now()) }
    }
}

impl Orders {
    /// The entry that sets an override.
    pub(crate) fn entry_for(
        &self,
        mut order: Override,
        by: &Signature,
    ) -> Result<Ledger<Override>, OrderError> {
        let (name, blank) = (order.name.clone(), by.blank(&self.overrides));
        let (known, now) = (self.overrides.get(&name), blank.given_at);
        let others = self.overrides.orders().filter(|it| *it.0 != name && !drains::is_name(it.0));
        if self.of_file.get(&name).is_some() {
            return Err(OrderError::InFile(name));
        } else if others.count() >= MOST_OVERRIDES {
            return Err(OrderError::Invalid(format!(
                "there are {MOST_OVERRIDES} overrides already"
            )));
        } else if let Some(until) = order.times(now).1.filter(|&until| until <= now) {
            return Err(OrderError::Invalid(format!(
                "it would end at {until}, and the time is {now}"
            )));
        }
        order.reason = order.reason.or(by.reason.clone());
        // The same order again, as from a script that repeats itself, must not begin a ramp anew.
        let is_repeat = |it: &&Arc<Entry<Override>>| {
            it.order.as_ref() == Some(&order) && order.duration.is_none()
        };
        let (given_at, before) = match known.filter(is_repeat).filter(|_| order.ramp.is_some()) {
            Some(same) => (same.given_at, same.before.clone()),
            None => {
                let is_split = |it: &&Arc<Entry<Override>>| {
                    it.order.as_ref().is_some_and(|it| it.prefer.is_some())
                };
                let before =
                    known.filter(is_split).filter(|it| order.ramp.is_some() && it.is_active(now));
                (now, before.map(|it| Arc::new(Entry { before: None, ..Entry::clone(it) })))
            }
        };
        let entry = Entry {
            given_at,
            order: Some(order),
            reason: None,
            replaces: known.is_some(),
            before,
            ..blank
        };
        Ok([(name, entry)].into_iter().collect())
    }

    /// The entry that lifts one.
    pub(crate) fn tombstone_for(
        &self,
        name: &str,
        by: &Signature,
    ) -> Result<Ledger<Override>, OrderError> {
        match self.overrides.get(name).filter(|it| it.order.is_some()) {
            Some(_) => Ok([(name.to_owned(), by.blank(&self.overrides))].into_iter().collect()),
            None if self.of_file.get(name).is_some() => Err(OrderError::InFile(name.to_owned())),
            None => Err(OrderError::NotFound("no override has this name".into())),
        }
    }

    pub(crate) fn entries_for_report(
        &self,
        report: &HealthReport,
        by: &Signature,
    ) -> Result<Ledger<Fault>, OrderError> {
        let entries = report.entries(&by.blank(&self.faults), &self.faults);
        let new = entries
            .orders()
            .filter(|it| self.faults.get(it.0).is_none_or(|known| known.order.is_none()));
        match new.count() {
            added if added > 0 && added + self.faults.orders().count() > MOST_FAULTS => {
                Err(OrderError::Invalid(format!("at most {MOST_FAULTS} reports can stand at once")))
            }
            _ => Ok(entries),
        }
    }
}

impl OrderBook {
    pub(crate) fn new(config: &Config, events: Arc<EventLog>) -> Self {
        let mut orders = Orders::default().under(config, Time::now());
        orders.clock_step = clock_step();
        let (scheduled, ended_in_file) = Default::default();
        let mut book = Self { orders, events, scheduled, ended_in_file, due_at: Time(0) };
        book.note_states(Time::now());
        book
    }

    pub(crate) fn merge(&mut self, other: &Orders, provenance: Provenance) {
        let now = Time::now();
        let (overrides, faults) = (
            self.orders.overrides.merge(&other.overrides),
            self.orders.faults.merge(&other.faults),
        );
        if provenance == Provenance::Live {
            overrides.iter().for_each(|it| self.record_override(it, now));
            faults.iter().for_each(|it| self.record_fault(it, now));
        }
        for (name, entry) in other.of_file.entries() {
            if self
                .orders
                .of_file
                .get(name)
                .is_some_and(|own| own.order == entry.order && own.given_at > entry.given_at)
            {
                self.orders.of_file.put(name, entry.clone());
            }
        }
        // What had ended before it came here is no news.
        if !overrides.is_empty() || !faults.is_empty() || !other.of_file.is_empty() {
            self.note_states(now);
        }
    }

    /// Moves to a new configuration, in which these dCDNs have new names.
    pub(crate) fn reconfigure(&mut self, config: &Config, renames: &[(&str, &str)]) {
        let now = Time::now();
        let new = self.orders.under(config, now).of_file;
        let old = std::mem::replace(&mut self.orders.of_file, new.clone());
        let lifted = Arc::new(Entry::tombstone(FILE_ACTOR, now));
        for name in BTreeSet::from_iter(old.entries().chain(new.entries()).map(|it| it.0)) {
            let (old, new) = (old.get(name).cloned(), new.get(name).unwrap_or(&lifted).clone());
            if old.as_ref() != Some(&new) {
                self.record_override(&Change { name: name.clone(), old, new }, now);
            }
        }
        renames.iter().for_each(|(old, new)| self.rename(old, new));
        self.note_states(now);
    }

    /// Follows the wall clock.
    pub(crate) fn advance(&mut self) {
        let (step, now) = (clock_step() - self.orders.clock_step, Time::now());
        if step.abs() >= LEAST_STEP {
            self.follow_step(step);
        } else if now < self.due_at {
            return;
        }
        for (entry, order, is_in_file) in self.orders.listed(Time(0)) {
            let (action, time) = match entry.times() {
                _ if is_in_file && self.ended_in_file.contains(&order.name) => continue,
                (_, Some(until)) if until <= now => ("ended", until),
                (from, _) if entry.has_begun(now) && self.scheduled.contains(&order.name) => {
                    ("began", from)
                }
                _ => continue,
            };
            self.events.record(override_event(action, time, entry, order));
        }
        for (_, entry, fault) in self.orders.faults.orders().filter(|it| it.1.has_ended(now)) {
            self.events.record(fault_event(
                fault,
                false,
                &entry.actor,
                Some("the report has expired"),
            ));
        }
        self.note_states(now);
    }

    /// An order that counts from when it was given lasts as long as it says, wherever the wall clock
    /// is set meanwhile. One with clock times follows the wall clock.
    fn follow_step(&mut self, step: i64) {
        let shifted = |time: Time| Time(time.0.saturating_add_signed(step));
        self.orders.clock_step += step;
        self.orders.overrides.amend(|it| it.given_at = shifted(it.given_at));
        self.orders.of_file.amend(|it| it.given_at = shifted(it.given_at));
        self.orders.faults.amend(|it| it.given_at = shifted(it.given_at));
    }

    /// Drains and reports stay under the old name too, for the routers of a fleet that still use it.
    fn rename(&mut self, old: &str, new: &str) {
        let Orders { overrides, faults, .. } = &mut self.orders;
        let copies = overrides.entries().filter_map(|(name, entry)| {
            let name = drains::renamed(name, old, new)?;
            let order =
                entry.order.clone().map(|it| Override { name: name.clone(), ..it.drain(new) });
            Some((name, Entry { order, ..Entry::clone(entry) }))
        });
        overrides.merge(&copies.collect());
        overrides.amend(|entry| {
            entry
                .order
                .iter_mut()
                .filter(|it| !drains::is_name(&it.name))
                .for_each(|it| it.rename_dcdn(old, new))
        });
        let copies = faults.entries().filter_map(|(name, entry)| {
            let order = entry.order.clone().map(|it| Fault { dcdn: new.to_owned(), ..it });
            Some((reports::renamed(name, old, new)?, Entry { order, ..Entry::clone(entry) }))
        });
        faults.merge(&copies.collect());
    }

    fn note_states(&mut self, now: Time) {
        let orders = &mut self.orders;
        orders.overrides.forget(now);
        orders.faults.forget(now);
        let scheduled = orders.listed(now).filter(|it| !it.0.has_begun(now));
        self.scheduled = scheduled.map(|it| it.1.name.clone()).collect();
        let ended = orders.of_file.orders().filter(|it| it.1.has_ended(now));
        self.ended_in_file = ended.map(|it| it.0.clone()).collect();
        let times = orders
            .listed(now)
            .map(|it| it.0.times())
            .chain(orders.faults.orders().map(|it| it.1.times()));
        let times =
            times.flat_map(|(from, until)| [Some(from), until]).flatten().filter(|&it| it > now);
        self.due_at = times.fold(now.plus(SWEEP), Time::min);
    }

    fn record_override(&self, Change { old, new, .. }: &Change<Override>, now: Time) {
        let lifted = old.as_ref().filter(|it| !it.has_ended(now)).and_then(|it| it.order.as_ref());
        match (new.order.as_ref().filter(|_| !new.has_ended(now)), lifted) {
            (Some(order), _) => self.events.record(override_event("set", new.given_at, new, order)),
            (None, Some(order)) => self.events.record(RecordedEvent {
                reason: new.reason.clone(),
                ..override_event("lifted", new.given_at, new, order)
            }),
            (None, None) => {}
        }
    }

    /// A report that is only repeated is no event.
    fn record_fault(&self, Change { old, new, .. }: &Change<Fault>, now: Time) {
        let standing = |it: &'_ Entry<Fault>| it.order.clone().filter(|_| !it.has_ended(now));
        match (old.as_deref().and_then(standing), standing(new)) {
            (None, Some(fault)) => {
                self.events.record(fault_event(&fault, true, &new.actor, Some(&fault.cause)))
            }
            (Some(fault), None) => {
                self.events.record(fault_event(&fault, false, &new.actor, new.reason.as_deref()))
            }
            _ => {}
        }
    }
}

fn override_event(
    action: &str,
    time: Time,
    entry: &Entry<Override>,
    order: &Override,
) -> RecordedEvent {
    let mut summary = format!("override {} {action}: {}", order.name, order.summary());
    if action == "set" {
        order.from.iter().for_each(|from| summary += &format!(", from {from}"));
        entry.times().1.iter().for_each(|until| summary += &format!(", until {until}"));
    }
    RecordedEvent {
        time: time.into(),
        name: Some(order.name.clone()),
        dcdn: order.dcdn().map(str::to_owned),
        reason: order.reason.clone(),
        ..RecordedEvent::new(EventKind::Override, action, &entry.actor, summary)
    }
}

fn fault_event(
    fault: &Fault,
    is_unhealthy: bool,
    actor: &str,
    reason: Option<&str>,
) -> RecordedEvent {
    let place = fault.footprint.as_ref().map(|it| format!(" in {it}")).unwrap_or_default();
    RecordedEvent::of_health(
        &fault.dcdn,
        fault.target.as_deref(),
        &place,
        is_unhealthy,
        actor,
        reason,
    )
}

fn clock_step() -> i64 {
    Time::now().0 as i64 - clock::now().as_millis() as i64
}

/// Milliseconds. Less may be the time between the readings of two clocks.
const LEAST_STEP: i64 = 500;
/// For tombstones, which nothing else wakes it for.
const SWEEP: std::time::Duration = std::time::Duration::from_secs(3600);
const MOST_FAULTS: usize = 10_000;
