//! Requests that come unevenly, as from a router that stalls or asks in batches.

use ucdn_core::Request;

use crate::load::*;
use crate::world::*;

/// Offered 3,000 requests a second, of which 800 fill the soft limit and 1,000 the hard one.
fn shedding() -> Running {
    let mut running = learned(&one_limit());
    drive(&mut running, 3000, 20, true);
    running
}

/// One tick. Returns how many are admitted.
fn offer(running: &mut Running, count: u32, rng: &mut fastrand::Rng) -> usize {
    let requests = (0..count).map(|_| Request::http(rng.u32(..).to_be_bytes().into(), HOST));
    let admitted = requests.filter(|it| running.snapshot.decide(it).unwrap().dcdn().is_some());
    let admitted = admitted.count();
    running.advance(0.1);
    admitted
}

#[test]
fn the_backlog_of_a_stall_gets_no_more_than_it_would_have_got() {
    for silent_ticks in [1, 4, 8] {
        let (mut running, mut rng) = (shedding(), fastrand::Rng::with_seed(1));
        (0..silent_ticks).for_each(|_| running.advance(0.1));
        let admitted = offer(&mut running, 300 * (silent_ticks + 1), &mut rng);
        let each_tick = admitted / (silent_ticks as usize + 1);
        assert!((60..100).contains(&each_tick), "{silent_ticks}: {each_tick}");
    }
}

#[test]
fn batches_at_any_interval_fill_the_limit_and_do_not_pass_it() {
    for ticks in [2, 5, 10] {
        let (mut running, mut rng) = (shedding(), fastrand::Rng::with_seed(1));
        let second = |_| {
            let counts = (1..=10).map(|tick| if tick % ticks == 0 { 300 * ticks } else { 0 });
            let usage =
                0.1 * counts.map(|it| offer(&mut running, it, &mut rng) as f64).sum::<f64>();
            running.report("a", "m", usage);
            Second { usage, parts: Vec::new() }
        };
        let seconds = Vec::from_iter((0..20).map(second));
        let mean = seconds[10..].iter().map(|it| it.usage).sum::<f64>() / 10.0;
        assert!(peak(&seconds) < 100.0 && mean > 72.0, "{ticks}: {seconds:.0?}");
    }
}

#[test]
fn a_successor_does_not_keep_the_share_of_one_thin_tick() {
    let (mut old, mut rng) = (shedding(), fastrand::Rng::with_seed(1));
    offer(&mut old, 40, &mut rng);
    assert!(old.share_of("a") > 0.5);
    let (learned, pace) = old.controller.hand_over();
    let mut new = one_limit().start_at(old.now);
    new.controller.take_over(learned, &pace, new.now);
    new.report("a", "m", 80.0);
    let admitted = drive(&mut new, 3000, 1, false);
    assert!((650.0..1000.0).contains(&admitted), "{admitted}");
}
