//! Evenings that are run with overrides.

use std::path::Path;

use ucdn_sim::{Control, Outcome, Scenario, run};

fn outcome(text: &str) -> Outcome {
    outcome_with(text, 1)
}

fn outcome_with(text: &str, seed: u64) -> Outcome {
    run(&Scenario::parse(text, Path::new("")).unwrap(), Control::Predictive, seed, |_| ()).unwrap()
}

/// A tenth of the shipped scenario.
#[test]
fn a_final_holds_and_a_shift_moves_a_fifth_of_the_crowd_once() {
    let shipped = concat!(env!("CARGO_MANIFEST_DIR"), "/../../config/scenarios/final.toml");
    let text = std::fs::read_to_string(shipped).unwrap().replace("8 Mbit/s", "80 Mbit/s");
    let it = outcome(&text.replace(", 33]", ", 3.3]").replace("[[0, 5]]", "[[0, 0.5]]"));
    let [day, crowd] = &it.audiences[..] else { panic!("{it:?}") };
    assert_eq!((it.seconds_over_hard, crowd.delegated), (0, crowd.viewers));
    assert!((0.17..=0.23).contains(&(crowd.moved as f64 / crowd.viewers as f64)), "{crowd:?}");
    assert!([day, crowd].iter().all(|it| it.most_moves <= 1 && it.moved_to_fallback == 0));
    // Only in its first second does a fleet turn anybody away, before it knows its parts.
    assert!(day.viewers - day.delegated <= 2, "{day:?}");
}

#[test]
fn a_limit_that_will_fall_is_used_and_then_met_without_moving_anybody() {
    for (stay, shape) in [("10m", "exponential"), ("30m", "fixed"), ("20m", "log-normal")] {
        let it = outcome(&format!(
            "duration = '6h'\ndemand.points = [[0, 10]]\n\
             audience = {{ session = '{stay}', session-shape = '{shape}', steering = '30s' }}\n\
             [[dcdn]]\nname = 'big'\n[[dcdn.limit]]\nid = 'e'\ncontract = true\ntype = 'egress'\n\
             hard = 10e9\nsoft = 8e9\ncost = 5e6\nnoise = 0.02\n\
             [[override]]\nname = 'evening'\nfor = '5h'\nlimit = {{ dcdn = 'big', id = 'e', hard = 25e9 }}"
        ));
        let most = it.traces[0].points.iter().map(|it| it.usage).fold(0.0, f32::max);
        assert_eq!((it.seconds_over_hard, it.audiences[0].moved), (0, 0), "{stay}");
        assert!(most > 18e9, "{stay}: {most}");
    }
}

#[test]
fn a_dcdn_that_an_announced_crowd_has_left_at_once_takes_the_usual_viewers() {
    let limit = "limit = [{ id = 'e', contract = true, type = 'egress', hard = 2e9, soft = 1.7e9, cost = 2e6, \
        granularity = 2, latency = 6, interval = 2, noise = 0.01 }]";
    let text = format!(
        "duration = 300\n\
         [[service]]\nname = 'live'\nhint.egress = {{ cost = 2e6, duration = 30 }}\n\
         demand.points = [[145, 2], [145, 45]]\naudience = {{ session = 30, steering = 5 }}\n\
         [[service]]\nname = 'live'\ncost.egress = 4e6\ndemand.points = [[20, 0], [20, 30], [60, 30], [60, 0]]\n\
         audience = {{ session = 90, session-shape = 'fixed', steering = 5 }}\n\
         [[dcdn]]\nname = 'big'\n{limit}\n[[dcdn]]\nname = 'east'\npriority = 2\n{limit}\n\
         [[override]]\nname = 'raise'\nuntil = 210\nlimit = {{ dcdn = 'big', id = 'e', hard = 6e9 }}\n\
         [[override]]\nname = 'crowd'\nfrom = 15\nuntil = 150\naudience = [{{ limit-type = 'egress', cost = 4e6 }}]\n\
         [[override]]\nname = 'warm'\nfrom = 5\nuntil = 140\nramp = 20\nprefer = [{{ big = 90, east = 10 }}]\n\
         [[override]]\nname = 'shift'\nfrom = 80\nuntil = 120\nmove-viewers = true\nprefer = [{{ big = 70, east = 30 }}]"
    );
    let runs = Vec::from_iter((1..=10).map(|seed| outcome_with(&text, seed)));
    let admitted =
        runs.iter().map(|it| it.audiences[0].delegated as f64 / it.audiences[0].viewers as f64);
    let admitted = Vec::from_iter(admitted);
    assert!(runs.iter().all(|it| it.seconds_over_hard == 0));
    assert!(admitted.iter().filter(|&&it| it > 0.9).count() >= 7, "{admitted:.2?}");
}

#[test]
fn an_override_that_cannot_be_carried_out_is_refused() {
    let scenario = "duration = 60\ndemand.points = [[0, 1]]\naudience.session = 10\n[[dcdn]]\nname = 'a'\n\
        limit = [{ id = 'e', type = 'egress', hard = 100, cost = 1 }]\n[[override]]\nname = 'x'\n";
    for (members, cause) in [
        ("limit = { dcdn = 'a', id = 'e', hard = 101 }", "cannot lift an advertised limit"),
        ("drain = 'b'", "no dCDN is named"),
        ("drain = 'a'\npercent = 20", "percent"),
        ("drain = 'a'\nservices = ['live']", "no service is named"),
        ("drain = 'a'\nregions = [1]", "numbered from 0"),
        ("deny = true", "no pin or deny"),
    ] {
        let error = Scenario::parse(&format!("{scenario}{members}"), Path::new("")).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
