//! Sources that freeze, go wild or fall silent.

use std::time::Duration;

use ucdn_core::{Control, OnUnknownUsage, Request};

use crate::load::*;
use crate::world::*;

fn quiet() -> [Clients; 1] {
    [Clients::new(300, 0.1)]
}

/// Three times the hard limit.
fn crowd() -> [Clients; 1] {
    [Clients::new(3000, 0.1)]
}

/// Starts over with all that would have been stored.
fn restart(running: &mut Running, world: &World) -> Running {
    let mut restarted = world.start_at(running.now);
    restarted.controller.restore(&mut running.stored(), running.now);
    restarted
}

#[test]
fn a_value_that_never_moves_never_makes_admissions_look_free() {
    for value in [0.0, 30.0, 90.0] {
        let mut running = one_limit().start();
        running.report("a", "m", value);
        let seconds = play(&mut running, &crowd(), 60, |_| Some(value));
        assert!(peak(&seconds[1..]) < 10.0, "{value}: {}", peak(&seconds[1..]));
        assert!(
            running.limit(0).suspect.is_some_and(|it| it.contains("has not changed")),
            "{value}"
        );
        assert_eq!(running.limit(0).admission_cost, None);
    }
}

#[test]
fn a_reading_just_after_the_first_admissions_does_not_make_them_look_free() {
    for value in [0.0, 30.0] {
        let mut running = one_limit().start();
        for _ in 0..3 {
            running.report("a", "m", value);
            running.advance(1.0);
        }
        clients(50).for_each(|it| _ = running.snapshot.decide(&Request::http(it, HOST)));
        running.now += Duration::from_millis(80);
        running.report("a", "m", value);
        let seconds = play(&mut running, &crowd(), 60, |_| Some(value));
        assert!(peak(&seconds[1..]) < 10.0, "{value}: {}", peak(&seconds[1..]));
        assert!(running.limit(0).suspect.is_some(), "{value}");
    }
}

#[test]
fn a_stuck_source_is_suspect_and_the_limit_runs_on_its_last_trusted_model() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (level, scatter) in [(30.0, 0.0), (0.0, 0.0), (30.0, 1.0)] {
        let mut stuck = |_| Some(level + scatter * rng.f64());
        let mut running = learned(&one_limit());
        play(&mut running, &quiet(), 20, &mut stuck);
        play(&mut running, &[Clients::new(600, 0.1)], 1, &mut stuck);
        let seconds = play(&mut running, &crowd(), 120, &mut stuck);
        assert!(peak(&seconds) < 100.0 && settled(&seconds) > 40.0, "{level}: {seconds:.0?}");
        assert!(running.limit(0).suspect.is_some(), "{level}");

        let mut running = restart(&mut running, &one_limit());
        let seconds = play(&mut running, &crowd(), 30, &mut stuck);
        assert!(peak(&seconds[2..]) < 100.0 && running.limit(0).suspect.is_some(), "{level}");

        let seconds = play(&mut running, &crowd(), 40, Some);
        assert!(peak(&seconds) < 100.0 && settled(&seconds) > 72.0, "{level}: {seconds:.0?}");
        assert_eq!(running.limit(0).suspect, None);
    }
}

#[test]
fn a_cost_that_really_falls_is_believed_once_readings_follow_a_probe() {
    let mut running = learned(&one_limit());
    play(&mut running, &crowd(), 20, Some);
    let seconds = play(&mut running, &[Clients::new(3000, 0.04)], 60, Some);
    assert!(peak(&seconds) < 100.0 && settled(&seconds) > 72.0, "{seconds:.0?}");
    assert_eq!(running.limit(0).suspect, None);
}

#[test]
fn no_wild_reading_does_lasting_harm_nor_outlives_a_restart() {
    for (wild, times) in [(1e9, 1), (1e9, 3), (99.0, 1), (0.0, 1), (1.0, 2)] {
        let mut running = learned(&one_limit());
        let mut next = wild;
        play(&mut running, &quiet(), times, |_| Some(std::mem::replace(&mut next, wild * 1.01)));
        let restarted = restart(&mut running, &one_limit());
        for mut running in [running, restarted] {
            let seconds = play(&mut running, &[Clients::new(600, 0.1)], 20, Some);
            assert!(part(&seconds[12..], 0) > 0.98, "{times} of {wild}: {seconds:.0?}");
            let seconds = play(&mut running, &[Clients::new(2000, 0.1)], 20, Some);
            assert!(peak(&seconds) < 100.0 && settled(&seconds) > 72.0, "{wild}: {seconds:.0?}");
        }
    }
}

#[test]
fn hold_carries_on_at_the_last_confirmed_rate_and_never_above_it() {
    for control in [Control::Predictive, Control::Ramp] {
        let world = one_limit()
            .with(|it, _| (it.on_unknown_usage, it.control) = (OnUnknownUsage::Hold, control));
        let mut running = world.start();
        assert_eq!(running.route("192.0.2.7"), "usage-unknown", "nothing is confirmed yet");
        play(&mut running, &quiet(), 30, Some);
        let seconds = play(&mut running, &quiet(), 60, |_| None);
        assert!(part(&seconds, 0) > 0.97, "{control}");
        assert!(running.limit(0).warning.unwrap().contains("holds the last confirmed rate"));

        let restarted = restart(&mut running, &world);
        for mut running in [running, restarted] {
            let seconds = play(&mut running, &crowd(), 60, |_| None);
            let rate = part(&seconds[1..], 0) * 3000.0;
            assert!((280.0..306.0).contains(&rate), "{control}: {rate}");
            assert_eq!(running.limit(0).reason.unwrap().as_str(), "usage-unknown");
        }
    }
}

#[test]
fn a_reading_at_the_hard_limit_confirms_no_rate() {
    let mut running =
        learned(&one_limit().with(|it, _| it.on_unknown_usage = OnUnknownUsage::Hold));
    play(&mut running, &quiet(), 1, |_| Some(100.0));
    assert_eq!(peak(&play(&mut running, &quiet(), 30, |_| None)), 0.0);
}

#[test]
fn a_source_that_has_never_answered_is_named_in_a_warning() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut running = one_limit().start();
    running.report("a", "m", 30.5);
    play(&mut running, &quiet(), 30, |_| Some(30.0 + rng.f64()));
    assert!(running.limit(0).warning.unwrap().contains("no reading has moved"));
}
