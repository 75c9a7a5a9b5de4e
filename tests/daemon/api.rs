//! The JSON API and who may use it.

use crate::support::*;

fn east(site: &Site) -> Daemon {
    site.serve(&site.dcdn("east", &at_usage("192.0.2.0/24", 10), ""))
}

#[test]
fn a_decision_has_its_six_fields_and_is_counted() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let daemon = east(&site);
    let answer = daemon.get(
        "/v1/decide?client=::ffff:192.0.2.7&host=VIDEO.example.com.:443&path=/a%3Fb=c&mode=&key=",
    );
    let expected = json!({
        "client": CLIENT, "dcdn": "east", "target": "cdn.east.example",
        "location": "https://cdn.east.example/a?b=c", "reason": "delegated", "scope": "192.0.2.0/24",
    });
    assert_eq!(answer.json(), expected);
    let answer = daemon.get(&format!("/v1/decide?client=192.0.3.1&host={HOST}&mode=dns")).json();
    assert_eq!(
        (&answer["dcdn"], &answer["location"], &answer["target"]),
        (&Value::Null, &Value::Null, &json!("edge.example.net"))
    );
    daemon.route(CLIENT);
    settles(Some(1.0), || {
        daemon.metric(r#"ucdn_decisions_total{dcdn="fallback",reason="no-coverage"}"#)
    });
    assert_eq!(daemon.metric(r#"ucdn_decisions_total{dcdn="east",reason="delegated"}"#), Some(1.0));
}

#[test]
fn a_bad_request_in_a_batch_costs_only_itself() {
    let site = Site::new();
    let batch = json!([{"client": CLIENT, "host": HOST}, {"client": "x", "host": HOST}, {"client": CLIENT, "host": "a.b"}]);
    let answers = east(&site).post("/v1/decide", batch).json();
    assert_eq!(
        [&answers[0]["dcdn"], &answers[1]["status"], &answers[2]["status"]],
        [&json!("east"), &json!(400), &json!(404)]
    );
}

#[test]
fn every_error_is_a_problem_that_names_the_cause() {
    let site = Site::new();
    let daemon = east(&site);
    let too_many = json!(vec![json!({"client": CLIENT, "host": HOST}); 10_001]);
    let cases = [
        (daemon.get("/v1/decide?client=192.0.2&host=a"), 400, "\"192.0.2\" is not an IP address"),
        (daemon.get("/v1/decide?client=192.0.2.7"), 400, "host is missing"),
        (daemon.get("/v1/decide?client=192.0.2.7&host=a&mode=ftp"), 400, "http or dns"),
        (daemon.get("/v1/decide?clinet=192.0.2.7"), 400, "clinet"),
        (daemon.get("/v1/explain?client=192.0.2.7&host=a"), 404, "no service"),
        (daemon.get("/v2"), 404, "openapi.json"),
        (daemon.get("/v1/reload"), 405, "method"),
        (daemon.post("/v1/decide", "[{"), 400, "line 1"),
        (daemon.post("/v1/decide", too_many), 413, "10000"),
        (daemon.post("/v1/decide", " ".repeat((4 << 20) + 1)), 413, "4 MiB"),
        (daemon.post("/v1/dcdns/south/drain", ""), 404, "no dCDN"),
    ];
    for (response, status, cause) in cases {
        assert_eq!(
            (response.status, response.header("content-type")),
            (status, "application/problem+json")
        );
        assert_has(response.json()["detail"].as_str().unwrap(), cause);
    }
}

#[test]
fn changes_need_the_token_and_off_loopback_so_does_looking() {
    let mut site = Site::new();
    let looking = [
        "/v1/status",
        "/v1/usage",
        "/v1/history",
        "/v1/explain?client=192.0.2.7&host=video.example.com",
    ];
    let daemon = east(&site);
    for route in ["/v1/reload", "/v1/telemetry", "/v1/dcdns/east/drain", "/v1/dcdns/east/undrain"] {
        for authorization in [
            "",
            "Authorization: Bearer operator-secreT\r\n",
            "Authorization: Basic operator-secret\r\n",
        ] {
            let request = format!(
                "POST {route} HTTP/1.1\r\nHost: a\r\n{authorization}Connection: close\r\n\r\n"
            );
            assert_eq!(exchange(daemon.api, request).status, 401, "{route}");
        }
    }
    assert_eq!(looking.map(|route| daemon.get(route).status), [200; 4]);

    site.listen = site.listen.replace("api = '127.0.0.1:0'", "api = '0.0.0.0:0'");
    let exposed = east(&site);
    assert_eq!(looking.map(|route| exposed.get(route).status), [401; 4]);
    assert_eq!(
        looking.map(|route| get(
            exposed.api,
            route,
            &format!("Host: a\nAuthorization: bearer {TOKEN}")
        )
        .status),
        [200; 4]
    );
    assert_eq!(["/", "/metrics", "/healthz"].map(|route| exposed.get(route).status), [200; 3]);
}

#[test]
fn the_api_and_the_redirector_can_speak_tls() {
    let (mut site, authority) = (Site::new(), Authority::new());
    let (certificate, key) = authority.issue();
    let tls = format!(
        "{{ certificate = '{}', key = '{}' }}",
        site.write("c.pem", certificate),
        site.write("k.pem", key)
    );
    site.listen += &format!("api-tls = {tls}\nhttp-tls = {tls}\n");
    let daemon = site.start(&site.dcdn("east", &covering("127.0.0.0/8"), ""));
    let roots = reqwest::Certificate::from_pem_bundle(authority.pem().as_bytes()).unwrap();
    let client =
        reqwest::blocking::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let client = client.tls_certs_only(roots).build().unwrap();
    settles(200, || client.get(format!("https://{}/readyz", daemon.api)).send().unwrap().status());
    let redirect =
        client.get(format!("https://{}/a", daemon.http)).header("host", HOST).send().unwrap();
    assert_eq!(redirect.headers()["location"], "https://cdn.east.example/a");

    let (api, ca) = (format!("https://{}", daemon.api), site.write("ca.pem", authority.pem()));
    assert_has(ucdn(&["status", "--api", &api, "--ca", &ca], "").1, "east  active");
    assert_has(ucdn(&["status", "--api", &api], "").2, "cannot reach the daemon");
}

#[test]
fn the_openapi_document_is_whole_and_agrees_with_the_answers() {
    let site = Site::new();
    let daemon = east(&site);
    let response = daemon.get("/openapi.json");
    let document = response.json();
    for name in response
        .body
        .split("\"#/components/schemas/")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
    {
        assert!(document["components"]["schemas"][name].is_object(), "{name} is not defined");
    }
    let keys = |object: &Value| object.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    let answer =
        daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}&steering=true")).json();
    assert_eq!(keys(&document["components"]["schemas"]["Decision"]["properties"]), keys(&answer));
    assert_eq!(
        keys(&document["components"]["schemas"]["LimitView"]["properties"]),
        keys(&daemon.limit())
    );
    for (path, _) in document["paths"].as_object().unwrap() {
        let body = daemon.get(&path.replace(['{', '}'], "")).body;
        assert!(!body.contains("no such route"), "{path}");
    }
}

#[test]
fn series_are_bounded_by_the_configuration_and_go_with_their_limit() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let named = |n: u32| {
        advertisement([limit(
            json!({"id": format!("l{n}"), "limit-type": format!("t{n}"), "maximum-hard": 9, "current": 3}),
            Value::Null,
        )])
    };
    let daemon = site.serve(&site.dcdn("east", &named(0), ""));
    let series = r#"ucdn_limit_share{dcdn="east",type="other"}"#;
    settles(Some(1.0), || daemon.metric(series));
    let lines = || {
        // Every gauge is set again within this time, so none is left out for being idle.
        pause(0.5);
        daemon.get("/metrics").body.lines().count()
    };
    let before = lines();
    for n in 1..4 {
        site.write("east.json", named(n));
        settles(json!(format!("l{n}")), || daemon.limit()["id"].take());
        get(daemon.http, &format!("/{n}"), &format!("Host: {n}.example"));
    }
    assert_eq!(lines(), before);
    site.write("east.json", covering("0.0.0.0/0"));
    settles(None, || daemon.metric(series));
}
