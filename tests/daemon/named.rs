//! Named footprints and dCDN-published geo data, fetched from a partner that counts requests.

use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use crate::support::*;

fn named(uri: &str, definition: Value, lasts: f64) -> Value {
    named_until(uri, definition, UNIX_EPOCH.elapsed().unwrap().as_secs_f64() + lasts)
}

fn named_until(uri: &str, definition: Value, expires: f64) -> Value {
    let expires = UNIX_EPOCH + Duration::from_secs_f64(expires);
    let expires = humantime::format_rfc3339_millis(expires).to_string();
    json!({"footprint-name": uri, "footprint-uri": uri, "footprint-expires": expires, "footprint-def": definition})
}

fn namespace(name: &str, footprints: Value) -> Value {
    json!({"footprint-namespace": name, "footprint-type": "coverage", "footprints": footprints})
}

fn referring_to(uris: &[&str]) -> Reply {
    Reply::ok(advertisement(uris.iter().map(|uri| delivery(footprint("named", uri)))))
}

fn placed_by(feed: &str) -> Value {
    let mut us = footprint("countrycode", "us");
    us["footprint-source"] = json!([{"footprint-source-type": "rfc8805", "footprint-source-uri": feed, "footprint-source-footprint-type": ["country"]}]);
    us
}

#[test]
fn a_footprint_that_expires_every_second_is_fetched_alone_while_something_refers_to_it() {
    let clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let [quick, steady, unused] = ["/quick", "/steady", "/unused"].map(|path| partner.url(path));
    let (block, uri) = (Arc::new(Mutex::new("192.0.2.0/24")), quick.clone());
    let (served, now) = (block.clone(), clock.reader());
    partner.handle("/quick", move |_| {
        Reply::ok(named_until(&uri, cidr(&served.lock().unwrap()), now() + 1.0))
    });
    let feed = partner.serve("/feed", Reply::ok("203.0.113.0/24,US"));
    let mut parent = named(&steady, placed_by(&feed), 3600.0);
    parent["subfootprints"] = json!([named_until(&quick, cidr("192.0.2.0/24"), clock.now() + 1.0)]);
    let whole = partner.serve(
        "/all",
        Reply::ok(json!([namespace(
            "default",
            json!([parent, named_until(&unused, cidr("0.0.0.0/0"), clock.now() + 1.0)])
        )])),
    );
    let geo = partner.serve("/geo", Reply::ok("198.18.0.0/15,US"));
    let fci = partner.serve("/fci", referring_to(&[&steady]));
    let daemon = site.serve(&dcdn(
        "east",
        &fci,
        &format!("ttl = '1h'\nnamed-footprints = '{whole}'\n[[geo]]\npath = '{geo}'"),
    ));
    let routes =
        || [CLIENT, "198.51.100.1", "203.0.113.1", "198.18.0.1"].map(|client| daemon.route(client));
    assert_eq!(routes(), ["east", "no-coverage", "east", "no-coverage"]);

    eventually(|| partner.hits("/quick") >= 3);
    assert_eq!(
        daemon.metric("ucdn_compiles_total"),
        Some(2.0),
        "one for the geo data, one for the dCDN"
    );
    *block.lock().unwrap() = "198.51.100.0/24";
    settles(["no-coverage", "east", "east", "no-coverage"], routes);
    assert_eq!(
        ["/fci", "/all", "/feed", "/geo", "/steady", "/unused"].map(|path| partner.hits(path)),
        [1, 1, 1, 1, 0, 0]
    );
}

#[test]
fn a_footprint_is_fetched_by_its_uri_until_nothing_refers_to_it() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let uri = partner.url("/old");
    partner.serve("/old", Reply::ok(named(&uri, cidr("192.0.2.0/24"), -5.0)));
    let daemon = site.serve(&dcdn(
        "east",
        &partner.serve("/fci", referring_to(&[&uri])),
        "ttl = '100ms'\nmin-ttl = '100ms'",
    ));
    assert_eq!(daemon.route(CLIENT), "east");
    assert_has(daemon.complaints(), "already expired");
    eventually(|| partner.hits("/old") > 3);

    partner.serve("/fci", referring_to(&[]));
    settles("no-coverage", || daemon.route(CLIENT));
    let (fetches, polls) = (partner.hits("/old"), partner.hits("/fci"));
    eventually(|| partner.hits("/fci") > polls + 5);
    assert!(partner.hits("/old") <= fetches + 1);
}

