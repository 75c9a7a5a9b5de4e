//! What each service costs: the cautious start, hints, lending, and many services on one limit.

use std::time::Duration;

use cdni_fci::LIMIT_TYPES;
use serde_json::json;
use ucdn_core::{AccountView, Hint, Request};

use crate::load::*;
use crate::world::*;

const LIVE: &str = "live.example.com";

fn with_live(mut world: World) -> World {
    world.services.push(service(LIVE));
    world
}

fn live(per_second: u32, cost: f64) -> Clients {
    Clients { host: LIVE, ..Clients::new(per_second, cost) }
}

fn hint(cost: f64) -> Hint {
    Hint { limit_type: "egress".into(), cost, duration: Duration::from_secs(1) }
}

fn account(running: &Running, dcdn: usize, service: &str) -> AccountView {
    let limit = running.controller.view(running.now).describe().remove(dcdn).limits.remove(0);
    limit.accounts.into_iter().find(|account| account.service == service).unwrap()
}

#[test]
fn every_type_of_limit_starts_with_caution_says_so_and_opens() {
    for limit_type in LIMIT_TYPES.iter().chain(&["widgets"]) {
        let mut running = World::new().dcdn("a", [limits([measured(limit_type, "m")], [])]).start();
        running.report("a", "m", 0.0);
        play(&mut running, &[Clients::new(500, 0.1)], 1, |_| None);
        assert!(running.limit(0).warning.unwrap().contains("starts with caution"));
        let seconds = play(&mut running, &[Clients::new(5000, 0.1)], 30, Some);
        assert!(peak(&seconds) < 100.0 && settled(&seconds) > 72.0, "{limit_type}: {seconds:.0?}");
        assert_eq!(running.limit(0).warning, None);
    }
}

#[test]
fn a_limit_with_room_for_one_viewer_is_not_shut_for_good() {
    let mut limit = measured("sessions", "m");
    (limit["maximum-hard"], limit["maximum-soft"]) = (json!(2), json!(1));
    let mut running = World::new().dcdn("a", [limits([limit], [])]).start();
    running.report("a", "m", 0.0);
    let seconds = play(&mut running, &[Clients::new(10, 1.0)], 600, |usage| Some(usage.round()));
    let mean = part(&seconds[300..], 0) * 10.0;
    assert!((0.1..1.2).contains(&mean), "{mean}");
}

#[test]
fn each_service_has_its_own_cost_and_both_are_shed_alike() {
    let mut running = with_live(one_limit()).start();
    running.report("a", "m", 0.0);
    play(&mut running, &[Clients::new(700, 0.05), live(10, 0.5)], 30, Some);
    play(&mut running, &[Clients::new(700, 0.05), live(100, 0.5)], 1, Some);
    let seconds = play(&mut running, &[Clients::new(700, 0.05), live(400, 0.5)], 60, Some);
    assert!(peak(&seconds) < 100.0 && settled(&seconds) > 70.0, "{seconds:.0?}");
    assert!((part(&seconds[30..], 0) / part(&seconds[30..], 1) - 1.0).abs() < 0.15);
    let gain = |it: AccountView| it.cost * it.duration;
    let dearer = gain(account(&running, 0, LIVE)) / gain(account(&running, 0, HOST));
    assert!((6.0..16.0).contains(&dearer), "{dearer}");
}

#[test]
fn caution_about_a_new_service_does_not_shed_the_others() {
    let mut running = learned(&with_live(one_limit()));
    let seconds = play(&mut running, &[Clients::new(300, 0.1), live(200, 0.01)], 30, Some);
    assert!(part(&seconds, 0) > 0.95 && part(&seconds[20..], 1) > 0.95, "{seconds:.2?}");
}

#[test]
fn the_hint_of_a_service_beats_that_of_a_dcdn() {
    let mut world = with_live(one_limit().with(|policy, _| policy.hints.push(hint(0.1))));
    world.services[1].hints.push(hint(0.4));
    let mut running = world.start();
    running.report("a", "m", 0.0);
    let seconds = play(&mut running, &[Clients::new(100, 0.1), live(50, 0.4)], 1, |_| None);
    assert_eq!(seconds[0].parts, [1.0, 1.0]);
    let start = [HOST, LIVE].map(|host| account(&running, 0, host)).map(|it| (it.basis, it.cost));
    assert_eq!(start, [("hint", 0.1), ("hint", 0.4)]);
    assert_eq!(running.limit(0).warning, None);
}

#[test]
fn what_one_dcdn_has_learned_of_a_service_is_lent_to_another() {
    let second = [limits([measured("egress", "m")], [])];
    let mut running = learned(&with_live(one_limit()).dcdn("b", second).ranked(2, 1.0));
    running.report("b", "m", 0.0);
    running.order([ucdn_core::Action::Drain("a".into())]);
    running.advance(0.1);
    play(&mut running, &[Clients::new(100, 0.1), live(10, 0.1)], 1, |_| None);
    let (lent, unknown) = (account(&running, 1, HOST), account(&running, 1, LIVE));
    assert_eq!([lent.basis, unknown.basis], ["lent", "default"]);
    assert!((0.07..0.14).contains(&(lent.cost * lent.duration)), "{lent:?}");
}

#[test]
fn hundreds_of_services_share_a_few_accounts_and_one_that_takes_off_gets_its_own() {
    let mut world = one_limit();
    let hosts: Vec<&'static str> =
        (0..300).map(|at| &*format!("{at}.example.com").leak()).collect();
    world.services.extend(hosts.iter().map(|host| service(host)));
    let mut running = with_live(world).start();
    running.report("a", "m", 0.0);
    let mut kinds: Vec<_> =
        hosts.iter().map(|host| Clients { host, ..Clients::new(10, 0.01) }).collect();
    play(&mut running, &kinds, 20, Some);
    kinds.push(live(200, 1.0));
    let seconds = play(&mut running, &kinds, 30, Some);
    assert!(peak(&seconds[1..]) < 100.0 && settled(&seconds) > 60.0, "{}", settled(&seconds));
    assert_eq!(running.limit(0).accounts.len(), 5);
    assert_eq!(account(&running, 0, LIVE).basis, "learned");
}

#[test]
fn a_service_keeps_its_account_when_the_configuration_is_reordered() {
    let mut world = with_live(one_limit());
    let mut running = learned(&world);
    world.services.reverse();
    running.install(&world);
    running.advance(0.1);
    running.snapshot.decide(&Request::http(ip("192.0.2.7"), HOST)).unwrap();
    running.advance(0.1);
    assert_eq!((running.limit(0).accounts.len(), account(&running, 0, HOST).basis), (1, "learned"));
}
