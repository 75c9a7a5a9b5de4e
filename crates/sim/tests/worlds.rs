//! A few random worlds of each family, and events that the shipped scenarios lack.

mod sweeps;

use std::path::Path;

use ucdn_sim::{Control, Family, Outcome, Scenario, Summary, run};

sweeps::sweeps! {
    sampled: [
        warm_worlds,
        cold_worlds,
        mixed_worlds,
        match_worlds,
        announced_worlds,
        a_crowd_that_fits_is_admitted,
        the_cost_of_a_small_service_stays_in_doubt_until_it_has_taken_off,
        demand_that_fits_is_admitted_from_the_fifth_lag_on,
        odd_sources_and_audiences_neither_overfill_nor_starve_a_limit,
        a_halved_limit_moves_as_few_players_as_will_do_within_two_reloads,
        a_hot_address_that_cost_nothing_vouches_for_no_later_one,
        without_readings_a_new_service_does_not_starve_a_known_one_and_nor_does_a_wild_reading,
    ],
    only_long: [
        steered_players_stay_when_a_crowd_comes,
        spill_worlds,
        cheap_viewers_beside_a_base_are_measured_before_the_crowd,
        late_worlds,
        dns_worlds,
        match_worlds_through_resolvers,
        announced_worlds_through_resolvers,
        dearer_worlds,
        a_source_that_sticks_with_its_noise_is_not_believed_about_a_crowd,
        stuck_worlds_are_suspect_for_hours,
        a_crowd_that_comes_before_a_very_late_source_has_shown_much_is_held,
    ],
}

fn outcome(text: &str, control: Control, seed: u64) -> Outcome {
    run(&Scenario::parse(text, Path::new("")).unwrap(), control, seed, |_| ()).unwrap()
}

#[track_caller]
fn holds(family: Family, seeds: usize, least_fill: f64) -> Vec<Outcome> {
    let runs: Vec<_> = (1..=3)
        .take(seeds)
        .map(|seed| outcome(&family.world(seed), Control::Predictive, seed))
        .collect();
    let summary = Summary::of(&runs);
    assert!(summary.held == 1.0, "{summary:?}");
    // The bound is on the median of three, and says nothing of one world.
    assert!(runs.len() < 3 || summary.median_fill.unwrap() >= least_fill, "{summary:?}");
    runs
}

macro_rules! families {
    ($($test:ident: $family:ident, $least:literal;)*) => {$(
        fn $test(seeds: usize) {
            holds(Family::$family, seeds, $least);
        }
    )*};
}

families! {
    warm_worlds: Warm, 0.94;
    spill_worlds: Spill, 0.9;
    cold_worlds: Cold, 0.9;
    late_worlds: Late, 0.85;
    dns_worlds: Dns, 0.85;
    mixed_worlds: Mix, 0.8;
    match_worlds: Match, 0.7;
    match_worlds_through_resolvers: MatchDns, 0.65;
    announced_worlds: Announced, 0.85;
    announced_worlds_through_resolvers: AnnouncedDns, 0.75;
    dearer_worlds: Dearer, 0.9;
}

fn a_crowd_that_fits_is_admitted(seeds: usize) {
    assert_eq!(Summary::of(&holds(Family::Fits, seeds, 0.0)).admitted, 1.0);
}

fn a_source_that_sticks_with_its_noise_is_not_believed_about_a_crowd(seeds: usize) {
    let text = kick_off("", "", "stuck = { from = '50m', value = 24e9 }");
    for seed in (1..=10).take(seeds) {
        assert_eq!(outcome(&text, Control::Predictive, seed).seconds_over_hard, 0, "{seed}");
    }
}

fn stuck_worlds_are_suspect_for_hours(seeds: usize) {
    assert!(holds(Family::Stuck, seeds, 0.4).iter().all(|run| run.seconds_suspect > 3 * 3600));
}

