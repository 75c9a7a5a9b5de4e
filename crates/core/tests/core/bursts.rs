//! What may come between two ticks: newcomers, and viewers who return from the fallback.

use std::time::Duration;

use ucdn_core::{Control, Hint, Request};

use crate::load::one_limit;
use crate::world::*;

/// Room for 1,000 viewers, by a true hint.
fn hinted(control: Control) -> Running {
    let hint = Hint { limit_type: "egress".into(), cost: 0.1, duration: Duration::from_secs(600) };
    let mut running =
        one_limit().with(|it, _| (it.hints, it.control) = (vec![hint], control)).start();
    running.report("a", "m", 0.0);
    running
}

fn admitted<'a>(running: &Running, requests: impl Iterator<Item = Request<'a>>) -> usize {
    requests.filter(|it| running.snapshot.decide(it).unwrap().dcdn().is_some()).count()
}

fn newcomers(count: u32) -> impl Iterator<Item = Request<'static>> {
    clients(count).map(|client| Request::http(client, HOST))
}

#[test]
fn a_burst_from_many_threads_stops_under_the_hard_limit_but_not_under_the_ramp() {
    for (control, expected) in [(Control::Predictive, 600..1000), (Control::Ramp, 20_000..20_001)] {
        let running = hinted(control);
        let snapshot = &running.snapshot;
        let play = || newcomers(5000).filter(|it| snapshot.decide(it).unwrap().dcdn().is_some());
        let all: usize = std::thread::scope(|scope| {
            [(); 4]
                .map(|()| scope.spawn(|| play().count()))
                .map(|it| it.join().unwrap())
                .iter()
                .sum()
        });
        assert!(expected.contains(&all), "{control}: {all}");
    }
}

#[test]
fn a_snapshot_that_is_kept_gains_nothing_and_a_preview_spends_nothing() {
    let mut running = hinted(Control::Predictive);
    assert_eq!([running.share_of("a"), running.share_of("a")], [1.0; 2]);
    let old = running.snapshot.clone();
    running.advance(0.1);
    let first = admitted(&running, newcomers(5000));
    running.snapshot = old;
    assert!(first > 600 && admitted(&running, newcomers(5000)) <= 1, "{first}");
}

#[test]
fn only_viewers_who_ask_for_it_leave_the_fallback_and_then_by_degrees() {
    let running = hinted(Control::Predictive);
    let waiting = |count| newcomers(count).map(|it| it.current("fallback"));
    assert_eq!(admitted(&running, waiting(300)), 0);
    let first = admitted(&running, waiting(300).map(|it| it.may_return(true)));
    let rest = admitted(&running, waiting(20_000).map(|it| it.may_return(true)));
    assert!((70..130).contains(&first) && first + rest < 800, "{first}, {rest}");
    assert!(admitted(&running, newcomers(50)) == 50, "some room is kept for newcomers");
}
