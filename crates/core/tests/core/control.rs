//! From readings to shares.

use std::time::Duration;

use serde_json::json;
use ucdn_core::{Control, FleetLink, FleetUpdate, OnUnknownUsage, ReadingError, Request, Validity};

use crate::load::*;
use crate::world::*;

#[test]
fn the_examples_of_rfc_9808_ramp_from_soft_to_hard() {
    let metrics = json!([
        {"name": "egress_5m", "time-granularity": 300, "data-percentile": 50, "latency": 1500},
        {"name": "requests_5m"},
    ]);
    let telemetry = json!({"sources": [{"id": "s", "type": "generic", "metrics": metrics}]});
    let mut limit = measured("egress", "egress_5m");
    (limit["maximum-soft"], limit["maximum-hard"]) =
        (json!(25_000_000_000u64), json!(50_000_000_000u64));
    let here = || [cidr("198.18.0.0/15")];
    for control in [Control::Ramp, Control::Predictive] {
        let world = World::new().dcdn(
            "a",
            [
                capability("FCI.Telemetry", telemetry.clone(), here()),
                limits([limit.clone()], here()),
            ],
        );
        let mut running = world.with(|policy, _| policy.control = control).start();
        assert_eq!(running.route("198.18.0.1"), "usage-unknown");
        for (usage, share) in [(25e9, 1.0), (30e9, 0.8), (37.5e9, 0.5), (50e9, 0.0)] {
            running.report("a", "egress_5m", usage);
            assert!((running.share_of("a") - share).abs() < 0.012, "{usage}");
        }
        assert_eq!(running.route("198.18.0.1"), "hard-limit");
    }
}

#[test]
fn every_limit_applies_and_the_tightest_binds() {
    let world = World::new().dcdn(
        "a",
        [
            limits([measured("egress", "wide")], []),
            limits(
                [measured("sessions", "narrow"), measured("widgets", "odd")],
                [cidr("198.18.0.0/15")],
            ),
        ],
    );
    let mut running = world.start();
    for (metric, usage) in [("wide", 95.0), ("narrow", 10.0), ("odd", 85.0)] {
        running.report("a", metric, usage);
    }
    assert!((running.share_of("a") - 0.25).abs() < 0.012);
    assert_eq!([0, 1, 2].map(|at| running.limit(at).binding), [true, false, false]);
    running.report("a", "odd", 100.0);
    assert_eq!(running.route("198.18.0.1"), "hard-limit");
}

#[test]
fn what_is_no_reading_neither_counts_nor_refreshes_the_age() {
    let mut running = one_limit().start();
    let sampled_at = running.now;
    running.try_report("a", "m", 95.0, Some(sampled_at)).unwrap();
    for _ in 0..6 {
        running.advance(1.0);
        for value in [f64::NAN, f64::INFINITY, -1.0] {
            assert_eq!(running.try_report("a", "m", value, None), Err(ReadingError::NotAQuantity));
        }
        assert_eq!(running.try_report("a", "m", 1.0, Some(sampled_at)), Err(ReadingError::Frozen));
        assert_eq!(
            running.try_report("a", "m", 1.0, Some(sampled_at * 2)),
            Err(ReadingError::FromTheFuture)
        );
    }
    assert_eq!((running.limit(0).reading, running.limit(0).enforced), (Some(95.0), false));
    assert_eq!(running.route("192.0.2.7"), "usage-unknown");
}

#[test]
fn an_older_sample_does_not_replace_one_that_came_without_a_timestamp() {
    let mut running = one_limit().start();
    let earlier = Some(running.now - Duration::from_secs(3));
    running.try_report("a", "m", 100.0, None).unwrap();
    assert_eq!(running.try_report("a", "m", 1.0, earlier), Err(ReadingError::Frozen));
    running.advance(1.0);
    assert_eq!(running.route("192.0.2.7"), "hard-limit");
    running.advance(10.0);
    assert_eq!(running.try_report("a", "m", 1.0, earlier), Ok(()));
}

