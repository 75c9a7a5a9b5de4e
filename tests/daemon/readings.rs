//! Telemetry as it really comes.

use std::time::{Duration, SystemTime};

use crate::support::*;
use crate::telemetry::measured_by;

/// What `ucdn check --fetch` says of a source that gives one reply.
fn checked(reply: Reply, keys: &str) -> String {
    let (site, partner) = (Site::new(), Partner::new());
    partner.serve("/api/v1/query", reply.clone());
    let url = if keys.contains("promql") { partner.url("") } else { partner.serve("/t", reply) };
    let sources = json!({"sources": [{"id": "s", "type": "generic", "metrics": [{"name": "m"}]}]});
    let described = capability("FCI.Telemetry", sources, Value::Null);
    let source =
        format!("[[dcdn.telemetry]]\nsource = 's'\ninterval = '50ms'\nurl = '{url}'\n{keys}");
    let config = site.configure(&site.dcdn(
        "east",
        &advertisement([limit(measured("m"), Value::Null), described]),
        &source,
    ));
    ucdn(&["check", "--fetch", &config], "").1
}

#[test]
fn a_page_is_read_by_its_specification_and_a_bad_line_costs_only_what_it_may_be() {
    let clock = SimulatedClock::start();
    let (gauge, total) =
        ("reading 15 bit/s, soft 80 bit/s, hard 100 bit/s", "a total, read as a rate");
    for (page, selector, expected) in [
        ("# TYPE m gauge\nm 15\n# TYPE m_total counter\nm_total 9\n", "m", gauge),
        ("# TYPE m_total gauge\nm_total 15\n", "m_total", gauge),
        ("m_count 15\n", "m_count", gauge),
        ("m_total 15\n", "m_total", total),
        ("# TYPE m_total untyped\nm_total 15\n", "m_total", total),
        ("m_count 15\nm_sum 1\n", "m_count", total),
        ("# TYPE m summary\nm_count 15\n", "m_count", total),
        ("# TYPE m counter\nm_total 15\n# EOF\n", "m", "did you mean \"m_total\"?"),
        ("inuse[0] 3\nm{pop=\"a\"b\"} 1\nm{pop=\"fra\"} 15\n", "m{pop=\"fra\"}", gauge),
        ("m{pop=\"fra\",x=\"a\"b\"} 1\nm{pop=\"fra\"} 15\n", "m{pop=\"fra\"}", "line 1: "),
        ("m 15\nm{pop=\"\"} 16\n", "m", "twice"),
        ("m 3 BEFORE\nm 15 NOW.5 # {id=\"a\"} 1\n# EOF", "m", gauge),
        ("m 15 NOW000\r\n", "m", gauge),
        ("{\"edge.load é\", \"k.v\"=\"1\"} 1.5e1\n", "{\"edge.load é\"}", gauge),
        ("m 2.59e+0", "m", "the page is cut off"),
        ("<html>Sign in</html>\n", "m", "is not a Prometheus sample"),
    ] {
        let now = clock.now() as u64;
        let page = page.replace("BEFORE", &(now - 1).to_string()).replace("NOW", &now.to_string());
        let said =
            checked(Reply::ok(page), &format!("kind = 'prometheus'\nmetrics.m = '{selector}'"));
        assert_has(&said, expected);
        assert!(expected != gauge || said.ends_with("0 errors, 0 warnings\n"), "{said}");
    }
    let open =
        Reply::ok("m 15\n").with("Content-Type: application/openmetrics-text; version=1.0.0");
    assert_has(checked(open, "kind = 'prometheus'"), "does not end with # EOF");
    assert_has(
        checked(Reply::ok("Sign in\n"), "kind = 'prometheus'\nempty-as-zero = true"),
        "reading -",
    );
}

#[test]
fn a_partial_or_refused_reply_is_no_reading_and_the_servers_words_are_shown() {
    let clock = SimulatedClock::start();
    let now = clock.now() as u64;
    let with = |member: &str, value: Value| {
        Reply::ok(
            json!({"status": "success", member: value, "data": {"resultType": "vector", "result": [{"metric": {}, "value": [now, "15"]}]}}),
        )
    };
    for (reply, cause) in [
        (with("isPartial", json!(true)), "the reply is partial"),
        (with("warnings", json!(["store eu-1 is down"])), "store eu-1 is down"),
        (
            Reply::status(400, json!({"status": "error", "error": "1:5: parse error\u{1b}"})),
            "1:5: parse error\\u{1b}",
        ),
        (Reply::status(401, "no org id\n"), "the server says \"no org id\""),
        (Reply::status(206, "{}"), "206"),
    ] {
        let said = checked(reply, "kind = 'promql'\nmetrics.m = 'm'");
        assert!(said.contains(cause) && said.contains("reading -"), "{said}");
    }
    assert_has(
        checked(with("infos", json!(["a remark"])), "kind = 'promql'\nmetrics.m = 'm'"),
        "reading 15 bit/s",
    );
}

