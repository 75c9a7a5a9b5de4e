//! What demotions for quality do to a decision, and what they must leave alone.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use ucdn_core::*;

use crate::world::*;

/// Of one dCDN for everybody. Viewers who are watching leave it too.
fn demoted(name: &str, keeps: f64, is_degraded: bool) -> Demotion {
    Demotion { dcdn: DcdnId::of(name), keeps, stays: keeps, is_degraded }
}

fn steered(mut world: World, of_cohorts: &[(Cohort, Vec<Demotion>)]) -> Running {
    world.services[0].quality = QualityMode::Steer;
    let (mut running, mut steering) =
        (world.start(), QualitySteering::new(CohortMap::new(&world.geo).into()));
    of_cohorts.iter().for_each(|(cohort, demotions)| steering.set(*cohort, demotions.clone()));
    running.controller.set_quality(Arc::new(steering));
    running.advance(0.0);
    running
}

/// `a`, `b`, `c` and `d` without limits, in these tiers.
fn routed(tiers: &[&[&str]]) -> World {
    let mut world =
        ["a", "b", "c", "d"].iter().fold(World::new(), |it, name| it.dcdn(name, [delivery([])]));
    let route =
        RoutePolicy { footprints: Vec::new(), label: String::new(), fallback: None, denies: false };
    world.services[0].routes = vec![route];
    world.tiers = vec![vec![
        tiers.iter().map(|it| it.iter().map(|&name| (name.into(), 1.0)).collect()).collect(),
    ]];
    world
}

fn ranking(tiers: &[&[&str]], demotions: &[Demotion]) -> String {
    let running = steered(routed(tiers), &[(Cohort::WORLD, demotions.to_vec())]);
    let request = Request::http(ip("192.0.2.7"), HOST);
    running.snapshot.preview(&request).unwrap().ranking().concat()
}

#[test]
fn a_poor_dcdn_is_last_in_its_tier_and_a_degraded_one_behind_the_next_that_is_not() {
    let [poor, degraded] = [false, true].map(|it| demoted("a", 0.0, it));
    assert_eq!(ranking(&[&["a", "b"], &["c"], &["d"]], &[poor]), "bacd");
    assert_eq!(ranking(&[&["a", "b"], &["c"], &["d"]], &[degraded]), "bcad");
    assert_eq!(ranking(&[&["a"], &["b"]], &[poor]), "ab");
    assert!(
        ranking(&[&["a"], &["b"], &["c"], &["d"]], &[degraded, demoted("b", 0.0, true)])
            .starts_with('c')
    );
    assert_eq!(ranking(&[&["a"], &[FALLBACK], &["b"]], &[degraded]).chars().next(), Some('a'));
}

#[test]
fn the_fallback_has_the_same_keys_whatever_is_demoted_and_only_keys_of_the_demoted_move() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..150 {
        let mut names = ["a", "b", "c", "d", FALLBACK];
        rng.shuffle(&mut names);
        let tiers = Vec::from_iter(names.chunks(rng.usize(1..4)));
        let usages = [(); 4].map(|()| [0, 0, 90, 100][rng.usize(..4)]);
        let world = || {
            let mut world = routed(&tiers);
            for ((_, documents), usage) in world.dcdns.iter_mut().zip(usages) {
                *documents = World::new()
                    .dcdn("x", [delivery([]), limits([at_usage(usage)], [])])
                    .dcdns
                    .remove(0)
                    .1;
            }
            world
        };
        let mut demotions =
            Vec::from_iter(["a", "b", "c", "d"].map(|it| demoted(it, rng.f64() / 2.0, rng.bool())));
        demotions.retain(|_| rng.bool());
        let (plain, running) =
            (world().start(), steered(world(), &[(Cohort::WORLD, demotions.clone())]));
        for client in clients(300) {
            let request = Request::http(client, HOST);
            let [before, after] =
                [&plain, &running].map(|it| it.snapshot.preview(&request).unwrap());
            assert_eq!(before.reason(), after.reason(), "{tiers:?} {demotions:?}");
            let was_demoted = before
                .dcdn()
                .is_some_and(|name| demotions.iter().any(|it| it.dcdn == DcdnId::of(name)));
            assert!(was_demoted || before.dcdn() == after.dcdn(), "{tiers:?} {demotions:?}");
            assert!(
                after.dcdn().is_none_or(|it| before.ranking().contains(&it)),
                "its limits refuse the key"
            );
            if let Some(on) = before.dcdn() {
                assert!(running.snapshot.preview(&request.current(on)).unwrap().dcdn().is_some());
            }
        }
    }
}

