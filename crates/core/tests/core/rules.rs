//! What makes a dCDN a candidate, and where it is reached.

use cdni_fci::{Footprint, Scheme};
use serde_json::{Value, json};
use ucdn_core::{Reason, Request};

use crate::world::*;

fn target(value: Value, footprints: impl IntoIterator<Item = Value>) -> Value {
    capability("FCI.RedirectTarget", value, footprints)
}

fn location(running: &Running, client: &str, host: &str, path: &str) -> String {
    let request = Request::http(ip(client), host).path(path);
    running.snapshot.preview(&request).unwrap().location().unwrap().to_string()
}

#[test]
fn rfc_8804_url_forms() {
    let forms = [
        ("/cache/1/", true, "https://t.example/cache/1/video.example.com/vod/a.mp4?x=%2F"),
        ("/cache/1/", false, "https://t.example/cache/1/vod/a.mp4?x=%2F"),
        ("", true, "https://t.example/video.example.com/vod/a.mp4?x=%2F"),
        ("", false, "https://t.example/vod/a.mp4?x=%2F"),
    ];
    for (prefix, flag, expected) in forms {
        let http =
            json!({"host": "t.example", "path-prefix": prefix, "include-redirecting-host": flag});
        let running = World::new().dcdn("a", [target(json!({ "http-target": http }), [])]).start();
        assert_eq!(
            location(&running, "192.0.2.7", "Video.Example.COM.:8443", "/vod/a.mp4?x=%2F"),
            expected
        );
    }
}

#[test]
fn no_path_changes_the_authority_or_breaks_the_line() {
    let running = World::new().dcdn("a", [delivery([])]).start();
    let cases = [
        ("//other.example/x", "https://cdn.a.example//other.example/x"),
        ("@other.example", "https://cdn.a.example/@other.example"),
        ("", "https://cdn.a.example/"),
        ("/a b\r\nSet-Cookie: x", "https://cdn.a.example/a%20b%0D%0ASet-Cookie:%20x"),
    ];
    for (path, expected) in cases {
        assert_eq!(location(&running, "192.0.2.7", HOST, path), expected);
    }
}

#[test]
fn the_protocol_is_that_of_the_resulting_url() {
    let tls_only =
        capability("FCI.DeliveryProtocol", json!({"delivery-protocols": ["https/1.1"]}), []);
    let in_the_clear = Request::http(ip("192.0.2.7"), HOST).scheme(Scheme::Http);
    let running = World::new().dcdn("a", [tls_only.clone()]).start();
    assert_eq!(running.answer(&in_the_clear), "no-coverage");
    assert_eq!(running.answer(&Request::dns(ip("192.0.2.7"), HOST)), "a");

    let upgrading = target(json!({"http-target": {"host": "t.example", "scheme": "https"}}), []);
    assert_eq!(World::new().dcdn("a", [tls_only, upgrading]).start().answer(&in_the_clear), "a");
}

#[test]
fn only_iterative_modes_count() {
    let modes =
        capability("FCI.RedirectionMode", json!({"redirection-modes": ["DNS-I", "HTTP-R"]}), []);
    let running = World::new().dcdn("a", [modes]).start();
    assert_eq!(running.route("192.0.2.7"), "no-coverage");
    assert_eq!(running.answer(&Request::dns(ip("192.0.2.7"), HOST)), "a");
}

#[test]
fn a_target_for_the_host_beats_one_for_all_and_an_empty_one_withdraws() {
    let for_all = |host| target(json!({"http-target": {"host": host}}), []);
    let for_host = |http, block| {
        target(json!({"redirecting-hosts": [HOST], "http-target": http}), [cidr(block)])
    };
    let mut world = World::new().dcdn(
        "a",
        [
            for_all("first.example"),
            for_all("second.example"),
            for_host(json!({"host": "own.example:8443"}), "192.0.2.0/24"),
            for_host(json!({}), "198.51.100.0/24"),
        ],
    );
    world.services[0].hosts.push("other.example.com".into());
    let running = world.start();
    assert_eq!(location(&running, "192.0.2.7", HOST, "/"), "https://own.example:8443/");
    assert_eq!(location(&running, "203.0.113.7", HOST, "/"), "https://first.example/");
    assert_eq!(location(&running, "198.51.100.7", HOST, "/"), "https://edge.example.net/");
    assert_eq!(
        location(&running, "198.51.100.7", "other.example.com", "/"),
        "https://first.example/"
    );
    // With any target advertised, the configured one is not used.
    assert_eq!(running.answer(&Request::dns(ip("192.0.2.7"), HOST)), "no-coverage");
}

