//! Hands the controller's state to the `metrics` facade.
//!
//! Labels come from the configuration and from closed sets, never from a partner: limits are
//! grouped by type, with the worst of each group.

use std::collections::BTreeMap;

use cdni_fci::LIMIT_TYPES;
use metrics::{counter, describe_counter, describe_gauge, gauge};
use ucdn_core::{DcdnState, DcdnView, LimitView, ServiceView};

use super::status::Status;
use super::{billing, quality};

pub(super) fn describe() {
    describe_counter!("ucdn_decisions_total", "Decisions, by where they went and why");
    describe_counter!("ucdn_service_decisions_total", "The same for each service");
    describe_counter!("ucdn_stays_total", "Answers that left a viewer on its dCDN");
    describe_counter!("ucdn_decision_log_lines_total", "Lines of the decision log, by result");
    describe_counter!("ucdn_source_attempts_total", "Fetches, compiles and writes, by result");
    describe_counter!("ucdn_compiles_total", "Runs of the compiler");
    describe_counter!("ucdn_compile_milliseconds_total", "Time spent compiling");
    describe_counter!("ucdn_control_ticks_total", "Turns of the control loop");
    describe_counter!("ucdn_reloads_total", "Reloads of the configuration, by result");
    describe_counter!("ucdn_log_lines_dropped_total", "Log lines lost because nothing read them");
    describe_counter!("ucdn_state_files_damaged_total", "Files of the state folder set aside");
    describe_gauge!("ucdn_parts_stalled", "Parts of the engine that hang");
    describe_gauge!(
        "ucdn_drains_unsaved",
        "Drains that have yet to reach the state folder or the fleet"
    );
    describe_gauge!(
        "ucdn_overrides_unsaved",
        "Overrides, drains included, that have yet to reach the state folder or the fleet"
    );
    describe_gauge!("ucdn_overrides", "Overrides, by state");
    describe_counter!(
        "ucdn_moves_total",
        "Viewers who were watching on a dCDN, and were told to go"
    );
    describe_gauge!("ucdn_targets_unhealthy", "Targets that are out of service for their health");
    describe_gauge!("ucdn_probes_in_doubt", "1 while every probe fails, and routing goes on");
    describe_gauge!("ucdn_footprints_drained", "Footprints of a dCDN that are drained");
    describe_gauge!("ucdn_limit_keeps", "Least part of the viewers watching that they keep");
    describe_gauge!("ucdn_dcdn_state", "1 for the state that a dCDN is in");
    describe_gauge!("ucdn_advertisement_valid_seconds", "Time until it ends unless refreshed");
    describe_gauge!("ucdn_limits_unenforced", "Limits whose usage is unknown");
    describe_gauge!("ucdn_limits_suspect", "Limits whose readings are not believed");
    describe_gauge!("ucdn_limit_usage_ratio", "Greatest usage over hard among limits of a type");
    describe_gauge!("ucdn_limit_forecast_ratio", "Greatest forecast over hard among them");
    describe_gauge!("ucdn_limit_share", "Least share of keys admitted among them");
    describe_gauge!("ucdn_limit_heavy_share", "The same for heavy keys, which are shed first");
    describe_gauge!("ucdn_heavy_keys", "Hot addresses and very large resolvers");
    describe_gauge!("ucdn_limit_reading_age_seconds", "Age of the oldest reading among them");
    describe_gauge!("ucdn_sources_failing", "Sources whose last attempt failed");
    describe_gauge!(
        "ucdn_certificate_valid_seconds",
        "Time until a listener's first certificate expires"
    );
    describe_gauge!("ucdn_fleet_connected", "1 while Redis answers");
    describe_gauge!("ucdn_fleet_routers", "Routers heard from");
    quality::metrics::describe();
    billing::metrics::describe();
    // An alert on a rise needs the zero before it.
    counter!("ucdn_log_lines_dropped_total").increment(0);
    counter!("ucdn_state_files_damaged_total").increment(0);
}

