//! A reply fits its packet, answers the query's id, and would itself get no reply.
#![no_main]

use std::sync::LazyLock;

use ucdn::{Config, Engine};
use ucdn_server::fuzzing::answer_packet;

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let config = "zone = [{ name = 'a', nameservers = ['n.a'], addresses.'n.a' = ['::1'] }]
        service = [{ hosts = ['v.a', 'a'], fallback = 'f.b' }]
        dcdn = [{ name = 'd', target = '192.0.2.1' }]";
    let engine = Engine::start(Config::from_toml(config, "").unwrap()).unwrap();
    let advertisement = r#"[{"capability-type": "FCI.RedirectionMode", "capability-value": "DNS-I",
        "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["10.0.0.0/9"]}]}]"#;
    engine.advertise("d", advertisement).unwrap();
    engine
});

libfuzzer_sys::fuzz_target!(|packet: &[u8]| {
    let answer = |packet| answer_packet(&ENGINE.snapshot(), packet, [127, 0, 0, 1].into());
    if let Some(reply) = answer(packet) {
        assert!(reply.len() <= 1232 && reply[..2] == packet[..2]);
        assert_eq!(answer(&reply), None);
    }
});
