//! Telemetry in each kind, and usage passed up a chain.

use std::sync::atomic::{AtomicU32, Ordering};

use crate::support::*;

/// A dCDN with one limit from 80 to 100, measured by the metric `m` of a source with these keys.
pub(crate) fn measured_by(site: &Site, keys: &str) -> Daemon {
    let interval = if keys.contains("interval =") { "" } else { "interval = '50ms'" };
    let telemetry =
        format!("control = 'ramp'\n[[dcdn.telemetry]]\nsource = 's'\n{interval}\n{keys}");
    site.serve(&site.dcdn("east", &advertisement([limit(measured("m"), Value::Null)]), &telemetry))
}

#[test]
fn a_limit_that_fills_moves_traffic_and_costs_no_compile() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let daemon = measured_by(
        &site,
        &format!("url = '{}'", partner.serve("/t", Reply::ok(r#"{"m": "10", "other": null}"#))),
    );
    assert_eq!(daemon.route(CLIENT), "east");
    partner.serve("/t", Reply::ok(r#"{"m": 1e2}"#));
    settles("hard-limit", || daemon.route(CLIENT));
    assert_eq!(daemon.metric("ucdn_compiles_total"), Some(1.0));
}

#[test]
fn what_is_no_reading_is_named_and_lets_the_last_one_go_stale() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let daemon = measured_by(
        &site,
        &format!("max-age = '500ms'\nurl = '{}'", partner.serve("/t", Reply::ok(r#"{"m": 95}"#))),
    );
    let cases = [
        ("{}", "there is no value"),
        (r#"{"m": "NaN"}"#, "NaN is not a finite"),
        (r#"{"m": "+Inf"}"#, "inf is not a finite"),
        (r#"{"m": "-1"}"#, "-1 is not a finite"),
        (r#"{"m": [1, 2]}"#, "ambiguous"),
        (r#"{"m": 1, "m": 2}"#, "twice"),
        (r#"{"m": "1,5"}"#, "is not a number"),
    ];
    for (body, cause) in cases {
        partner.serve("/t", Reply::ok(body));
        daemon.complains(cause);
        assert_eq!(daemon.limit()["reading"], 95.0);
    }
    settles("usage-unknown", || daemon.route(CLIENT));
    settles(Some(1.0), || daemon.metric(r#"ucdn_limits_unenforced{dcdn="east"}"#));
    assert_eq!(daemon.limit()["enforced"], false);

    partner.serve("/t", Reply::ok("{}"));
    assert_eq!(
        measured_by(&site, &format!("empty-as-zero = true\nurl = '{}'", partner.url("/t"))).limit()
            ["usage"],
        0.0
    );
}

#[test]
fn json_has_a_pointer_a_scale_and_a_timestamp_that_must_move() {
    let clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let body = |time: f64| Reply::ok(json!({"at": time * 1000.0, "pops": [{"bytes": 5}]}));
    let url = partner.serve("/t", body(clock.now()));
    let daemon = measured_by(
        &site,
        &format!(
            "url = '{url}'\nmax-age = '1s'\ntimestamp = '/at'\nscale = 8\nmetrics.m = '/pops/0/bytes'"
        ),
    );
    assert_eq!(daemon.limit()["reading"], 40.0);
    settles("usage-unknown", || daemon.route(CLIENT));
    daemon.complains("timestamp has not moved on");
    let now = clock.reader();
    partner.handle("/t", move |_| body(now()));
    settles("east", || daemon.route(CLIENT));
}

#[test]
fn prometheus_series_are_selected_by_label_and_counters_become_rates() {
    let clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let (scrapes, start) = (AtomicU32::new(0), clock.now() as u64 * 1000 - 60_000);
    let url = partner.handle("/metrics", move |_| {
        let n = scrapes.fetch_add(1, Ordering::Relaxed);
        // Three a second for each of two series, one of which keeps being reset.
        let at = start + u64::from(n) * 10;
        let series = [("a", "x,\\\"}", n % 5), ("a", "y", n), ("b", "y", 1000 * n)];
        let lines = series.map(|(tenant, pop, total)| {
            format!(
                "cdn:sent_total{{tenant=\"{tenant}\", pop=\"{pop}\",}} {} {at}\n",
                f64::from(total) * 0.03
            )
        });
        Reply::ok(format!(
            "# HELP cdn:sent_total Bytes.\n# TYPE cdn:sent_total counter\n{}",
            lines.concat()
        ))
    });
    let keys = format!(
        "kind = 'prometheus'\nurl = '{url}'\nmetrics.m = {{ selector = 'cdn:sent_total{{tenant!=\"b\"}}', scale = 8"
    );
    let daemon = measured_by(&site, &format!("{keys}, sum = true }}"));
    while partner.hits("/metrics") < 15 {
        let reading = daemon.limit()["reading"].as_f64().unwrap();
        assert!((reading - 48.0).abs() < 0.1, "{reading}");
        pause(0.02);
    }
    measured_by(&site, &format!("{keys} }}")).complains("2 values match");
}

#[test]
fn pushed_readings_are_taken_one_by_one() {
    let site = Site::new();
    let daemon = measured_by(&site, "kind = 'push'\nmax-age = '1h'\nscale = 2");
    assert_eq!(daemon.route(CLIENT), "usage-unknown");
    let reading =
        |metric, value| json!({"dcdn": "east", "source": "s", "metric": metric, "value": value});
    assert_eq!(daemon.post("/v1/telemetry", reading("m", 10)).status, 204);
    assert_eq!(daemon.route(CLIENT), "east");
    let response = daemon
        .post("/v1/telemetry", json!([reading("m", -1), reading("typo", 1), {}, reading("m", 50)]));
    assert_has(
        response.body,
        "3 refused; reading 0: the value is not a finite number from zero up; reading 1: no such source",
    );
    assert_eq!(daemon.route(CLIENT), "hard-limit");
}

#[test]
fn an_advertised_url_is_used_only_on_the_advertisements_origin_or_an_allowed_one() {
    let (site, partner, other) = (Site::new(), Partner::new(), Partner::new());
    let advertise = |path, url: String| {
        let source = json!({"id": "s", "type": "generic", "metrics": [{"name": "m"}], "configuration": {"url": url}});
        partner.serve(
            path,
            Reply::ok(advertisement([
                limit(measured("m"), Value::Null),
                capability("FCI.Telemetry", json!({"sources": [source]}), Value::Null),
            ])),
        )
    };
    let own = advertise("/own", partner.serve("/t", Reply::ok(r#"{"m": 1}"#)));
    let foreign = advertise("/foreign", other.serve("/t", Reply::ok(r#"{"m": 1}"#)));
    assert_eq!(site.serve(&dcdn("east", &own, "")).route(CLIENT), "east");
    assert_eq!(site.serve(&dcdn("east", &foreign, "")).route(CLIENT), "usage-unknown");
    assert_eq!(other.hits("/t"), 0);
    assert_eq!(
        site.serve(&dcdn("east", &foreign, &format!("allow-origins = ['{}']", other.url(""))))
            .route(CLIENT),
        "east"
    );
}

#[test]
fn usage_adds_up_without_doubles_and_another_ucdn_reads_it() {
    let _clock = SimulatedClock::start();
    let (site, upper, partner) = (Site::new(), Site::new(), Partner::new());
    let url = partner.serve("/t", Reply::ok(json!({"all": 30, "part": 20, "egress": 5})));
    let nested = advertisement([
        limit(measured("all"), cidr("192.0.2.0/24")),
        limit(measured("part"), cidr("192.0.2.0/25")),
    ]);
    let polled = format!("url = '{url}'\ninterval = '50ms'\nmax-age = '2s'\n");
    let telemetry = format!("[[dcdn.telemetry]]\nsource = 's'\n{polled}");
    let dcdns = [
        site.dcdn("east", &nested, &telemetry),
        site.dcdn("twin", &nested, &telemetry),
        site.dcdn("west", &at_usage("0.0.0.0/0", 7), ""),
    ];
    let middle =
        site.serve(&format!("{}[[own-telemetry]]\nsource = 'edge'\n{polled}", dcdns.concat()));
    let usage = || middle.get("/v1/usage").json();
    settles(json!({"value": 42.0, "known": 42.0, "stale": [], "missing": []}), || {
        usage()["total"]["egress"].take()
    });
    assert_eq!(
        [&usage()["dcdns"]["east"]["egress"]["value"], &usage()["own"]["egress"]["value"]],
        [30.0, 5.0]
    );

    let top = measured_by(
        &upper,
        &format!(
            "url = 'http://{}/v1/usage'\nmax-age = '2s'\nmetrics.m = '/total/egress/value'",
            middle.api
        ),
    );
    assert_eq!(top.limit()["usage"], 42.0);
    partner.serve("/t", Reply::status(500, ""));
    settles(
        json!({"value": null, "known": 42.0, "stale": ["own/edge", "east/all"], "missing": []}),
        || usage()["total"]["egress"].take(),
    );
    settles("usage-unknown", || top.route(CLIENT));
}
