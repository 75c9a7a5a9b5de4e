//! Drains for a footprint and for a time.

use crate::state::stateful;
use crate::support::*;

/// In Germany, in AS 64496, and neither.
pub(crate) const CLIENTS: [&str; 3] = [CLIENT, "198.51.100.1", "203.0.113.1"];

/// `east` serves everybody.
pub(crate) fn with_geo(site: &Site) -> String {
    site.write("countries.csv", "192.0.2.0/24,DE,,,\n203.0.113.0/24,FR,,,\n");
    site.write("asns.csv", "198.51.100.0,198.51.100.255,64496\n");
    site.dcdn(
        "east",
        &covering("0.0.0.0/0"),
        "[[geo]]\npath = 'countries.csv'\n[[geo]]\npath = 'asns.csv'",
    )
}

pub(crate) fn routes(daemon: &Daemon) -> [String; 3] {
    CLIENTS.map(|client| daemon.route(client))
}

#[test]
fn footprints_are_drained_one_by_one_and_stay_so_after_a_crash() {
    let _clock = SimulatedClock::start();
    let site = stateful();
    let config = with_geo(&site);
    let daemon = site.serve(&config);
    let said = daemon.command("drain east --footprints DE,as64496 --for 30m");
    assert_eq!(said, (0, "east is drained in DE, as64496 for 30m\n".into()));
    assert_eq!(routes(&daemon), ["drained", "drained", "east"]);
    assert_eq!(dns::steer(daemon.dns, "192.0.2.0/24"), "edge.example.net. /24");
    settles(Some(2.0), || daemon.metric("ucdn_footprints_drained{dcdn=\"east\"}"));
    drop(daemon);

    let daemon = site.serve(&config);
    assert_eq!(routes(&daemon), ["drained", "drained", "east"]);
    assert!((1700.0..1800.0).contains(&daemon.status()["drains"][0]["ends_in"].as_f64().unwrap()));
    assert_eq!(daemon.command("undrain east --footprints de").0, 0);
    assert_eq!(routes(&daemon), ["east", "drained", "east"]);
    assert_has(daemon.command("undrain east --footprints de").1, "not among");
    daemon.command("drain east");
    assert_has(daemon.command("undrain east --footprints as64496").1, "the whole dCDN is drained");
    assert_eq!(daemon.command("undrain east").0, 0);
    assert_eq!(routes(&daemon), ["east"; 3]);
}

#[test]
fn a_drain_for_a_time_ends_by_itself_and_leaves_the_others() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let daemon = site.serve(&with_geo(&site));
    for query in ["footprints=192.0.2.0/25", "footprints=fr&for=4s", "for=2s"] {
        assert_eq!(daemon.post(&format!("/v1/dcdns/east/drain?{query}"), "").status, 204);
    }
    assert_eq!(routes(&daemon), ["drained"; 3]);
    settles(["drained", "east", "east"], || routes(&daemon));
    assert_eq!(
        daemon.status()["drains"],
        json!([{"dcdn": "east", "footprint": "192.0.2.0/25", "ends_in": null, "services": null, "name": "drain:east:192.0.2.0/25"}])
    );
}

#[test]
fn an_order_that_may_be_a_slip_drains_nothing() {
    let site = Site::new();
    let daemon = site.serve(&site.dcdn("east", &covering("0.0.0.0/0"), ""));
    for (query, cause) in [
        ("footprints=de", "no geo data gives the"),
        ("footprints=", "\"\""),
        ("footprints=192.0.2.0/24,germany", "germany"),
        ("footprint=192.0.2.0/24", "did you mean footprints?"),
        ("duration=1m", "did you mean for?"),
        ("for=soon", "not a time"),
        ("for=0s", "more than no time"),
        ("for=1m&for=2m", "one value"),
        ("dry-run=true", "does not know \"dry-run\""),
    ] {
        let reply = daemon.post(&format!("/v1/dcdns/east/drain?{query}"), "");
        assert_eq!(reply.status, 400, "{query}");
        assert_has(reply.json()["detail"].as_str().unwrap(), cause);
    }
    for (member, route) in
        ["percent", "country", "dry_run", "start"].into_iter().zip(["drain", "undrain"].repeat(2))
    {
        let reply = daemon.post(&format!("/v1/dcdns/east/{route}"), json!({member: 20}));
        assert!(reply.status == 400 && reply.body.contains(member), "{}", reply.body);
    }
    for body in ["[\"de\"]", "de", "{\"for\": \"1m\"} {}"] {
        assert_eq!(daemon.post("/v1/dcdns/east/drain", body).status, 400, "{body}");
    }
    assert_eq!(daemon.post("/v1/dcdns/east/undrain?footprints=192.0.2.0/24", "").status, 404);
    assert_eq!(routes(&daemon), ["east"; 3]);
}
