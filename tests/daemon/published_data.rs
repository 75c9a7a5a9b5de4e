//! The examples of the RFCs, real geofeeds and MaxMind's test databases. They are not part of the
//! repository; `UCDN_TEST_DATA` names the folder that holds them.

use crate::support::*;

fn data(path: &str) -> String {
    format!("{}/{path}", std::env::var("UCDN_TEST_DATA").expect("UCDN_TEST_DATA is not set"))
}

fn json_in(path: &str) -> Value {
    std::fs::read_to_string(data(path)).unwrap().parse().unwrap()
}

/// What `ucdn decide` prints for each client.
fn decisions(site: &Site, config: &str, flags: &[&str], clients: &[impl AsRef<str>]) -> Vec<Value> {
    let config = site.configure(config);
    let host = if flags.contains(&"--host") { &[][..] } else { &["--host", HOST] };
    let clients: Vec<&str> = clients.iter().map(AsRef::as_ref).collect();
    let (code, out, errors) =
        ucdn(&[&["decide", "--json", "--config", &config], host, flags, &clients].concat(), "");
    assert_eq!(code, 0, "{errors}");
    out.lines().map(|line| line.parse().unwrap()).collect()
}

fn is_delegated(decision: Value) -> bool {
    decision["dcdn"].is_string()
}

/// Which clients a footprint holds, going by some geo data.
fn held(geo: &str, footprint: Value, clients: &[impl AsRef<str>]) -> Vec<bool> {
    let site = Site::new();
    let config = site.dcdn(
        "a",
        &advertisement([delivery(footprint)]),
        &format!("[[geo]]\npath = '{}'", data(geo)),
    );
    decisions(&site, &config, &[], clients).into_iter().map(is_delegated).collect()
}

