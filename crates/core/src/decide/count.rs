//! Counts a decision for capacity control and for status, and samples it for the key sampler and
//! the decision log.

use super::decision::{Decision, Placement};
use super::log::{LogSampler, LoggedDecision};
use super::snapshot::{Lookup, Snapshot};
use crate::Request;
use crate::model::request::RequestKind;
use crate::tables::counters::{CounterRow, KeySample};
use crate::tables::flows::FlowLayout;

/// A new viewer, on a dCDN or on the fallback. `is_repeat` says that the request has been counted in
/// another flow already.
#[inline(always)]
pub(super) fn admission(
    snapshot: &Snapshot,
    row: &CounterRow<'_>,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    outcome: Placement,
    is_repeat: bool,
) {
    match outcome {
        Ok(destination) => {
            in_flow(snapshot, row, request, lookup.flow(destination), true, is_repeat)
        }
        Err(reason) => _ = row.count(reason as usize),
    }
    let tables = &*snapshot.tables;
    let dcdn = outcome.map(|destination| tables.destinations[destination as usize].dcdn);
    let counter = tables.service_counters.counter(lookup.host.rows, lookup.route, dcdn);
    with_log(snapshot, row, counter, request, lookup, outcome);
}

/// With the admissions, these are the load that is offered to each dCDN.
#[inline(always)]
pub(super) fn refusal(
    snapshot: &Snapshot,
    row: &CounterRow<'_>,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    destination: u32,
    is_repeat: bool,
) {
    in_flow(snapshot, row, request, lookup.flow(destination), false, is_repeat);
}

/// A viewer who stays on its dCDN.
pub(super) fn stay(
    snapshot: &Snapshot,
    row: &CounterRow<'_>,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    destination: u32,
) {
    let counter = snapshot.tables.layout.sticky_counter(destination as usize);
    with_log(snapshot, row, counter, request, lookup, Ok(destination));
}

#[inline(always)]
fn in_flow(
    snapshot: &Snapshot,
    row: &CounterRow<'_>,
    request: &Request<'_>,
    flow: usize,
    is_admitted: bool,
    is_repeat: bool,
) {
    let counter = FlowLayout::counter(flow, is_admitted);
    let sampling = if request.kind == RequestKind::Dns {
        snapshot.dns_sampling
    } else {
        snapshot.http_sampling
    };
    if sampling.takes(row.count(counter)) {
        sample_key(row, request, counter, is_repeat);
    }
}

#[cold]
fn sample_key(row: &CounterRow<'_>, request: &Request<'_>, counter: usize, is_repeat: bool) {
    // Each flow of DNS must know the size of the resolver. One of HTTP needs only its count.
    if is_repeat && request.kind != RequestKind::Dns {
        return;
    }
    let (address_key, key) = (request.address_key(), request.key() as u32);
    row.write(KeySample { address_key, key, counter: counter as u32, is_repeat });
}

#[inline(always)]
fn with_log(
    snapshot: &Snapshot,
    row: &CounterRow<'_>,
    counter: usize,
    request: &Request<'_>,
    lookup: &Lookup<'_>,
    outcome: Placement,
) {
    let count = row.count(counter);
    if let Some(log) = snapshot.log.as_ref().filter(|log| log.takes(counter, count)) {
        write_to_log(log, Decision { snapshot, request: *request, lookup: *lookup, outcome });
    }
}

#[cold]
fn write_to_log(log: &LogSampler, decision: Decision<'_>) {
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
        bound_by,
        service: (tables.services.clone(), decision.lookup.host.service()),
    });
}
