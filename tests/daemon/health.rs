//! Health checks, and reports from a monitor.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::closed_loop::LateDcdn;
use crate::support::*;

const OTHER: &str = "198.51.100.1";
const PATH: &str = "/health.txt";

fn check(url: &str, more: &str) -> String {
    format!("health = {{ url = '{url}', interval = '100ms', timeout = '1s', rise = 3 {more} }}")
}

fn each_target() -> String {
    check("http://{target}/health.txt", ", allow-addresses = ['127.0.0.1/32']")
}

fn cache(port: u16) -> Partner {
    let cache = Partner::start_on(port, None);
    cache.serve(PATH, Reply::ok(""));
    cache
}

/// `east` sends `CLIENT` to the first cache and `OTHER` to the second; `west` takes what it does not.
fn two_caches(site: &Site, caches: [&Partner; 2], keys: &str) -> Daemon {
    let blocks = ["192.0.2.0/24", "198.51.100.0/24"];
    let targets =
        caches.iter().zip(blocks).map(|(it, block)| redirect_target(it.address, cidr(block)));
    site.serve(
        &(site.dcdn("east", &advertisement(targets), keys)
            + &site.dcdn("west", &covering("0.0.0.0/0"), "priority = 2")),
    )
}

fn routes(daemon: &Daemon) -> [String; 2] {
    [CLIENT, OTHER].map(|client| daemon.route(client))
}

#[test]
fn only_the_clients_of_a_target_that_fails_in_any_way_move_and_they_return() {
    let _clock = SimulatedClock::start();
    let (site, port) = (Site::new(), free_port());
    let (first, second) = (cache(port), cache(0));
    let daemon = two_caches(&site, [&first, &second], &each_target());
    assert_eq!(routes(&daemon), ["east", "east"]);
    let leaves_for = |cause: &str| {
        settles(["west", "east"], || routes(&daemon));
        eventually(|| daemon.status()["health"].to_string().contains(cause));
    };
    let elsewhere = Reply::status(302, "")
        .with(&format!("Location: {}", second.serve("/moved", Reply::ok(""))));
    for (reply, cause) in
        [(Reply::status(503, ""), "503"), (Reply::Hang, "no answer within 1s"), (elsewhere, "302")]
    {
        first.serve(PATH, reply);
        leaves_for(cause);
        first.serve(PATH, Reply::ok(""));
        settles(["east", "east"], || routes(&daemon));
    }
    assert_eq!(second.hits("/moved"), 0);

    drop(first);
    leaves_for("refused");
    settles(Some(1.0), || daemon.metric("ucdn_targets_unhealthy{dcdn=\"east\"}"));
    assert_has(daemon.get(&format!("/v1/explain?client={CLIENT}&host={HOST}")).body, "unhealthy");
    assert_has(daemon.command("status").1, &format!("unhealthy: east: 127.0.0.1:{port}"));
    site.write("west.json", advertisement([]));
    settles(["unhealthy", "east"], || routes(&daemon));
}

#[test]
fn a_target_is_out_after_fall_probes_and_stays_out_while_it_flaps() {
    let _clock = SimulatedClock::start();
    let (site, [first, second]) = (Site::new(), [0, 0].map(cache));
    let daemon = two_caches(&site, [&first, &second], &each_target().replace("100ms", "500ms"));
    let (before, turn) = (first.hits(PATH), AtomicUsize::new(0));
    first.handle(PATH, move |_| match turn.fetch_add(1, Ordering::Relaxed) {
        0..3 => Reply::status(503, ""),
        turn => Reply::status([200, 200, 503][turn % 3], ""),
    });
    // Had it needed a fourth failure, that would be the sixth probe.
    settles("west", || daemon.route(CLIENT));
    assert!((3..6).contains(&(first.hits(PATH) - before)));
    while first.hits(PATH) < before + 12 {
        assert_eq!(routes(&daemon), ["west", "east"]);
        pause(0.05);
    }
}

