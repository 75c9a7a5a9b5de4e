//! The HTTP redirector and content steering.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::*;

pub(crate) fn visit(daemon: &Daemon, path: &str, headers: &str) -> Response {
    get(daemon.http, path, format!("Host: {HOST}\n{headers}").trim())
}

pub(crate) fn two_regions(site: &Site) -> Daemon {
    site.serve(
        &(site.dcdn("east", &covering("192.0.2.0/24"), "")
            + &site.dcdn("six", &covering("2001:db8::/32"), "")),
    )
}

#[test]
fn path_and_query_pass_byte_for_byte() {
    let site = Site::new();
    let daemon = two_regions(&site);
    for path in [
        "/a.ism;p=1/m(format=x)/b%2Fc?format=json&s=a%2Bb&s=",
        "//other.example/x",
        "/a/../b?",
        "/%0d%0aX:y",
        "/é",
    ] {
        for (client, target) in [(CLIENT, "cdn.east.example"), ("198.18.0.1", "edge.example.net")] {
            let response = visit(
                &daemon,
                path,
                &format!("X-Forwarded-For: {client}\nX-Forwarded-Proto: https"),
            );
            assert_eq!(
                (response.status, response.header("location")),
                (302, &*format!("https://{target}{path}"))
            );
            assert_eq!(
                [response.header("cache-control"), response.header("access-control-allow-origin")],
                ["no-store", "*"]
            );
        }
    }
}

#[test]
fn the_url_forms_of_rfc_8804_with_307_and_caching_by_choice() {
    let mut site = Site::new();
    site.service = "redirect-status = 307\nredirect-max-age = '1m'".into();
    let forms = [
        ("/c/1/", true, "/c/1/video.example.com/v"),
        ("/c/1/", false, "/c/1/v"),
        ("", true, "/video.example.com/v"),
        ("", false, "/v"),
    ];
    let targets = forms.iter().enumerate().map(|(at, (prefix, flag, _))| {
        let http = json!({"host": "t.example:8443", "scheme": "https", "path-prefix": prefix, "include-redirecting-host": flag});
        capability("FCI.RedirectTarget", json!({ "http-target": http }), cidr(&format!("192.0.2.{at}/32")))
    });
    let daemon = site.serve(&site.dcdn("east", &advertisement(targets), ""));
    for (at, (.., path)) in forms.iter().enumerate() {
        let response =
            get(daemon.http, "/v", &format!("Host: {HOST}:8480\nX-Forwarded-For: 192.0.2.{at}"));
        assert_eq!(
            (response.status, response.header("location")),
            (307, &*format!("https://t.example:8443{path}"))
        );
        assert_eq!(response.header("cache-control"), "private, max-age=60");
    }
}

#[test]
fn forwarding_headers_are_read_from_the_right_and_only_from_trusted_proxies() {
    let mut site = Site::new();
    let (east, six, peer) =
        ("http://cdn.east.example/", "http://cdn.six.example/", "http://edge.example.net/");
    let cases = [
        ("X-Forwarded-For: 203.0.113.9\nX-Forwarded-For: 192.0.2.7:4711", east),
        ("X-Forwarded-For: 203.0.113.9, ::ffff:192.0.2.7, 127.0.0.1", east),
        ("X-Forwarded-For: 192.0.2.7, [2001:db8::1]:443", six),
        ("X-Forwarded-For: 192.0.2.7, unknown", peer),
        ("X-Forwarded-For: 192.0.2.7, 203.0.113.9", peer),
        (
            "Forwarded: for=203.0.113.9;proto=http, For=\"[2001:db8::1]:443\";proto=https",
            "https://cdn.six.example/",
        ),
        ("Forwarded: for=\"2001:db8::1, for=192.0.2.7", east),
        ("Forwarded: for=192.0.2.7, for=_hidden", peer),
    ];
    let trusting = two_regions(&site);
    site.listen = site.listen.replace("['127.0.0.1']", "[]");
    let wary = two_regions(&site);
    for (headers, expected) in cases {
        assert_eq!(visit(&trusting, "/", headers).header("location"), expected, "{headers}");
        assert_eq!(
            visit(&wary, "/", &format!("{headers}\nX-Forwarded-Proto: https")).header("location"),
            peer
        );
    }
    site.listen = site.listen.replace("[]", "['127.0.0.1']\nclient-header = 'forwarded'");
    assert_eq!(
        visit(&two_regions(&site), "/", "X-Forwarded-For: 2001:db8::1\nForwarded: for=192.0.2.7")
            .header("location"),
        east
    );
}

