//! Overrides from the API, the command and the file.

use crate::drains::{routes, with_geo};
use crate::replace::successor;
use crate::state::stateful;
use crate::steering::Player;
use crate::support::*;

const EGRESS: &str = "telemetry = [{ source = 's', kind = 'push', max-age = '1h' }]\n\
    limit = [{ id = 'egress', type = 'egress', hard = 100, soft = 80, source = 's', metric = 'm' }]";

/// `big` takes everybody unless it is told otherwise.
pub(crate) fn big_then_east() -> String {
    contracted("big", "") + &contracted("east", "priority = 2")
}

#[track_caller]
pub(crate) fn set(daemon: &Daemon, name: &str, members: Value) {
    let reply = daemon.send("PUT", &format!("/v1/overrides/{name}"), members);
    assert_eq!(reply.status, 200, "{}", reply.body);
}

pub(crate) fn names(daemon: &Daemon) -> Vec<String> {
    let all = daemon.get("/v1/overrides").json();
    all.as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap().to_owned()).collect()
}

fn moment(seconds: f64) -> String {
    humantime::format_rfc3339_millis(
        std::time::UNIX_EPOCH + std::time::Duration::from_secs_f64(seconds),
    )
    .to_string()
}

/// Where each of 1,000 sessions goes. They are counted.
fn placement(daemon: &Daemon) -> Vec<String> {
    let question =
        |at: u32| json!({"client": format!("198.18.{}.{}", at / 256, at % 256), "host": HOST});
    let answers = daemon.post("/v1/decide", Value::from_iter((0..1000).map(question))).json();
    answers
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["dcdn"].as_str().unwrap_or("fallback").to_owned())
        .collect()
}

fn on_east(daemon: &Daemon) -> usize {
    placement(daemon).iter().filter(|it| *it == "east").count()
}

fn report(daemon: &Daemon, dcdn: &str, value: u32) {
    let reading = json!({"dcdn": dcdn, "source": "s", "metric": "m", "value": value});
    assert_eq!(daemon.post("/v1/telemetry", reading).status, 204);
}

#[test]
fn an_order_that_is_not_understood_in_full_changes_nothing() {
    let site = Site::new();
    let advertised =
        site.dcdn("west", &advertisement([limit(measured("m"), Value::Null)]), "priority = 3");
    let daemon = site.serve(&(big_then_east() + &advertised));
    for (members, cause) in [
        (json!({"drain": "big", "percent": 20}), "percent"),
        (json!({"drain": "big", "dry-run": true}), "dry-run"),
        (json!({"drain": "bog"}), "no dCDN is named"),
        (json!({"drain": "big", "deny": true}), "exactly one"),
        (json!({"reason": "nothing"}), "exactly one"),
        (json!({"drain": "big", "ramp": "1m"}), "go with prefer"),
        (json!({"drain": "big", "services": ["live"]}), "no service is named"),
        (json!({"drain": "big", "footprints": []}), "empty"),
        (json!({"drain": "big", "footprints": ["gb"]}), "no geo data"),
        (json!({"drain": "big", "from": "2099-01-01T18:00:00"}), "offset or zone"),
        (json!({"drain": "big", "until": "2020-01-01T18:00:00Z"}), "it would end at"),
        (json!({"drain": "big", "reason": "two\nlines"}), "one line"),
        (json!({"prefer": [{"big": -1, "east": 1}]}), "weight"),
        (json!({"limit": {"dcdn": "big", "id": "x", "hard": 5}}), "has no limit"),
        (
            json!({"limit": {"dcdn": "west", "id": "m", "hard": 101}}),
            "cannot lift an advertised limit",
        ),
        (json!({"audience": [{"limit-type": "egres", "cost": 1}]}), "no limit type"),
        (json!([]), "JSON object"),
    ] {
        let reply = daemon.send("PUT", "/v1/overrides/x", &members);
        assert_eq!(reply.status, 400, "{members}");
        assert_has(reply.json()["detail"].as_str().unwrap(), cause);
    }
    assert_eq!(
        daemon.send("PUT", "/v1/overrides/x?dry_run=true", json!({"drain": "big"})).status,
        400
    );
    assert_eq!(daemon.send("DELETE", "/v1/overrides/x", "").status, 404);
    assert_eq!((names(&daemon).len(), daemon.route(CLIENT)), (0, "big".into()));
}

