//! The shipped scenarios, with the same default settings for all. The long form has five seeds.

mod sweeps;

use std::ops::Range;
use std::path::Path;

use ucdn_sim::{Control, Outcome, Point, Scenario, run};

const HOUR: usize = 3600;

sweeps::sweeps! {
    sampled: [
        evening_peak_with_the_rfcs_lag,
        kick_off_with_the_rfcs_lag,
        cold_start_with_a_low_hint,
        a_base_load_that_is_not_ours,
        a_demand_curve_from_csv,
        a_match_after_a_day_of_short_visits,
        a_burst_between_two_ticks,
        a_jump_on_an_overloaded_router,
        players_on_the_fallback_return_as_room_shows,
        viewers_who_must_move_go_to_a_dcdn_that_has_room,
        players_who_fail_over_are_shed_in_one_round,
        a_halved_limit_stops_admissions_at_once_and_is_not_passed_again,
        lost_telemetry_causes_neither_an_excursion_nor_a_surge_on_its_return,
    ],
    only_long: [
        three_dcdns_with_nested_limits,
        dns_with_skewed_resolvers,
        dns_with_many_names,
        many_requests_that_never_play,
        some_requests_that_never_play,
        half_a_million_steered_viewers,
        hints_hold_for_more_services_than_are_counted_apart,
        evening_peak_with_a_minutes_lag,
        kick_off_with_a_minutes_lag,
        kick_off_of_short_requests,
        kick_off_of_fixed_sessions,
        bitrate_drift,
        cold_start_with_a_high_hint,
        eight_routers_that_do_not_talk,
        a_slow_measure_neither_locks_out_nor_runs_away,
        a_restart_under_steady_load_does_not_make_admissions_look_free,
        overlapping_windows_do_not_make_it_overconfident,
        sessions_of_a_shape_that_it_has_no_model_for,
        telemetry_that_is_three_minutes_later_than_it_says,
        an_hour_of_lag,
        a_fleet_of_200_keeps_one_budget,
        seconds_of_lag_at_a_million_requests_a_second,
    ],
}

/// A shipped scenario, with some text replaced.
fn scenario(name: &str, replacements: &[(&str, &str)]) -> Scenario {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../config/scenarios");
    let text = std::fs::read_to_string(folder.join(format!("{name}.toml"))).unwrap();
    let text = replacements.iter().fold(text, |text, (from, to)| {
        assert!(text.contains(from), "{name} has no {from}");
        text.replace(from, to)
    });
    Scenario::parse(&text, &folder).unwrap()
}

fn runs(scenario: &Scenario, seeds: usize) -> impl Iterator<Item = Outcome> {
    (1..=5).take(seeds).map(|seed| run(scenario, Control::Predictive, seed, |_| ()).unwrap())
}

#[track_caller]
fn holds(scenario: &Scenario, seeds: usize, most_of_hard: f64, least_fill: f64) {
    for Outcome { seed, peak_over_hard, fill, .. } in runs(scenario, seeds) {
        assert!(peak_over_hard <= most_of_hard, "seed {seed}: a peak of {peak_over_hard}");
        assert!(fill.unwrap() >= least_fill, "seed {seed}: a fill of {fill:?}");
    }
}

fn most(points: &[Point], seconds: Range<usize>, of: fn(&Point) -> f32) -> f32 {
    points[seconds].iter().map(of).fold(0.0, f32::max)
}

macro_rules! scenarios {
    ($($test:ident: $name:literal, $most:literal, $least:literal $(, $from:literal => $to:literal)*;)*) => {$(
        fn $test(seeds: usize) {
            holds(&scenario($name, &[$(($from, $to)),*]), seeds, $most, $least);
        }
    )*};
}

