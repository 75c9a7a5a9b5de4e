//! Authoritative DNS.

use crate::support::dns::*;
use crate::support::*;

/// `east` has 198.18.0.0/20 but for 198.18.3.0/24, which is `west`'s: the example of RFC 7871 §7.2.1.
pub(crate) fn with_a_hole(site: &Site) -> Daemon {
    site.serve(
        &(site.dcdn("east", &covering("198.18.0.0/20"), "priority = 2")
            + &site.dcdn("west", &covering("198.18.3.0/24"), "")),
    )
}

pub(crate) const SCOPES: [(&str, &str); 6] = [
    ("198.18.1.0/24", "cdn.east.example. /23"),
    ("198.18.2.0/24", "cdn.east.example. /24"),
    ("198.18.3.0/24", "cdn.west.example. /24"),
    ("198.18.5.0/24", "cdn.east.example. /22"),
    ("198.18.9.0/24", "cdn.east.example. /21"),
    ("198.18.16.0/24", "edge.example.net. /20"),
];

#[test]
fn scopes_never_overlap_and_the_fallback_has_one_too() {
    let site = Site::new();
    let daemon = with_a_hole(&site);
    for (subnet, expected) in SCOPES {
        assert_eq!(steer(daemon.dns, subnet), expected);
    }
    assert_eq!(steer(daemon.dns, "::ffff:198.18.3.0/120"), "cdn.west.example. /120");
    assert_eq!(
        ask(daemon.dns, HOST, "A", Some("198.18.0.0/16")).subnet.unwrap(),
        "198.18.0.0/16/23"
    );
}

#[test]
fn the_scope_is_as_long_as_the_key_when_the_key_matters() {
    let site = Site::new();
    let daemon = site.serve(
        &(site.dcdn("four", &at_usage("198.18.0.0/16", 90), "")
            + &site.dcdn("six", &at_usage("2001:db8::/32", 90), "")),
    );
    assert!(steer(daemon.dns, "198.18.5.0/24").ends_with(" /24"));
    assert!(steer(daemon.dns, "2001:db8:1:200::/56").ends_with(" /48"));
    site.write("four.json", at_usage("198.18.0.0/16", 100));
    settles("edge.example.net. /16", || steer(daemon.dns, "198.18.5.0/24"));
}

#[test]
fn a_meaningless_subnet_gives_way_to_the_resolver_unless_a_footprint_names_it() {
    let site = Site::new();
    let dcdns =
        [("local", "127.0.0.1/32", 1), ("office", "10.1.0.0/16", 1), ("all", "0.0.0.0/0", 2)];
    let daemon = site.serve(
        &dcdns
            .map(|(name, block, priority)| {
                site.dcdn(name, &covering(block), &format!("priority = {priority}"))
            })
            .concat(),
    );
    assert_eq!(steer(daemon.dns, "0.0.0.0/0"), "cdn.local.example. /0");
    assert_eq!(steer(daemon.dns, "192.168.1.0/24"), "cdn.local.example. /16");
    assert_eq!(steer(daemon.dns, "10.1.2.0/24"), "cdn.office.example. /16");
    assert_eq!(steer(daemon.dns, "10.2.2.0/24"), "cdn.local.example. /15");
    let plain = ask(daemon.dns, HOST, "A", None);
    assert_eq!(
        (&*plain.records[0], plain.subnet),
        ("video.example.com CNAME cdn.local.example.", None)
    );
}

