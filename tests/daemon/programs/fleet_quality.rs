//! Evidence of quality in a fleet.

use super::fleet::{fleet, redis};
use super::*;
use crate::quality::{audience, configuration, reload};

#[test]
#[ignore = "needs redis-server"]
fn a_fleet_pools_reports_and_a_router_that_joins_gets_the_scores() {
    let (_clock, mut site, port) = (SimulatedClock::start(), Site::new(), free_port());
    let _redis = redis(port, &[]);
    let config = configuration(&mut site, "steer") + &fleet(port);
    let [one, other] = [(); 2].map(|()| site.serve(&config));
    pause(2.0);
    let mut players = audience(&one, 0, 60);
    reload(&one, &mut players, 0.2);
    reload(&other, &mut players[..30], 0.2);
    let network = |daemon: &Daemon| daemon.get("/v1/quality?asn=64500").json()["cohorts"].take();
    settles(json!("degraded"), || network(&other)[0]["state"].clone());
    assert_eq!(other.status()["quality"]["viewers"], 60);

    one.post("/v1/quality", json!([{"dcdn": "east", "score": 0.9, "country": "fr"}, {"dcdn": "west", "score": 0.1, "country": "fr"}]));
    pause(30.0);
    let joined = site.serve(&config);
    settles(json!(0.1), || {
        joined.get("/v1/quality?country=fr&dcdn=west").json()["cohorts"][0]["score"].clone()
    });

    other.post("/v1/quality", json!({"dcdn": "west", "score": 0.9, "country": "fr", "for": "5s"}));
    pause(30.0);
    for daemon in [&one, &other, &joined] {
        assert_eq!(daemon.get("/v1/quality?country=fr&dcdn=west").json()["cohorts"], json!([]));
    }
}
