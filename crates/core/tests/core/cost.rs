//! What weights for cost do to a decision, and what comes before them.

use std::collections::VecDeque;
use std::sync::Arc;

use ucdn_core::*;

use crate::world::*;

fn three() -> World {
    ["a", "b", "c"].iter().fold(World::new(), |it, name| it.dcdn(name, [delivery([])]))
}

/// The groups of the test's clients, with the weight that `weight` gives each member. One with 0 is left out.
fn steer(running: &mut Running, weight: impl Fn(&GroupMember) -> f64) -> Vec<ClientGroup> {
    clients(1000).for_each(|it| _ = running.snapshot.decide(&Request::http(it, HOST)));
    let mut groups =
        Vec::from_iter(running.snapshot.recent_groups(|_| true).into_iter().map(|it| it.0));
    groups.iter_mut().flat_map(|it| &mut it.members).for_each(|it| it.weight = weight(it));
    groups.iter_mut().for_each(|group| group.members.retain(|it| it.weight > 0.0));
    running.controller.set_cost_weights(&groups);
    running.advance(0.0);
    groups
}

fn favouring(name: &str, mut world: World) -> Running {
    world.services[0].steers_by_cost = true;
    let mut running = world.start();
    steer(&mut running, |it| if it.dcdn == name { 18.0 } else { 1.0 });
    running
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 0.03, "{found} is not {expected}");
}

#[test]
fn newcomers_follow_the_weights_and_viewers_stay_where_they_are() {
    let running = favouring("a", three());
    assert_near(running.share_of("a"), 0.9);
    assert_near(running.share_of("b"), 0.05);
    assert!(running.snapshot.keeps_every_viewer());
    for (client, on) in clients(600).zip(["a", "b", "c"].iter().cycle()) {
        let request = Request::http(client, HOST);
        assert_eq!(running.snapshot.preview(&request.current(on)).unwrap().dcdn(), Some(*on));
        let decision = running.snapshot.preview(&request).unwrap();
        assert_eq!(decision.ranking().first().copied(), decision.dcdn());
    }
}

#[test]
fn a_dcdn_that_takes_no_part_keeps_its_keys_whoever_is_drained() {
    let mut world = three().ranked(1, 8.0);
    world.services[0].steers_by_cost = true;
    let (mut configured, mut steered) = (world.start(), world.start());
    steer(&mut steered, |it| if it.dcdn == "a" { 19.0 } else { f64::from(it.dcdn == "b") });
    let of_b = steered.share_of("b") / (1.0 - steered.share_of("c"));
    assert_near(of_b, 0.05);
    for drained in [None, Some("a")] {
        let on_c = [&mut configured, &mut steered].map(|running| {
            running.order(drained.map(|it| Action::Drain(it.into())));
            running.advance(0.0);
            Vec::from_iter(
                clients(1000)
                    .filter(|&it| running.answer(&Request::http(it, HOST)).starts_with('c')),
            )
        });
        assert!(on_c[0] == on_c[1] && on_c[0].len() > 700);
    }
}

#[test]
fn no_weight_lifts_a_dcdn_out_of_its_tier_or_touches_a_service_that_does_not_steer() {
    assert_eq!(favouring("c", three().ranked(2, 1.0)).share_of("c"), 0.0);
    let mut running = three().start();
    let before = running.share_of("a");
    let groups = steer(&mut running, |it| if it.dcdn == "a" { 18.0 } else { 1.0 });
    assert!(!groups[0].is_steered);
    assert_eq!(running.share_of("a"), before);
}

#[test]
fn an_override_a_drain_and_quality_each_decide_as_they_would_without_cost() {
    let split = Action::Prefer {
        tiers: vec![vec![("a".into(), 1.0), ("b".into(), 1.0)]],
        ramp: Default::default(),
        moves_viewers: false,
    };
    let mut running = favouring("a", three());
    running.order([split]);
    running.advance(0.0);
    assert_near(running.share_of("a"), 0.5);
    running.order([Action::Drain("a".into())]);
    running.advance(0.0);
    assert_eq!(running.share_of("a"), 0.0);

    let mut world = three();
    world.services[0].quality = QualityMode::Steer;
    let mut steering = QualitySteering::new(CohortMap::new(&[]).into());
    let poor = Demotion { dcdn: DcdnId::of("a"), keeps: 0.2, stays: 1.0, is_degraded: false };
    steering.set(Cohort::WORLD, vec![poor]);
    let shares = [world.start(), favouring("a", world)].map(|mut running| {
        running.controller.set_quality(Arc::new(steering.clone()));
        running.advance(0.0);
        ["a", "b", "c"].map(|it| running.share_of(it))
    });
    assert_eq!(shares[0], shares[1]);
}