scenarios! {
    evening_peak_with_the_rfcs_lag: "evening-rfc-lag", 1.0, 0.9;
    evening_peak_with_a_minutes_lag: "evening-60s-lag", 1.0, 0.9;
    kick_off_with_the_rfcs_lag: "kick-off-rfc-lag", 1.0, 0.9;
    kick_off_with_a_minutes_lag: "kick-off-60s-lag", 1.0, 0.9;
    kick_off_of_short_requests: "kick-off-short-requests", 1.0, 0.9;
    kick_off_of_fixed_sessions: "kick-off-fixed-sessions", 1.0, 0.9;
    bitrate_drift: "bitrate-drift", 1.0, 0.9;

    cold_start_with_a_low_hint: "cold-start", 1.0, 0.85;
    cold_start_with_a_high_hint: "cold-start", 1.0, 0.8, "4e6, duration = \"8m\"" => "6e6, duration = \"12m\"";
    a_base_load_that_is_not_ours: "base-load", 1.05, 0.85;
    three_dcdns_with_nested_limits: "three-nested", 1.05, 0.85;
    dns_with_skewed_resolvers: "dns-skewed-resolvers", 1.05, 0.85;
    eight_routers_that_do_not_talk: "eight-routers", 1.05, 0.85;
    a_slow_measure_neither_locks_out_nor_runs_away: "slow-cache", 1.0, 0.85;
    a_demand_curve_from_csv: "from-csv", 1.0, 0.9;

    a_match_after_a_day_of_short_visits: "match-day", 1.0, 0.7;
    a_burst_between_two_ticks: "burst", 1.0, 0.7;
    a_jump_on_an_overloaded_router: "overloaded-router", 1.0, 0.85;
    dns_with_many_names: "dns-many-names", 1.0, 0.85;
    many_requests_that_never_play: "bots", 1.0, 0.6;
    some_requests_that_never_play: "bots", 1.0, 0.8, "42]" => "6]";

    a_restart_under_steady_load_does_not_make_admissions_look_free:
        "kick-off-rfc-lag", 1.0, 0.9, "[audience]" => "[audience]\nalready-watching = true";
    overlapping_windows_do_not_make_it_overconfident:
        "kick-off-rfc-lag", 1.0, 0.9, "percentile = 50" => "percentile = 50\nsliding = true";
    sessions_of_a_shape_that_it_has_no_model_for:
        "kick-off-rfc-lag", 1.0, 0.9, "[audience]" => "[audience]\nsession-shape = \"log-normal\"";
    telemetry_that_is_three_minutes_later_than_it_says:
        "kick-off-60s-lag", 1.0, 0.85, "percentile = 50" => "percentile = 50\nhidden-latency = \"3m\"";
    an_hour_of_lag: "evening-rfc-lag", 1.0, 0.9, "1500s" => "1h";
}

fn players_on_the_fallback_return_as_room_shows(seeds: usize) {
    for Outcome { audiences, seconds_over_hard, .. } in
        runs(&scenario("steered-cold-start", &[]), seeds)
    {
        let it = &audiences[0];
        assert_eq!((it.delegated + it.returned, it.moved, seconds_over_hard), (it.viewers, 0, 0));
    }
}

/// Without the first dCDN's `weight`, the second is idle.
fn with_and_without_hint_or_traffic(name: &str, weight: &str) -> [Scenario; 4] {
    let (no_hint, idle) = (("hint.", "# hint."), (weight, "priority = 0"));
    [&[][..], &[no_hint], &[idle], &[no_hint, idle]].map(|changes| scenario(name, changes))
}

fn viewers_who_must_move_go_to_a_dcdn_that_has_room(seeds: usize) {
    let all = with_and_without_hint_or_traffic("limit-cut", "weight = 6");
    for Outcome { audiences, traces, .. } in all.iter().flat_map(|it| runs(it, seeds)) {
        let kept = traces[0].points.last().map(|it| it.usage / it.hard).unwrap();
        assert_eq!((audiences[0].moved_to_fallback, audiences[0].most_moves), (0, 1));
        assert!((0.86..0.98).contains(&kept), "{kept}");
    }
}

fn players_who_fail_over_are_shed_in_one_round(seeds: usize) {
    let all = with_and_without_hint_or_traffic("failover", "weight = 30");
    // With no hint, the cost rests on a few dozen viewers, and the first round may move too few.
    for (scenario, is_under_hard_from) in all.iter().zip([135, 150, 135, 135]) {
        for Outcome { traces, .. } in runs(scenario, seeds) {
            let from = |second| traces[0].points[second..].iter().map(|it| it.usage / it.hard);
            assert_eq!(from(125).find(|&kept| kept < 0.82), None);
            assert_eq!(from(is_under_hard_from).find(|&kept| kept >= 1.0), None);
        }
    }
}

fn half_a_million_steered_viewers(_seeds: usize) {
    let outcome = runs(&scenario("steered-match", &[]), 1).next().unwrap();
    let it = &outcome.audiences[0];
    assert_eq!((outcome.seconds_over_hard, it.moved), (0, 0));
    assert!(it.delegated + it.returned > 425_000, "{it:?}");
}

fn hints_hold_for_more_services_than_are_counted_apart(_seeds: usize) {
    let outcome = runs(&scenario("many-services", &[]), 1).next().unwrap();
    assert_eq!(outcome.audiences[0].delegated, outcome.audiences[0].viewers);
}

