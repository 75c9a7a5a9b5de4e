//! `deny` on a route, on every front.

use crate::redirect::visit;
use crate::steering::{Player, STEERING};
use crate::support::*;
use crate::surroundings::delegations;

const DENIAL: &str = "route = [{ footprints = ['192.0.2.0/24'], deny = true }]";
const FROM_THERE: &str = "X-Forwarded-For: 192.0.2.7";

#[test]
fn a_denied_client_gets_nothing_that_serves_content_on_any_front() {
    let mut site = Site::new();
    site.service = DENIAL.into();
    let daemon = site.serve(&contracted("east", ""));
    let by_proxy = |route| get(daemon.api, route, &format!("Host: {HOST}\n{FROM_THERE}"));
    let by_proxies = ["/v1/nginx", "/v1/envoy/a", "/v1/forward/a"].map(by_proxy);
    for response in
        by_proxies.into_iter().chain(["/a", STEERING].map(|it| visit(&daemon, it, FROM_THERE)))
    {
        assert_eq!(
            (response.status, response.header("x-ucdn-reason"), response.header("location")),
            (403, "denied", "")
        );
    }
    for more in ["", "&current=east", "&current=fallback&may-return=true", "&mode=dns"] {
        let answer = daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}{more}")).json();
        assert_eq!(
            (&answer["reason"], &answer["target"]),
            (&json!("denied"), &json!("denied.invalid")),
            "{more}"
        );
    }
    let reply = dns::over_tcp(daemon.dns, &dns::query(HOST, "A", Some("192.0.2.0/24")));
    assert_eq!(
        (reply.records.concat(), reply.subnet.unwrap()),
        (format!("{HOST} CNAME denied.invalid."), "192.0.2.0/24/24".into())
    );
    let records = get(
        daemon.api,
        &format!("/v1/powerdns/lookup/{HOST}./ANY"),
        "Host: ucdn\nX-RemoteBackend-Real-Remote: 192.0.2.0/24",
    );
    assert_eq!(records.json()["result"][0]["content"], "denied.invalid.");
    assert_has(site.run(&["explain", CLIENT]).1, "denied");

    assert_eq!(visit(&daemon, "/a", "X-Forwarded-For: 198.18.0.7").status, 302);
    settles(Some(1.0), || delegations(&daemon, "east"));
}

#[test]
fn a_viewer_who_is_watching_is_steered_to_no_host_until_the_denial_is_lifted() {
    let mut site = Site::new();
    let daemon = site.serve(&contracted("east", ""));
    let mut player = Player::start(&daemon, CLIENT);
    for (service, pathways) in [(DENIAL, &["denied.invalid"][..]), ("", &["east", "fallback"])] {
        site.service = service.into();
        site.configure(&contracted("east", ""));
        assert_eq!(daemon.post("/v1/reload", "").status, 204);
        assert_eq!(player.reload(&daemon), pathways);
    }
}

#[test]
fn a_path_is_judged_as_a_cdn_would_resolve_it() {
    let service = |hosts, more| {
        format!("[[service]]\nhosts = {hosts}\nfallback = 'edge.example.net'\n{more}\n")
    };
    let config = service("['video.example.com']", format!("paths = ['/paid/']\n{DENIAL}"))
        + &service("['*.cdn.example.com']", DENIAL.into())
        + &service("['a.cdn.example.com', 'open.example.com']", "paths = ['/free/']".into());
    let site = Site::new();
    let daemon = site.serve(&(config + &contracted("east", "").replace("cdn.east", "{host}.east")));
    let status =
        |host: &str, path| get(daemon.http, path, &format!("Host: {host}\n{FROM_THERE}")).status;
    for path in [
        "/free/../paid/x",
        "/free/%2E%2e/paid/x",
        "/free/..%2Fpaid/x",
        "/f/..;a/paid/x",
        "/f/%252e%252e/paid/x",
        "//paid/x",
        "/%70aid/x",
        "/paid;a/x",
        "/paid%2fx",
        "/./paid/x",
    ] {
        assert_eq!(status(HOST, path), 403, "{path}");
    }
    assert_eq!(
        [status(HOST, "/free/..a/x?b=../"), status("open.example.com", "/free/../x")],
        [302, 302]
    );
    assert_eq!(status("a.cdn.example.com", "/free/../x"), 403);
    let too_long_for_a_target =
        format!("{}cdn.example.com", format!("{}.", "a".repeat(58)).repeat(4));
    assert_eq!(status(&too_long_for_a_target, "/"), 403);
}

#[test]
fn a_denial_that_cannot_be_evaluated_holds_everybody_and_says_so() {
    let mut site = Site::new();
    site.service = "route = [{ footprints = ['kp'], deny = true }]".into();
    let daemon = site.serve(&contracted("east", ""));
    assert_eq!(daemon.route(CLIENT), "denied");
    daemon.complains("every client is denied");
    drop(daemon);

    site.write("geo.csv", "192.0.2.0/24,KP,,,\n198.18.0.0/24,DE,,,\n");
    let daemon = site.serve(&(contracted("east", "") + "[[geo]]\npath = 'geo.csv'"));
    assert_eq!(
        [CLIENT, "198.18.0.7", "198.19.0.7"].map(|it| daemon.route(it)),
        ["denied", "east", "east"]
    );
}

#[test]
fn a_route_either_prefers_or_denies() {
    for (route, fault) in [
        ("{ deny = true, prefer = ['east'] }", "has no prefer"),
        ("{ deny = false }", "missing key `prefer`"),
    ] {
        let mut site = Site::new();
        site.service = format!("route = [{route}]");
        site.configure(&contracted("east", ""));
        assert_has(site.run(&["check"]).1, fault);
    }
}
