//! Hot addresses and very large resolvers.

use std::net::IpAddr;

use serde_json::json;
use ucdn_core::{Control, Request};

use crate::load::*;
use crate::world::*;

fn hot(address: &str, cost: f64, has_session_keys: bool) -> Clients {
    Clients { address: Some(ip(address)), has_session_keys, ..Clients::new(3000, cost) }
}

/// From 800 to 1,000 requests a second, by our own count.
fn counted() -> World {
    let limit = json!({"limit-type": "requests", "maximum-soft": 800, "maximum-hard": 1000});
    World::new().dcdn("a", [limits([limit], [])])
}

#[test]
fn a_hot_address_is_shed_first_whatever_its_session_keys_and_whatever_it_costs() {
    for address in ["192.0.2.1", "192.0.2.2", "192.0.2.3", "2001:db8::1"] {
        for (cost, has_session_keys) in [(0.1, false), (0.1, true), (0.0, true)] {
            let kinds = [Clients::new(300, 0.1), hot(address, cost, has_session_keys)];
            for mut running in [learned(&one_limit()), counted().start()] {
                let seconds = play(&mut running, &kinds, 20, Some);
                let case = format!("{address} {cost} {has_session_keys}: {seconds:.2?}");
                assert!(part(&seconds, 0) > 0.95 && peak(&seconds[1..]) < 100.0, "{case}");
                assert_eq!(
                    (running.controller.view(running.now).heavy_keys(), running.limit(0).suspect),
                    (1, None)
                );
            }
        }
    }
}

#[test]
fn a_hot_address_has_the_room_that_is_left_and_cools_when_it_stops() {
    let mut running = counted().start();
    let seconds = play(&mut running, &[Clients::new(300, 0.1), hot(CLIENT, 0.1, true)], 20, Some);
    assert!((74.0..86.0).contains(&settled(&seconds)), "{seconds:.0?}");
    let limit = running.limit(0);
    assert!(limit.share == 1.0 && (0.1..0.25).contains(&limit.heavy_share), "{limit:?}");
    let views = running.controller.view(running.now);
    let explained = (0..20).map(|key| {
        let request = Request::http(ip(CLIENT), HOST).session_key([key]);
        running.snapshot.explain(&request, &views).unwrap().dcdns.remove(0).detail
    });
    assert!(explained.filter(|detail| detail.contains("hot address")).count() > 10);

    play(&mut running, &[Clients::new(300, 0.1)], 20, Some);
    assert_eq!(running.controller.view(running.now).heavy_keys(), 0);
}

#[test]
fn the_ramp_knows_no_heavy_keys() {
    let world = World::new().dcdn("a", [limits([at_usage(90)], [])]);
    let mut running = world.with(|policy, _| policy.control = Control::Ramp).start();
    let seconds =
        play(&mut running, &[Clients::new(300, 0.1), hot(CLIENT, 0.1, true)], 10, |_| None);
    assert!([0, 1].iter().all(|&kind| (part(&seconds, kind) - 0.5).abs() < 0.04));
}

#[test]
fn keys_that_are_not_heavy_stay_where_they_are() {
    let mut running = counted().dcdn("b", [delivery([])]).start();
    let placement = |running: &Running| -> Vec<String> {
        clients(3000).map(|client| running.answer(&Request::http(client, HOST))).collect()
    };
    let before = placement(&running);
    play(&mut running, &[Clients::new(300, 0.1), hot(CLIENT, 0.1, true)], 5, |_| None);
    assert!(running.limit(0).heavy_share < 1.0);
    assert_eq!(placement(&running), before);
}

/// Every address in a decision's scope must get the same answer from the same snapshot.
#[test]
fn every_scope_stays_true_while_heavy_keys_are_shed() {
    let (mut running, heavy) = (counted().start(), IpAddr::from([198, 18, 7, 0]));
    let asking =
        |client| [Request::dns(client, HOST), Request::http(client, HOST).session_key("one")];
    let scopes = |running: &Running, client| {
        asking(client)
            .map(|request| running.snapshot.preview(&request).unwrap().scope().prefix_len())
    };
    let mut others = (0u32..).map(|at| IpAddr::from((at << 8).to_be_bytes()));
    for (tick, neighbour) in (0..300).zip(clients(1 << 16).step_by(101)) {
        let crowd = std::iter::repeat_n(heavy, 200).chain(others.by_ref().take(5));
        crowd.flat_map(asking).for_each(|request| _ = running.snapshot.decide(&request));
        running.advance(0.1);
        for (one, other) in asking(heavy).iter().zip(&asking(neighbour)) {
            let [one, other] =
                [one, other].map(|request| running.snapshot.preview(request).unwrap());
            let is_shared = one.scope().contains(&neighbour) || other.scope().contains(&heavy);
            assert!(!is_shared || one.dcdn() == other.dcdn(), "tick {tick}: {}", other.scope());
        }
    }
    assert_eq!(running.controller.view(running.now).heavy_keys(), 2);
    assert_eq!(scopes(&running, ip("198.18.9.1")), [24, 32]);
    (0..3000).for_each(|_| running.advance(0.1));
    assert_eq!(scopes(&running, ip("198.18.9.1")), [0, 0], "they widen again");
}

const CLIENT: &str = "192.0.2.7";

/// Three full dCDNs go first in one network, and an open one serves everybody.
fn refused_thrice() -> Running {
    let full = || [delivery([cidr("192.0.2.0/24")]), limits([at_usage(100)], [])];
    let world =
        ["b", "c", "d"].into_iter().fold(World::new(), |world, name| world.dcdn(name, full()));
    world.dcdn("a", [delivery([])]).ranked(2, 1.0).start()
}

#[test]
fn an_address_is_no_larger_for_being_refused_by_several_dcdns() {
    for (per_thousand, heavy_keys) in [(10, 0), (100, 1)] {
        let nat = Clients { per_second: per_thousand, ..hot("192.0.2.1", 0.0, true) };
        let mut running = refused_thrice();
        play(&mut running, &[Clients::new(1000, 0.0), nat], 30, |_| None);
        assert_eq!(running.controller.view(running.now).heavy_keys(), heavy_keys);
    }
}

#[test]
fn nor_is_a_resolver() {
    let mut running = refused_thrice();
    // It keeps no answer, and so has three viewers in each TTL. Five would make it large.
    for second in 0..600 {
        if second % 10 == 0 {
            running.snapshot.decide(&Request::dns(ip("192.0.2.1"), HOST)).unwrap();
        }
        running.advance(1.0);
    }
    assert_eq!(running.controller.view(running.now).heavy_keys(), 0);
}