#[test]
fn what_a_service_requires_binds_only_where_the_type_is_advertised() {
    let logging = |fields: Value| {
        capability("FCI.Logging", json!({"record-type": "v1", "fields": fields}), [])
    };
    let metadata = |name: &str| capability("FCI.Metadata", json!({"metadata": [name]}), []);
    let acquisition =
        capability("FCI.AcquisitionProtocol", json!({"acquisition-protocols": ["http/1.1"]}), []);
    let cases = [
        (vec![], "a"),
        (vec![logging(Value::Null)], "a"),
        (vec![logging(json!([]))], "no-coverage"),
        (vec![metadata("MI.A")], "no-coverage"),
        (vec![metadata("MI.A"), metadata("MI.B")], "a"),
        (vec![acquisition], "no-coverage"),
    ];
    for (extra, expected) in cases {
        let mut world = World::new().dcdn("a", extra.into_iter().chain([delivery([])]));
        let requires = &mut world.services[0].requires;
        requires.metadata = vec!["MI.A".into(), "MI.B".into()];
        requires.acquisition_protocols = vec!["https/1.1".into()];
        requires.logging_fields = vec!["s-ccid".into()];
        assert_eq!(world.start().route("192.0.2.7"), expected);
    }
}

#[test]
fn with_only_limits_their_footprints_are_the_coverage_unless_a_contract_is() {
    let only_limits = World::new().dcdn("a", [limits([at_usage(0)], [cidr("192.0.2.0/24")])]);
    assert_eq!(
        ["192.0.2.7", "198.51.100.7"].map(|it| only_limits.start().route(it)),
        ["a", "no-coverage"]
    );

    let contract = Footprint::parse_list(json!([cidr("198.51.100.0/24")]).to_string().as_bytes())
        .unwrap()
        .value;
    let bound = only_limits.with(|policy, _| policy.footprints = contract.clone()).start();
    assert_eq!(["192.0.2.7", "198.51.100.7"].map(|it| bound.route(it)), ["no-coverage", "a"]);

    let empty = World::new().dcdn("a", []).with(|policy, _| policy.footprints = contract);
    assert_eq!(empty.start().route("198.51.100.7"), "no-coverage");
}

#[test]
fn a_published_host_scope_narrows_a_limit_and_any_other_does_not() {
    for (kind, other_host) in [("published-host", "a"), ("service-id", "hard-limit")] {
        let mut full = at_usage(100);
        full["scope"] = json!({"type": kind, "values": [HOST]});
        let mut world = World::new().dcdn("a", [delivery([]), limits([full], [])]);
        world.services.push(service("other.example.com"));
        let running = world.start();
        assert_eq!(running.route("192.0.2.7"), "hard-limit");
        assert_eq!(
            running.answer(&Request::http(ip("192.0.2.7"), "other.example.com")),
            other_host
        );
    }
}

#[test]
fn a_service_uses_only_its_dcdns_and_a_fallback_is_never_delegated() {
    let mut world = World::new().dcdn("a", [delivery([])]).dcdn("b", [delivery([])]);
    world.services[0].dcdns = Some(vec!["b".into()]);
    let running = world.start();
    assert_eq!(running.share_of("b"), 1.0);
    let at_fallback = Request::http(ip("192.0.2.7"), "edge.example.net");
    assert_eq!(running.snapshot.decide(&at_fallback).unwrap().reason(), Reason::FallbackHost);
    assert!(running.snapshot.decide(&Request::http(ip("192.0.2.7"), "nobody.example")).is_err());
}

#[test]
fn too_many_limits_or_classes_are_refused_with_the_bound() {
    let many = World::new().dcdn("a", [limits(vec![at_usage(0); 10_001], [])]);
    assert!(many.compile(0).unwrap_err().to_string().contains("more than 10000 limits"));

    // Seventeen sets, each the addresses with one bit set, make 131,072 classes.
    let with_bit = |bit: u32| {
        let starts = (0..1u32 << 17).step_by(1 << bit).filter(move |start| start >> bit & 1 == 1);
        let blocks: Vec<_> =
            starts.map(|it| format!("{}/{}", std::net::Ipv4Addr::from(it), 32 - bit)).collect();
        delivery([footprint("ipv4cidr", blocks)])
    };
    let shattered = World::new().dcdn("a", (0..17).map(with_bit));
    assert!(shattered.compile(0).unwrap_err().to_string().contains("more than 100000 classes"));
}