#[test]
fn a_target_leads_to_no_private_address_unless_allowed_and_gets_no_credentials() {
    let _clock = SimulatedClock::start();
    let (site, [first, second]) = (Site::new(), [0, 0].map(cache));
    let by_name =
        redirect_target(format!("localhost:{}", second.address.port()), cidr("198.51.100.0/24"));
    let document = advertisement([redirect_target(first.address, cidr("192.0.2.0/24")), by_name]);
    let url = first.serve("/fci", Reply::ok(document));
    let east = |health: &str| {
        dcdn("east", &url, &format!("auth = {{ kind = 'bearer', token = 'hush' }}\n{health}"))
    };

    let daemon = site.serve(&east(&check("http://{target}/health.txt", "")));
    daemon.complains("is not a public address; list it in health.allow-addresses");
    pause(0.5);
    assert_eq!((first.hits(PATH), second.hits(PATH)), (0, 0));
    assert_eq!(routes(&daemon), ["east", "east"]);

    site.configure(&east(&each_target()));
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    eventually(|| first.hits(PATH) > 0 && second.hits(PATH) > 0);
    assert_eq!(first.seen("/fci")[0].header("authorization"), "Bearer hush");
    assert_eq!(first.seen(PATH)[0].header("authorization"), "");
}

#[test]
fn no_more_than_256_targets_are_probed() {
    let _clock = SimulatedClock::start();
    let (site, cache) = (Site::new(), Partner::new());
    let targets = (0..300).map(|at| {
        redirect_target(
            format!("t{at}.example"),
            cidr(&format!("10.{}.{}.0/24", at / 256, at % 256)),
        )
    });
    let url = cache.serve(PATH, Reply::ok("")) + "?cache={target}";
    let daemon = site.serve(&site.dcdn("east", &advertisement(targets), &check(&url, "")));
    daemon.complains("only 256 are probed, and 44 are not");
    eventually(|| cache.hits(PATH) > 300);
    let asked =
        std::collections::BTreeSet::from_iter(cache.seen(PATH).into_iter().map(|it| it.target));
    assert_eq!(asked.len(), 256);
}

#[test]
fn when_every_probe_of_several_dcdns_fails_routing_goes_on_and_says_so() {
    let _clock = SimulatedClock::start();
    let (site, caches) = (Site::new(), Partner::new());
    let dcdns = [("east", "192.0.2.0/24"), ("west", "198.51.100.0/24")].map(|(name, block)| {
        site.dcdn(
            name,
            &covering(block),
            &check(&caches.serve(&format!("/{name}"), Reply::ok("")), ""),
        )
    });
    let daemon = site.serve(&dcdns.concat());
    for path in ["/east", "/west"] {
        caches.serve(path, Reply::Hang);
    }
    settles(Some(1.0), || daemon.metric("ucdn_probes_in_doubt"));
    pause(1.0);
    assert_eq!(routes(&daemon), ["east", "west"]);
    assert_has(daemon.command("status").1, "EVERY HEALTH PROBE FAILS");
    eventually(|| daemon.process.output().contains("EVERY HEALTH PROBE FAILS"));

    caches.serve("/west", Reply::ok(""));
    settles(["unhealthy", "west"], || routes(&daemon));
    assert_eq!(daemon.status()["probes_in_doubt"], false);

    // Any answer shows that our network works.
    caches.serve("/east", Reply::ok(""));
    settles(["east", "west"], || routes(&daemon));
    for path in ["/east", "/west"] {
        caches.serve(path, Reply::status(503, ""));
    }
    settles(["unhealthy", "unhealthy"], || routes(&daemon));
}

#[test]
fn status_and_body_say_what_passes() {
    let _clock = SimulatedClock::start();
    let (site, edge) = (Site::new(), cache(0));
    let keys = ", status = [200, 403], body = '#EXTM3U'";
    let daemon = site.serve(&contracted("east", &check(&edge.url(PATH), keys)));
    for (reply, cause) in [
        (Reply::ok("Welcome to nginx!"), "#EXTM3U"),
        (Reply::status(204, ""), "204"),
        (Reply::Reset, "end of file"),
    ] {
        edge.serve(PATH, Reply::status(403, "..#EXTM3U.."));
        settles("east", || daemon.route(CLIENT));
        edge.serve(PATH, reply);
        settles("unhealthy", || daemon.route(CLIENT));
        assert_has(daemon.status()["health"][0]["cause"].to_string(), cause);
    }
    assert_has(daemon.command("events --kind health").1, "is unhealthy");
}

