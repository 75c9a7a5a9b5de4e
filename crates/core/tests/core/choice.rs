//! How keys are divided among the dCDNs that admit them.

use ucdn_core::Request;

use crate::world::*;

fn weighted(dcdns: &[(&str, f64)]) -> World {
    let add = |world: World, &(name, weight): &(&str, f64)| {
        world.dcdn(name, [delivery([])]).ranked(1, weight)
    };
    dcdns.iter().fold(World::new(), add)
}

fn placement(world: &World) -> Vec<String> {
    let running = world.start();
    clients(5000).map(|client| running.answer(&Request::http(client, HOST))).collect()
}

#[test]
fn weight_divides_the_keys() {
    let running = weighted(&[("a", 1.0), ("b", 3.0), ("c", 6.0)]).start();
    for (name, expected) in [("a", 0.1), ("b", 0.3), ("c", 0.6)] {
        assert!(
            (running.share_of(name) - expected).abs() < 0.012,
            "{name}: {}",
            running.share_of(name)
        );
    }
}

#[test]
fn the_lowest_priority_wins_and_what_it_sheds_is_divided_evenly() {
    let world = weighted(&[("b", 1.0), ("c", 1.0)]).dcdn("a", [limits([at_usage(95)], [])]);
    let running = world.ranked(0, 1.0).start();
    for (name, expected) in [("a", 0.25), ("b", 0.375), ("c", 0.375)] {
        assert!(
            (running.share_of(name) - expected).abs() < 0.012,
            "{name}: {}",
            running.share_of(name)
        );
    }
}

#[test]
fn a_change_moves_only_the_keys_that_it_must() {
    let before = placement(&weighted(&[("a", 1.0), ("b", 2.0), ("c", 1.0)]));
    assert_eq!(placement(&weighted(&[("c", 1.0), ("a", 1.0), ("b", 2.0)])), before);

    let only_moves = |after: Vec<String>, allowed: fn(&str, &str) -> bool| {
        assert_ne!(before, after);
        assert!(before.iter().zip(&after).all(|(from, to)| from == to || allowed(from, to)));
    };
    only_moves(placement(&weighted(&[("a", 1.0), ("b", 2.0)])), |from, _| from == "c");
    only_moves(placement(&weighted(&[("a", 1.0), ("b", 2.0), ("c", 3.0)])), |_, to| to == "c");
    let shedding = weighted(&[("a", 1.0), ("b", 2.0)]).dcdn("c", [limits([at_usage(90)], [])]);
    only_moves(placement(&shedding), |from, _| from == "c");
}

/// Moving keys empties the dCDNs' caches, so these answers hold for every release.
#[test]
fn placement_is_pinned() {
    let world = weighted(&[("a", 1.0), ("b", 2.0)]).dcdn("c", [limits([at_usage(90)], [])]);
    let running = world.start();
    let row = |request: &dyn Fn(u8) -> Request<'static>| {
        (0..32).map(|n| running.answer(&request(n))).collect::<String>()
    };
    let rows = [
        row(&|n| Request::http([192, 0, 2, n].into(), HOST)),
        row(&|n| Request::http([0x2001, 0xdb8, 0, n.into(), 0, 0, 0, 1].into(), HOST)),
        row(&|n| Request::dns([198, 18, n, 1].into(), HOST)),
        row(&|n| Request::http([0; 4].into(), HOST).session_key(format!("session-{n}"))),
    ];
    assert_eq!(
        rows,
        [
            "babbabbbabbbbabacbcbbbbbababcbab",
            "babbbbabacabbbabaaabbaccbbbbbcbc",
            "bbbbabbbbbabacaababbbababaaabbab",
            "abbaabbcbacbabbabbbbbbcbbabbaaaa"
        ]
    );
}

#[test]
fn the_key_is_the_session_or_the_network_that_the_mode_can_see() {
    let running = weighted(&[("a", 1.0), ("b", 1.0)]).start();
    let scope =
        |request: Request<'_>| running.snapshot.preview(&request).unwrap().scope().to_string();
    assert_eq!(scope(Request::http(ip("::ffff:192.0.2.7"), HOST)), "192.0.2.7/32");
    assert_eq!(scope(Request::http(ip("2001:db8::7"), HOST)), "2001:db8::/64");
    assert_eq!(scope(Request::dns(ip("192.0.2.7"), HOST).session_key("ignored")), "192.0.2.0/24");
    assert_eq!(scope(Request::dns(ip("2001:db8::7"), HOST)), "2001:db8::/48");
    assert_eq!(scope(Request::http(ip("192.0.2.7"), HOST).session_key("s")), "0.0.0.0/0");
}

#[test]
fn a_wider_footprint_is_not_hidden_by_a_narrower_one() {
    let world = World::new()
        .dcdn("a", [delivery([cidr("198.18.0.0/16")])])
        .dcdn("b", [delivery([cidr("198.18.128.0/17")])]);
    let running = world.start();
    let decide = |client| running.snapshot.preview(&Request::dns(ip(client), HOST)).unwrap();
    assert_eq!(decide("198.18.200.0").ranking().len(), 2);
    assert_eq!(decide("198.18.5.0").scope().to_string(), "198.18.0.0/17");
}
