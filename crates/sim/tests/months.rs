//! Billing periods: the shipped scenario, cases with a known answer, and random contracts.

use std::path::Path;

use ucdn_sim::{Month, MonthOutcome, MonthSummary, RandomContracts, run_month};

fn run(text: &str, seed: u64) -> MonthOutcome {
    run_month(&Month::parse(text, Path::new("")).unwrap(), seed).unwrap()
}

/// 1 PB at a steady rate, for the dCDNs `a`, `b` and so on.
fn steady(floor: f64, dcdns: &[&str]) -> String {
    let dcdns =
        dcdns.iter().zip('a'..).map(|(keys, name)| format!("[[dcdn]]\nname = '{name}'\n{keys}\n"));
    format!(
        "month = {{ begins = '2026-11', history = '2d', volume = '1 PB' }}\ndemand = {{}}\nbilling.floor = {floor}\n"
    ) + &String::from_iter(dcdns)
}

fn random(curve: Option<&Path>, seeds: std::ops::Range<u64>) -> MonthSummary {
    let contracts = RandomContracts::new(curve.map(|it| (it, None))).unwrap();
    let runs = std::thread::scope(|scope| {
        let contracts = &contracts;
        let threads = Vec::from_iter(
            seeds.map(|seed| scope.spawn(move || run(&contracts.month(seed), seed))),
        );
        Vec::from_iter(threads.into_iter().map(|it| it.join().unwrap()))
    });
    assert!(runs.iter().all(|it| it.steered.over(&it.hindsight) > 0.995), "{runs:#?}");
    MonthSummary::of(&runs)
}

#[test]
fn two_commits_and_a_cache() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../config/scenarios/months/two-commits.toml");
    let month = run_month(&Month::load(&path).unwrap(), 1).unwrap();
    assert!(
        month.steered.over(&month.hindsight) < 1.01 && month.unused_commit < 0.01,
        "{month:#?}"
    );
    assert!(
        month.configured.over(&month.hindsight) > 1.2 && month.meter_error < 0.002,
        "{month:#?}"
    );
    let saved = month.configured.cost - month.steered.cost;
    assert!((month.reported_saving / saved - 1.0).abs() < 0.05, "{month:#?}");
    assert!((month.forecast_halfway.unwrap() / month.steered.cost - 1.0).abs() < 0.1, "{month:#?}");
}

#[test]
fn each_rule_comes_to_the_bill_that_arithmetic_gives() {
    let discount = "billing.prices = [{ up-to = '400 TB', price = 0.01 }, { price = 0.001 }]";
    // 3.0864 Gbit/s is 1 PB in 30 days.
    let limited = "capacity = '1.851852 Gbit/s'\nbilling.price = 0.001";
    for (floor, dcdns, expected) in [
        (
            0.0,
            ["billing.price = 0.004", "billing = { price = 0.006, commit = '300 TB' }"],
            [5000.0, 5800.0, 4600.0],
        ),
        (0.2, ["billing.price = 0.004", "billing.price = 0.006"], [5000.0, 4200.0, 4200.0]),
        (0.0, ["billing.price = 0.005", discount], [6600.0, 5000.0, 4600.0]),
        (0.0, ["billing.price = 0.002", limited], [1500.0, 1400.0, 1400.0]),
    ] {
        let month = run(&steady(floor, &dcdns), 1);
        let bills =
            [&month.configured, &month.cheapest_first, &month.hindsight].map(|it| it.cost.round());
        assert_eq!(bills, expected, "{dcdns:?}");
        assert!(month.steered.over(&month.hindsight) < 1.03, "{month:#?}");
    }
}

#[test]
fn a_split_that_is_already_the_best_costs_no_more_with_steering() {
    let dcdns = [
        "weight = 7\nbilling = { price = 0.004, commit = '700 TB', overage = 0.02 }",
        "weight = 3\nbilling = { price = 0.002, commit = '300 TB', overage = 0.01 }",
    ];
    let text = steady(0.1, &dcdns).replace(
        "demand = {}",
        "demand = { daily = [1, 4], trend = [1, 1, 0.4, 1.5], noise = 0.2 }",
    );
    let month = run(&text, 1);
    assert!(
        month.steered.over(&month.configured) < 1.01 && month.unused_commit < 0.01,
        "{month:#?}"
    );
}

#[test]
fn a_discount_for_volume_is_not_given_up_for_a_quiet_week() {
    let discount =
        "weight = 9\nbilling.prices = [{ up-to = '400 TB', price = 0.01 }, { price = 0.001 }]";
    let text = steady(0.1, &["billing.price = 0.006", discount])
        .replace("'2d'", "'14d'")
        .replace("demand = {}", "demand = { trend = [1, 1, 1, 2, 2, 2, 2] }");
    let month = run(&text, 1);
    assert!(month.steered.over(&month.configured) < 1.01, "{month:#?}");
}

#[test]
fn a_short_event_counts_for_its_length_and_demand_without_room_is_reported() {
    let event = "[[event]]\nfrom = '1m'\nuntil = '2m'\negress = '8 Tbit/s'";
    let month = run(&(steady(0.1, &["billing.price = 1"]) + event), 1);
    assert_eq!(((month.steered.bytes[0] / 1e12).round(), month.fallback_bytes), (1060.0, 0.0));
    let month = run(&steady(0.1, &["capacity = '1.851852 Gbit/s'\nbilling.price = 1"]), 1);
    assert_eq!((month.fallback_bytes / 1e12).round(), 400.0);
}

#[test]
fn a_scenario_that_makes_no_sense_is_refused() {
    let good = steady(0.1, &["billing.price = 1", "billing.price = 2"]);
    for (from, to, cause) in [
        ("'1 PB'", "'1000'", "with its unit"),
        ("2026-11", "November", "a year and a month"),
        ("price = 2", "price = 2\nbilling.period-start = 2", "the same period-start"),
        ("price = 2", "price = 2\nbilling.currency = 'EUR'", "one currency"),
        ("price = 2", "price = 2\nfootprints = ['mars']", "no [[region]] is named"),
        ("demand = {}", "demand = { daily = [-1] }", "from 0 up"),
        ("price = 2", "price = 2\ncapacity = 10", "a rate with its unit"),
        ("name = 'b'", "name = 'a'", "two dCDNs are named \"a\""),
        ("price = 2", "price = 2\ndown = [{ from = '30d', until = '31d' }]", "after the period"),
    ] {
        let fault = Month::parse(&good.replace(from, to), Path::new("")).unwrap_err().to_string();
        assert!(fault.contains(cause), "{fault}");
    }
}

#[track_caller]
fn assert_meets_the_targets(months: &MonthSummary) {
    assert!(
        months.median < 1.03 && months.worst < 1.1 && months.worst_over_configured < 1.01,
        "{months:#?}"
    );
}

#[test]
fn a_few_random_contracts() {
    assert_meets_the_targets(&random(None, 1..3));
}

mod long {
    #[test]
    #[ignore = "long"]
    fn random_contracts() {
        super::assert_meets_the_targets(&super::random(None, 3..13));
    }
}

mod published_data {
    #[test]
    #[ignore = "needs UCDN_TEST_DATA"]
    fn real_curves() {
        let traces = super::Path::new(&std::env::var("UCDN_TEST_DATA").unwrap()).join("traces");
        for name in ["isp-uk-academic-69d.csv", "worldcup98-60d.csv"] {
            let months = super::random(Some(&traces.join(name)), 1..6);
            assert!(
                months.median < 1.03 && months.worst_over_configured < 1.01,
                "{name}: {months:#?}"
            );
        }
    }
}