#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn every_advertisement_decides_as_its_text_says() {
    let mut site = Site::new();
    site.write(
        "places.csv",
        "192.0.2.0/24,US,US-NY\n198.51.100.0/24,CA,CA-ON\n203.0.113.0/24,US,US-CA",
    );
    site.write("networks.csv", "192.0.2.0,198.51.100.255,64496");
    site.write("readings.json", r#"{"egress_5m": 2e10, "capacity": 1, "requests": 1}"#);
    let telemetry = ["capacity_metrics_region1", "capacity_metrics", "request_metrics"]
        .map(|id| format!("{{ source = '{id}', url = 'readings.json' }}"));
    let around = format!(
        "telemetry = [{}]\n[[geo]]\npath = 'places.csv'\n[[geo]]\npath = 'networks.csv'",
        telemetry.join(", ")
    );
    let clients = [CLIENT, "198.51.100.1", "203.0.113.1", "2001:db8::1", "192.168.10.1"];
    let (http, https, dns) = (&["--scheme", "http"][..], &[][..], &["--mode", "dns"][..]);
    let (contract, map) = (
        "footprints = ['0.0.0.0/0']",
        &*format!("network-map = '{}'", data("rfc9241/network-map.json")),
    );
    let (field, source) =
        ("requires.logging-fields = ['s-ccid']", "requires.metadata = ['MI.SourceMetadata']");
    let cases = [
        ("rfc8008/delivery-protocol", http, "", "", "x...."),
        ("rfc8008/delivery-protocol", https, "", "", "....."),
        ("rfc8008/redirection-mode", dns, "", "", "x...."),
        (
            "rfc8008/acquisition-protocol",
            https,
            contract,
            "requires.acquisition-protocols = ['https/1.1']",
            "x....",
        ),
        ("rfc8008/logging-all-fields", https, contract, field, "x...."),
        ("rfc8008/logging-one-field", https, contract, field, "x...."),
        ("rfc8008/logging-no-fields", https, contract, field, "....."),
        ("rfc8008/metadata-source", https, contract, source, "x...."),
        ("rfc8008/metadata-none", https, contract, source, "....."),
        ("rfc9388/fig1-subdivision", http, "", "", "x...."),
        ("rfc9388/fig2-empty-intersection", http, "", "", "....."),
        ("rfc9388/fig3-union-v4-v6", http, "", "", "x..x."),
        ("rfc9388/fig4-asn-and-union", http, "", "", "xx..."),
        ("rfc9808/capacity-limits", https, "", "", "x...."),
        ("rfc9808/telemetry", https, "", "", "....."),
        ("atc/advertisement", https, "", "", "x.x.."),
        ("svta/bare-array-multicast", dns, "", "", "....x"),
        ("svta/bare-array-multicast", https, "", "", "....."),
        ("rfc9241/advertisement-basic", http, "", "", ".x..."),
        ("rfc9241/advertisement-basic", http, "mixed-families = 'union'", "", "xx.x."),
        ("rfc9241/advertisement-altopid", https, map, "", "xx.x."),
    ];
    for (name, flags, keys, requires, expected) in cases {
        site.service = requires.into();
        let decided = decisions(
            &site,
            &dcdn("a", &data(&format!("{name}.json")), &format!("{keys}\n{around}")),
            flags,
            &clients,
        );
        assert_eq!(
            decided
                .into_iter()
                .map(|it| if is_delegated(it) { 'x' } else { '.' })
                .collect::<String>(),
            expected,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn the_redirect_targets_of_rfc_8804_and_the_svta() {
    let (site, vectors) = (Site::new(), json_in("rfc8804/redirect-vectors.json"));
    let host = vectors["http"]["host"].as_str().unwrap();
    let config = |name| {
        dcdn(
            "a",
            &data(name),
            &format!("[[service]]\nhosts = ['{host}', '192.168.1.106']\nfallback = 'f.example'"),
        )
    };
    let decide =
        |name, flags: &[&str], client| decisions(&site, &config(name), flags, &[client]).remove(0);
    let target = "rfc8804/redirect-target.json";
    assert_eq!(
        decide(target, &["--host", host, "--path", "/vod/1/movie.mp4"], CLIENT)["location"],
        vectors["http"]["location"]
    );
    assert_eq!(
        decide(target, &["--host", host, "--mode", "dns"], CLIENT)["target"],
        vectors["dns"]["cname"]
    );
    assert_eq!(decide(target, &[], CLIENT)["reason"], "no-coverage");
    let flags = ["--host", "192.168.1.106", "--scheme", "http"];
    assert_eq!(
        decide("svta/testbed-advertisement.json", &flags, "192.168.1.1")["location"],
        "http://testbed.dcdn.example/"
    );
}

#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn the_directory_of_rfc_9241_and_the_maps_of_rfc_7285() {
    let (site, partner) = (Site::new(), Partner::new());
    let directory = json_in("rfc9241/ird.json").to_string().replace("https://alto.example.com", "");
    partner.serve("/networkcdnifci", Reply::ok(json_in("rfc9241/advertisement-altopid.json")));
    partner.serve("/myeunetmap", Reply::ok(json_in("rfc9241/network-map.json")));
    let config = dcdn(
        "a",
        &partner.serve("/", Reply::ok(directory)),
        "alto-resource = 'my-cdnifci-with-pid-footprints'",
    );
    let delegated = |config: &str, clients: [&str; 2]| {
        decisions(&site, config, &[], &clients).into_iter().map(is_delegated).collect::<Vec<_>>()
    };
    assert_eq!(delegated(&config, ["198.51.100.127", "198.51.100.128"]), [true, false]);
    for (map, pid, clients) in [
        ("network-map", "PID3", ["203.0.113.1", CLIENT]),
        ("network-map-nested", "PID2", ["198.51.100.1", "192.0.2.1"]),
    ] {
        let keys = format!("network-map = '{}'", data(&format!("rfc7285/{map}.json")));
        assert_eq!(
            delegated(
                &site.dcdn("a", &advertisement([delivery(footprint("altopid", pid))]), &keys),
                clients
            ),
            [true, false]
        );
    }
}

#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn every_row_of_every_geofeed_places_its_first_address_as_a_scan_does() {
    let real = ["ripplefiber", "aws-unofficial", "tmobile-2026-01", "tmobile-2023-02"]
        .map(|name| format!("geofeeds/{name}.csv"));
    for feed in
        real.into_iter().chain(["conferences", "nested"].map(|name| format!("rfc8805/{name}.csv")))
    {
        let text = std::fs::read_to_string(data(&feed)).unwrap();
        let row = |line: &str| {
            let fields: Vec<&str> = line.split(',').map(str::trim).collect();
            let block: ipnet::IpNet = fields[0]
                .parse()
                .ok()
                .or_else(|| fields[0].parse::<std::net::IpAddr>().ok().map(Into::into))?;
            Some((block.trunc(), fields.get(2).unwrap_or(&"").to_lowercase()))
        };
        let rows: Vec<_> = text.lines().filter_map(row).collect();
        let by_block: std::collections::HashMap<_, _> = rows.iter().rev().cloned().collect();
        let region_of = |block: ipnet::IpNet| {
            std::iter::successors(Some(ipnet::IpNet::from(block.addr())), ipnet::IpNet::supernet)
                .find_map(|it| by_block.get(&it))
                .unwrap()
        };
        let wanted = rows
            .iter()
            .map(|(block, _)| region_of(*block))
            .find(|region| !region.is_empty())
            .unwrap();
        let clients: Vec<String> = rows.iter().map(|(block, _)| block.addr().to_string()).collect();
        let expected: Vec<bool> =
            rows.iter().map(|(block, _)| region_of(*block) == wanted).collect();
        assert!(held(&feed, footprint("subdivisioncode", wanted), &clients) == expected, "{feed}");
    }
    let report = ucdn(&["check", &data("geofeeds/tmobile-2023-02.csv")], "").1;
    let dropped: Vec<&str> =
        report.lines().filter(|line| line.contains("not an IP prefix")).collect();
    assert!(
        dropped.len() == 2 && dropped[0].contains("line 65:") && dropped[1].contains("line 168:"),
        "{dropped:?}"
    );
    assert_eq!(held("rfc8805/no-location.csv", footprint("countrycode", "us"), &[CLIENT]), [false]);
}

/// Private space is banned by the RFC's sample validator alone, and host bits are masked.
#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn the_lines_of_rfc_8805_appendix_a() {
    for case in json_in("rfc8805/appendix-a-lines.json").as_array().unwrap() {
        let line = case["line"].as_str().unwrap();
        let is_private =
            ["10.", "172.28.", "192.168.", "fc00"].iter().any(|start| line.starts_with(start));
        let feed = format!("203.0.113.0/24,US,,,\n{line}\n");
        let findings =
            ucdn_core::GeoTable::parse_geofeed("feed", feed.as_bytes()).unwrap().findings;
        assert_eq!(!findings.is_empty(), case["errors"] != 0 && !is_private, "{line}");
    }
}

