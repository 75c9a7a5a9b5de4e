//! The meter, the bills and cost steering.

use crate::replace::{exit_code, successor};
use crate::support::*;

/// 2027-03-01T00:00:00+01:00
pub(crate) const MARCH_IN_BERLIN: u64 = 1_803_855_600;

/// A dCDN whose egress is pushed. `more` may be further keys of `billing`, after a comma.
pub(crate) fn priced(name: &str, price: f64, more: &str) -> String {
    format!(
        "[[dcdn]]\nname = '{name}'\nadvertises = false\ntarget = '{name}.example'\n\
         telemetry = [{{ source = 's', kind = 'push', interval = '5m' }}]\n\
         billing = {{ price = {price}, currency = 'EUR', time-zone = 'Europe/Berlin', source = 's'{more} }}\n"
    )
}

/// Readings every five minutes, each of 1 GB a second, from some time until another.
pub(crate) fn push_history(daemon: &Daemon, dcdn: &str, from: u64, until: u64) {
    let reading = |end| json!({"dcdn": dcdn, "source": "s", "metric": "egress", "value": 8e9, "timestamp": end});
    let answer = daemon
        .post("/v1/telemetry", Value::from_iter((from + 300..=until).step_by(300).map(reading)));
    assert!(answer.status < 300, "{}", answer.body);
}

pub(crate) fn bill(daemon: &Daemon, query: &str) -> Value {
    daemon.get(&format!("/v1/billing{query}")).json()["dcdns"][0].take()
}

/// The dCDN of each of a thousand new clients, or of viewers who are on `current`.
pub(crate) fn places(daemon: &Daemon, current: Option<&str>) -> Vec<Value> {
    let question = |at: u32| json!({"client": format!("198.18.{}.{}", at / 250, at % 250), "host": HOST, "current": current});
    let answers = daemon.post("/v1/decide", Value::from_iter((0..1000).map(question))).json();
    answers.as_array().unwrap().iter().map(|it| it["dcdn"].clone()).collect()
}

pub(crate) fn on(dcdn: &str, places: &[Value]) -> usize {
    places.iter().filter(|it| *it == dcdn).count()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    assert!((found.as_f64().unwrap() - expected).abs() <= tolerance, "{found} is not {expected}");
}

fn stop(mut daemon: Daemon) {
    daemon.process.signal("TERM");
    assert_eq!(exit_code(&mut daemon.process), Some(0));
}

