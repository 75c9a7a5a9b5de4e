//! What routes and wildcards do to keys, limits and targets.

use serde_json::json;
use ucdn_core::{Request, RoutePolicy};

use crate::world::*;

fn routed(weights: [f64; 3]) -> Running {
    let mut world = World::new().dcdn("a", [delivery([])]).dcdn("b", [delivery([])]);
    let tier = ["a", "b", "fallback"].map(String::from).into_iter().zip(weights).collect();
    let fallback = "own.example.net".parse().ok();
    world.services[0].routes =
        vec![RoutePolicy { footprints: Vec::new(), label: String::new(), fallback, denies: false }];
    world.tiers = vec![vec![vec![tier]]];
    world.start()
}

#[test]
fn a_heavier_weight_moves_keys_only_to_its_own_dcdn_and_the_fallback_has_its_part() {
    let (before, after) = (routed([50.0, 30.0, 20.0]), routed([80.0, 30.0, 20.0]));
    for client in clients(20_000) {
        let [then, now] = [&before, &after].map(|it| it.answer(&Request::http(client, HOST)));
        assert!(then == now || now == "a", "{client}");
        let target = before.snapshot.preview(&Request::http(client, HOST)).unwrap().target();
        assert_eq!(then == "routed", target == "own.example.net");
    }
    assert!(
        (before.share_of("routed") - 0.2).abs() < 0.01
            && (after.share_of("a") - 80.0 / 130.0).abs() < 0.01
    );
}

#[test]
fn what_a_partner_says_of_one_host_holds_under_a_wildcard() {
    let mut full = at_usage(100);
    full["scope"] = json!({"type": "published-host", "values": ["hot.cdn.example.com"]});
    let target =
        json!({"http-target": {"host": "cdn.a.example", "include-redirecting-host": true}});
    let mut world =
        World::new().dcdn("a", [limits([full], []), capability("FCI.RedirectTarget", target, [])]);
    world.services[0].hosts = vec!["*.cdn.example.com".into()];
    let (running, client) = (world.start(), ip("192.0.2.7"));
    assert_eq!(running.answer(&Request::http(client, "HOT.cdn.example.com")), "hard-limit");
    let decision =
        running.snapshot.preview(&Request::http(client, "Cold.cdn.example.com:443")).unwrap();
    assert_eq!(
        decision.location().unwrap().to_string(),
        "https://cdn.a.example/cold.cdn.example.com/"
    );
}

#[test]
fn any_number_of_hosts_get_their_own_target() {
    let mut world = World::new().dcdn("a", []).with(|policy, _| {
        (policy.advertises, policy.target) = (false, "{label}.a.example".parse().ok());
    });
    world.services[0].hosts = vec!["*.cdn.example.com".into()];
    let running = world.start();
    for number in 0..30_000 {
        let host = format!("c{number}.cdn.example.com");
        let decision = running.snapshot.decide(&Request::dns(ip("192.0.2.7"), &host)).unwrap();
        assert_eq!(decision.endpoint().host(), format!("c{number}.a.example"));
    }
}