#[test]
fn every_shipped_scenario_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../config/scenarios");
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    for path in paths.filter(|path| path.extension().is_some_and(|it| it == "toml")) {
        Scenario::load(&path).unwrap();
    }
}

/// One seed takes most of a minute, so there is only one.
fn a_fleet_of_200_keeps_one_budget(_seeds: usize) {
    let outcome = run(&scenario("fleet-of-200", &[]), Control::Predictive, 1, |_| ()).unwrap();
    assert!(outcome.seconds_over_hard == 0 && outcome.fill.unwrap() >= 0.85, "{:?}", outcome.fill);
}

fn seconds_of_lag_at_a_million_requests_a_second(_seeds: usize) {
    let text = "title = ''\nduration = '40s'\naudience.session = '2s'\n\
        demand.points = [[20, 20e3], [22, 1e6]]\n[[dcdn]]\nname = 'a'\n\
        limit = [{ type = 'sessions', hard = 2e5, soft = 16e4, cost = 1, granularity = 1, latency = 2, interval = 1, noise = 0.02 }]";
    let outcome =
        run(&Scenario::parse(text, Path::new("")).unwrap(), Control::Predictive, 1, |_| ())
            .unwrap();
    assert!(
        outcome.seconds_over_hard == 0 && outcome.fill.unwrap() >= 0.85,
        "{} {:?}",
        outcome.peak_over_hard,
        outcome.fill
    );
}

fn a_halved_limit_stops_admissions_at_once_and_is_not_passed_again(seeds: usize) {
    for outcome in runs(&scenario("limit-halved", &[]), seeds) {
        let points = &outcome.traces[0].points;
        let under =
            (6 * HOUR..).find(|&second| points[second].usage <= points[second].hard).unwrap();
        assert_eq!(most(points, 6 * HOUR..under, |it| it.admitted), 0.0);
        assert!(most(points, under..points.len(), |it| it.usage / it.hard) <= 1.0);
        assert!(most(points, 8 * HOUR..9 * HOUR, |it| it.usage / it.soft) > 0.9, "traffic is back");
    }
}

fn lost_telemetry_causes_neither_an_excursion_nor_a_surge_on_its_return(seeds: usize) {
    for outcome in runs(&scenario("telemetry-lost", &[]), seeds) {
        let points = &outcome.traces[0].points;
        let in_a_minute =
            |start: usize| points[start..start + 60].iter().map(|it| it.admitted).sum::<f32>();
        let busiest =
            |seconds: Range<usize>| seconds.step_by(60).map(in_a_minute).fold(0.0, f32::max);
        assert_eq!(outcome.seconds_over_hard, 0);
        assert_eq!(in_a_minute(6 * HOUR + 18 * 60), 0.0, "usage is unknown by then");
        assert!(busiest(6 * HOUR..7 * HOUR) <= 1.25 * busiest(5 * HOUR..6 * HOUR));
        assert!(outcome.fill.unwrap() >= 0.9);
    }
}

#[test]
fn rules_that_read_only_the_latest_sample_overshoot_and_a_seed_repeats() {
    let scenario = scenario("kick-off-rfc-lag", &[]);
    let peak = |control| run(&scenario, control, 1, |_| ()).unwrap().peak_over_hard;
    assert!(peak(Control::Threshold) > 4.0 && peak(Control::Ramp) > 4.0);
    assert_eq!(peak(Control::Predictive), peak(Control::Predictive));
}

#[test]
fn a_dcdn_without_a_limit_takes_the_rest_and_the_peak_names_its_limit() {
    let text = "duration = '20m'\ndemand.points = [[0, 20]]\naudience.session = '1m'\n\
        [[dcdn]]\nname = 'big'\npriority = 2\n[[dcdn]]\nname = 'small'\nlimit = [\n\
        { type = 'sessions', hard = 1e6, cost = 1 }, { type = 'egress', hard = 2e9, cost = 5e6 }]";
    let parse = |text: &str| Scenario::parse(text, Path::new("")).map_err(|it| it.to_string());
    let outcome = runs(&parse(text).unwrap(), 1).next().unwrap();
    assert_eq!(outcome.audiences[0].delegated, outcome.audiences[0].viewers);
    assert!((0.5..1.0).contains(&outcome.peak_over_hard), "{}", outcome.peak_over_hard);
    assert_eq!(outcome.peak_at, "small: egress");
    assert!(parse(text.split("limit").next().unwrap()).unwrap_err().contains("no [[dcdn.limit]]"));
    let with_unit = parse(&text.replace("2e9", "'2 Gbit/s'")).unwrap();
    assert_eq!(runs(&with_unit, 1).next().unwrap().peak_over_hard, outcome.peak_over_hard);
}
