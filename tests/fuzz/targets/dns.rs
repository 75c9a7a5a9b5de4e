//! A reply fits its packet, answers the query's id, and would itself get no reply.
#![no_main]

use std::sync::LazyLock;

use ucdn_server::fuzzing::Nameserver;

static SERVER: LazyLock<Nameserver> = LazyLock::new(|| {
    let config = "zone = [{ name = 'a', nameservers = ['n.a'], addresses.'n.a' = ['::1'] }]
        service = [{ hosts = ['v.a', 'a'], fallback = 'f.b' }]
        dcdn = [{ name = 'd', target = '192.0.2.1' }]";
    let advertisement = r#"[{"capability-type": "FCI.RedirectionMode", "capability-value": "DNS-I",
        "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["10.0.0.0/9"]}]}]"#;
    Nameserver::start(config, "d", advertisement).unwrap()
});

libfuzzer_sys::fuzz_target!(|packet: &[u8]| {
    let answer = |packet| {
        let mut reply = Vec::new();
        SERVER.answer(packet, [127, 0, 0, 1].into(), &mut reply).then_some(reply)
    };
    if let Some(reply) = answer(packet) {
        assert!(reply.len() <= 1232 && reply[..2] == packet[..2]);
        assert_eq!(answer(&reply), None);
    }
});
