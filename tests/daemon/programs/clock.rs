//! A daemon whose wall clock is stepped, by libfaketime.

use std::time::UNIX_EPOCH;

use super::*;

#[test]
#[ignore = "needs faketime"]
fn status_names_the_skew_when_the_wall_clock_steps_by_an_hour() {
    for (step, of_clock, of_limit) in
        [("+1h", "forward by 3600 s", "s behind"), ("-1h", "back by 3600 s", "s ahead of")]
    {
        let (mut site, partner) = (Site::new(), Partner::new());
        site.environment = vec![
            ("LD_PRELOAD", output_of("faketime", &["now", "printenv", "LD_PRELOAD"]).trim().into()),
            ("FAKETIME_TIMESTAMP_FILE", site.write("time", "+0")),
            ("FAKETIME_NO_CACHE", "1".into()),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
        ];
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
