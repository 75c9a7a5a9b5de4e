//! The tables of `ucdn status`. Each comes with the number of rows that it had no room for.

use serde_json::Value;

use crate::remote::{list, text};
use crate::table::Table;
use crate::units::{percent, quantity, time};

/// Every limit if all fit; otherwise each dCDN with its tightest, the most pressed first.
pub(super) fn dcdns(status: &Value, room: usize) -> (Table<12>, usize) {
    let mut rows = Vec::new();
    for dcdn in list(&status["dcdns"]) {
        let limits = list(&dcdn["limits"]);
        rows.extend(
            limits.iter().chain(limits.is_empty().then_some(&Value::Null)).map(|it| (dcdn, it)),
        );
    }
    let all = rows.len();
    if all > room {
        let by_pressure =
            |a: &(&Value, &Value), b: &(&Value, &Value)| pressure(*b).total_cmp(&pressure(*a));
        let of_each = rows.chunk_by(|a, b| std::ptr::eq(a.0, b.0));
        rows = of_each.filter_map(|limits| limits.iter().copied().min_by(by_pressure)).collect();
        rows.sort_by(by_pressure);
        rows.truncate(room);
    }
    let mut table = Table::new([
        "DCDN", "STATE", "VALID", "RATE", "LIMIT", "USAGE", "AGE", "FORECAST", "SETPOINT", "SOFT",
        "HARD", "ADMITS",
    ]);
    rows.iter().for_each(|(dcdn, limit)| table.add(row(dcdn, limit, state(dcdn, status))));
    (table, all - rows.len())
}

fn pressure((dcdn, limit): (&Value, &Value)) -> f64 {
    let level =
        ["usage", "forecast"].iter().filter_map(|it| limit[it].as_f64()).fold(0.0, f64::max);
    let fullness = level / limit["hard"].as_f64().unwrap_or(1.0).max(1.0);
    let shed = 1.0 - limit["share"].as_f64().unwrap_or(1.0);
    1e9 * f64::from(dcdn["state"] != "active") + 1e6 * shed + fullness.min(100.0)
}

fn state<'a>(dcdn: &'a Value, status: &Value) -> &'a str {
    let is_degraded = |it: &Value| it["name"] == dcdn["name"] && it["degraded"] != 0;
    match text(&dcdn["state"]) {
        "active" if list(&status["quality"]["dcdns"]).iter().any(is_degraded) => "degraded",
        state => state,
    }
}

fn row(dcdn: &Value, limit: &Value, state: &str) -> [String; 12] {
    let level = |name: &str| quantity(limit[name].as_f64(), text(&limit["type"]));
    let mut admits = limit["share"].as_f64().map_or("-".into(), percent);
    if limit["binding"] == true {
        admits += &format!(" {}", text(&limit["reason"]));
    }
    [
        text(&dcdn["name"]).to_owned(),
        state.to_owned(),
        time(dcdn["valid_for"].as_f64()),
        quantity(dcdn["delegated_rate"].as_f64(), "requests"),
        limit["id"].as_str().unwrap_or("-").to_owned(),
        level("usage"),
        time(limit["age"].as_f64()),
        level("forecast"),
        level("setpoint"),
        level("soft"),
        level("hard"),
        admits,
    ]
}

/// The routes that have had traffic, the busiest first; with `dcdns`, those that lead to one of them.
pub(super) fn services(status: &Value, dcdns: &[String], room: usize) -> (Option<Table<4>>, usize) {
    let routes = list(&status["services"])
        .iter()
        .flat_map(|it| list(&it["routes"]).iter().map(move |route| (it, route)));
    let is_wanted = |choice: &Value| {
        choice["decisions"] != 0
            && (dcdns.is_empty() || dcdns.iter().any(|it| choice["dcdn"] == **it))
    };
    let mut rows =
        Vec::from_iter(routes.filter(|(_, route)| list(&route["choices"]).iter().any(is_wanted)));
    rows.sort_by(|a, b| rate(b.1).total_cmp(&rate(a.1)));
    let mut table = Table::new(["SERVICE", "CLIENTS", "RATE", "GOES TO (ASKED)"]);
    for (service, route) in rows.iter().take(room) {
        let (name, clients) =
            (text(&service["name"]).to_owned(), text(&route["footprints"]).to_owned());
        table.add([name, clients, quantity(Some(rate(route)), "requests"), split(route)]);
    }
    ((!rows.is_empty()).then_some(table), rows.len().saturating_sub(room))
}

/// Such as `isp 10%; big 63% (63%), east 27% (27%)`. What a tier gets is asked for by weight.
fn split(route: &Value) -> String {
    let of_route = |part: f64| percent(part / rate(route).max(f64::MIN_POSITIVE));
    let tiers = list(&route["choices"]).chunk_by(|a, b| a["tier"] == b["tier"]).map(|tier| {
        let members = tier.iter().map(|it| {
            let remark = match it["asked"].as_f64() {
                Some(1.0) => String::new(),
                Some(asked) => {
                    format!(" ({})", of_route(asked * tier.iter().map(rate).sum::<f64>()))
                }
                None => format!(" {}", text(&it["reason"])),
            };
            format!("{} {}{remark}", text(&it["dcdn"]), of_route(rate(it)))
        });
        Vec::from_iter(members).join(", ")
    });
    Vec::from_iter(tiers).join("; ")
}

fn rate(of: &Value) -> f64 {
    of["rate"].as_f64().unwrap_or(0.0)
}