#[test]
fn age_follows_the_sample_time() {
    let mut running = one_limit().start();
    running.try_report("a", "m", 10.0, Some(running.now - Duration::from_secs(3600))).unwrap();
    assert_eq!(
        (running.limit(0).age, &*running.route("192.0.2.7")),
        (Some(3600.0), "usage-unknown")
    );
}

#[test]
fn usage_is_a_fresh_reading_else_the_inline_value_else_unknown() {
    let mut limit = measured("egress", "m");
    limit["current"] = json!(100);
    let mut running = World::new().dcdn("a", [limits([limit], [])]).start();
    assert_eq!(running.route("192.0.2.7"), "hard-limit");
    running.report("a", "m", 10.0);
    assert_eq!(running.route("192.0.2.7"), "a");
    running.advance(6.0);
    assert_eq!(running.route("192.0.2.7"), "hard-limit");

    assert_eq!(
        one_limit()
            .with(|it, _| it.on_unknown_usage = OnUnknownUsage::Open)
            .start()
            .route("192.0.2.7"),
        "a"
    );
    let unreadable = World::new().dcdn("a", [limits([json!({"limit-type": "egress"})], [])]);
    assert_eq!(
        unreadable
            .with(|it, _| it.on_unknown_usage = OnUnknownUsage::Open)
            .start()
            .route("192.0.2.7"),
        "usage-unknown"
    );
}

#[test]
fn a_requests_limit_without_a_source_is_metered_by_our_own_count() {
    let limit = json!({"limit-type": "requests", "maximum-soft": 800, "maximum-hard": 1000});
    for (control, expected) in [(Control::Predictive, 740.0..860.0), (Control::Ramp, 900.0..1040.0)]
    {
        let mut running = World::new()
            .dcdn("a", [limits([limit.clone()], [])])
            .with(|it, _| it.control = control)
            .start();
        assert_eq!(drive(&mut running, 500, 5, false), 500.0);
        let admitted = drive(&mut running, 5000, 10, false);
        assert!(expected.contains(&admitted), "{control}: {admitted}");
    }
}

#[test]
fn an_expired_or_drained_dcdn_gets_nothing_and_returns_gradually() {
    let mut running = World::new().dcdn("a", [delivery([])]).start();
    running.controller.set_validity("a", Validity::Until(running.now + Duration::from_secs(5)));
    running.advance(4.9);
    assert_eq!(running.route("192.0.2.7"), "a");
    running.advance(0.1);
    assert_eq!(running.route("192.0.2.7"), "expired");
    running.order([ucdn_core::Action::Drain("a".into())]);
    running.controller.set_validity("a", Validity::Indefinite);
    running.advance(60.0);
    assert_eq!(running.route("192.0.2.7"), "drained");

    running.order([]);
    let shares = [0.0, 1.0, 1.0].map(|wait| {
        running.advance(wait);
        (running.share_of("a") * 10.0).round()
    });
    assert_eq!(shares, [0.0, 5.0, 10.0]);
}

#[test]
fn nothing_is_shed_while_the_rate_fits_and_the_setpoint_holds_when_it_does_not() {
    for (in_band, expected) in [(0.0, 740.0..860.0), (0.5, 840.0..950.0)] {
        let mut running = learned(&one_limit().with(|policy, _| policy.setpoint_in_band = in_band));
        drive(&mut running, 600, 20, true);
        assert_eq!(drive(&mut running, 600, 1, true), 600.0);
        let admitted = drive(&mut running, 6000, 30, true);
        assert!(expected.contains(&admitted), "{admitted}");
    }
}

#[test]
fn a_long_quiet_spell_locks_nothing_out() {
    let mut running = learned(&one_limit());
    for quiet_rate in [0, 10] {
        drive(&mut running, quiet_rate, 900, true);
        assert_eq!(drive(&mut running, 500, 10, true), 500.0, "after {quiet_rate} a second");
    }
}

#[test]
fn a_reading_at_the_hard_limit_stops_everything_whatever_the_forecast() {
    let mut running = learned(&one_limit());
    running.report("a", "m", 100.0);
    assert_eq!(running.share_of("a"), 0.0);
}

