//! Scenarios that are refused, or that run with a warning.

use std::path::Path;

use ucdn_sim::Scenario;

const SOUND: &str = "duration = '10m'\n[routers]\ncount = 2\n\
    [[service]]\nname = 'v'\ndemand.points = [[0, 5]]\naudience.session = 60\n\
    hint.egress = { cost = 5e6, duration = 60 }\n\
    [[dcdn]]\nname = 'a'\n[[dcdn.limit]]\ntype = 'egress'\nhard = 2e9\ncost = 5e6\n";

fn parse(text: &str) -> Result<Scenario, String> {
    Scenario::parse(text, Path::new("")).map_err(|it| it.to_string())
}

#[test]
fn what_has_no_effect_gets_a_warning() {
    assert!(parse(SOUND).unwrap().findings().is_empty());
    let twin = "[[service]]\nname = 'v'\ndemand.points = [[0, 1]]\naudience.session = 60\n\
        hint.egress = { cost = 9e6, duration = 60 }";
    for (after, added, expected) in [
        ("hard = 2e9", "outage = { from = 300, until = 120 }", "outage never happens"),
        ("hard = 2e9", "limit-change = { at = '5h', factor = 0.5 }", "the run ends first"),
        ("name = 'a'", "down = { from = '1h', until = '2h' }", "down never happens"),
        ("count = 2", "fleet-outage = { from = 1, until = 2 }", "without fleet"),
        ("name = 'v'", "audience.resolvers = 5", "without mode"),
        ("name = 'v'", "demand.column = 2", "without csv"),
        ("duration = 60 }", twin, "unlike hints"),
    ] {
        let findings =
            parse(&SOUND.replace(after, &format!("{after}\n{added}"))).unwrap().findings();
        assert!(findings.len() == 1 && findings[0].to_string().contains(expected), "{findings:?}");
    }
    let findings = parse(&SOUND.replace("2e9", "2")).unwrap().findings();
    assert!(findings[0].to_string().contains("is a unit missing?"), "{findings:?}");
}

#[test]
fn an_error_names_what_is_wrong() {
    for (old, new, expected) in [
        ("[0, 5]", "[0, 5, 7]", "a point is a moment and a rate"),
        ("[0, 5]", "['soon', 5]", "expected a time"),
        ("hard = 2e9", "hard = 0", "hard must be above 0"),
        ("hard = 2e9", "hard = 2e9\ncost-change = { at = 1, factor = 0 }", "cost-change.factor"),
    ] {
        let error = parse(&SOUND.replace(old, new)).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}