#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn maxminds_test_databases_agree_with_their_sources() {
    for name in ["GeoLite2-City", "GeoLite2-Country", "GeoLite2-ASN"] {
        let source = json_in(&format!("mmdb/{name}-Test.json"));
        let records: Vec<_> = source
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|entry| entry.as_object().unwrap())
            .collect();
        let clients: Vec<&str> =
            records.iter().map(|(block, _)| block.split('/').next().unwrap()).collect();
        let (tested, pointer, value) = match name {
            "GeoLite2-ASN" => {
                (footprint("asn", "as7018"), "/autonomous_system_number", json!(7018))
            }
            _ => (footprint("countrycode", "gb"), "/country/iso_code", json!("GB")),
        };
        let expected: Vec<bool> =
            records.iter().map(|(_, record)| record.pointer(pointer) == Some(&value)).collect();
        assert!(
            expected.contains(&true)
                && held(&format!("mmdb/{name}-Test.mmdb"), tested, &clients) == expected,
            "{name}"
        );
    }
    let clients = ["2.125.160.216", "::ffff:2.125.160.216", "216.160.83.56", "2a02:d500::1"];
    for (name, kind, value) in [
        ("City", "subdivisioncode", "gb-wbk"),
        ("City", "subdivisioncode", "gb-eng"),
        ("Country", "countrycode", "gb"),
    ] {
        assert_eq!(
            held(&format!("mmdb/GeoIP2-{name}-Test.mmdb"), footprint(kind, value), &clients),
            [true, true, false, false]
        );
    }
}