/// `ticks` have passed since the last call.
pub(super) fn record(status: &Status, ticks: u64) {
    counter!("ucdn_control_ticks_total").increment(ticks);
    gauge!("ucdn_heavy_keys").set(status.heavy_keys as f64);
    gauge!("ucdn_parts_stalled").set(status.stalled.len() as f64);
    for (reason, count) in &status.fallbacks {
        counter!("ucdn_decisions_total", "dcdn" => "fallback", "reason" => reason.clone())
            .absolute(*count);
    }
    status.services.iter().for_each(record_service);
    status.quality.iter().for_each(quality::metrics::record);
    status.billing.iter().for_each(billing::metrics::record);
    for (result, lines) in
        status.decision_log.iter().flat_map(|it| [("written", it.written), ("dropped", it.dropped)])
    {
        counter!("ucdn_decision_log_lines_total", "result" => result).absolute(lines);
    }
    for place in ["state", "fleet"] {
        let unsaved = status.unsaved_drains.iter().filter(|drain| drain.place == place).count();
        gauge!("ucdn_drains_unsaved", "place" => place).set(unsaved as f64);
        let unsaved = status.unsaved_overrides.iter().filter(|it| it.place == place).count();
        gauge!("ucdn_overrides_unsaved", "place" => place).set(unsaved as f64);
    }
    for state in ["scheduled", "active", "ineffective"] {
        let states = status
            .overrides
            .iter()
            .map(|it| it.problem.as_ref().map_or(it.state, |_| "ineffective"));
        gauge!("ucdn_overrides", "state" => state)
            .set(states.filter(|it| *it == state).count() as f64);
    }
    // Each source counts its own attempts. This only keeps the series of those that still exist.
    for source in
        BTreeMap::from_iter(status.sources.iter().map(|it| ((&it.dcdn, it.kind), it))).values()
    {
        [true, false].into_iter().for_each(|is_ok| source.attempts(is_ok).increment(0));
    }
    let owners = status.dcdns.iter().map(|dcdn| &*dcdn.name).chain([""]);
    let mut failing: BTreeMap<&str, f64> = owners.map(|owner| (owner, 0.0)).collect();
    for source in status.sources.iter().filter(|source| source.error.is_some()) {
        failing.entry(source.dcdn.as_deref().unwrap_or_default()).and_modify(|count| *count += 1.0);
    }
    for (owner, count) in failing {
        gauge!("ucdn_sources_failing", "dcdn" => owner.to_owned()).set(count);
    }
    gauge!("ucdn_probes_in_doubt").set(f64::from(status.probes_in_doubt));
    for dcdn in &status.dcdns {
        let unhealthy =
            status.health.iter().filter(|it| !it.healthy && it.dcdn == dcdn.name).count();
        gauge!("ucdn_targets_unhealthy", "dcdn" => dcdn.name.clone()).set(unhealthy as f64);
        let drained = status
            .drains
            .iter()
            .filter(|it| it.footprint.is_some() && it.dcdn == dcdn.name)
            .count();
        gauge!("ucdn_footprints_drained", "dcdn" => dcdn.name.clone()).set(drained as f64);
        record_dcdn(dcdn);
    }
    if let Some(fleet) = status.fleet {
        gauge!("ucdn_fleet_connected").set(f64::from(fleet.connected));
        gauge!("ucdn_fleet_routers").set(fleet.routers);
    }
}

fn record_service(service: &ServiceView) {
    let mut totals = BTreeMap::<_, u64>::new();
    for choice in service.routes.iter().flat_map(|route| &route.choices) {
        *totals.entry((&choice.dcdn, choice.reason.as_str())).or_default() += choice.decisions;
    }
    for ((dcdn, reason), total) in totals {
        counter!("ucdn_service_decisions_total", "service" => service.name.clone(), "dcdn" => dcdn.clone(), "reason" => reason).absolute(total);
    }
}

fn record_dcdn(dcdn: &DcdnView) {
    let name = || dcdn.name.clone();
    counter!("ucdn_decisions_total", "dcdn" => name(), "reason" => "delegated")
        .absolute(dcdn.delegated);
    counter!("ucdn_stays_total", "dcdn" => name()).absolute(dcdn.stays);
    counter!("ucdn_moves_total", "dcdn" => name()).absolute(dcdn.moved);
    for &state in DcdnState::ALL {
        gauge!("ucdn_dcdn_state", "dcdn" => name(), "state" => state.as_str())
            .set(f64::from(state == dcdn.state));
    }
    if let Some(seconds) = dcdn.valid_for {
        gauge!("ucdn_advertisement_valid_seconds", "dcdn" => name()).set(seconds);
    }
    let unenforced = dcdn.limits.iter().filter(|limit| !limit.enforced).count();
    gauge!("ucdn_limits_unenforced", "dcdn" => name()).set(unenforced as f64);
    let suspect = dcdn.limits.iter().filter(|limit| limit.suspect.is_some()).count();
    gauge!("ucdn_limits_suspect", "dcdn" => name()).set(suspect as f64);

    let mut by_type: BTreeMap<&'static str, Vec<&LimitView>> = BTreeMap::new();
    for limit in &dcdn.limits {
        let registered = LIMIT_TYPES.iter().find(|known| **known == limit.limit_type);
        by_type.entry(registered.unwrap_or(&"other")).or_default().push(limit);
    }
    for (limit_type, limits) in by_type {
        let set = |metric: &'static str,
                   worst: fn(f64, f64) -> f64,
                   of: &dyn Fn(&LimitView) -> Option<f64>| {
            if let Some(value) = limits.iter().filter_map(|limit| of(limit)).reduce(worst) {
                gauge!(metric, "dcdn" => name(), "type" => limit_type).set(value);
            }
        };
        let of_hard =
            |value: Option<f64>, limit: &LimitView| Some(value? / limit.hard?.max(1) as f64);
        set("ucdn_limit_usage_ratio", f64::max, &|limit| of_hard(limit.usage, limit));
        set("ucdn_limit_forecast_ratio", f64::max, &|limit| of_hard(limit.forecast, limit));
        set("ucdn_limit_reading_age_seconds", f64::max, &|limit| limit.age);
        set("ucdn_limit_share", f64::min, &|limit| Some(limit.share));
        set("ucdn_limit_keeps", f64::min, &|limit| Some(limit.keeps));
        set("ucdn_limit_heavy_share", f64::min, &|limit| Some(limit.heavy_share));
    }
}