#[test]
fn when_readings_stop_the_rate_does_not_rise() {
    let mut running = learned(&one_limit());
    drive(&mut running, 300, 3, false);
    let admitted = drive(&mut running, 700, 1, false);
    assert!((200.0..400.0).contains(&admitted), "{admitted}");
    assert_eq!(drive(&mut running, 700, 3, false), 0.0);
}

#[test]
fn what_is_learned_survives_new_values_a_new_order_a_new_name_and_a_restart() {
    let mut running = learned(&one_limit());
    let mut changed = measured("egress", "m");
    (changed["id"], changed["maximum-hard"]) = (json!("renamed"), json!(200));
    let next = World::new().dcdn("a", [limits([at_usage(0), changed], [])]);
    running.install(&next);
    running.advance(0.1);
    assert!(running.limit(1).forecast.is_some());

    let mut restarted = next.start();
    restarted.now = running.now;
    restarted.controller.restore(&mut running.stored(), restarted.now);
    restarted.report("a", "m", 30.0);
    assert!(restarted.limit(1).forecast.is_some());
}

#[test]
fn a_joining_router_waits_for_the_fleets_model_and_takes_the_others_to_have_carried_on() {
    let mut peer = learned(&one_limit());
    let mut joining = one_limit().start();
    joining.now = peer.now + Duration::from_secs(5);
    joining.controller.update_fleet(FleetUpdate::joining(3));
    joining.report("a", "m", 30.0);
    assert_eq!(joining.route("192.0.2.7"), "usage-unknown");

    let mut joining = one_limit().start();
    joining.now = peer.now + Duration::from_secs(5);
    joining.advance(0.1);
    joining.controller.update_fleet(FleetUpdate::joining(3));
    joining.controller.restore(&mut peer.controller.learned(), joining.now);
    joining.advance(0.01);
    joining.report("a", "m", 30.0);
    let forecast = joining.limit(0).forecast.unwrap();
    assert!((27.0..33.0).contains(&forecast), "{forecast}");
}

#[test]
fn a_router_that_cannot_reach_its_fleet_does_not_wait_for_it() {
    let mut running = one_limit().start();
    running.controller.update_fleet(FleetUpdate::joining(3));
    running.controller.update_fleet(FleetLink::new(3).lost());
    running.report("a", "m", 30.0);
    assert_eq!(running.route("192.0.2.7"), "a");
}

#[test]
fn usage_counts_neither_a_shared_metric_nor_a_nested_footprint_twice() {
    let mut running = World::new()
        .dcdn(
            "a",
            [
                limits(
                    [measured("egress", "north"), measured("egress", "north")],
                    [cidr("192.0.2.0/24")],
                ),
                limits(
                    [measured("egress", "city"), measured("sessions", "viewers")],
                    [cidr("192.0.2.0/25")],
                ),
                limits([measured("egress", "south")], [cidr("198.51.100.0/24")]),
            ],
        )
        .start();
    for (metric, value) in [("north", 50.0), ("city", 51.0), ("south", 20.0)] {
        running.report("a", metric, value);
    }
    let usage = running
        .controller
        .view(running.now)
        .usage()
        .into_iter()
        .map(|it| (it.metric.unwrap().metric, it.value));
    assert_eq!(
        usage.collect::<Vec<_>>(),
        [("north".into(), Some(50.0)), ("south".into(), Some(20.0)), ("viewers".into(), None)]
    );
}

#[test]
fn no_decision_goes_uncounted_across_threads_and_tables() {
    let world = World::new().dcdn("a", [delivery([])]);
    let mut running = world.start();
    let old = std::mem::replace(&mut running.snapshot, running.controller.tick(running.now));
    running.install(&world);
    running.advance(0.1);
    std::thread::scope(|scope| {
        for snapshot in [&old, &running.snapshot].repeat(6) {
            scope.spawn(|| {
                clients(10_000).for_each(|it| _ = snapshot.decide(&Request::http(it, HOST)))
            });
        }
    });
    running.advance(0.1);
    assert_eq!(running.controller.view(running.now).describe()[0].delegated, 120_000);
}
