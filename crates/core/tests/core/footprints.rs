//! What each kind of footprint holds.

use std::sync::Arc;

use cdni_fci::NamedFootprints;
use cdni_fci::alto::NetworkMap;
use serde_json::{Value, json};
use ucdn_core::{Catalog, GeoTable, Request};

use crate::world::*;

const PLACES: &str = "192.0.2.0/26,US,US-NY\n192.0.2.64/26,US,US-NJ\n192.0.2.128/26,US,US-CA\n\
    198.51.100.0/25,CA,CA-ON\n198.51.100.128/25,CA,CA-QC\n203.0.113.0/24,US\n";
const NETWORKS: &str = "192.0.2.0,192.0.2.127,64496\n198.51.100.0,198.51.100.255,64496\n\
    192.0.2.128,192.0.2.255,1234\n";
const CLIENTS: [&str; 8] = [
    "192.0.2.1",
    "192.0.2.65",
    "192.0.2.129",
    "198.51.100.1",
    "198.51.100.129",
    "203.0.113.1",
    "198.18.0.1",
    "2001:db8::1",
];

fn placed() -> World {
    World::new().geo(PLACES).geo(NETWORKS)
}

/// One letter for each of `CLIENTS`: the dCDN that takes it, `!` at a hard limit, else `.`.
fn map(world: &World) -> String {
    let running = world.start();
    let letter = |client| match &*running.route(client) {
        "no-coverage" => ".".to_owned(),
        "hard-limit" => "!".to_owned(),
        name => name.to_owned(),
    };
    CLIENTS.map(letter).concat()
}

fn granted(footprints: impl IntoIterator<Item = Value>) -> String {
    map(&placed().dcdn("a", [delivery(footprints)]))
}

fn warnings(world: &World) -> String {
    world.compile(0).unwrap().findings().iter().map(|it| format!("{it}\n")).collect()
}

#[test]
fn the_four_figures_of_rfc_9388() {
    assert_eq!(granted([footprint("subdivisioncode", ["us-nj", "us-ny"])]), "aa......");
    let families = [cidr("192.0.2.0/24"), cidr("2001:db8::/32")];
    assert_eq!(granted(families.clone()), "........");
    assert_eq!(granted([footprint("footprintunion", families)]), "aaa....a");
    let places = [footprint("countrycode", ["us"]), footprint("subdivisioncode", ["ca-on"])];
    assert_eq!(
        granted([footprint("asn", ["as64496"]), footprint("footprintunion", places)]),
        "aa.a...."
    );
}

#[test]
fn mixed_families_can_be_read_as_a_union() {
    let world = placed().dcdn("a", [delivery([cidr("192.0.2.0/24"), cidr("2001:db8::/32")])]);
    assert_eq!(map(&world.with(|policy, _| policy.unite_families = true)), "aaa....a");
}

#[test]
fn an_empty_list_is_everywhere_and_an_empty_value_nowhere() {
    assert_eq!(granted([]), "aaaaaaaa");
    assert_eq!(granted([footprint("ipv4cidr", [""; 0])]), "........");
}

#[test]
fn a_mapped_client_is_ipv4_and_host_bits_are_masked() {
    let running = World::new()
        .dcdn("a", [delivery([cidr("192.0.2.77/24")])])
        .dcdn("b", [delivery([cidr("::/0")])])
        .start();
    assert_eq!(
        ["192.0.2.7", "::ffff:192.0.2.7", "::ffff:198.18.0.1", "::1"].map(|it| running.route(it)),
        ["a", "a", "no-coverage", "b"]
    );
}

#[test]
fn doubt_never_adds_traffic() {
    let doubtful = [
        footprint("hexagon", ["x"]),
        footprint("ipv4cidr", ["junk"]),
        footprint("subdivisioncode", ["us-ny"]),
        footprint("named", ["https://d.example/unresolved"]),
        footprint("altopid", ["no-map"]),
        footprint("expr", ["not $ep.asn = 1234:1"]),
        footprint("expr", ["not ep.subdivision == 'us-ny'"]),
        footprint("footprintunion", [footprint("footprintunion", [cidr("0.0.0.0/0")])]),
        json!("192.0.2.0/24"),
    ];
    for footprint in doubtful {
        let world = || World::new().geo(NETWORKS);
        assert_eq!(
            map(&world().dcdn("a", [delivery([footprint.clone()])])),
            "........",
            "{footprint}"
        );
        let limited =
            world().dcdn("a", [delivery([]), limits([at_usage(100)], [footprint.clone()])]);
        assert_eq!(map(&limited), "!!!!!!!!", "{footprint}");
    }
    assert_eq!(granted([footprint("ipv4cidr", ["junk", "192.0.2.0/24"])]), "aaa.....");
}

