//! dig, Unbound and PowerDNS.

use super::*;
use crate::dns::{SCOPES, with_a_hole};
use crate::support::dns::{ask, over_udp, query, steer};

#[test]
#[ignore = "needs dig"]
fn dig_sees_exactly_the_scopes_of_rfc_7871() {
    let site = Site::new();
    let daemon = with_a_hole(&site);
    for (subnet, expected) in SCOPES {
        let (target, scope) = expected.split_once(' ').unwrap();
        for transport in ["+notcp", "+tcp"] {
            let out = output_of(
                "dig",
                &[
                    "@127.0.0.1",
                    "-p",
                    &daemon.dns.port().to_string(),
                    HOST,
                    &format!("+subnet={subnet}"),
                    transport,
                ],
            );
            assert_has(&out, &format!("CLIENT-SUBNET: {subnet}{scope}"));
            assert_has(&out, &format!("CNAME\t{target}"));
        }
    }
}

#[test]
#[ignore = "needs unbound"]
fn a_caching_resolver_never_gives_one_client_anothers_answer() {
    let (mut site, port) = (Site::new(), free_port());
    site.service = "dns-ttl = '1h'".into();
    // Targets that are addresses, so that the resolver has no name to chase.
    let dcdn = |name, block, keys, address| {
        site.dcdn(name, &covering(block), keys).replace(&format!("cdn.{name}.example"), address)
    };
    let daemon = site.serve(
        &(dcdn("east", "198.18.0.0/20", "priority = 2", "192.0.2.1")
            + &dcdn("west", "198.18.3.0/24", "", "192.0.2.2")),
    );
    let ours = daemon.dns.port();
    // The root is a stub on loopback too, so nothing is ever primed or looked up outside.
    let config = format!(
        "server:\n interface: 127.0.0.1@{port}\n outgoing-interface: 127.0.0.1\n do-ip6: no\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n \
         use-syslog: no\n module-config: \"subnetcache iterator\"\n do-not-query-localhost: no\n qname-minimisation: no\n \
         send-client-subnet: 127.0.0.1\n client-subnet-always-forward: no\n\
         stub-zone:\n name: example.com\n stub-addr: 127.0.0.1@{ours}\n\
         forward-zone:\n name: .\n forward-addr: 127.0.0.1@{ours}\n"
    );
    let _unbound = server("unbound", &["-d", "-c", &site.write("unbound.conf", config)], port);
    for _ in 0..2 {
        for third in 0..16 {
            let answer = steer(local(port), &format!("198.18.{third}.0/24"));
            assert!(
                answer.starts_with(if third == 3 { "192.0.2.2 " } else { "192.0.2.1 " }),
                "{third}: {answer}"
            );
        }
    }
    assert_eq!(
        daemon.metric(r#"ucdn_requests_total{front="dns",outcome="answered"}"#),
        Some(5.0),
        "one for each scope"
    );
}

#[test]
#[ignore = "needs pdns_server with the remote backend"]
fn powerdns_answers_each_client_by_our_decision() {
    let (site, port) = (Site::new(), free_port());
    let daemon = with_a_hole(&site);
    site.write(
        "pdns.conf",
        shipped("integrations/pdns.conf", &[("8053", port), ("8470", daemon.api.port())]),
    );
    let folder = site.path("").display().to_string();
    let _pdns = server(
        "pdns_server",
        &[&format!("--config-dir={folder}"), &format!("--socket-dir={folder}"), "--disable-syslog"],
        port,
    );
    let soa = query("example.com", "SOA", None);
    eventually(|| over_udp(local(port), &[&soa]).is_some_and(|answer| answer.rcode == "NOERROR"));
    for (subnet, expected) in SCOPES.repeat(2) {
        assert_eq!(steer(local(port), subnet), expected);
    }
    assert_eq!(ask(local(port), "nobody.example.com", "A", None).rcode, "NXDOMAIN");
    site.write("west.json", at_usage("198.18.3.0/24", 100));
    settles("cdn.east.example. /24", || steer(local(port), "198.18.3.0/24"));
    drop(daemon);
    assert_eq!(ask(local(port), HOST, "A", None).rcode, "SERVFAIL");
}
