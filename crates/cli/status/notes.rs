//! What the operator should know, the most serious first.

use serde_json::Value;

use crate::overrides::{described, problem};
use crate::remote::{list, text, unsaved_drains, unsaved_overrides};
use crate::units::{percent, quantity, time};

pub(super) fn all(status: &Value) -> Vec<String> {
    let mut notes = Vec::new();
    notes.extend((status["ready"] != true).then(|| "error: the daemon is not ready".to_owned()));
    notes.extend(
        list(&status["stalled"]).iter().map(|part| format!("error: stalled: {}", text(part))),
    );
    notes.extend((status["probes_in_doubt"] == true).then(|| {
        "error: EVERY HEALTH PROBE FAILS; our own network is the likelier cause, so routing goes on".to_owned()
    }));
    notes.extend(list(&status["health"]).iter().filter(|it| it["healthy"] == false).map(|it| {
        let target = it["target"].as_str().unwrap_or("every target");
        let place = within(" in ", &it["footprints"]);
        format!("unhealthy: {}: {target}{place}: {}", text(&it["dcdn"]), text(&it["cause"]))
    }));
    notes.extend(list(&status["drains"]).iter().map(|it| {
        let ends = it["ends_in"].as_f64().map(|left| format!(", for another {}", time(Some(left))));
        format!(
            "drained: {}: {}{}{}",
            text(&it["dcdn"]),
            it["footprint"].as_str().unwrap_or("everywhere"),
            within(" for ", &it["services"]),
            ends.unwrap_or_default()
        )
    }));
    notes.extend(on_quality(&status["quality"]));
    notes.extend(crate::billing::warnings(&status["billing"]));
    notes.extend(unsaved_drains(status));
    let is_drain = |it: &Value| text(&it["name"]).starts_with("drain:");
    let unsaved = Value::from_iter(
        list(&status["unsaved_overrides"]).iter().filter(|it| !is_drain(it)).cloned(),
    );
    notes.extend(unsaved_overrides(&unsaved));
    for it in list(&status["overrides"]) {
        let is_listed = it["drain"].is_string() && it["state"] == "active";
        notes.extend(
            (!is_listed).then(|| format!("override: {}: {}", text(&it["name"]), described(it))),
        );
        notes.extend(problem(it));
    }
    notes.extend(list(&status["services"]).iter().filter_map(on_service));
    let denied = status["fallbacks"]["denied"].as_f64().filter(|&count| count > 0.0);
    notes.extend(denied.map(|count| format!("note: {} denied", quantity(Some(count), ""))));
    let fallbacks = status["fallbacks"].as_object().into_iter().flatten();
    let fallbacks = fallbacks.filter(|(reason, count)| *count != 0 && *reason != "denied");
    let fallbacks = Vec::from_iter(
        fallbacks.map(|(reason, count)| format!("{} for {reason}", quantity(count.as_f64(), ""))),
    );
    notes.extend((!fallbacks.is_empty()).then(|| format!("fallback: {}", fallbacks.join(", "))));
    let dropped = status["decision_log"]["dropped"].as_u64().filter(|&lines| lines > 0);
    notes.extend(
        dropped.map(|lines| format!("warning: the decision log has dropped {lines} lines")),
    );
    notes.extend(
        (status["fleet"]["connected"] == true)
            .then(|| format!("fleet: {} routers", status["fleet"]["routers"])),
    );
    notes.extend(status["reload_error"].as_str().map(|cause| format!("error: reload: {cause}")));
    for source in list(&status["sources"]) {
        let place = [&source["dcdn"], &source["kind"], &source["location"]].map(text).join(" ");
        notes.extend(
            source["error"].as_str().map(|cause| format!("error: {}: {cause}", place.trim())),
        );
        notes.extend(
            list(&source["warnings"])
                .iter()
                .map(|it| format!("warning: {}: {}", place.trim(), text(it))),
        );
    }
    for dcdn in list(&status["dcdns"]) {
        let (name, state) = (text(&dcdn["name"]), text(&dcdn["state"]));
        notes.extend(
            ["expired", "waiting"]
                .contains(&state)
                .then(|| format!("closed: {name}: it has no valid advertisement ({state})")),
        );
        list(&dcdn["limits"]).iter().for_each(|limit| notes.extend(on_limit(name, limit)));
    }
    notes.sort_by_key(|note| ORDER.iter().position(|kind| note.starts_with(kind)));
    notes
}

fn within(word: &str, names: &Value) -> String {
    let names = Vec::from_iter(list(names).iter().map(text));
    if names.is_empty() { String::new() } else { format!("{word}{}", names.join(", ")) }
}

fn on_quality(quality: &Value) -> impl Iterator<Item = String> {
    let verb = if quality["mode"] == "steer" { "it is" } else { "with steering it would be" };
    let demoted = list(&quality["demoted"]).iter().map(move |it| {
        let [state, dcdn, cohort, evidence, action] =
            ["state", "dcdn", "cohort", "evidence", "action"].map(|member| text(&it[member]));
        format!("{state}: {dcdn} for {cohort}: {evidence}; {verb} {action}")
    });
    let starved = quality["starved"].as_u64().filter(|&count| count > 0);
    demoted.chain(
        starved
            .map(|count| format!("note: the throughput of {count} steered viewers has collapsed")),
    )
}

/// Says so if more than a trickle goes to the fallback against the operator's wish.
fn on_service(service: &Value) -> Option<String> {
    let choices =
        Vec::from_iter(list(&service["routes"]).iter().flat_map(|it| list(&it["choices"])));
    let rate = |it: &&Value| it["rate"].as_f64().unwrap_or(0.0);
    let is_meant = |it: &&Value| {
        ["delegated", "routed", "denied", "fallback-host"].contains(&text(&it["reason"]))
    };
    let unplanned = || choices.iter().copied().filter(|it| !is_meant(it));
    let part = unplanned().map(|it| rate(&it)).sum::<f64>() / choices.iter().map(rate).sum::<f64>();
    let most = unplanned().max_by(|a, b| rate(a).total_cmp(&rate(b))).filter(|_| part >= 0.05)?;
    let (name, reason) = (text(&service["name"]), text(&most["reason"]));
    Some(format!("warning: {name}: {} of requests go to the fallback ({reason})", percent(part)))
}

fn on_limit(dcdn: &str, limit: &Value) -> impl Iterator<Item = String> {
    let place = format!("{dcdn} {}", text(&limit["id"]));
    let [usage, hard] =
        ["usage", "hard"].map(|it| quantity(limit[it].as_f64(), text(&limit["type"])));
    let is_shut = limit["share"] == 0.0;
    let heavy = limit["heavy_share"].as_f64().filter(|&it| Some(it) < limit["share"].as_f64());
    let notes = [
        match limit["warning"].as_str() {
            Some(warning) => {
                Some(format!("{}: {place}: {warning}", if is_shut { "closed" } else { "warning" }))
            }
            None => is_shut.then(|| {
                format!("closed: {place}: {usage} of {hard} ({})", text(&limit["reason"]))
            }),
        },
        limit["suspect"]
            .as_str()
            .map(|why| format!("suspect: {place}: {why}, so it runs on its checkpoint")),
        heavy.map(|share| {
            format!("note: {place}: admits {} of hot addresses and large resolvers", percent(share))
        }),
    ];
    notes.into_iter().flatten()
}

const ORDER: [&str; 12] = [
    "error",
    "unhealthy",
    "closed",
    "suspect",
    "degraded",
    "drained",
    "warning",
    "poor",
    "override",
    "note",
    "fallback",
    "fleet",
];
