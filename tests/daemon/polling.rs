//! Fetching, caching and expiring advertisements and geo data.

use crate::support::*;

#[test]
fn an_unchanged_advertisement_is_revalidated_and_not_compiled_again() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let url = partner.handle("/fci", |seen| match seen.header("if-none-match") {
        "\"v1\"" => Reply::status(304, ""),
        _ => Reply::gzipped(covering("192.0.2.0/24").as_bytes())
            .with("ETag: \"v1\"")
            .with("Cache-Control: max-age=0"),
    });
    let daemon = site.serve(&dcdn("east", &url, "min-ttl = '100ms'\ngrace = '5s'"));
    eventually(|| partner.hits("/fci") > 10);
    assert_eq!(daemon.route(CLIENT), "east");
    assert_eq!(partner.seen("/fci")[5].header("if-none-match"), "\"v1\"");
    assert_eq!(daemon.metric("ucdn_compiles_total"), Some(1.0));
}

#[test]
fn the_last_good_copy_serves_through_its_grace_and_no_longer() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let good =
        || Reply::ok(covering("192.0.2.0/24")).with("Cache-Control: max-age=1, stale-if-error=3");
    let daemon = site.serve(&dcdn(
        "east",
        &partner.serve("/fci", good()),
        "min-ttl = '100ms'\ngrace = '1h'",
    ));
    partner.serve("/fci", Reply::ok(&covering("192.0.2.0/24")[..40]));
    daemon.complains("cut short");
    assert_eq!(daemon.route(CLIENT), "east");
    settles("expired", || daemon.route(CLIENT));
    partner.serve("/fci", good());
    settles("east", || daemon.route(CLIENT));
    assert_eq!(daemon.complaints(), "");
}

#[test]
fn failures_back_off_and_retry_after_is_honoured() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let asked_to_wait = partner.serve("/busy", Reply::status(503, "").with("Retry-After: 600"));
    let failing = partner.serve("/broken", Reply::status(500, ""));
    let healthy = partner.serve("/fci", Reply::ok(covering("192.0.2.0/24")));
    let dcdns = [("busy", asked_to_wait), ("broken", failing), ("east", healthy)];
    let _daemon = site.serve(
        &dcdns.map(|(name, url)| dcdn(name, &url, "ttl = '50ms'\nmin-ttl = '50ms'")).concat(),
    );
    eventually(|| partner.hits("/fci") > 40);
    assert_eq!(partner.hits("/busy"), 1);
    assert!((2..20).contains(&partner.hits("/broken")), "{}", partner.hits("/broken"));
}

#[test]
fn a_file_is_valid_while_it_exists_and_a_broken_one_leaves_the_last() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let daemon =
        site.serve(&site.dcdn("east", &covering("198.18.0.0/15"), "ttl = '10ms'\ngrace = '0s'"));
    site.write("east.json", covering("192.0.2.0/24"));
    settles("east", || daemon.route(CLIENT));
    site.write("east.json", "{\"capabilities\": [\n  oops");
    daemon.complains("line 2 column 3");
    assert_eq!(daemon.route(CLIENT), "east");
    std::fs::remove_file(site.path("east.json")).unwrap();
    settles("expired", || daemon.route(CLIENT));
}

#[test]
fn geo_data_reloads_from_a_file_or_a_url_and_a_broken_copy_changes_nothing() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let url = partner.serve("/feed", Reply::ok("198.51.100.0/24,US"));
    site.write("geo.csv", "192.0.2.0/24,US");
    let geo = format!("[[geo]]\npath = 'geo.csv'\n[[geo]]\npath = '{url}'\nttl = '1s'\n");
    let daemon = site.serve(
        &(site.dcdn("east", &advertisement([delivery(footprint("countrycode", "us"))]), "") + &geo),
    );
    let routes = || [CLIENT, "198.51.100.1"].map(|client| daemon.route(client));
    for (broken, cause) in [(&b""[..], "no rows"), (b"\0\0\x01\0\0\x02", "binary")] {
        std::fs::write(site.path("geo.csv"), broken).unwrap();
        daemon.complains(cause);
        assert_eq!(routes(), ["east", "east"]);
    }
    site.write("geo.csv", "192.0.2.0/24,CA");
    partner.serve("/feed", Reply::ok("198.51.100.0/24,CA"));
    settles(["no-coverage"; 2], routes);
}
