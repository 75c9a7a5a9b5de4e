//! A daemon whose wall clock is stepped, by libfaketime.

use std::time::UNIX_EPOCH;

use super::*;
use crate::overrides::{big_then_east, names, set};

/// The file `time` then holds its offset.
fn fake_the_clock(site: &mut Site) {
    site.environment = vec![
        ("LD_PRELOAD", output_of("faketime", &["now", "printenv", "LD_PRELOAD"]).trim().into()),
        ("FAKETIME_TIMESTAMP_FILE", site.write("time", "+0")),
        ("FAKETIME_NO_CACHE", "1".into()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
    ];
}

#[test]
#[ignore = "needs faketime"]
fn clock_times_follow_a_step_of_the_wall_clock_and_durations_do_not() {
    let mut site = Site::new();
    fake_the_clock(&mut site);
    site.environment.push(("TZ", "Pacific/Auckland".into()));
    let daemon = site.serve(&big_then_east());
    let in_an_hour = std::time::SystemTime::now() + std::time::Duration::from_secs(3600);
    let moment = humantime::format_rfc3339(in_an_hour).to_string();
    set(&daemon, "by-duration", json!({"deny": true, "footprints": ["10.0.0.0/8"], "for": "1h"}));
    set(&daemon, "ends", json!({"deny": true, "footprints": ["11.0.0.0/8"], "until": moment}));
    set(&daemon, "begins", json!({"prefer": ["east"], "from": moment}));
    let routes = || ["10.0.0.1", "11.0.0.1"].map(|client| daemon.route(client));
    assert_eq!(routes(), ["denied", "denied"]);

    site.write("time", "+2h");
    settles(["denied", "east"], routes);
    assert_eq!(names(&daemon), ["begins", "by-duration"]);
    site.write("time", "-2h");
    settles(["denied", "big"], routes);
    assert_eq!(daemon.send("DELETE", "/v1/overrides/by-duration", "").status, 204);
    assert_eq!(routes(), ["big", "big"]);
}

#[test]
#[ignore = "needs faketime"]
fn status_names_the_skew_when_the_wall_clock_steps_by_an_hour() {
    for (step, of_clock, of_limit) in
        [("+1h", "forward by 3600 s", "s behind"), ("-1h", "back by 3600 s", "s ahead of")]
    {
        let (mut site, partner) = (Site::new(), Partner::new());
        fake_the_clock(&mut site);
        let now = || UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
        let url = partner.handle("/t", move |_| Reply::ok(json!({"m": 5, "at": now()})));
        let source = format!(
            "telemetry = [{{ source = 's', url = '{url}', timestamp = '/at', interval = '100ms', max-age = '2s' }}]"
        );
        let daemon = site.serve(&site.dcdn(
            "east",
            &advertisement([limit(measured("m"), Value::Null)]),
            &source,
        ));
        settles("east", || daemon.route(CLIENT));

        site.write("time", step);
        daemon.complains(of_clock);
        eventually(|| {
            daemon.limit()["warning"]
                .as_str()
                .is_some_and(|it| it.contains(of_limit) && it.contains("clock skew"))
        });
        site.write("time", "+0");
        settles("east", || daemon.route(CLIENT));
        eventually(|| !daemon.complaints().contains("wall clock"));
    }
}