#[test]
fn a_reading_out_of_scale_gets_advice() {
    let _clock = SimulatedClock::start();
    assert_has(
        checked(Reply::ok(r#"{"m": 9e9}"#), ""),
        "if it is a running total, set counter = true",
    );
    assert_has(checked(Reply::ok(r#"{"bytes": 5}"#), "metrics.m = '/bytes'"), "set scale = 8");
    assert_has(
        checked(Reply::ok(r#"{"bytes": 5}"#), "metrics.m = '/bytes'\nscale = 8"),
        "0 warnings",
    );
}

/// It grows by 60 a second, and is refreshed every 1.2 s.
pub(crate) fn stepping_total(clock: &SimulatedClock) -> impl Fn() -> f64 + Send + Sync + use<> {
    let (started, now) = (clock.now(), clock.reader());
    move || 1e9 + 72.0 * ((now() - started) / 1.2).floor()
}

#[track_caller]
pub(crate) fn assert_reads_about_60(daemon: &Daemon) {
    eventually(|| daemon.limit()["reading"].as_f64().is_some_and(|it| (45.0..80.0).contains(&it)));
    for _ in 0..40 {
        let reading = daemon.limit()["reading"].as_f64().unwrap();
        assert!((40.0..90.0).contains(&reading), "{reading}");
        pause(0.1);
    }
}

#[test]
fn a_total_that_steps_gives_its_rate_from_any_kind_of_source() {
    let clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let [of_json, of_page] = [(); 2].map(|()| stepping_total(&clock));
    let json = partner.handle("/json", move |_| Reply::ok(json!({"m": of_json()})));
    let page = partner.handle("/page", move |_| Reply::ok(format!("sent_total {}\n", of_page())));
    for keys in [
        format!("url = '{json}'\nmetrics.m.counter = true"),
        format!("url = '{page}'\nkind = 'prometheus'\nmetrics.m = 'sent_total'"),
    ] {
        assert_reads_about_60(&measured_by(&site, &format!("{keys}\ninterval = '200ms'")));
    }

    let daemon = measured_by(
        &site,
        "kind = 'push'\nmax-age = '1h'\nmetrics.m = { counter = true, scale = 2 }",
    );
    let now = clock.now() as u64;
    for (ago, total) in [(20, 1000), (10, 1300), (0, 1299)] {
        let reading = json!({"dcdn": "east", "source": "s", "metric": "m", "value": total, "timestamp": now - ago});
        assert_eq!(daemon.post("/v1/telemetry", reading).status, 204);
    }
    assert_eq!(daemon.limit()["reading"], 60.0);
}

#[test]
fn a_cached_response_and_an_old_file_are_as_old_as_they_are() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let daemon = measured_by(
        &site,
        &format!("url = '{}'", partner.serve("/t", Reply::ok(r#"{"m": 5}"#).with("Age: 3000"))),
    );
    assert!(
        daemon.limit()["age"].as_f64().unwrap() >= 3000.0
            && daemon.route(CLIENT) == "usage-unknown"
    );
    daemon.complains("comes from a cache");

    let file = std::fs::File::open(site.write("t.json", r#"{"m": 5}"#)).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(3 * 86_400)).unwrap();
    let daemon = measured_by(&site, "url = 't.json'");
    assert_eq!(daemon.route(CLIENT), "east");
    daemon.complains("but counts as new");
    assert!(
        !measured_by(&site, "url = 't.json'\nmax-age = 'none'").complaints().contains("written")
    );
    let daemon = measured_by(&site, "url = 't.json'\nmax-age = '1h'");
    assert_eq!(daemon.route(CLIENT), "usage-unknown");
    site.write("t.json", r#"{"m": 5}"#);
    settles("east", || daemon.route(CLIENT));
}
