//! The names of services and dCDNs: where they show, and what a reload that changes them keeps.

use crate::support::*;

/// A contract with a pushed source and a hint, so that a little traffic opens an account.
fn contract(name: &str, target: &str) -> String {
    format!(
        "[[dcdn]]\nname = '{name}'\nadvertises = false\ntarget = '{target}'
        hint = [{{ limit-type = 'egress', cost = 1, duration = '1m' }}]
        limit = [{{ type = 'egress', hard = 100000, source = 's', metric = 'm' }}]
        telemetry = [{{ source = 's', kind = 'push', max-age = '1h' }}]\n"
    )
}

fn reload(site: &Site, daemon: &Daemon, rest: &str) {
    site.configure(rest);
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
}

#[test]
fn a_service_goes_by_its_name_in_status_explanations_and_metrics() {
    let mut site = Site::new();
    site.service = "name = 'live'".into();
    let daemon = site.serve(&site.dcdn("east", &covering("192.0.2.0/24"), ""));
    assert_eq!(
        daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}")).json()["dcdn"],
        "east"
    );
    assert_eq!(daemon.status()["services"][0]["name"], "live");
    assert_eq!(
        daemon.get(&format!("/v1/explain?client={CLIENT}&host={HOST}")).json()["service"],
        "live"
    );
    let series = r#"ucdn_service_decisions_total{service="live",dcdn="east",reason="delegated"}"#;
    settles(Some(1.0), || daemon.metric(series));
}

#[test]
fn a_name_that_is_odd_or_taken_is_refused() {
    let site = Site::new();
    for (name, said) in [
        ("", "service 2: name: \"\" must be 1 to 256 letters"),
        ("other services", "service 2: name:"),
        (HOST, "service 2: service 1 is named \"video.example.com\" too"),
    ] {
        let second =
            format!("[[service]]\nname = '{name}'\nhosts = ['b.test']\nfallback = 'edge.test'\n");
        let (code, out, _) =
            ucdn(&["check", &site.configure(&(second + &contract("east", "e.test")))], "");
        assert_eq!(code, 1);
        assert_has(out, said);
    }
}

#[test]
fn a_reload_that_renames_a_dcdn_keeps_its_readings_and_accounts_but_another_target_does_not() {
    let site = Site::new();
    let daemon = site.serve(&contract("east", "e.test"));
    daemon.post("/v1/telemetry", json!({"dcdn": "east", "source": "s", "metric": "m", "value": 7}));
    let mut rng = fastrand::Rng::with_seed(1);
    eventually(|| daemon.offer(10, &mut rng) > 0 && daemon.limit()["accounts"][0].is_object());
    let kept = || {
        let limit = daemon.limit();
        (limit["usage"].as_f64(), limit["accounts"][0].is_object())
    };

    reload(&site, &daemon, &contract("orient", "e.test"));
    assert_eq!((kept(), daemon.route(CLIENT)), ((Some(7.0), true), "orient".into()));
    reload(&site, &daemon, &contract("west", "w.test"));
    assert_eq!(kept(), (None, false));
}

#[test]
fn a_renamed_dcdn_stays_drained_and_unhealthy() {
    let site = Site::new();
    let daemon = site.serve(&contract("east", "e.test"));
    let rename = |name| reload(&site, &daemon, &contract(name, "e.test"));
    let order = |name, route, body: Value| {
        let status = daemon.post(&format!("/v1/dcdns/{name}/{route}"), body).status;
        assert!((200..300).contains(&status), "{route}: {status}");
    };
    let reason =
        || daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}")).json()["reason"].clone();
    daemon.post("/v1/telemetry", json!({"dcdn": "east", "source": "s", "metric": "m", "value": 7}));

    for drain in [json!({}), json!({"footprints": [format!("{CLIENT}/32")]})] {
        order("east", "drain", drain);
        rename("orient");
        assert_eq!(reason(), "drained");
        order("orient", "undrain", json!({}));
        rename("east");
        settles("east".to_owned(), || daemon.route(CLIENT));
    }
    order("east", "health", json!({"healthy": false}));
    rename("orient");
    assert_eq!(reason(), "unhealthy");
    order("orient", "health", json!({"healthy": true}));
    rename("east");
    settles("east".to_owned(), || daemon.route(CLIENT));
}

#[test]
fn check_notes_stored_models_whose_dcdn_is_not_configured() {
    let mut site = Site::new();
    site.top = format!("state-dir = '{}'", repository("tests/fixtures/state-v2/state"));
    let config = site.configure(&site.dcdn("renamed", &covering("192.0.2.0/24"), ""));
    let (code, out, _) = ucdn(&["check", "--strict", &config], "");
    assert_eq!(code, 0, "{out}");
    assert_has(out, "which is not configured; a restart does not use them");
}

#[test]
fn the_series_of_a_removed_dcdn_and_service_go_and_the_others_stay() {
    let _clock = SimulatedClock::start();
    let mut site = Site::new();
    site.service = "name = 'gone-service'".into();
    let [gone, west] = ["gone", "west"].map(|name| site.dcdn(name, &covering("0.0.0.0/0"), ""));
    let daemon = site.serve(&(gone + &west));
    daemon.offer(100, &mut fastrand::Rng::with_seed(1));
    let series =
        r#"ucdn_service_decisions_total{service="gone-service",dcdn="gone",reason="delegated"}"#;
    eventually(|| daemon.metric(series).is_some());
    let attempts = r#"ucdn_source_attempts_total{dcdn="west",kind="advertisement",result="ok"}"#;
    assert!(daemon.metric(attempts) >= Some(1.0));

    site.service.clear();
    reload(&site, &daemon, &west);
    let of_gone = |line: &&str| line.contains("\"gone");
    settles(0, || daemon.get("/metrics").body.lines().filter(of_gone).count());
    pause(5.0);
    for series in [
        attempts,
        r#"ucdn_reloads_total{result="ok"}"#,
        r#"ucdn_decisions_total{dcdn="west",reason="delegated"}"#,
    ] {
        assert!(daemon.metric(series) >= Some(1.0), "{series}");
    }
}
