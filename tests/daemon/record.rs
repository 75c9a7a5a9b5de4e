//! Who may do what, and the record of who did.

use crate::overrides::{big_then_east, set};
use crate::state::stateful;
use crate::steering::{Player, east_then_west, fill_east};
use crate::support::*;

const TOKENS: &str = "api-tokens = [\n\
    { name = 'wall', token = 'secret-of-wall', may = ['read'] },\n\
    { name = 'on-call', token = 'secret-of-on-call', may = ['override'] },\n\
    { name = 'monitor', token = 'secret-of-monitor', may = ['report'] },\n\
    { name = 'deploy', token = 'secret-of-deploy', may = ['reload'] },\n]\n";

/// Each as `KIND ACTION by ACTOR`.
pub(crate) fn events(daemon: &Daemon, query: &str) -> Vec<String> {
    let all = daemon.get(&format!("/v1/events?{query}")).json();
    let line =
        |it: &Value| format!("{} {} by {}", it["kind"], it["action"], it["actor"]).replace('"', "");
    all.as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_token_has_only_its_rights_and_the_record_has_its_name() {
    let mut site = Site::new();
    site.listen += TOKENS;
    let daemon = site.serve(&big_then_east());
    for (holder, method, path, body) in [
        ("on-call", "PUT", "/v1/overrides/x?dry-run=true", r#"{"prefer": ["east"]}"#),
        ("on-call", "PUT", "/v1/overrides/x", r#"{"prefer": ["east"]}"#),
        ("on-call", "DELETE", "/v1/overrides/x", ""),
        ("on-call", "POST", "/v1/dcdns/big/drain", ""),
        ("on-call", "POST", "/v1/dcdns/big/undrain", ""),
        ("monitor", "POST", "/v1/dcdns/big/health", r#"{"healthy": false}"#),
        ("monitor", "POST", "/v1/telemetry", "[]"),
        ("deploy", "POST", "/v1/reload", ""),
    ] {
        let status_for =
            |name: &str| daemon.send_as(&format!("secret-of-{name}"), method, path, body).status;
        let others =
            ["wall", "on-call", "monitor", "deploy"].into_iter().filter(|it| *it != holder);
        assert!(others.map(status_for).all(|status| status == 403), "{path}");
        assert_eq!((status_for("nobody"), status_for(holder) / 100), (401, 2), "{path}");
    }
    let orders = ["override set by on-call", "override lifted by on-call"];
    let others = ["health unhealthy by monitor", "reload ok by deploy"];
    assert_eq!(events(&daemon, "kind=override,health,reload"), [orders, orders, others].concat());
    let whole = json!({"name": "api-token", "may": ["read", "override", "report", "reload"]});
    assert_eq!(daemon.send("GET", "/v1/token", "").json(), whole);
    assert!(!(daemon.process.output() + &daemon.get("/v1/events").body).contains("secret-of"));
}

#[test]
fn each_change_is_an_event_that_outlives_a_crash() {
    let _clock = SimulatedClock::start();
    let site = stateful();
    let daemon = east_then_west(&site);
    let mut players = Vec::from_iter((0..5).map(|_| Player::start(&daemon, CLIENT)));
    fill_east(&site, &daemon);
    pause(2.0);
    assert_eq!(daemon.command("drain east --for 30s --reason works").0, 0);
    players.iter_mut().for_each(|it| assert_eq!(it.reload(&daemon)[0], "west"));
    pause(31.0);
    let file = std::fs::read_to_string(site.path("ucdn.toml")).unwrap();
    site.write(
        "ucdn.toml",
        file.replace("priority = 2", "priority = 3").replace(TOKEN, "another-secret"),
    );
    assert_eq!(daemon.post("/v1/reload?reason=ticket+7", "").status, 204);
    site.write("ucdn.toml", "broken");
    daemon.process.signal("HUP");
    eventually(|| events(&daemon, "kind=reload").len() == 2);
    pause(2.0);
    drop(daemon);

    let daemon = east_then_west(&site);
    let mut all = events(&daemon, "");
    all.retain(|it| !it.contains("cleared"));
    let expected = [
        "start started by ucdn",
        "limit reached by ucdn",
        "override set by api-token",
        "eviction moved by ucdn",
        "override ended by api-token",
        "reload ok by api-token",
        "reload failed by SIGHUP",
        "start started by ucdn",
    ];
    assert_eq!(all, expected);
    let text = daemon.command("events --since 1h").1;
    for part in [": works", "5 viewers were moved", ": ticket 7", "priority", "api-token"] {
        assert_has(&text, part);
    }
    assert!(!text.contains("secret"), "{text}");
    assert_eq!(events(&daemon, "dcdn=east&limit=1&kind=override"), ["override ended by api-token"]);
    assert!(events(&daemon, "until=1h").is_empty());
    for query in ["since=yesterday", "kind=drain", "actor=me", "limit=-1"] {
        assert_eq!(daemon.get(&format!("/v1/events?{query}")).status, 400, "{query}");
    }
}

#[test]
fn the_history_of_usage_and_traffic_outlives_a_crash() {
    let _clock = SimulatedClock::start();
    let site = stateful();
    let config = site.dcdn("east", &at_usage("198.18.0.0/16", 30), "");
    let daemon = site.serve(&config);
    let delegated = daemon.offer(600, &mut fastrand::Rng::with_seed(1));
    pause(70.0);
    drop(daemon);

    let daemon = site.serve(&config);
    let first = daemon.get("/v1/history?since=1h").json()[0]["points"][0].take();
    assert_eq!([&first["usage"], &first["hard"]], [30.0, 100.0]);
    let traffic = daemon.get("/v1/history/traffic?since=1h").json();
    let totals = traffic.as_array().unwrap().iter().map(|it| {
        let rates = it["points"].as_array().unwrap().iter().map(|it| it["rate"].as_f64().unwrap());
        (it["reason"].as_str().unwrap(), (60.0 * rates.sum::<f64>()).round() as usize)
    });
    assert_eq!(
        Vec::from_iter(totals),
        [("delegated", delegated), ("no-coverage", 600 - delegated)]
    );
}

#[test]
fn the_decision_log_follows_a_viewer_without_its_key() {
    let mut site = Site::new();
    site.top = "decision-log = { path = 'log', sample = 1.0 }".into();
    site.write("geo.csv", "192.0.2.0/24,DE,,,\n");
    site.write("asns.csv", "192.0.2.0,192.0.2.255,64496\n");
    let daemon =
        site.serve(&(big_then_east() + "[[geo]]\npath = 'geo.csv'\n[[geo]]\npath = 'asns.csv'"));
    let decide =
        |more: &str| daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}&key={more}"));
    decide("viewer-1");
    decide("viewer-1&current=big");
    set(&daemon, "works", json!({"drain": "big", "footprints": ["de"]}));
    decide("viewer-1&current=big");
    set(&daemon, "shift", json!({"prefer": ["east"]}));
    decide("viewer-2");
    let log = || std::fs::read_to_string(site.path("log")).unwrap_or_default();
    eventually(|| log().lines().count() == 4);
    let lines = Vec::from_iter(log().lines().map(|it| it.parse::<Value>().unwrap()));
    let column = |name: &str| Value::from_iter(lines.iter().map(|it| it[name].clone()));
    assert_eq!(column("kind"), json!(["admission", "reload", "move", "admission"]));
    assert_eq!(column("previous"), json!([null, "big", "big", null]));
    assert_eq!(
        [&lines[0]["country"], &lines[0]["asn"], &lines[3]["override"]],
        [&json!("de"), &json!(64496), &json!("shift")]
    );
    let keys = column("key");
    assert!(keys[0] == keys[2] && keys[0] != keys[3] && !log().contains("viewer-"));
}
