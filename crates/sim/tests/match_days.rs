//! Match days that the families of random worlds lack.

mod sweeps;

use std::path::Path;

use ucdn_sim::{Control, Outcome, Scenario, run};

sweeps::sweeps! {
    sampled: [
        a_second_crowd_that_fits_is_admitted_like_the_first,
        a_hint_shows_a_crowd_that_builds_for_an_hour_and_a_half,
    ],
    only_long: [
        a_step_in_requests_that_never_play_does_not_hide_a_later_crowd,
        a_crowd_that_spills_onto_an_idle_dcdn_is_held,
    ],
}

fn audience(name: &str, points: &str, more: &str) -> String {
    format!(
        "[[service]]\nname = '{name}'\ndemand = {{ points = {points}, noise = 0.03 }}\n{more}\n"
    )
}

fn day(rate: u32) -> String {
    audience("video", &format!("[[0, {rate}]]"), "audience.session = '10m'")
}

/// Viewers of 8 Mbit/s who all stay equally long.
fn crowd(name: &str, points: &str, stay: &str, is_hinted: bool) -> String {
    let hint = format!("hint.egress = {{ cost = 8e6, duration = '{stay}' }}");
    let hint = if is_hinted { &hint } else { "" };
    let audience_keys = format!("audience = {{ session = '{stay}', session-shape = 'fixed' }}");
    audience(name, points, &format!("cost.egress = 8e6\n{audience_keys}\n{hint}"))
}

fn rush(from: u32, seconds: u32, rate: f64) -> String {
    let until = from + seconds;
    format!("[[{from}, 0], [{from}, {rate}], [{until}, {rate}], [{until}, 0]]")
}

fn dcdn(priority: u32, latency: u32) -> String {
    format!(
        "[[dcdn]]\nname = 'd{priority}'\npriority = {priority}\n[[dcdn.limit]]\ntype = 'egress'\n\
         hard = 60e9\nsoft = 48e9\ncost = 5e6\nlatency = {latency}\nnoise = 0.02\n"
    )
}

#[track_caller]
fn held(duration: &str, parts: &[String], seeds: usize) -> Vec<Outcome> {
    let text = format!("duration = '{duration}'\n{}", parts.concat());
    let scenario = Scenario::parse(&text, Path::new("")).unwrap();
    let seeds = (1..=4).take(seeds);
    let runs =
        Vec::from_iter(seeds.map(|it| run(&scenario, Control::Predictive, it, |_| ()).unwrap()));
    let peaks = Vec::from_iter(runs.iter().map(|it| it.peak_over_hard));
    assert!(peaks.iter().all(|peak| (0.5..=1.0).contains(peak)), "{peaks:?}");
    runs
}

fn a_second_crowd_that_fits_is_admitted_like_the_first(seeds: usize) {
    for (stay, second, duration) in [("48m", 12_780, "4h"), ("2h", 17_700, "330m")] {
        let [first, second] =
            [9000, second].map(|from| crowd("live", &rush(from, 600, 6.25), stay, true));
        for outcome in held(duration, &[day(2), first, second, dcdn(1, 300)], seeds) {
            let it = &outcome.audiences[2];
            assert!(it.delegated as f64 >= 0.95 * it.viewers as f64, "{stay}: {it:?}");
        }
    }
}

fn a_hint_shows_a_crowd_that_builds_for_an_hour_and_a_half(seeds: usize) {
    let slow = crowd("video", "[[7200, 0], [12600, 6], [13200, 0]]", "150m", true);
    held("5h", &[day(5), slow, dcdn(1, 300)], seeds);
}

fn a_step_in_requests_that_never_play_does_not_hide_a_later_crowd(seeds: usize) {
    let bots =
        audience("video", "[[3600, 0], [3600, 35]]", "cost.egress = 0\naudience.session = 600");
    let crowd = crowd("video", &rush(9000, 900, 25.0), "2h", false);
    held("4h", &[day(5), bots, crowd, dcdn(1, 120)], seeds);
}

fn a_crowd_that_spills_onto_an_idle_dcdn_is_held(seeds: usize) {
    let crowd = crowd("video", &rush(9000, 900, 45.0), "2h", false);
    held("4h", &[day(5), crowd, dcdn(1, 120), dcdn(2, 120)], seeds);
}
