//! Moving keys empties the dCDNs' caches, so every release places them as 0.1.1 did.
//!
//! `placement.txt` was recorded from that release, and must never change. Each line has a case, one
//! character for each key, and a digest of the keys' targets, rankings and scopes.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde_json::{Value, json};
use ucdn::{Config, Dcdn, Engine, Request, Route, Service};

/// Not in alphabetical order, since the order of the configuration must not matter.
const NAMES: [&str; 10] = ["h", "c", "a", "j", "f", "b", "i", "e", "g", "d"];
/// Of each dCDN, on a ramp from 80 to 100: six are open, three admit a part and one is full.
const USAGE: [u32; 10] = [10, 90, 10, 100, 10, 85, 10, 97, 10, 10];
const KEYS: u32 = 96;

#[test]
fn placement_is_pinned() {
    let mut placed = String::new();
    for tier in 1..=8 {
        let engine = start(tier);
        for host in ["priorities.test", "some.test", "routes.test", "full.test"] {
            for kind in ["http-4", "http-6", "dns-4", "dns-6", "session", "watching"] {
                writeln!(placed, "{tier} {host} {kind} {}", place(&engine, host, kind)).unwrap();
            }
        }
    }
    let pinned = include_str!("placement.txt");
    placed.lines().zip(pinned.lines()).for_each(|(placed, pinned)| assert_eq!(placed, pinned));
    assert_eq!(placed.len(), pinned.len());
}

/// A dCDN's name, or the number of the reason for the fallback as a capital letter.
fn place(engine: &Engine, host: &str, kind: &str) -> String {
    let (snapshot, mut answers, mut details) = (engine.snapshot(), String::new(), String::new());
    for number in 0..KEYS {
        let bits = number.wrapping_mul(0x9e37_79b9);
        let ipv4 = IpAddr::from(Ipv4Addr::from_bits(bits));
        let ipv6 = IpAddr::from(Ipv6Addr::from_bits(0x2a00 << 112 | u128::from(bits) << 80));
        let request = match kind {
            "http-4" => Request::http(ipv4, host),
            "http-6" => Request::http(ipv6, host),
            "dns-4" => Request::dns(ipv4, host),
            "dns-6" => Request::dns(ipv6, host),
            "session" => Request::http(ipv4, host).session_key(format!("session-{number}")),
            _ => Request::http(ipv4, host).current(NAMES[number as usize % NAMES.len()]),
        };
        let decision = snapshot.preview(&request).unwrap();
        let reason = char::from(b'A' + decision.reason() as u8).to_string();
        answers += decision.dcdn().unwrap_or(&reason);
        write!(details, "{} {:?} {}", decision.target(), decision.ranking(), decision.scope())
            .unwrap();
    }
    let fnv_1a = |digest: u32, byte| (digest ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!("{answers} {:08x}", details.bytes().fold(0x811c_9dc5, fnv_1a))
}

/// The first `tier` dCDNs share the best priority, and the routes have tiers of that size.
fn start(tier: usize) -> Engine {
    let weight = |at: usize| [1.0, 2.5, 70.0, 30.0, 0.5, 8.0, 13.0][at % 7];
    let members = |skip, count| NAMES.into_iter().zip((0..).map(weight)).skip(skip).take(count);
    let routes = Service::new(["routes.test"], "edge.test")
        .route(
            Route::new()
                .footprints(["0.0.0.0/2", "2a00::/18"])
                .split(members(1, tier))
                .split(members(1 + tier, 8)),
        )
        .route(
            Route::new()
                .footprints(["64.0.0.0/2", "2a00:4000::/18"])
                .split(members(3, tier - 1).chain([("fallback", 4.0)]))
                .set("fallback", "other.test"),
        )
        .route(Route::new().footprints(["128.0.0.0/2"]).prefer("j").split(members(4, tier)));
    let full = Service::new(["full.test"], "edge.test").set("dcdns", ["c", "j", "e"]);
    let mut config = Config::builder()
        .service(Service::new(["priorities.test"], "edge.test"))
        .service(Service::new(["some.test"], "edge.test").set("dcdns", ["c", "a", "b", "e", "d"]))
        .service(routes)
        .service(full);
    for (at, name) in NAMES.into_iter().enumerate() {
        let dcdn = Dcdn::new(name).target(&format!("{name}.test")).set("control", "ramp");
        config = config.dcdn(dcdn.priority(1 + (at / tier) as u32).weight(weight(at + 2)));
    }
    let engine = Engine::start(config.build().unwrap()).unwrap();
    for (at, name) in NAMES.into_iter().enumerate() {
        engine.advertise(name, advertisement(at).to_string()).unwrap();
    }
    engine
}

/// Each dCDN lacks a different quarter of the addresses.
fn advertisement(at: usize) -> Value {
    let eighths = || (0..8).filter(move |eighth| !(eighth + at).is_multiple_of(4));
    let blocks =
        |kind, values: Vec<String>| json!({"footprint-type": kind, "footprint-value": values});
    let covered = [
        blocks("ipv4cidr", eighths().map(|it| format!("{}.0.0.0/3", it << 5)).collect()),
        blocks("ipv6cidr", eighths().map(|it| format!("2a00:{:x}::/19", it << 13)).collect()),
    ];
    let limit = json!({"limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "current": USAGE[at]});
    json!({"capabilities": [
        {
            "capability-type": "FCI.DeliveryProtocol",
            "capability-value": {"delivery-protocols": ["https/1.1"]},
            "footprints": [{"footprint-type": "footprintunion", "footprint-value": covered}],
        },
        {"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [limit]}},
    ]})
}