/// These state a lag of 30 minutes, and are a further 50 to 90 late.
fn a_crowd_that_comes_before_a_very_late_source_has_shown_much_is_held(seeds: usize) {
    let worlds = [3026, 3078, 3097, 210, 255, 300, 431, 500, 511, 601, 7039, 10927];
    for seed in worlds.into_iter().take(seeds) {
        let run = outcome(&Family::Late.world(seed), Control::Predictive, seed);
        assert!(run.peak_over_hard <= 1.0, "{seed}: {}", run.peak_over_hard);
    }
}

/// Their viewers cost far less than the default, so beside the base they raise readings only slowly.
fn cheap_viewers_beside_a_base_are_measured_before_the_crowd(seeds: usize) {
    for seed in [113, 105].into_iter().take(seeds) {
        let run = outcome(&Family::Spill.world(seed), Control::Predictive, seed);
        assert!(run.peak_over_hard <= 1.0 && run.fill.unwrap() > 0.8, "{seed}: {:?}", run.fill);
    }
}

#[test]
fn a_source_that_is_dead_at_first_is_not_taken_for_a_late_one() {
    let text = "duration = '1h'\ndemand.points = [[0, 1800]]\naudience.session = 20\n\
        [[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'egress'\nhard = 60e9\nsoft = 48e9\n\
        cost = 5e6\ngranularity = 10\nlatency = 10\nnoise = 0.02\n\
        stuck = { from = 0, until = 120, value = 0 }";
    let run = outcome(text, Control::Predictive, 1);
    assert!(run.peak_over_hard <= 1.0 && run.fill.unwrap() > 0.9, "{}", run.peak_over_hard);
}

fn the_cost_of_a_small_service_stays_in_doubt_until_it_has_taken_off(seeds: usize) {
    let text = "duration = 45\n[[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'sessions'\n\
        hard = 2000\nsoft = 1600\ncost = 1\ngranularity = 1\nlatency = 2\ninterval = 1\n\
        [[service]]\nname = 'on-demand'\naudience.session = 3\ndemand.points = [[0, 230]]\n\
        [[service]]\nname = 'live'\naudience.session = 3\ncost.sessions = 5\n\
        demand.points = [[16, 10], [16.01, 400]]";
    let runs: Vec<_> =
        (1..=20).take(seeds).map(|seed| outcome(text, Control::Predictive, seed)).collect();
    assert_eq!(Summary::of(&runs).held, 1.0);
}

/// Demand is half of the hard limit.
fn demand_that_fits_is_admitted_from_the_fifth_lag_on(cases: usize) {
    for (rate, stay, cost, granularity, latency) in [
        (10.0, 600.0, 5e6, 10, 10),
        (10.0, 600.0, 5e6, 60, 60),
        (10.0, 600.0, 5e6, 300, 1500),
        (10_000.0, 1.0, 8e4, 10, 0),
        (10_000.0, 1.0, 8e4, 10, 10),
    ]
    .into_iter()
    .take(cases)
    {
        let (lag, hard) = (granularity + latency + 10, 2.0 * rate * stay * cost);
        let text = format!(
            "duration = {}\ndemand.points = [[0, {rate}]]\naudience.session = {stay}\n\
             [[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'egress'\nhard = {hard}\nsoft = {}\n\
             cost = {cost}\ngranularity = {granularity}\nlatency = {latency}\nnoise = 0.02",
            12 * lag,
            0.8 * hard
        );
        let outcome = outcome(&text, Control::Predictive, 1);
        for points in outcome.traces[0].points.chunks(lag).skip(4) {
            let admitted: f32 = points.iter().map(|it| it.admitted).sum();
            let offered: f32 = points.iter().map(|it| it.offered).sum();
            assert!(admitted >= 0.95 * offered, "{rate}/s, lag {lag}: {admitted} of {offered}");
        }
    }
}

/// 20 viewers a second fill the limit, and demand jumps from 8 to 68.
fn kick_off(audience: &str, dcdn: &str, limit: &str) -> String {
    format!(
        "duration = '3h'\ndemand.points = [['1h', 8], ['61m', 68]]\n\
         [audience]\nsession = 600\n{audience}\n[[dcdn]]\nname = 'a'\n{dcdn}\n\
         [[dcdn.limit]]\ntype = 'egress'\nhard = 60e9\nsoft = 48e9\ncost = 5e6\nnoise = 0.02\n{limit}"
    )
}

