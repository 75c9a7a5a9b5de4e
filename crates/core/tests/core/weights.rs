//! Tiers and weights that change between snapshots, for all clients or for the footprints of an override.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use cdni_fci::Footprint;
use serde_json::json;
use ucdn_core::{Action, Override, Request, RoutePolicy, Tiers};

use crate::world::*;

fn tiers(tiers: &[&[(&str, f64)]]) -> Tiers {
    tiers
        .iter()
        .map(|tier| tier.iter().map(|&(name, weight)| (name.into(), weight)).collect())
        .collect()
}

fn block(text: &str) -> Vec<Footprint> {
    Footprint::parse_list(json!([cidr(text)]).to_string().as_bytes()).unwrap().value
}

fn even() -> World {
    ["a", "b", "c"].into_iter().fold(World::new(), |world, name| world.dcdn(name, [delivery([])]))
}

fn placement(running: &Running) -> Vec<(IpAddr, String)> {
    clients(4096).map(|client| (client, running.answer(&Request::http(client, HOST)))).collect()
}

#[test]
fn new_weights_place_keys_as_a_fresh_start_with_them_would_on_the_same_tables() {
    let (mut running, changed) = (even().start(), even().ranked(1, 5.0));
    let tables = running.controller.tables().clone();
    running.controller.set_weights(changed.weights());
    running.snapshot = running.controller.refresh(running.now).unwrap();
    assert!(Arc::ptr_eq(&tables, running.controller.tables()));
    assert_eq!(placement(&running), placement(&changed.start()));
    assert_eq!(running.controller.view(running.now).describe()[2].weight, 5.0);
}

#[test]
fn each_of_many_footprints_has_its_own_tiers_with_a_true_scope_and_nobody_else_moves() {
    let mut world = even();
    world.services[0].dcdns = Some(vec!["a".into(), "b".into()]);
    let before = placement(&world.start());

    // The service may not use c. Every other footprint gets what is configured anyway.
    let own = [
        tiers(&[&[("b", 1.0), ("a", 1.0)]]),
        tiers(&[&[("c", 1.0)], &[("b", 1.0)], &[("a", 1.0)]]),
    ];
    let order = |at: usize| {
        let prefer = Action::Prefer {
            tiers: own[at % 2].clone(),
            ramp: Duration::ZERO,
            moves_viewers: false,
        };
        let footprints = block(&format!("198.18.{}.{}/30", at / 64, at % 64 * 4));
        Override {
            footprints,
            ..Override::new(&at.to_string(), START + Duration::from_millis(50), prefer)
        }
    };
    world.overrides = (0..1000).map(order).collect();
    let mut running = world.start();
    assert_eq!(before, placement(&running));
    running.advance(0.1);
    for (at, (then, now)) in before.iter().zip(placement(&running)).enumerate() {
        let is_moved = at < 4000 && at / 4 % 2 == 1;
        assert_eq!(now.1, if is_moved { "b" } else { &then.1 }, "{}", now.0);
    }
    let decision = running.snapshot.preview(&Request::dns(ip("198.18.0.5"), HOST)).unwrap();
    assert_eq!(
        (decision.ranking(), decision.scope().to_string()),
        (vec!["b", "a"], "198.18.0.4/30".into())
    );
}

#[test]
fn among_many_dcdns_the_winner_is_the_first_of_the_ranking_in_any_order_of_the_configuration() {
    let start = |numbers: &mut dyn Iterator<Item = u32>| {
        let add = |world: World, number: u32| {
            let covered = delivery([cidr(&format!("198.18.{}.0/22", number % 4 * 4))]);
            let full = limits([at_usage(if number.is_multiple_of(5) { 95 } else { 0 })], []);
            world
                .dcdn(&format!("d{number}"), [covered, full])
                .ranked(number % 3, f64::from(1 + number % 7))
        };
        numbers.fold(World::new(), add).start()
    };
    let (running, reversed) = (start(&mut (0..150)), start(&mut (0..150).rev()));
    assert_eq!(placement(&running), placement(&reversed));
    for client in clients(4096).step_by(7) {
        let request = Request::http(client, HOST);
        let ranking = running.snapshot.preview(&request).unwrap().ranking();
        let failover = ucdn_core::Failover { left: &ranking[..20], ..Default::default() };
        assert_eq!(
            running.snapshot.decide_after(&request, failover).unwrap().dcdn(),
            Some(ranking[20])
        );
        assert!(ranking.is_sorted_by_key(|name| name[1..].parse::<u32>().unwrap() % 3));
    }
}

/// A table of services by regions would have 180 million cells.
#[test]
fn thousands_of_services_may_each_have_routes_of_their_own() {
    let mut world = even();
    let address =
        |service: u32, route: u32| IpAddr::from((0x0a00_0000 + service * 8 + route).to_be_bytes());
    for number in 1..=6000 {
        let route = |route| RoutePolicy {
            footprints: block(&format!("{}/32", address(number, route))),
            label: String::new(),
            fallback: None,
            denies: false,
        };
        world.services.push(service(&format!("{number}.example.com")));
        world.services[number as usize].routes = (1..=5).map(route).collect();
        world.tiers.push(vec![tiers(&[&[("a", 1.0)]]); 5]);
    }
    let running = world.start();
    for (number, route) in (1..=6000).flat_map(|number| (1..=5).map(move |route| (number, route))) {
        let route_at = |service: u32| {
            let host = format!("{service}.example.com");
            running.snapshot.preview(&Request::http(address(number, route), &host)).unwrap().route()
        };
        assert_eq!([route_at(number), route_at(number % 6000 + 1)], [Some(route as usize), None]);
    }
}
