//! Counts a decision for capacity control and for status, and samples it for the key sampler and
//! the decision log.

use super::decision::{Decision, Placement};
use super::log::{LogSampler, LoggedDecision};
use super::snapshot::{Lookup, Snapshot};
use crate::base::hash;
use crate::model::request::RequestKind;
use crate::tables::counters::{CounterRow, KeySample};
use crate::tables::flows::{FlowLayout, PlayerEvent};
use crate::{FALLBACK, Reason, Request};

/// A request that has been looked up, and has yet to be placed and counted.
#[derive(Clone, Copy)]
pub(super) struct Pending<'a> {
    pub(super) snapshot: &'a Snapshot,
    pub(super) request: &'a Request<'a>,
    pub(super) lookup: &'a Lookup<'a>,
    /// `None` for a preview, which counts nothing.
    pub(super) row: Option<&'a CounterRow<'a>>,
}

impl Pending<'_> {
    /// A new viewer, on a dCDN or on the fallback. It `is_spill` if a better dCDN has refused it.
    #[inline(always)]
    pub(super) fn count_admission(self, outcome: Placement, is_repeat: bool, is_spill: bool) {
        match outcome {
            Ok(destination) => self.count_in_flow(destination, true, is_repeat),
            Err(reason) => _ = self.row.map(|row| row.count(reason as usize)),
        }
        let (tables, lookup) = (&*self.snapshot.tables, self.lookup);
        let dcdn = outcome.map(|destination| tables.destinations[destination as usize].dcdn);
        let counter =
            tables.service_counters.counter(lookup.host.rows, lookup.route, dcdn, is_spill);
        self.count_and_log(counter, outcome, false);
    }

    /// A viewer who stays on its dCDN.
    pub(super) fn count_stay(self, destination: u32) {
        let counter =
            self.snapshot.tables.layout.player_counter(PlayerEvent::Stayed, destination as usize);
        self.count_and_log(counter, Ok(destination), true);
    }

    /// What a player has done at a destination, beside any admission.
    pub(super) fn count_player(self, event: PlayerEvent, destination: u32) {
        let counter = self.snapshot.tables.layout.player_counter(event, destination as usize);
        _ = self.row.map(|row| row.count(counter));
    }

    /// Admissions and refusals together are the load that is offered to a dCDN. `is_repeat` says that
    /// the request has been counted in another flow already.
    #[inline(always)]
    pub(super) fn count_in_flow(self, destination: u32, is_admitted: bool, is_repeat: bool) {
        let Self { snapshot, request, lookup, row: Some(row) } = self else { return };
        let counter = FlowLayout::counter(lookup.flow(destination), is_admitted);
        let is_dns = request.kind == RequestKind::Dns;
        let sampling = if is_dns { snapshot.dns_sampling } else { snapshot.http_sampling };
        let count = row.count(counter);
        if sampling.takes(count) {
            sample_key(row, request, counter, is_repeat);
        }
        let shift = snapshot.gates[lookup.flow(destination)].payment_shift;
        if is_admitted && count.trailing_zeros() >= shift.into() {
            pay(snapshot, lookup, destination, 1 << shift);
        }
    }

    #[inline(always)]
    fn count_and_log(self, counter: usize, outcome: Placement, is_stay: bool) {
        let Self { snapshot, request, lookup, row: Some(row) } = self else { return };
        let count = row.count(counter);
        if snapshot.recent.takes(count) {
            note_as_recent(snapshot, request, lookup.host.service, outcome, is_stay);
        }
        if let Some(log) = snapshot.log.as_ref().filter(|log| log.takes(counter, count)) {
            write_to_log(
                log,
                Decision { snapshot, request: *request, lookup: *lookup, outcome },
                is_stay,
            );
        }
    }
}

/// Pays for some admissions, and closes each limit whose allowance that uses up.
#[cold]
pub(super) fn pay(snapshot: &Snapshot, lookup: &Lookup<'_>, destination: u32, admissions: u64) {
    let (tables, dcdn) =
        (&snapshot.tables, snapshot.tables.destinations[destination as usize].dcdn);
    let workload =
        tables.layout.groups[lookup.host.group()].workload(tables.mode_of(destination as usize));
    let workload = workload.in_account(snapshot.is_heavy(lookup));
    for (limit, allowance) in snapshot.allowances_of(destination) {
        let limit_type = &tables.dcdns[dcdn].limits[limit as usize].limit_type;
        let hints = &tables.services[lookup.host.service()].hints;
        let hint = || hints.iter().find(|it| it.limit_type == *limit_type).map(|it| it.cost);
        if !allowance.spend(admissions as f64, workload, hint) {
            snapshot.close(dcdn, limit);
        }
    }
}

#[cold]
fn note_as_recent(
    snapshot: &Snapshot,
    request: &Request<'_>,
    service: u32,
    outcome: Placement,
    is_stay: bool,
) {
    let dcdn = outcome.ok().map(|it| snapshot.tables.destinations[it as usize].dcdn);
    snapshot.recent.write(request, service, dcdn, is_stay || outcome == Err(Reason::OnFallback));
}

#[cold]
fn write_to_log(log: &LogSampler, decision: Decision<'_>, is_stay: bool) {
    let tables = &decision.snapshot.tables;
    let bound_by = decision.bound_by().and_then(|refusing| {
        let dcdn = tables.dcdn_at(refusing.destination);
        Some((
            dcdn.policy.clone(),
            dcdn.limits.get(usize::from(refusing.gate.limit))?.label.clone(),
        ))
    });
    log.send(LoggedDecision {
        not_before: log.made_at,
        client: decision.client(),
        mode: decision.request.kind.mode(),
        route: decision.route(),
        dcdn: decision.outcome.ok().map(|destination| tables.dcdn_at(destination).policy.clone()),
        reason: decision.reason(),
        is_stay,
        key: decision.request.key(),
        previous: decision.request.current.and_then(|name| match name {
            FALLBACK => Some(None),
            _ => Some(Some(tables.dcdn(name)?.policy.clone())),
        }),
        applied_override: decision
            .snapshot
            .applied_rule(&decision.lookup)
            .map(|it| it.name.clone()),
        bound_by,
        service: (tables.services.clone(), decision.lookup.host.service()),
    });
}

#[cold]
fn sample_key(row: &CounterRow<'_>, request: &Request<'_>, counter: usize, is_repeat: bool) {
    // Each flow of DNS must know the size of the resolver. One of HTTP needs only its count.
    if is_repeat && request.kind != RequestKind::Dns {
        return;
    }
    // A resolver keeps an answer for each name, however a viewer spells it.
    let name = || {
        request
            .host
            .trim_end_matches('.')
            .bytes()
            .fold(0, |sum, it| hash::mix(sum ^ u64::from(it | 0x20)))
    };
    let key = if request.kind == RequestKind::Dns { name() } else { request.key() } as u32;
    let address_key = request.address_key();
    row.write(KeySample { address_key, key, counter: counter as u32, is_repeat });
}