#[test]
fn a_dry_run_says_what_the_order_then_moves() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let daemon = site.serve(&big_then_east());
    assert_eq!(on_east(&daemon), 0);
    pause(1.0);
    let (code, said) =
        daemon.command("override set shift --prefer big=80,east=20 --dry-run --json");
    let run: Value = said.parse().unwrap();
    let moved = &run["moves"][0];
    assert_eq!(
        (code, &moved["from"], &moved["to"], &run["has_room"]),
        (0, &json!("big"), &json!("east"), &json!(true))
    );
    assert!((0.13..0.27).contains(&moved["part"].as_f64().unwrap()), "{run}");
    assert_eq!(on_east(&daemon), 0);

    let said = daemon.command("override set shift --prefer big=80,east=20").1;
    assert_has(said, "shift is active");
    assert!((170..230).contains(&on_east(&daemon)));
    assert_has(daemon.command("override list").1, "api-token");
    assert_has(daemon.command("status").1, "override: shift");
    pause(1.0);
    set(&daemon, "works", json!({"drain": "east"}));
    assert_has(daemon.command("override set other --prefer big --dry-run").1, "nobody would move");
    assert_has(daemon.command("override set all --drain big --dry-run").1, "there is NOT room");
    let later = "override set works --drain east --from 2099-01-01T00:00Z --dry-run";
    assert_has(daemon.command(later).1, "would end now");
    assert_eq!(daemon.command("override remove works"), (0, "works is lifted\n".into()));
    assert_has(daemon.command("override remove shift --dry-run").1, "east to big");
}

#[test]
fn a_ramp_begins_and_ends_on_time_and_moves_no_key_back() {
    let clock = SimulatedClock::start();
    let site = Site::new();
    let daemon = site.serve(&big_then_east());
    let from = moment(clock.now() + 5.0);
    set(
        &daemon,
        "warm",
        json!({"prefer": [{"big": 1, "east": 1}], "ramp": "10s", "from": from, "for": "20s"}),
    );
    assert_eq!(daemon.get("/v1/overrides/warm").json()["state"], "scheduled");
    let mut before = placement(&daemon);
    for (seconds, expected) in [(4.5, 0..1), (5.5, 200..300), (5.5, 450..550), (9.0, 450..550)] {
        pause(seconds);
        let now = placement(&daemon);
        assert!(expected.contains(&now.iter().filter(|it| *it == "east").count()), "{expected:?}");
        assert!(before.iter().zip(&now).all(|(before, now)| before == "big" || now == "east"));
        before = now;
    }
    pause(1.0);
    assert_eq!((on_east(&daemon), names(&daemon).len()), (0, 0));
}

#[test]
fn viewers_who_are_watching_follow_only_when_told_to_and_move_once() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let daemon = site.serve(&big_then_east());
    let mut players = Vec::from_iter((0..400).map(|_| Player::start(&daemon, CLIENT)));
    let mut moved = || {
        players.iter_mut().for_each(|it| _ = it.reload(&daemon));
        assert!(players.iter().all(|it| it.switches == u32::from(it.on() == "east")));
        players.iter().filter(|it| it.on() == "east").count()
    };
    set(&daemon, "shift", json!({"prefer": [{"big": 80, "east": 20}]}));
    assert_eq!(moved(), 0);
    set(&daemon, "shift", json!({"prefer": [{"big": 80, "east": 20}], "move-viewers": true}));
    pause(1.0);
    let first = moved();
    assert!((45..115).contains(&first), "{first}");
    pause(10.0);
    assert_eq!(moved(), first);
    assert_eq!(daemon.command("override remove shift").0, 0);
    assert_eq!(moved(), first);
}

#[test]
fn overlapping_overrides_follow_one_rule_and_explain_names_the_one_that_applied() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let daemon = site.serve(&(big_then_east() + &contracted("west", "priority = 3")));
    let explained = |session: &str| {
        let it =
            daemon.get(&format!("/v1/explain?client={CLIENT}&host={HOST}&key={session}")).json();
        format!(
            "{} by {}",
            it["dcdn"].as_str().or(it["reason"].as_str()).unwrap(),
            it["override"].as_str().unwrap_or("nothing")
        )
    };
    for (name, members, of_qa, of_others) in [
        ("first", json!({"prefer": ["west"]}), "west by first", "west by first"),
        (
            "pin",
            json!({"pin": {"dcdn": "big", "session-keys": ["qa"]}}),
            "big by pin",
            "west by first",
        ),
        ("later", json!({"prefer": ["east"]}), "big by pin", "east by later"),
        (
            "elsewhere",
            json!({"prefer": ["west"], "footprints": ["10.0.0.0/8"]}),
            "big by pin",
            "east by later",
        ),
        ("works", json!({"drain": "big"}), "east by works", "east by later"),
        (
            "ban",
            json!({"deny": true, "footprints": ["192.0.2.0/28"]}),
            "denied by ban",
            "denied by ban",
        ),
    ] {
        set(&daemon, name, members);
        pause(0.1);
        assert_eq!([explained("qa"), explained("other")], [of_qa, of_others], "after {name}");
    }
    assert_eq!(daemon.route("192.0.2.16"), "east");
}