#[test]
fn each_kind_of_name_and_type_gets_its_answer() {
    let site = Site::new();
    let by_address = advertisement([capability(
        "FCI.RedirectTarget",
        json!({"dns-target": {"host": "203.0.113.5:80"}}),
        cidr("192.0.2.0/24"),
    )]);
    let deep = "[[service]]\nhosts = ['a.b.example.com']\nfallback = '2001:db8::5'\n";
    let daemon = site.serve(&(site.dcdn("east", &by_address, "") + deep));
    let cases = [
        ("ViDeO.eXample.com", "A", "192.0.2.0/24", "NOERROR", "ViDeO.eXample.com A 203.0.113.5"),
        (HOST, "AAAA", "192.0.2.0/24", "NOERROR", ""),
        (HOST, "HTTPS", "192.0.2.0/24", "NOERROR", ""),
        (HOST, "TXT", "198.18.0.0/24", "NOERROR", "video.example.com CNAME edge.example.net."),
        ("a.b.example.com", "AAAA", "198.18.0.0/24", "NOERROR", "a.b.example.com AAAA 2001:db8::5"),
        ("b.example.com", "A", "192.0.2.0/24", "NOERROR", ""),
        ("example.com", "NS", "192.0.2.0/24", "NOERROR", "example.com NS ns1.example.net."),
        (
            "example.com",
            "SOA",
            "192.0.2.0/24",
            "NOERROR",
            "example.com SOA ns1.example.net. hostmaster.example.com. 1 7200 1800 1209600 60",
        ),
        ("x.video.example.com", "A", "192.0.2.0/24", "NXDOMAIN", ""),
        (r"video\.example.com", "A", "192.0.2.0/24", "REFUSED", ""),
        ("notexample.com", "A", "192.0.2.0/24", "REFUSED", ""),
        ("example.com", "AXFR", "192.0.2.0/24", "REFUSED", ""),
    ];
    for (name, rtype, subnet, rcode, record) in cases {
        let packet = query(name, rtype, Some(subnet));
        for answer in [over_udp(daemon.dns, &[&packet]).unwrap(), over_tcp(daemon.dns, &packet)] {
            assert_eq!(
                (&*answer.rcode, &*answer.records.concat()),
                (rcode, record),
                "{name} {rtype}"
            );
            assert_eq!(answer.has_soa, record.is_empty() && rcode != "REFUSED", "{name} {rtype}");
            assert!(answer.subnet.unwrap().starts_with(subnet));
        }
    }
}

#[test]
fn malformed_packets_get_their_error_and_a_reply_gets_none() {
    let site = Site::new();
    let daemon = with_a_hole(&site);
    let good = query(HOST, "A", Some("198.18.1.0/24"));
    let end = good.len();
    let bent = |at: usize, byte: u8| [&good[..at], &[byte], &good[at + 1..]].concat();
    let two_opts = [&bent(11, 2), &good[end - 22..]].concat();
    let cases = [
        (bent(2, 0x28), "NOTIMP"),
        (bent(5, 0), "FORMERR"),
        (bent(5, 2), "FORMERR"),
        (bent(12, 0xc0), "FORMERR"),
        (good[..20].to_vec(), "FORMERR"),
        (two_opts, "FORMERR"),
        (bent(end - 23, 3), "REFUSED"),
        (bent(end - 16, 1), "BADVERS"),
        (bent(end - 6, 3), "FORMERR"),
        (bent(end - 5, 23), "FORMERR"),
        (bent(end - 5, 16), "FORMERR"),
        (bent(end - 5, 33), "FORMERR"),
    ];
    for (at, (packet, rcode)) in cases.iter().enumerate() {
        assert_eq!(over_udp(daemon.dns, &[packet]).unwrap().rcode, *rcode, "case {at}");
    }
    let first_reply =
        over_udp(daemon.dns, &[&bent(2, 0x80), &good[..5], &query("example.com", "NS", None)]);
    assert_has(&first_reply.unwrap().records[0], " NS ");
    settles(Some(2.0), || daemon.metric(r#"ucdn_requests_total{front="dns",outcome="dropped"}"#));
}

#[test]
fn a_long_answer_is_truncated_over_udp_and_a_wildcard_socket_replies_from_the_right_address() {
    let mut site = Site::new();
    site.listen = site.listen.replace("dns = '127.0.0.1:0'", "dns = '0.0.0.0:0'");
    let addresses: Vec<String> = (0..40).map(|last| format!("192.0.2.{last}")).collect();
    let zone = format!(
        "[[zone]]\nname = 'big.test'\nnameservers = ['ns.big.test']\naddresses.'ns.big.test' = {addresses:?}\n"
    );
    let daemon = site.serve(&(site.dcdn("east", &covering("0.0.0.0/0"), "") + &zone));
    let answer = ask(([127, 0, 0, 2], daemon.dns.port()).into(), "ns.big.test", "A", None);
    assert!(answer.is_truncated && answer.records.is_empty());
    assert_eq!(over_tcp(daemon.dns, &query("ns.big.test", "A", None)).records.len(), 40);
}