#[test]
fn keys_pass_a_dcdn_that_has_no_headroom_for_the_next_that_has() {
    let world = World::new()
        .dcdn("a", [delivery([])])
        .dcdn("b", [delivery([]), limits([at_usage(75)], [])]);
    let world = world.dcdn("c", [delivery([])]).ranked(2, 1.0);
    let own_share = world.start().share_of("b");
    let running = steered(world, &[(Cohort::WORLD, vec![demoted("a", 0.0, true)])]);
    assert_eq!([running.share_of("a"), running.share_of("b")], [0.0, own_share]);
}

#[test]
fn every_address_in_a_scope_gets_the_same_answer() {
    let geo = "network,country,asn\n198.18.0.0/21,de,1\n198.18.8.0/25,de,2\n198.18.8.128/25,fr,2\n198.18.12.0/22,de,3";
    let germany = Cohort { country: "de".parse().ok(), asn: None };
    let of_cohorts = [
        (germany, vec![demoted("a", 0.3, true)]),
        (Cohort { asn: Some(2), ..germany }, Vec::new()),
        (Cohort { asn: Some(3), ..germany }, vec![demoted("a", 0.0, true)]),
    ];
    let running = steered(routed(&[&["a"], &["b"]]).geo(geo), &of_cohorts);
    for mode in [Mode::Http, Mode::Dns] {
        let decide = |client| {
            let decision = running.snapshot.preview(&Request::new(mode, client, HOST)).unwrap();
            (decision.dcdn().unwrap().to_owned(), decision.scope())
        };
        let all = Vec::from_iter(
            (0..5000)
                .map(|at| IpAddr::from(Ipv4Addr::from(0xc612_0000 + at)))
                .map(|it| (it, decide(it))),
        );
        for (_, (dcdn, scope)) in all.iter().step_by(61) {
            assert!(
                all.iter().all(|(client, (other, _))| !scope.contains(client) || other == dcdn),
                "{scope}"
            );
        }
        let answers = ["198.18.8.1", "198.18.8.129", "198.18.12.1", "64:ff9b::198.18.12.1"]
            .map(|it| decide(ip(it)).0);
        assert_eq!(answers, ["a", "a", "b", "b"]);
    }
}

#[test]
fn a_viewer_moves_only_to_room_that_is_known_and_not_while_it_dwells_or_an_override_holds_it() {
    let start = |limit: Option<(u64, Control)>| {
        let capabilities =
            [delivery([])].into_iter().chain(limit.map(|it| limits([at_usage(it.0)], [])));
        let world = World::new().dcdn("a", [delivery([])]).dcdn("b", capabilities).ranked(2, 1.0);
        let world = world.with(|policy, _| policy.control = limit.unwrap_or_default().1);
        steered(world, &[(Cohort::WORLD, vec![demoted("a", 0.0, true)])])
    };
    let (newcomer, watching) =
        (Request::http(ip("192.0.2.7"), HOST), Request::http(ip("192.0.2.7"), HOST).current("a"));
    let answers = |running: &Running| [newcomer, watching].map(|it| running.answer(&it));
    assert_eq!(answers(&start(None)), ["b", "b"]);
    assert_eq!(answers(&start(Some((0, Control::Predictive)))), ["b", "b"]);
    for without_known_room in [(81, Control::Predictive), (0, Control::Ramp)] {
        let running = start(Some(without_known_room));
        assert_eq!((running.share_of("b"), running.answer(&watching)), (0.0, "a".into()));
    }

    let mut running = start(None);
    let dwelling = Failover { is_dwelling: true, ..Failover::default() };
    assert_eq!(running.snapshot.decide_after(&watching, dwelling).unwrap().dcdn(), Some("a"));
    let tiers = vec![vec![("a".into(), 1.0)]];
    running.order([Action::Prefer { tiers, ramp: Duration::ZERO, moves_viewers: false }]);
    running.advance(0.0);
    assert_eq!(answers(&running), ["a", "a"]);
}
