//! dig, Unbound and PowerDNS.

use super::*;
use crate::dns::{SCOPES, with_a_hole};
use crate::support::dns::{ask, over_udp, query, steer};
use crate::surroundings::{WITH_RECORDS, assert_has_the_records, delegations};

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
                    "+timeout=120",
                ],
            );
            assert_has(&out, &format!("CLIENT-SUBNET: {subnet}{scope}"));
            assert_has(&out, &format!("CNAME\t{target}"));
        }
    }
}

fn unbound(site: &Site, daemon: &Daemon, port: u16, modules: &str) -> Process {
    let ours = daemon.dns.port();
    // The root is a stub on loopback too, so nothing is ever primed or looked up outside.
    // Its timeouts are long, since a query that it repeats would be counted twice.
    let config = format!(
        "server:\n interface: 127.0.0.1@{port}\n outgoing-interface: 127.0.0.1\n do-ip6: no\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n \
         use-syslog: no\n module-config: \"{modules}\"\n do-not-query-localhost: no\n qname-minimisation: no\n \
         send-client-subnet: 127.0.0.1\n client-subnet-always-forward: no\n \
         infra-cache-min-rtt: 30000\n unknown-server-time-limit: 30000\n\
         stub-zone:\n name: example.com\n stub-addr: 127.0.0.1@{ours}\n\
         forward-zone:\n name: .\n forward-addr: 127.0.0.1@{ours}\n"
    );
    server("unbound", &["-d", "-c", &site.write("unbound.conf", config)], port)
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
    let _unbound = unbound(&site, &daemon, port, "subnetcache iterator");
    for _ in 0..2 {
        for third in 0..16 {
            let answer = steer(local(port), &format!("198.18.{third}.0/24"));
            assert!(
                answer.starts_with(if third == 3 { "192.0.2.2 " } else { "192.0.2.1 " }),
                "{third}: {answer}"
            );
        }
    }
    // One for each scope.
    settles(Some(5.0), || daemon.metric(r#"ucdn_requests_total{front="dns",outcome="answered"}"#));
}

/// Metrics lag behind decisions, so this waits until the control loop has turned some more times.
fn delegations_so_far(daemon: &Daemon) -> Option<f64> {
    for _ in 0..4 {
        let ticks = daemon.metric("ucdn_control_ticks_total");
        eventually(|| daemon.metric("ucdn_control_ticks_total") > ticks);
    }
    delegations(daemon, "east")
}

fn powerdns(site: &Site, daemon: &Daemon, port: u16) -> Process {
    let recipe = shipped("integrations/pdns.conf", &[("8053", port), ("8470", daemon.api.port())]);
    site.write(
        "pdns.conf",
        with_timeout(&recipe, "timeout=1000", "timeout=120000") + "queue-limit=0\n",
    );
    let folder = site.path("").display().to_string();
    let process = server(
        "pdns_server",
        &[&format!("--config-dir={folder}"), &format!("--socket-dir={folder}"), "--disable-syslog"],
        port,
    );
    let soa = query("example.com", "SOA", None);
    eventually(|| over_udp(local(port), &[&soa]).is_some_and(|answer| answer.rcode == "NOERROR"));
    process
}

#[test]
#[ignore = "needs pdns_server with the remote backend"]
fn powerdns_answers_each_client_by_our_decision() {
    let (site, port) = (Site::new(), free_port());
    let daemon = with_a_hole(&site);
    let _pdns = powerdns(&site, &daemon, port);
    for (subnet, expected) in SCOPES.repeat(2) {
        assert_eq!(steer(local(port), subnet), expected);
    }
    assert_eq!(ask(local(port), "nobody.example.com", "A", None).rcode, "NXDOMAIN");
    site.write("west.json", at_usage("198.18.3.0/24", 100));
    settles("cdn.east.example. /24", || steer(local(port), "198.18.3.0/24"));
    drop(daemon);
    assert_eq!(ask(local(port), HOST, "A", None).rcode, "SERVFAIL");
}

#[test]
#[ignore = "needs pdns_server with the remote backend"]
fn powerdns_counts_a_query_once_and_has_the_records_of_a_steered_apex() {
    let (site, port) = (Site::new(), free_port());
    let daemon = site.serve(&(site.dcdn("east", &covering("192.0.2.0/24"), "") + WITH_RECORDS));
    let _pdns = powerdns(&site, &daemon, port);
    for rtype in ["A", "AAAA", "HTTPS"] {
        assert_eq!(ask(local(port), HOST, rtype, Some("192.0.2.0/24")).records.len(), 1);
    }
    for rtype in ["TXT", "MX", "SOA", "NS"] {
        ask(local(port), HOST, rtype, Some("192.0.2.0/24"));
    }
    assert_eq!(delegations_so_far(&daemon), Some(3.0));
    assert_has_the_records(local(port));
    assert_eq!(
        ask(local(port), "example.org", "A", Some("192.0.2.0/24")).subnet.unwrap(),
        "192.0.2.0/24/24"
    );
}

#[test]
#[ignore = "needs unbound"]
fn a_browsers_three_queries_through_unbound_are_counted_once() {
    let (site, port) = (Site::new(), free_port());
    let east = site
        .dcdn("east", &covering("0.0.0.0/0"), "")
        .replace("cdn.east.example", "east.example.org");
    let zone = "[[zone]]\nname = 'example.org'\nnameservers = ['ns1.example.net']\naddresses = { 'east.example.org' = ['192.0.2.1'] }";
    let daemon = site.serve(&(east + zone));
    let _unbound = unbound(&site, &daemon, port, "iterator");
    for rtype in ["HTTPS", "A", "AAAA"] {
        assert_has(ask(local(port), HOST, rtype, None).records.concat(), "east.example.org");
    }
    assert_eq!(delegations_so_far(&daemon), Some(1.0));
}

#[test]
#[ignore = "needs pdns_recursor"]
fn powerdns_recursor_gives_no_ipv6_viewer_the_answer_for_ipv4() {
    let (site, port) = (Site::new(), free_port());
    let six =
        site.dcdn("six", &covering("2001:db8::/32"), "").replace("cdn.six.example", "192.0.2.6");
    site.write(
        "ucdn.toml",
        std::fs::read_to_string(site.configure(&six))
            .unwrap()
            .replace("edge.example.net", "192.0.2.4"),
    );
    let daemon = Daemon::of(Process::start(&mut site.command()));
    settles(200, || daemon.get("/readyz").status);
    // It has no root hints, and forwards the root to us as well, so it looks nothing up outside.
    let (ours, folder) = (daemon.dns, site.path("").display().to_string());
    let config = format!(
        "local-address={}\nsocket-dir={folder}\nhint-file=no\nsecurity-poll-suffix=\ndnssec=off\ndisable-syslog\n\
         qname-minimization=no\ndont-query=0.0.0.0/0,::/0,!127.0.0.1\nquery-local-address=127.0.0.1\n\
         forward-zones=example.com={ours},.={ours}\nedns-subnet-allow-list=example.com\nuse-incoming-edns-subnet=yes\n\
         network-timeout=60000\nmax-total-msec=0\n",
        local(port)
    );
    site.write("recursor.conf", config);
    let _recursor = server("pdns_recursor", &[&format!("--config-dir={folder}")], port);
    for (subnet, address) in [("198.18.0.0/24", "192.0.2.4"), ("2001:db8:1::/48", "192.0.2.6")] {
        assert_has(steer(local(port), subnet), address);
    }
}