#[test]
fn an_edge_is_asked_for_the_host_and_a_private_authority_is_not_trusted_for_it() {
    let (mut site, authority) = (Site::new(), Authority::new());
    let edge = Partner::start(Some(authority.server_for(HOST)));
    let url = edge.serve(PATH, Reply::ok(""));
    let ca = site.write("ca.pem", authority.pem());
    let keys = format!("tls = {{ ca = '{ca}' }}\n{}", check(&url, &format!(", host = '{HOST}'")));
    let config = site.dcdn(
        "east",
        &covering("0.0.0.0/0"),
        &keys.replace("100ms", "1s").replace("timeout = '1s'", "timeout = '10s'"),
    );
    let daemon = site.serve(&config);
    eventually(|| daemon.status()["health"][0]["cause"].to_string().contains("certificate"));

    site.environment = vec![("SSL_CERT_FILE", ca)];
    let daemon = site.serve(&config);
    eventually(|| edge.hits(PATH) > 1);
    assert_eq!((edge.seen(PATH)[0].header("host"), &*daemon.route(CLIENT)), (HOST, "east"));
}

#[test]
fn a_target_that_has_never_passed_gets_viewers_only_when_no_other_can_take_them() {
    let _clock = SimulatedClock::start();
    let (site, edge) = (Site::new(), Partner::new());
    let slow =
        check(&edge.serve(PATH, Reply::Hang), "").replace("'1s'", "'5s'").replace("100ms", "500ms");
    let daemon = site.start(
        &(contracted("east", &slow)
            + &contracted("west", "priority = 2\nfootprints = ['192.0.2.0/24']")),
    );
    // It is not ready until the first probe has ended, so west may not have been compiled yet.
    eventually(|| edge.hits(PATH) > 0 && daemon.status()["dcdns"][1]["state"] == "active");
    assert_eq!(routes(&daemon), ["west", "east"]);
    edge.serve(PATH, Reply::ok(""));
    settles(["east", "east"], || routes(&daemon));
}

#[test]
fn a_monitor_reports_a_target_or_a_whole_dcdn() {
    let (site, [first, second]) = (Site::new(), [0, 0].map(cache));
    let daemon = two_caches(&site, [&first, &second], "");
    let report =
        |dcdn: &str, body: Value| daemon.post(&format!("/v1/dcdns/{dcdn}/health"), body).status;
    assert_eq!(
        report("east", json!({"target": first.address, "healthy": false, "cause": "dark\n"})),
        204
    );
    assert_eq!(routes(&daemon), ["west", "east"]);
    assert_eq!(daemon.status()["health"][0]["cause"], "dark ");
    assert_eq!(report("east", json!({"healthy": false})), 204);
    assert_eq!(routes(&daemon), ["west", "west"]);
    assert_eq!(daemon.status()["dcdns"][0]["state"], "unhealthy");
    assert_eq!(report("east", json!({"healthy": true})), 204);
    settles(["east", "east"], || routes(&daemon));

    assert_eq!(report("south", json!({"healthy": false})), 404);
    assert_eq!(report("east", json!({"target": "other.example", "healthy": false})), 404);
    assert_eq!(report("east", json!({"tagret": first.address, "healthy": false})), 400);
    assert_eq!(report("east", json!({"healthy": ""})), 400);
    let without_token = "POST /v1/dcdns/east/health HTTP/1.0\r\nContent-Length: 0\r\n\r\n";
    assert_eq!(exchange(daemon.api, without_token).status, 401);
    assert_eq!(routes(&daemon), ["east", "east"]);
}

#[test]
fn an_outage_spoils_no_model_and_the_return_stays_under_the_hard_limit() {
    let _clock = SimulatedClock::start();
    let (site, mut dcdn, cache) = (Site::new(), LateDcdn::new(), cache(0));
    let daemon = site.serve(&(dcdn.config() + &check(&cache.url(PATH), "")));
    let load = || {
        let account = daemon.limit()["accounts"][0].take();
        ["cost", "duration"].map(|name| account[name].as_f64().unwrap()).iter().product::<f64>()
    };
    dcdn.fill(&daemon);
    let learned = load();

    cache.serve(PATH, Reply::status(503, ""));
    dcdn.lose_viewers();
    dcdn.play_with(8, |rng| {
        daemon.offer(200, rng);
        0
    });
    assert_eq!(daemon.route(CLIENT), "unhealthy");
    cache.serve(PATH, Reply::ok(""));
    dcdn.play(14, &[(&daemon, 2000)]);
    dcdn.assert_held();
    assert!((0.75..1.33).contains(&(load() / learned)), "{learned}, then {}", load());
    assert!(daemon.limit()["suspect"].is_null());
}
