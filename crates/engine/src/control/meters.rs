//! Hands the controller's state to the `metrics` facade.
//!
//! Labels come from the configuration and from closed sets, never from a partner: limits are
//! grouped by type, with the worst of each group.

use std::collections::BTreeMap;

use cdni_fci::LIMIT_TYPES;
use metrics::{counter, describe_counter, describe_gauge, gauge};
use ucdn_core::{DcdnState, DcdnView, LimitView};

use crate::control::hub::Hub;

pub(crate) fn describe() {
    describe_counter!("ucdn_decisions_total", "Decisions, by where they went and why");
    describe_counter!("ucdn_source_attempts_total", "Fetches, compiles and writes, by result");
    describe_counter!("ucdn_compiles_total", "Runs of the compiler");
    describe_counter!("ucdn_compile_milliseconds_total", "Time spent compiling");
    describe_counter!("ucdn_control_ticks_total", "Turns of the control loop");
    describe_counter!("ucdn_reloads_total", "Reloads of the configuration, by result");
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
    describe_gauge!("ucdn_fleet_connected", "1 while Redis answers");
    describe_gauge!("ucdn_fleet_routers", "Routers heard from");
}

pub(crate) fn record(hub: &Hub, dcdns: &[DcdnView]) {
    let (fallbacks, heavy_keys, fleet) = {
        let state = hub.state();
        let fallbacks: Vec<_> = state.controller.fallbacks().collect();
        (fallbacks, state.controller.heavy_keys(), state.fleet)
    };
    counter!("ucdn_control_ticks_total").increment(1);
    gauge!("ucdn_heavy_keys").set(heavy_keys as f64);
    for (reason, count) in fallbacks {
        counter!("ucdn_decisions_total", "dcdn" => "fallback", "reason" => reason.as_str())
            .absolute(count);
    }
    let failing = hub.register.failing();
    for owner in dcdns.iter().map(|dcdn| Some(&dcdn.name)).chain([None]) {
        let count = failing.iter().filter(|dcdn| dcdn.as_ref() == owner).count();
        gauge!("ucdn_sources_failing", "dcdn" => owner.cloned().unwrap_or_default())
            .set(count as f64);
    }
    dcdns.iter().for_each(record_dcdn);
    if let Some(fleet) = fleet {
        gauge!("ucdn_fleet_connected").set(f64::from(fleet.connected));
        gauge!("ucdn_fleet_routers").set(fleet.routers);
    }
}

fn record_dcdn(dcdn: &DcdnView) {
    let name = || dcdn.name.clone();
    counter!("ucdn_decisions_total", "dcdn" => name(), "reason" => "delegated")
        .absolute(dcdn.delegated);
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
        set("ucdn_limit_heavy_share", f64::min, &|limit| Some(limit.heavy_share));
    }
}
