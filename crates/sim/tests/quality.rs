//! Random worlds in which viewers stall and report. `docs/quality-results.md` has many more seeds.

mod sweeps;

use std::path::Path;

use ucdn_sim::{Family, Outcome, QualityRule, QualitySummary, Scenario, run};

sweeps::sweeps! {
    sampled: [
        newcomers_of_a_halved_network_go_elsewhere_within_a_minute_and_others_stay,
        neither_equal_dcdns_nor_liars_shift_the_split,
    ],
    only_long: [
        a_flood_from_one_prefix_shifts_nothing,
        liars_who_are_moved_to_an_idle_tier_cannot_praise_it,
        a_slow_isp_or_country_costs_little_more_than_under_the_oracle,
        an_overloaded_dcdn_settles_and_stalls_far_less,
        dcdns_that_lack_room_hold_their_limits,
        a_fleet_reacts_sooner_than_its_routers_would_alone,
    ],
}

fn runs(family: Family, rule: QualityRule, seeds: usize) -> Vec<Outcome> {
    let world = |seed| Scenario::parse(&family.world(seed), Path::new("")).unwrap();
    (1..=2).take(seeds).map(|seed| run(&world(seed), rule, seed, |_| ()).unwrap()).collect()
}

/// That of steering, beside some other rules.
fn summary(family: Family, others: &[QualityRule], seeds: usize) -> QualitySummary {
    let by_rule = Vec::from_iter(
        [QualityRule::Steer].iter().chain(others).map(|&it| runs(family, it, seeds)),
    );
    let summary = QualitySummary::of(&Vec::from_iter(by_rule.iter().map(Vec::as_slice)))[0];
    assert_eq!(summary.newly_over_hard, Some(0));
    summary
}

fn newcomers_of_a_halved_network_go_elsewhere_within_a_minute_and_others_stay(seeds: usize) {
    let [steered, unsteered] =
        [QualityRule::Steer, QualityRule::Static].map(|it| runs(Family::Halved, it, seeds));
    for (steered, unsteered) in steered.into_iter().zip(unsteered) {
        let (steered, unsteered) = (steered.quality.unwrap(), unsteered.quality.unwrap());
        assert!(
            steered.reaction.unwrap() <= 60.0 && steered.elsewhere.unwrap() >= 0.9,
            "{steered:?}"
        );
        assert_eq!(steered.newcomer_shares[1..], unsteered.newcomer_shares[1..]);
    }
}

fn neither_equal_dcdns_nor_liars_shift_the_split(seeds: usize) {
    let equal = summary(Family::Equal, &[QualityRule::Static], seeds);
    assert!(equal.moved < 0.01 && equal.shift.unwrap() < 0.03, "{equal:?}");
    let liars = summary(Family::Liars, &[QualityRule::Static], seeds);
    assert!(liars.shift.unwrap() < 0.05, "{liars:?}");
}

fn liars_who_are_moved_to_an_idle_tier_cannot_praise_it(_seeds: usize) {
    let world = Scenario::parse(&Family::Liars.world(1013), Path::new("")).unwrap();
    let quality = run(&world, QualityRule::Steer, 1013, |_| ()).unwrap().quality.unwrap();
    assert!(quality.watched_shares[0] > 0.95, "{quality:?}");
}

fn a_flood_from_one_prefix_shifts_nothing(seeds: usize) {
    let summary = summary(Family::Flood, &[QualityRule::Static], seeds);
    assert!(summary.shift.unwrap() < 0.05, "{summary:?}");
}

fn a_slow_isp_or_country_costs_little_more_than_under_the_oracle(seeds: usize) {
    for family in [Family::SlowIsp, Family::SlowCountry] {
        let summary = summary(family, &[QualityRule::Static, QualityRule::Oracle], seeds);
        assert!(summary.saved.unwrap() >= 0.4 && summary.of_oracle.unwrap() >= 0.85, "{summary:?}");
    }
}

fn an_overloaded_dcdn_settles_and_stalls_far_less(seeds: usize) {
    let summary = summary(Family::Overloaded, &[QualityRule::Static], seeds);
    assert!(summary.saved.unwrap() >= 0.4 && summary.load_swing < 0.15, "{summary:?}");
}

fn dcdns_that_lack_room_hold_their_limits(seeds: usize) {
    for run in runs(Family::Crowded, QualityRule::Steer, seeds) {
        assert_eq!((run.seconds_over_hard, run.audiences[0].moved_to_fallback), (0, 0));
        assert!(run.audiences[0].moved > 0);
    }
}

/// Each of thirty routers hears a viewer once in five minutes.
fn a_fleet_reacts_sooner_than_its_routers_would_alone(_seeds: usize) {
    let reaction = |fleet: bool| {
        let text = format!(
            "duration = '6m'\ndemand.points = [[60, 4], [60, 0]]\n\
             audience = {{ session = '1h', session-shape = 'fixed', steering = '10s' }}\n\
             routers = {{ count = 30, skew = 0, fleet = {fleet} }}\n\
             quality = {{ throughput = '5 Mbit/s', lowest-bitrate = '1 Mbit/s' }}\n\
             [[dcdn]]\nname = 'a'\nslow = [{{ from = '4m', factor = 0.4 }}]\nlimit = [{{ type = 'requests', hard = 1e6, cost = 1, \
             hint = {{ cost = 1, duration = '1h' }} }}]\n[[dcdn]]\nname = 'b'"
        );
        let scenario = Scenario::parse(&text, Path::new("")).unwrap();
        run(&scenario, QualityRule::Steer, 1, |_| ()).unwrap().quality.unwrap().reaction
    };
    assert!(matches!((reaction(true), reaction(false)), (Some(..=30.0), None | Some(60.0..))));
}