#[test]
fn polled_egress_is_counted_across_a_restart_a_rename_and_the_turn_of_the_period() {
    let (clock, mut site, partner) =
        (SimulatedClock::starting_at(MARCH_IN_BERLIN - 40), Site::new(), Partner::new());
    site.top = "state-dir = 'state'".into();
    let serve_stats = || partner.serve("/stats", Reply::ok(r#"{"near": 6e9, "far": 2e9}"#));
    let url = serve_stats();
    let limit = |metric, block| {
        format!(
            "{{ type = 'egress', hard = '1 Tbit/s', footprints = ['{block}'], source = 's', metric = '{metric}' }}"
        )
    };
    let config = format!(
        "[[dcdn]]\nname = 'east'\nadvertises = false\ntarget = 'east.example'\nfootprints = ['192.0.2.0/24', '198.18.0.0/15']\n\
         limit = [{}, {}]\ntelemetry = [{{ source = 's', url = '{url}', interval = '1s' }}]\n\
         billing = {{ price = 1, time-zone = 'Europe/Berlin', prices = [{{ name = 'far', footprints = ['198.18.0.0/15'], price = 3 }}] }}\n",
        limit("near", "192.0.2.0/24"),
        limit("far", "198.18.0.0/15"),
    );
    let daemon = site.serve(&config);
    pause(20.0);
    assert_eq!(bill(&daemon, "")["meter"], "partial");
    pause(40.0);
    let february = bill(&daemon, "?period=previous");
    assert_eq!(february["period_start"], "2027-02-01T00:00:00+01:00");
    assert_near(&february["bytes"], 40e9, 2e9);
    assert_eq!(bill(&daemon, "")["meter"], "measured");

    // It takes no fixed time for a process to end, so the gap begins with the readings' end.
    partner.serve("/stats", Reply::ok("{}"));
    let stopped_at = clock.now();
    stop(daemon);
    pause(30.0);
    serve_stats();
    let downtime = clock.now() - stopped_at;
    let daemon = site.serve(&config);
    pause(2.0);
    site.configure(&config.replace("'east'", "'orient'"));
    assert_eq!(daemon.post("/v1/reload", "").status / 100, 2);
    pause(10.0);
    let march = bill(&daemon, "");
    assert_eq!(
        [&march["name"], &march["meter"], &march["warning"]],
        [&json!("orient"), &json!("estimated"), &Value::Null]
    );
    assert_near(&march["bytes"], (clock.now() - MARCH_IN_BERLIN as f64) * 1e9, 2e9);
    assert_near(&march["estimated_seconds"], downtime, 3.0);
    let gigabytes = march["bytes"].as_f64().unwrap() / 1e9;
    assert_near(&march["regions"][1]["bytes"], gigabytes * 0.25e9, 1e3);
    assert_near(&march["cost"], 1.5 * gigabytes, 1e-3);
    assert_eq!(bill(&daemon, "?period=previous")["bytes"], february["bytes"]);
}

#[test]
fn the_vendors_figure_the_risk_to_a_commit_and_an_audience_show_everywhere() {
    let now = MARCH_IN_BERLIN + 10 * 86_400;
    let (_clock, mut site) = (SimulatedClock::starting_at(now), Site::new());
    site.top = "state-dir = 'state'".into();
    let config = priced("east", 0.01, ", commit = '3 PB'");
    let daemon = site.serve(&config);
    push_history(&daemon, "east", now - 2 * 86_400, now - 300);
    pause(20.0);
    settles(Some(1.0), || daemon.metric("ucdn_billing_meter_incomplete{dcdn=\"east\"}"));
    assert_has(daemon.command("status").1, "its meter began after the period did");

    for (name, body, status, cause) in [
        ("east", json!({"volume": 5}), 400, "with its unit"),
        ("east", json!({"volume": "5 TB", "at": "2027-04-01T00:00:00Z"}), 400, "in the future"),
        (
            "east",
            json!({"volume": "5 TB", "at": "2027-01-20T00:00:00Z"}),
            400,
            "only the present period",
        ),
        (
            "east",
            json!({"volume": "0 TB", "at": "2027-03-01T00:00:00+01:00"}),
            400,
            "the whole period before",
        ),
        ("east", json!({"volume": "5 TB", "regions": {"asia": "1 TB"}}), 400, "no price region"),
        ("east", json!({"volume": "5 TB", "time": "now"}), 400, "unknown"),
        ("west", json!({"volume": "5 TB"}), 404, "no dCDN named"),
    ] {
        let answer = daemon.send("PUT", &format!("/v1/billing/{name}"), body);
        assert!(answer.status == status && answer.body.contains(cause), "{}", answer.body);
    }
    assert_eq!(
        daemon.send_as("wrong", "PUT", "/v1/billing/east", r#"{"volume": "1 TB"}"#).status,
        401
    );
    assert_eq!(
        daemon.command("billing set east 700TiB --at 2027-03-10T00:00:00+01:00 --reason portal").0,
        0
    );
    drop(daemon);

    // The figure has outlasted a crash.
    let daemon = site.serve(&config);
    push_history(&daemon, "east", now - 300, now);
    let (east, bytes) = (bill(&daemon, ""), 700.0 * 1024f64.powi(4) + 86_400e9);
    assert_eq!(
        [&east["bytes"], &east["meter"], &east["commit_at_risk"]],
        [&json!(bytes), &json!("measured"), &json!(true)]
    );
    assert_near(&east["forecast_bytes"], bytes + (21.0 * 86_400.0 - 3600.0) * 1e9, 1e11);
    settles(Some(1.0), || daemon.metric("ucdn_billing_commit_at_risk{dcdn=\"east\"}"));
    assert_has(
        daemon.command("billing").1,
        "east: 333.1 TB of its commit of 3 PB is forecast to go unused",
    );
    assert_has(daemon.command("status").1, "bill: 30000.00 EUR so far, 30000.00 EUR forecast");
    assert_has(
        daemon.command("billing --csv").1,
        "\neast,,2027-03-01T00:00:00+01:00,2027-04-01T00:00:00+02:00,856058.139,797266.270,",
    );

    let audience =
        "override set final --audience egress=8Mbit/s --viewers 100000 --from 2027-03-20T19:00:00Z";
    assert_has(daemon.command(audience).1, "needs an end");
    assert_eq!(daemon.command(&format!("{audience} --for 2h")).0, 0);
    let with_final = bill(&daemon, "");
    assert_near(
        &with_final["forecast_bytes"],
        east["forecast_bytes"].as_f64().unwrap() + 720e12,
        1e11,
    );
    assert_eq!(with_final["commit_at_risk"], false);

    assert_eq!(daemon.command("billing clear east --reason typo").0, 0);
    assert_eq!(bill(&daemon, "")["meter"], "partial");
    assert_has(daemon.command("events --kind billing").1, "is the meter's own again: typo");
    assert_has(daemon.command("billing clear east").1, "has no vendor's figure");
    assert_has(
        daemon.command("billing set east 2TB --region general=1TB --region general=2TB").1,
        "twice",
    );
}

#[test]
fn a_region_without_readings_is_named_and_the_whole_is_still_metered() {
    let now = MARCH_IN_BERLIN + 86_400;
    let (_clock, site) = (SimulatedClock::starting_at(now), Site::new());
    let prices = ", prices = [{ footprints = ['198.18.0.0/15'], price = 2, metric = 'typo' }]";
    let daemon = site.serve(&priced("east", 1.0, prices));
    push_history(&daemon, "east", MARCH_IN_BERLIN, now);
    let east = bill(&daemon, "");
    assert_eq!(east["bytes"], 86_400e9);
    assert_has(east["warning"].as_str().unwrap(), "the metric \"typo\" has no current reading");
}

#[test]
fn newcomers_drift_to_the_cheaper_dcdn_and_a_replacement_carries_on() {
    let now = MARCH_IN_BERLIN + 4 * 3600;
    let (_clock, mut site) = (SimulatedClock::starting_at(now), Site::new());
    site.service = "billing = 'steer'".into();
    site.top = "state-dir = 'state'".into();
    let config = priced("east", 0.01, "")
        + &priced("west", 0.02, "")
        + "[billing]\nramp = '100s'\nfloor = 0.2";
    let mut daemon = site.serve(&config);
    let configured = places(&daemon, None);
    pause(10.0);
    assert_eq!(daemon.status()["billing"]["steering"], "waiting");
    assert_eq!(places(&daemon, None), configured);

    ["east", "west"].into_iter().for_each(|it| push_history(&daemon, it, MARCH_IN_BERLIN, now));
    pause(20.0);
    let halfway = places(&daemon, None);
    assert!((640..740).contains(&on("east", &halfway)), "{}", on("east", &halfway));
    pause(30.0);
    let steered = places(&daemon, None);
    assert!((70..130).contains(&on("west", &steered)), "{}", on("west", &steered));
    assert!(
        halfway.iter().zip(&steered).all(|(before, after)| before == "west" || after == "east")
    );
    assert_eq!(on("west", &places(&daemon, Some("west"))), 1000);
    assert_has(
        daemon.get(&format!("/v1/explain?client={CLIENT}&host={HOST}")).body,
        "cost steering gives it 90% of its tier",
    );
    assert_eq!(daemon.status()["services"][0]["routes"][0]["split"], Value::Null);

    let (bytes, api) = (bill(&daemon, "")["bytes"].take(), daemon.api);
    let new = successor(&site);
    assert_eq!(exit_code(&mut daemon.process), Some(0));
    let daemon = Daemon { process: new, api, ..daemon };
    assert_eq!(places(&daemon, None), steered);
    assert!(bill(&daemon, "")["bytes"].as_f64() >= bytes.as_f64());

    daemon.send("PUT", "/v1/overrides/even", json!({"prefer": [{"east": 1, "west": 1}]}));
    assert_eq!(places(&daemon, None), configured);
    daemon.send("DELETE", "/v1/overrides/even", "");
    site.service.clear();
    site.configure(&config);
    daemon.post("/v1/reload", "");
    assert_eq!(places(&daemon, None), configured);
}

#[test]
fn check_says_what_would_keep_the_meter_or_steering_from_working() {
    let mut site = Site::new();
    site.service = "billing = 'steer'".into();
    let bare = |name: &str, more: &str| {
        format!(
            "[[dcdn]]\nname = '{name}'\nadvertises = false\ntarget = '{name}.example'\n{more}\n"
        )
    };
    for (config, code, cause) in [
        (bare("east", ""), 1, "no dCDN has prices"),
        (
            priced("east", 1.0, "") + &priced("west", 1.0, "").replace("EUR", "USD"),
            1,
            "east is priced in EUR and west in USD",
        ),
        (
            bare("east", "billing = { price = 1, source = 'stats' }"),
            1,
            "no [[dcdn.telemetry]] has the source",
        ),
        (bare("east", "billing = { price = 1, comit = '1 PB' }"), 1, "commit"),
        (bare("east", "billing = { price = 1 }"), 0, "no egress limit measures it"),
        (priced("east", 1.0, ""), 0, "a restart loses the period's volume"),
        (priced("east", 1.0, "") + &bare("west", ""), 0, "leaves its share as it is"),
    ] {
        site.configure(&config);
        let (found, output) = site.run(&["check"]);
        assert!(found == code && output.contains(cause), "{config}: {output}");
    }
}
