//! Partners that misbehave, each beside one that does not.

use crate::support::*;

#[test]
fn a_faulty_dcdn_touches_no_other_and_status_names_the_cause() {
    let (site, partner, stranger) = (Site::new(), Partner::new(), Partner::new());
    let untrusted = Partner::start(Some(Authority::new().server(false)));
    let Reply::Whole(_, headers, megabyte) = Reply::gzipped(&[b' '; 1 << 20]) else {
        unreachable!()
    };
    let many_limits =
        advertisement(vec![
            limit(json!({"limit-type": "requests", "maximum-hard": 1}), Value::Null);
            10_001
        ]);
    let faults = [
        ("hangs", Reply::Hang, "timed out"),
        ("drips", Reply::Drip, "timed out"),
        ("resets", Reply::Reset, "the connection failed"),
        ("fails", Reply::status(500, ""), "HTTP status 500"),
        (
            "refuses",
            Reply::status(401, r#"{"alerts": [{"text": "log in\nagain"}]}"#),
            r#"HTTP status 401 Unauthorized: the server says "log in\nagain""#,
        ),
        ("html", Reply::ok("<html>"), "the document is HTML"),
        (
            "bomb",
            Reply::Whole(200, headers, megabyte.repeat(140)),
            "too large: more than 128 MiB after decompression",
        ),
        ("loops", Reply::status(302, "").with("Location: /loops"), "more than 5 redirects"),
        (
            "strays",
            Reply::status(302, "").with(&format!("Location: {}", stranger.url("/x"))),
            "a redirect is refused",
        ),
        (
            "local",
            Reply::status(302, "").with("Location: file:///etc/hostname"),
            "a redirect is refused: only http",
        ),
        (
            "huge",
            Reply::ok(many_limits),
            "the advertisement of huge is too complex: it has more than 10000 limits",
        ),
    ];
    let mut config =
        dcdn("east", &partner.serve("/fci", Reply::ok(covering("192.0.2.0/24"))), "ttl = '100ms'");
    for (name, reply, cause) in &faults {
        let timeout = if *cause == "timed out" { "timeout = '500ms'" } else { "timeout = '1h'" };
        config += &dcdn(name, &partner.serve(&format!("/{name}"), reply.clone()), timeout);
    }
    let daemon = site.start(&(config + &dcdn("forged", &untrusted.url("/fci"), "")));
    settles("east", || daemon.route(CLIENT));
    for (name, _, cause) in faults {
        daemon.complains(&format!("{name}: {cause}"));
    }
    daemon.complains("forged: cannot connect: invalid peer certificate");
    partner.serve("/fci", Reply::ok(covering("198.51.100.0/24")));
    settles("east", || daemon.route("198.51.100.1"));
    assert!(!daemon.complaints().contains("east"));
    assert_eq!(stranger.hits("/x"), 0);
}

#[test]
fn a_slow_dcdn_delays_readiness_but_nobody_elses_traffic() {
    let (site, partner) = (Site::new(), Partner::new());
    let slow = dcdn("slow", &partner.serve("/slow", Reply::Hang), "timeout = '1h'");
    let daemon = site.start(&(slow + &site.dcdn("east", &covering("192.0.2.0/24"), "")));
    settles("east", || daemon.route(CLIENT));
    assert_eq!([daemon.get("/healthz").status, daemon.get("/readyz").status], [200, 503]);
}