#[test]
fn a_session_key_is_found_in_the_query_a_header_or_a_cookie() {
    let mut site = Site::new();
    site.service = "session-key = { query = 's', header = 'X-Session', cookie = 'sid' }".into();
    let daemon =
        site.serve(&["a", "b"].map(|name| site.dcdn(name, &covering("0.0.0.0/0"), "")).concat());
    let mut targets = std::collections::BTreeSet::new();
    for key in 0..12 {
        let expected = daemon
            .get(&format!("/v1/decide?client={CLIENT}&host={HOST}&key=k%2F{key}"))
            .json()["target"]
            .take();
        let ways = [
            (format!("/?x=1&s=k%2F{key}"), String::new()),
            ("/".into(), format!("X-Session: k/{key}")),
            ("/".into(), format!("Cookie: xsid=1; sid=k/{key}")),
        ];
        for (path, headers) in ways {
            assert_has(
                visit(&daemon, &path, &headers).header("location"),
                expected.as_str().unwrap(),
            );
        }
        targets.insert(expected.to_string());
    }
    assert_eq!(targets.len(), 2);
}

#[test]
fn what_is_not_ours_or_not_http_gets_its_error_and_is_counted() {
    let site = Site::new();
    let daemon = two_regions(&site);
    assert_eq!(
        ["other.example", "edge.example.net"].map(|host| get(
            daemon.http,
            "/",
            &format!("Host: {host}")
        )
        .status),
        [404; 2]
    );
    assert_eq!(visit(&daemon, "http://other.example/", "").status, 404);
    assert_eq!(visit(&daemon, "/", "Host: other.example").status, 400);
    assert_eq!(visit(&daemon, "/", &format!("X-Big: {}", "x".repeat(40_000))).status, 431);
    assert_eq!(exchange(daemon.http, b"\x16\x03\x01 nonsense\r\n\r\n").status, 400);
    settles(Some(3.0), || {
        daemon.metric(r#"ucdn_requests_total{front="http",outcome="malformed"}"#)
    });

    let preflight = format!(
        "OPTIONS /a HTTP/1.0\r\nHost: {HOST}\r\nAccess-Control-Request-Headers: range\r\n\r\n"
    );
    let response = exchange(daemon.http, preflight);
    assert_eq!((response.status, response.header("access-control-allow-headers")), (204, "range"));
}

#[test]
fn idle_and_dripping_clients_cannot_starve_the_rest() {
    let _clock = SimulatedClock::start();
    let mut site = Site::new();
    site.listen += "max-connections = 20\nidle-timeout = '2s'";
    let daemon = two_regions(&site);
    let idle: Vec<_> = [daemon.http, daemon.dns, daemon.api]
        .repeat(60)
        .into_iter()
        .map(|at| TcpStream::connect(at).unwrap())
        .collect();
    assert_eq!(visit(&daemon, "/", "").status, 302);
    assert_eq!(dns::over_tcp(daemon.dns, &dns::query(HOST, "A", None)).rcode, "NOERROR");
    assert_eq!(daemon.get("/healthz").status, 200);

    let mut dripping = TcpStream::connect(daemon.http).unwrap();
    dripping.write_all(b"GET /").unwrap();
    eventually(|| dripping.write_all(b"x").is_err());
    // Each front looks for idle connections in its own time.
    pause(0.2);
    assert!(idle.iter().all(|mut stream| stream.read(&mut [0]).unwrap_or(0) == 0));
}

#[test]
fn a_slow_answer_outlasts_the_idle_timeout_and_the_connection_limit_but_a_slow_body_does_not() {
    let mut site = Site::new();
    site.listen += "max-connections = 4\nidle-timeout = '1s'";
    let _clock = SimulatedClock::start();
    let east = site.dcdn("east", &covering("192.0.2.0/24"), "");
    let daemon = site.serve(&east);
    let geo = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    site.configure(&format!(
        "{east}[[geo]]\npath = 'http://{}/geo.csv'",
        geo.local_addr().unwrap()
    ));
    let post = |path: &str, body: &str| {
        let mut stream = TcpStream::connect(daemon.api).unwrap();
        let head =
            format!("POST {path} HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 2");
        write!(stream, "{head}\r\n\r\n{body}").unwrap();
        stream
    };

    let reload = post("/v1/reload", "{}");
    let (mut fetch, _) = geo.accept().unwrap();
    assert!(fetch.read(&mut [0; 4096]).unwrap() > 0);
    write!(fetch, "HTTP/1.1 200 OK\r\n").unwrap();
    let _idle = [(); 8].map(|()| TcpStream::connect(daemon.api).unwrap());
    let mut unfinished = post("/v1/telemetry", "[");
    pause(5.0);
    assert_eq!(unfinished.read(&mut [0]).unwrap_or(0), 0);
    write!(fetch, "Content-Length: 16\r\n\r\n192.0.2.0/24,DE\n").unwrap();
    assert_eq!(response_on(reload).status, 204);
}