fn odd_sources_and_audiences_neither_overfill_nor_starve_a_limit(cases: usize) {
    for (audience, limit, least_fill) in [
        ("", "wild = { at = '50m', value = 1e13 }", 0.9),
        ("", "wild = { at = '90m', value = 0 }", 0.9),
        ("", "stuck = { from = '50m', value = 24e9 }", 0.6),
        ("", "stuck = { from = '90m', value = 46e9 }", 0.6),
        ("", "stuck = { from = '50m', until = '90m' }", 0.85),
        ("mode = 'dns'\noutstay = { part = 0.1, ttl = '15m' }", "", 0.9),
        ("mode = 'dns'\nresolvers = 500\nresolver-skew = 1.3", "", 0.9),
    ]
    .into_iter()
    .take(cases)
    {
        let run = outcome(&kick_off(audience, "", limit), Control::Predictive, 1);
        let (peak, fill) = (run.peak_over_hard, run.fill.unwrap());
        assert!(peak <= 1.0 && fill >= least_fill, "{audience}{limit}: {peak}, {fill}");
    }
}

#[test]
fn hold_keeps_traffic_through_an_outage_and_a_jump_within_it_changes_nothing() {
    let outage = "outage = { from = '50m', until = '3h' }";
    let text = kick_off("", "on-unknown-usage = 'hold'", outage);
    let run = outcome(&text, Control::Predictive, 1);
    let usage = run.traces[0].points[2 * 3600..].iter().map(|it| it.usage / it.hard);
    assert!(usage.into_iter().all(|usage| (0.33..0.46).contains(&usage)));
}

/// With half an hour of lag, it takes hours to show that this crowd is not one for a match.
fn steered_players_stay_when_a_crowd_comes(cases: usize) {
    for (lag, least_fill) in [((60, 60), 0.9), ((300, 1500), 0.84)].into_iter().take(cases) {
        let run = outcome(&steered(lag, ""), Control::Predictive, 1);
        assert_eq!((run.seconds_over_hard, run.audiences[0].moved), (0, 0));
        assert!(run.fill.unwrap() >= least_fill, "{lag:?}: {:?}", run.fill);
    }
}

fn a_halved_limit_moves_as_few_players_as_will_do_within_two_reloads(cases: usize) {
    for lag in [(60, 60), (300, 1500)].into_iter().take(cases) {
        let run = outcome(
            &steered(lag, "limit-change = { at = '5h', factor = 0.5 }"),
            Control::Predictive,
            1,
        );
        let (points, audience) = (&run.traces[0].points[5 * 3600 - 1..], &run.audiences[0]);
        assert!(run.seconds_over_hard <= 20 && points[21..].iter().all(|it| it.usage <= it.hard));
        let needed = (points[0].usage - points[21].hard) / COST;
        assert!(
            (audience.moved as f32) < 1.35 * needed && audience.most_moves == 1,
            "{needed}: {audience:?}"
        );
        assert!(
            points[5400..].iter().all(|it| it.usage > 0.8 * it.soft) && run.seconds_suspect == 0
        );
    }
}

/// Players reload every 10 s and stay for 30 min. Demand jumps from 0.4 to 3.4 times hard.
fn steered((granularity, latency): (u32, u32), more: &str) -> String {
    format!(
        "duration = '7h'\ndemand.points = [['3h', 0.667], ['181m', 5.67]]\n\
         [audience]\nsession = '30m'\nsteering = '10s'\n[[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'egress'\n\
         hard = 60e9\nsoft = 48e9\ncost = {COST}\ngranularity = {granularity}\nlatency = {latency}\nnoise = 0.02\n{more}"
    )
}

const COST: f32 = 20e6;