#[test]
fn no_override_sends_viewers_where_they_are_not_covered_or_there_is_no_room_or_health() {
    let site = Site::new();
    let daemon = site.serve(
        &(contracted("big", "") + &site.dcdn("east", &at_usage("192.0.2.0/24", 0), "priority = 2")),
    );
    set(&daemon, "all", json!({"prefer": ["east"], "move-viewers": true}));
    set(&daemon, "pin", json!({"pin": {"dcdn": "east", "session-keys": ["qa"]}}));
    let places = |client: &str| {
        ["qa", "other"].map(|key| daemon.get(&format!("/v1/explain?client={client}&host={HOST}&key={key}")).json()["dcdn"].take())
    };
    assert_eq!([places(CLIENT), places("198.51.100.1")], [["east"; 2], ["big"; 2]]);
    daemon.post("/v1/dcdns/east/health", json!({"healthy": false}));
    assert_eq!(places(CLIENT), ["big"; 2]);
    daemon.post("/v1/dcdns/east/health", json!({"healthy": true}));
    settles(["east"; 2], || places(CLIENT));
    site.write("east.json", at_usage("192.0.2.0/24", 100));
    settles(["big"; 2], || places(CLIENT));
}

#[test]
fn a_contract_is_raised_for_a_time_and_an_advertised_limit_only_lowered() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let document = |hard: u32| {
        advertisement([limit(
            json!({"id": "own", "limit-type": "egress", "maximum-hard": hard, "current": 0}),
            Value::Null,
        )])
    };
    let daemon = site
        .serve(&(contracted("big", EGRESS) + &site.dcdn("east", &document(100), "priority = 2")));
    report(&daemon, "big", 120);
    settles("east", || daemon.route(CLIENT));
    assert_eq!(daemon.command("override set evening --limit big/egress --hard 400 --for 1h").0, 0);
    let limit = daemon.limit();
    assert_eq!(
        [&limit["hard"], &limit["soft"], &limit["override"]],
        [&json!(400), &json!(320), &json!("evening")]
    );
    settles("big", || daemon.route(CLIENT));

    let hard_of_east = || daemon.status()["dcdns"][1]["limits"][0]["hard"].take();
    set(&daemon, "careful", json!({"limit": {"dcdn": "east", "id": "own", "hard": 70}}));
    assert_eq!(hard_of_east(), 70);
    site.write("east.json", document(50));
    settles(json!(50), hard_of_east);
    assert_has(daemon.command("override list").1, "cannot lift an advertised limit");
}

#[test]
fn no_acknowledged_override_is_lost_to_a_crash_or_a_replacement() {
    let site = stateful();
    let config = with_geo(&site) + &contracted("west", "priority = 2");
    let mut daemon = site.serve(&config);
    set(
        &daemon,
        "next-year",
        json!({"deny": true, "from": "2099-06-01T18:00[Europe/London]", "for": "5h"}),
    );
    for (round, footprint) in ["de", "as64496"].into_iter().enumerate() {
        set(&daemon, &format!("r{round}"), json!({"prefer": ["west"], "footprints": [footprint]}));
        drop(daemon);
        daemon = site.serve(&config);
    }
    assert_eq!(routes(&daemon), ["west", "west", "east"]);
    assert_eq!(daemon.send("DELETE", "/v1/overrides/r0", "").status, 204);
    drop(daemon);
    let daemon = site.serve(&config);
    assert_eq!(routes(&daemon), ["east", "west", "east"]);
    assert_eq!(daemon.get("/v1/overrides/next-year").json()["until"], "2099-06-01T22:00:00Z");

    set(&daemon, "works", json!({"drain": "west", "footprints": ["fr"]}));
    let for_a_way_back = std::fs::read_to_string(site.path("state/drains.json")).unwrap();
    assert_has(for_a_way_back, "\"west/fr\":{\"drained\":true");

    let site = Site::new();
    let mut old = site.serve(&big_then_east());
    set(&old, "shift", json!({"prefer": ["east"], "reason": "a rehearsal"}));
    let new = Daemon::of(successor(&site));
    eventually(|| old.process.has_ended().is_some());
    assert_eq!(new.route(CLIENT), "east");
    assert_has(new.command("events --kind override").1, "a rehearsal");
}

#[test]
fn an_override_in_the_file_keeps_its_start_and_only_a_reload_changes_it() {
    let _clock = SimulatedClock::start();
    let site = stateful();
    let config = big_then_east() + "[[override]]\nname = 'trial'\nprefer = ['east']\nfor = '20s'\n";
    let daemon = site.serve(&config);
    assert_eq!(daemon.route(CLIENT), "east");
    assert_eq!(daemon.send("DELETE", "/v1/overrides/trial", "").status, 409);
    assert_eq!(daemon.send("PUT", "/v1/overrides/trial", json!({"drain": "big"})).status, 409);
    pause(12.0);
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    drop(daemon);
    let daemon = site.serve(&config);
    assert_eq!(daemon.route(CLIENT), "east");
    pause(9.0);
    assert_eq!(daemon.route(CLIENT), "big");

    site.configure(&(config.clone() + "footprints = ['de']"));
    assert_has(daemon.post("/v1/reload", "").body, "there is no [[geo]]");
    site.configure(&config.replace("['east']", "['eats']"));
    assert_has(daemon.post("/v1/reload", "").body, "eats");
    site.configure(&config.replace("for = '20s'", "until = 2099-01-01T00:00:00+01:00"));
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    assert_eq!(daemon.route(CLIENT), "east");
}
