//! Advertisements over ALTO (RFC 9241).

use crate::support::*;

fn alto_advertisement(tag: &str, pid: &str) -> Reply {
    Reply::ok(json!({
        "meta": {"vtag": {"resource-id": "fci", "tag": "x"}, "dependent-vtags": [{"resource-id": "map", "tag": tag}]},
        "cdni-advertisement": {"capabilities-with-footprints": [delivery(footprint("altopid", pid))]},
    }))
}

fn map(tag: &str, north: &str, south: &str) -> Reply {
    let pids = json!({"north": {"ipv4": [north]}, "south": {"ipv4": [south]}, "rest": {"ipv4": ["0.0.0.0/0"]}});
    Reply::ok(json!({"meta": {"vtag": {"resource-id": "map", "tag": tag}}, "network-map": pids}))
}

fn directory(partner: &Partner) -> String {
    let entry =
        |uri, kind| json!({"uri": uri, "media-type": format!("application/alto-{kind}+json")});
    let resources = json!({"default-map": entry("/wrong", "networkmap"), "fci": entry("fci", "cdni"), "map": entry("/map", "networkmap")});
    partner.serve(
        "/alto/directory",
        Reply::ok(
            json!({"meta": {"default-alto-network-map": "default-map"}, "resources": resources}),
        ),
    )
}

#[test]
fn map_and_advertisement_are_swapped_together_by_version_tag() {
    let (site, partner) = (Site::new(), Partner::new());
    partner.serve("/alto/fci", alto_advertisement("1", "north"));
    partner.serve("/map", map("1", "192.0.2.0/24", "198.51.100.0/24"));
    let daemon = site.serve(&dcdn("east", &directory(&partner), "ttl = '100ms'"));
    let routes = || [CLIENT, "198.51.100.1", "203.0.113.1"].map(|client| daemon.route(client));
    assert_eq!(routes(), ["east", "no-coverage", "no-coverage"]);
    assert_has(partner.seen("/alto/fci")[0].header("accept"), "application/alto-cdni+json");

    partner.serve("/map", map("2", "198.51.100.0/24", "203.0.113.0/24"));
    daemon.complains("it needs network map \"1\", but the map has \"2\"");
    assert_eq!(routes(), ["east", "no-coverage", "no-coverage"]);
    partner.serve("/alto/fci", alto_advertisement("2", "south"));
    settles(["no-coverage", "no-coverage", "east"], routes);
    assert_eq!(partner.hits("/wrong"), 0);
}

#[test]
fn a_direct_url_works_with_a_configured_map_and_errors_are_quoted() {
    let (site, partner) = (Site::new(), Partner::new());
    let network = partner.serve("/map", map("1", "192.0.2.0/24", "192.0.2.0/29"));
    let fci = partner.serve("/fci", alto_advertisement("1", "north"));
    let daemon =
        site.serve(&dcdn("east", &fci, &format!("ttl = '100ms'\nnetwork-map = '{network}'")));
    assert_eq!([CLIENT, "192.0.2.8"].map(|client| daemon.route(client)), ["no-coverage", "east"]);
    partner.serve(
        "/fci",
        Reply::status(
            400,
            json!({"meta": {"code": "E_INVALID_FIELD_VALUE", "field": "pid", "value": 7}}),
        ),
    );
    daemon.complains(r#"ALTO error "E_INVALID_FIELD_VALUE", field "pid", value "7""#);
}

#[test]
fn check_follows_a_directory() {
    let partner = Partner::new();
    partner.serve("/alto/fci", alto_advertisement("1", "west"));
    partner.serve("/map", map("1", "192.0.2.0/24", "198.51.100.0/24"));
    let (code, out, _) = ucdn(&["check", &directory(&partner)], "");
    assert_eq!(code, 1);
    assert_has(out, "no network map has the PID \"west\" (RFC 9241 §4.1)");
}