#[test]
fn a_dcdn_at_its_setpoint_keeps_its_own_keys_and_takes_no_others() {
    let share_at = |usage| {
        let world = World::new().dcdn("a", [delivery([]), limits([at_usage(usage)], [])]);
        favouring("a", world.dcdn("b", [delivery([])])).share_of("a")
    };
    assert_near(share_at(70), 18.0 / 19.0);
    assert_near(share_at(80), 0.5);
}

#[test]
fn price_regions_and_coverage_make_groups_with_weights_of_their_own() {
    let footprints = vec![
        PlainValues { blocks: vec!["198.18.0.0/23".parse().unwrap()], ..Default::default() }
            .union(),
    ];
    let mut world = three()
        .with(|it, _| it.price_regions = vec![PriceRegion { name: "near".into(), footprints }])
        .dcdn("isp", [delivery([cidr("198.18.3.0/24")])]);
    world.services[0].steers_by_cost = true;
    let mut running = world.start();
    let groups = steer(&mut running, |it| if it.region.is_some() { 1e6 } else { 1.0 });
    let mut sizes = Vec::from_iter(groups.iter().map(|it| it.members.len()));
    sizes.sort_unstable();
    assert_eq!(sizes, [3, 3, 4]);
    let on_c = |skipped| {
        let all = clients(768).skip(skipped).take(256);
        all.filter(|&it| running.answer(&Request::http(it, HOST)).starts_with('c')).count()
    };
    assert!(on_c(0) == 256 && (60..110).contains(&on_c(512)), "{}, {}", on_c(0), on_c(512));

    // The ids outlast the tables, and the order of the configuration.
    world.dcdns.reverse();
    world.preferred.reverse();
    running.install(&world);
    running.advance(0.0);
    assert!(running.route("198.18.0.9").starts_with('c'));
    assert_eq!(steer(&mut running, |it| if it.region.is_some() { 1e6 } else { 1.0 }), groups);
}

/// Viewers who stay a minute ask for up to 180, and the favoured dCDN's readings are 10 s late.
#[test]
fn a_crowd_does_not_take_a_favoured_dcdn_past_its_limit_or_anybody_to_the_fallback() {
    let source = measured("egress", "m");
    let described = serde_json::json!({"sources": [{"id": "s", "type": "generic",
        "metrics": [{"name": "m", "time-granularity": 1, "latency": 10}]}]});
    let hint = Hint {
        limit_type: "egress".into(),
        cost: 0.01,
        duration: std::time::Duration::from_secs(60),
    };
    let mut world = World::new()
        .dcdn("a", [delivery([]), limits([source], []), capability("FCI.Telemetry", described, [])])
        .with(|it, _| it.hints = vec![hint])
        .dcdn("b", [delivery([])])
        .ranked(1, 4.0);
    world.services[0].steers_by_cost = true;
    let mut running = world.start();
    steer(&mut running, |it| if it.dcdn == "a" { 50.0 } else { 1.0 });
    let (mut rng, mut peak) = (fastrand::Rng::with_seed(1), 0.0f64);
    let (mut admitted, mut usages) = (VecDeque::from([0.0; 60]), VecDeque::from([0.0; 10]));
    for second in 0..600 {
        running.report("a", "m", usages.pop_front().unwrap() * (0.99 + 0.02 * rng.f64()));
        let mut on_a = 0.0;
        for _ in 0..10 {
            for _ in 0..if second < 200 { 5 } else { 30 } {
                let request = Request::http(rng.u32(..).to_be_bytes().into(), HOST);
                on_a +=
                    f64::from(running.snapshot.decide(&request).unwrap().dcdn().unwrap() == "a");
            }
            running.advance(0.1);
        }
        admitted.pop_front();
        admitted.push_back(on_a);
        usages.push_back(0.01 * admitted.iter().sum::<f64>());
        peak = peak.max(usages[9]);
    }
    let mean = usages.iter().sum::<f64>() / 10.0;
    assert!(peak < 100.0 && mean > 60.0, "peak {peak}, mean {mean}");
}
