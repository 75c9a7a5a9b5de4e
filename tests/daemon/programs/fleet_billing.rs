//! The meter and the plan in a fleet.

use super::fleet::{fleet, redis};
use super::*;
use crate::billing::{MARCH_IN_BERLIN, bill, on, places, priced, push_history};

#[test]
#[ignore = "needs redis-server"]
fn a_fleet_counts_once_and_follows_one_plan_while_routers_and_redis_come_and_go() {
    let now = MARCH_IN_BERLIN + 4 * 3600;
    let (_clock, mut site, port) = (SimulatedClock::starting_at(now), Site::new(), free_port());
    let store = redis(port, &[]);
    site.service = "billing = 'steer'".into();
    let config = priced("east", 0.01, "")
        + &priced("west", 0.02, "")
        + "[billing]\nramp = '1s'\n"
        + &fleet(port);
    let [one, other] = [(); 2].map(|()| site.serve(&config));
    for dcdn in ["east", "west"] {
        push_history(&one, dcdn, MARCH_IN_BERLIN, now - 3600);
        push_history(&other, dcdn, now - 2 * 3600, now);
    }
    places(&one, None);
    for daemon in [&one, &other] {
        settles(json!([14_400e9, "measured"]), || {
            json!([bill(daemon, "")["bytes"], bill(daemon, "")["meter"]])
        });
    }
    eventually(|| on("west", &places(&other, None)) < 80);
    pause(3.0);
    let steered = places(&other, None);
    assert_eq!(places(&one, None), steered);

    one.send(
        "PUT",
        "/v1/billing/east",
        json!({"volume": "20 TB", "at": "2027-03-01T03:00:00+01:00"}),
    );
    settles(json!(23_600e9), || bill(&other, "")["bytes"].take());
    drop((one, store));
    let _store = redis(port, &[]);
    pause(3.0);
    let joined = site.serve(&config);
    settles(json!(23_600e9), || bill(&joined, "")["bytes"].take());
    settles(steered, || places(&joined, None));
}