#[test]
fn a_scenario_that_makes_no_sense_is_refused_with_the_cause() {
    for (audience, limit, cause) in [
        ("outstay = { part = 0.1, ttl = '15m' }", "", "outstay needs mode"),
        ("mode = 'dns'\naddresses = 1", "", "not for mode"),
        ("steering = 0", "", "steering must be"),
        ("", "stuck = { from = '2h', until = '1h' }", "until must be after from"),
        ("", "wild = { at = '1h', value = -1 }", "from 0 up"),
        ("", "[[service]]\nname = 'live'", "missing field `demand`"),
    ] {
        let error = Scenario::parse(&kick_off(audience, "", limit), Path::new("")).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_service_that_takes_off_among_many_gets_an_account_at_once() {
    let service = |name: &str, cost: f64, points: &str| {
        format!(
            "[[service]]\nname = '{name}'\ncost.egress = {cost}\naudience.session = 600\n\
             demand.points = [{points}]\n"
        )
    };
    let mut text = String::from(
        "duration = '3h'\n[[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'egress'\nhard = 60e9\n\
         soft = 48e9\ncost = 1\ngranularity = 300\nlatency = 1500\nnoise = 0.02\n",
    );
    text.extend((0..6).map(|at| service(&format!("s{at}"), 2e6, "[0, 3]")));
    text += &service("live", 20e6, "['90m', 0.05], ['91m', 20]");
    let run = outcome(&text, Control::Predictive, 2);
    assert!(run.peak_over_hard <= 1.0 && run.fill.unwrap() > 0.5, "{}", run.peak_over_hard);
}

/// A service with ten-minute stays, and its demand as minutes and viewers a second.
fn service(name: &str, cost: f64, points: &[(u32, f64)], audience: &str) -> String {
    let points =
        Vec::from_iter(points.iter().map(|(at, rate)| format!("['{at}m', {rate}]"))).join(", ");
    format!(
        "[[service]]\nname = '{name}'\ncost.egress = {cost}\ndemand.points = [{points}]\naudience = {{ session = 600{audience} }}\n"
    )
}

/// Usage over hard in each second of five hours.
fn usage_of(services: &[String], dcdn: &str, limit: &str) -> Vec<f32> {
    let text = format!(
        "duration = '5h'\n{}[[dcdn]]\nname = 'a'\n{dcdn}\n[[dcdn.limit]]\ntype = 'egress'\nhard = 60e9\nsoft = 48e9\ncost = 1\nnoise = 0.02\n{limit}",
        services.concat()
    );
    outcome(&text, Control::Predictive, 1).traces[0]
        .points
        .iter()
        .map(|it| it.usage / it.hard)
        .collect()
}

fn a_hot_address_that_cost_nothing_vouches_for_no_later_one(cases: usize) {
    let services = [
        service("v", 5e6, &[(0, 8.0)], ""),
        service(
            "v",
            1.0,
            &[(60, 0.0), (61, 80.0), (150, 80.0), (151, 0.0)],
            ", addresses = 1, session-keys = true",
        ),
        service("v", 5e6, &[(210, 0.0), (211, 60.0)], ", addresses = 3, session-keys = true"),
    ];
    for lag in ["", "granularity = 300\nlatency = 1500"].into_iter().take(cases) {
        let peak = usage_of(&services, "", lag).into_iter().fold(0.0, f32::max);
        assert!((0.7..1.0).contains(&peak), "{lag}: {peak}");
    }
}

fn without_readings_a_new_service_does_not_starve_a_known_one_and_nor_does_a_wild_reading(
    cases: usize,
) {
    let services = [
        service("vod", 3e6, &[(0, 12.0)], ""),
        service("live", 15e6, &[(120, 0.0), (121, 20.0)], ""),
    ];
    let (hold, outage) = ("on-unknown-usage = 'hold'", "outage = { from = '100m', until = '5h' }");
    for (services, dcdn, limit) in [
        (&services[..], "", "stuck = { from = '1h' }"),
        (&services, hold, outage),
        (&services[..1], hold, &format!("{outage}\nwild = {{ at = '99m', value = 1e15 }}")),
    ]
    .into_iter()
    .take(cases)
    {
        let usage = usage_of(services, dcdn, limit);
        assert!(
            usage.iter().all(|&it| it < 1.0) && usage[4 * 3600..].iter().all(|&it| it > 0.3),
            "{limit}: {}",
            usage[4 * 3600]
        );
    }
}