#[test]
fn the_expressions_of_the_draft() {
    let expr = |text| granted([footprint("expr", [text])]);
    assert_eq!(
        expr(
            r#"( $ep.country == "us" ) and not $ep.ipv4addr ipmatch ( "203.0.113/24" or "192.0.2.0/26" )"#
        ),
        ".aa....."
    );
    assert_eq!(
        expr(
            r#"( $ep.asn = 1234 ) or ( $ep.ipv4addr ipmatch "198.18.0/24" ) or ( $ep.ipv6addr ipmatch "2001:db8:0:4444/48" )"#
        ),
        "..a...aa"
    );
    // The subdivision of 203.0.113.1 is unknown, and stays so under `not`.
    assert_eq!(expr(r#"( $ep.country == "us" ) and not ( $ep.subdivision=="us-ny" )"#), ".aa.....");
    assert_eq!(expr("not ep.ipv4addr ipmatch '0.0.0.0/0'"), ".......a");
    assert_eq!(expr("ep.asn <= 1234"), "..a.....");
}

fn uri(name: &str) -> String {
    format!("https://d.example/{name}")
}

fn named(name: &str, definition: Value, children: &[Value]) -> Value {
    json!({
        "footprint-name": name, "footprint-uri": uri(name), "footprint-expires": "2040-01-01T00:00:00Z",
        "footprint-def": definition, "subfootprints": children,
    })
}

fn names(list: &[&str]) -> Value {
    footprint("named", list.iter().map(|name| uri(name)).collect::<Vec<_>>())
}

fn with_names(world: World, namespaces: &[(&str, &str, Vec<Value>)]) -> World {
    let namespaces = namespaces.iter().map(|(name, kind, roots)| json!({"footprint-namespace": name, "footprint-type": kind, "footprints": roots}));
    let parsed =
        NamedFootprints::parse(Value::from_iter(namespaces).to_string().as_bytes()).unwrap();
    world.with(|_, documents| documents.catalog = Catalog::from(parsed.value))
}

#[test]
fn the_lowest_named_target_wins_while_every_limit_applies() {
    let ny = named("ny", footprint("subdivisioncode", ["us-ny"]), &[]);
    let roots = vec![named("us", footprint("countrycode", ["us"]), &[ny])];
    let target = |host, name| {
        capability("FCI.RedirectTarget", json!({"http-target": {"host": host}}), [names(&[name])])
    };
    let world = |usage| {
        let advertised = [
            target("us.example", "us"),
            target("ny.example", "ny"),
            limits([at_usage(usage)], [names(&["us"])]),
            limits([at_usage(0)], [names(&["ny"])]),
        ];
        with_names(placed().dcdn("a", advertised), &[("default", "coverage", roots.clone())])
    };
    let running = world(0).start();
    let target_of = |client| {
        running.snapshot.preview(&Request::http(ip(client), HOST)).unwrap().target().to_owned()
    };
    assert_eq!(["192.0.2.1", "192.0.2.65"].map(target_of), ["ny.example", "us.example"]);
    assert_eq!(map(&world(100)), "!!!..!..");
}

#[test]
fn a_service_sees_only_its_namespace() {
    let namespaces = [
        ("default", "coverage", vec![named("vod", footprint("countrycode", ["us"]), &[])]),
        ("live", "coverage", vec![named("live", footprint("asn", ["as64496"]), &[])]),
        ("caches", "resource", vec![named("pop", cidr("0.0.0.0/0"), &[])]),
    ];
    let advertised = [
        delivery([names(&["vod", "live", "pop"])]),
        limits([at_usage(100)], [names(&["live"]), cidr("192.0.2.0/26")]),
    ];
    let mut world = with_names(placed().dcdn("a", advertised.clone()), &namespaces);
    assert_eq!(map(&world), "aaa..a..");
    world.services[0].namespace = Some("live".into());
    assert_eq!(map(&world), "!a.aa...");
    assert_eq!(
        map(&with_names(placed().dcdn("a", advertised), &namespaces[1..])),
        "!a.aa...",
        "the only one"
    );
}

#[test]
fn cycles_and_children_outside_their_parent_are_reported() {
    let roots = vec![
        named("x", names(&["y"]), &[]),
        named("y", names(&["x"]), &[]),
        named("parent", cidr("192.0.2.0/26"), &[named("stray", cidr("203.0.113.0/24"), &[])]),
    ];
    let world = with_names(
        placed().dcdn("a", [delivery([names(&["x", "parent"])])]),
        &[("default", "coverage", roots)],
    );
    assert_eq!(map(&world), "a....a..");
    let warnings = warnings(&world);
    assert!(
        warnings.contains("x\" leads into a cycle") && warnings.contains("stray\" reaches outside"),
        "{warnings}"
    );
}

#[test]
fn the_example_advertisement_of_the_draft_has_no_usable_as_number() {
    let edge = footprint("expr", [r#"$ep.asn = 1234:1 and ( $ep.ipv4addr ipmatch "192.0.2/24" )"#]);
    let roots = vec![named("us", footprint("asn", ["1234:1"]), &[named("us-edge", edge, &[])])];
    let world = placed().dcdn("a", [delivery([names(&["us"])])]);
    assert_eq!(map(&with_names(world, &[("default", "coverage", roots)])), "........");
}

#[test]
fn a_dcdns_own_geo_data_moves_only_its_own_clients() {
    let sourced = |kind, uri| {
        let mut us = footprint("countrycode", ["us"]);
        us["footprint-source"] = json!([{"footprint-source-type": kind, "footprint-source-uri": uri, "footprint-source-footprint-type": ["country"]}]);
        delivery([us])
    };
    let feed = Arc::new(GeoTable::parse_geofeed("feed", b"198.51.100.0/24,US").unwrap().value);
    let world = placed()
        .dcdn("a", [sourced("rfc8805", "https://a.example/feed")])
        .with(|_, documents| _ = documents.feeds.insert("https://a.example/feed".into(), feed))
        .dcdn("b", [delivery([footprint("countrycode", ["us"])])])
        .dcdn("c", [sourced("rfc8805", "https://a.example/feed")]);
    assert_eq!(map(&world), "bbbaab..");

    let mut private =
        placed().geo("198.18.0.0/15,US").dcdn("a", [sourced("private", "https://vendor.example")]);
    assert_eq!(map(&private), "........");
    assert!(warnings(&private).contains("source-uris"));
    private.geo[2].uris.push("https://vendor.example/".into());
    assert_eq!(map(&private), "......a.");
}

#[test]
fn a_pid_loses_the_longer_prefixes_of_other_pids() {
    let network = json!({"network-map": {
        "wide": {"ipv4": ["192.0.2.0/24", "198.51.100.0/24"]},
        "unnamed": {"ipv4": ["192.0.2.0/25"]},
        "rest": {"ipv4": ["0.0.0.0/0"], "ipv6": ["::/0"]},
    }});
    let pids = Arc::new((&NetworkMap::parse(network.to_string().as_bytes()).unwrap().value).into());
    let world = World::new().dcdn("a", [delivery([footprint("altopid", ["wide"])])]);
    assert_eq!(map(&world.with(|_, documents| documents.pids = Some(pids))), "..aaa...");
}

#[test]
fn an_explanation_names_the_footprint_the_expression_and_the_source() {
    let roots = vec![named("east-coast", footprint("expr", ["ep.subdivision == 'us-ny'"]), &[])];
    let world = with_names(
        placed().dcdn("a", [delivery([names(&["east-coast"])])]),
        &[("default", "coverage", roots)],
    );
    let running = world.start();
    let explanation = running
        .snapshot
        .explain(&Request::http(ip("192.0.2.1"), HOST), &running.controller.view(running.now));
    let expected = [
        "\"geo 0\" places it in us-ny",
        "expr \"ep.subdivision == 'us-ny'\" holds it",
        "named footprint \"east-coast\" holds it",
    ];
    assert_eq!(explanation.unwrap().dcdns[0].footprints[0].steps, expected);
}

#[test]
fn a_namespace_that_the_dcdn_lacks_leaves_its_named_limits_in_doubt() {
    let advertised = [delivery([]), limits([at_usage(500)], [names(&["us"])])];
    let roots = vec![named("us", footprint("countrycode", ["us"]), &[])];
    let mut world = with_names(placed().dcdn("a", advertised), &[("default", "coverage", roots)]);
    world.services[0].namespace = Some("live".into());
    assert_eq!(map(&world), "!!!!!!!!");
    assert!(warnings(&world).contains("so the limit applies everywhere"));
}

#[test]
fn a_target_with_no_member_withdraws_and_one_of_our_own_hosts_is_none() {
    let general =
        capability("FCI.RedirectTarget", json!({"http-target": {"host": "t.example"}}), []);
    let bare = capability("FCI.RedirectTarget", json!({"redirecting-hosts": [HOST]}), []);
    assert_eq!(map(&placed().dcdn("a", [general, bare])), "........");

    let ours = capability(
        "FCI.RedirectTarget",
        json!({"http-target": {"host": "Video.example.com:443"}}),
        [],
    );
    let configured =
        placed().dcdn("a", [delivery([])]).with(|policy, _| policy.target = HOST.parse().ok());
    for world in [placed().dcdn("a", [ours]), configured] {
        assert_eq!(map(&world), "........");
        assert!(warnings(&world).contains("one of our own hosts"));
    }
}