#[test]
fn a_footprint_that_can_no_longer_be_fetched_falls_into_doubt() {
    let _clock = SimulatedClock::start();
    let (site, partner) = (Site::new(), Partner::new());
    let uri = partner.url("/f");
    partner.serve("/f", Reply::ok(named(&uri, cidr("198.51.100.0/24"), -5.0)));
    let full = limit(
        json!({"limit-type": "egress", "maximum-hard": 1, "current": 1}),
        footprint("named", &uri),
    );
    let fci = partner.serve("/fci", Reply::ok(advertisement([delivery(Value::Null), full])));
    let daemon = site.serve(&dcdn("east", &fci, "min-ttl = '100ms'\ngrace = '2s'"));
    assert_eq!(daemon.route(CLIENT), "east");
    partner.serve("/f", Reply::status(500, ""));
    settles("hard-limit", || daemon.route(CLIENT));
}

#[test]
fn services_pick_their_namespace_from_a_file_that_expired_long_ago() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let [vod, live] = ["https://d.example/default/us", "https://d.example/live/us"];
    let namespaces = json!([
        namespace("default", json!([named(vod, cidr("192.0.2.0/24"), -5.0)])),
        namespace("live", json!([named(live, cidr("198.51.100.0/24"), -5.0)])),
    ]);
    let more = format!(
        "named-footprints = '{}'\nmin-ttl = '10ms'\ngrace = '0s'",
        site.write("names.json", namespaces.to_string())
    );
    let second = "[[service]]\nhosts = ['live.example.com']\nfallback = 'edge.example.net'\nfootprint-namespace = 'live'";
    let daemon = site.serve(
        &(site.dcdn(
            "east",
            &advertisement([vod, live].map(|uri| delivery(footprint("named", uri)))),
            &more,
        ) + second),
    );
    pause(0.2);
    let chosen = |host, client| {
        daemon.get(&format!("/v1/decide?host={host}&client={client}")).json()["dcdn"].is_string()
    };
    assert_eq!(
        [HOST, "live.example.com"].map(|host| [chosen(host, CLIENT), chosen(host, "198.51.100.1")]),
        [[true, false], [false, true]]
    );
}

#[test]
fn a_partners_uris_lead_only_to_its_origin_or_the_allow_list_and_credentials_stay_home() {
    let (site, partner, allowed, stranger) =
        (Site::new(), Partner::new(), Partner::new(), Partner::new());
    let local = format!("file://{}", site.write("local.csv", "198.18.0.0/15,US"));
    let feeds = [
        allowed.serve("/feed", Reply::ok("192.0.2.0/24,US")),
        stranger.serve("/feed", Reply::ok("198.51.100.0/24,US")),
        local,
    ];
    let grants = feeds
        .iter()
        .map(|feed| placed_by(feed))
        .chain([footprint("named", &stranger.url("/feed"))]);
    let fci = partner.serve("/fci", Reply::ok(advertisement(grants.map(delivery))));
    let daemon = site.serve(&dcdn(
        "east",
        &fci,
        &format!(
            "allow-origins = ['{}']\nauth = {{ kind = 'bearer', token = 't0ken' }}",
            allowed.url("")
        ),
    ));
    assert_eq!(
        [CLIENT, "198.51.100.1", "198.18.0.1"].map(|client| daemon.route(client)),
        ["east", "no-coverage", "no-coverage"]
    );
    assert_eq!(
        [&partner.seen("/fci")[0], &allowed.seen("/feed")[0]]
            .map(|seen| seen.header("authorization")),
        ["Bearer t0ken", ""]
    );
    assert_eq!(stranger.hits("/feed"), 0);
    daemon.complains("nor in allow-origins");
    daemon.complains("only http and https");
}

#[test]
fn the_fetches_for_one_dcdn_are_bounded() {
    let (site, partner) = (Site::new(), Partner::new());
    let uris: Vec<String> = (0..300).map(|n| partner.url(&format!("/f?{n}"))).collect();
    partner.serve("/f", Reply::ok(named("/f", cidr("192.0.2.0/24"), 3600.0)));
    let fci =
        partner.serve("/fci", referring_to(&uris.iter().map(String::as_str).collect::<Vec<_>>()));
    let daemon = site.serve(&dcdn("east", &fci, ""));
    assert_eq!(partner.hits("/f"), 256);
    daemon.complains("more than 256 documents");
}
