//! No part holds up another.

use std::process::Command;

use crate::support::*;

const PUSHED: &str = "telemetry = [{ source = 's', kind = 'push', max-age = '1h' }]";

fn target(host: &str, hosts: Value, footprint: Value) -> Value {
    let mut value = json!({"http-target": {"host": host}});
    if !hosts.is_null() {
        value["redirecting-hosts"] = hosts;
    }
    capability("FCI.RedirectTarget", value, footprint)
}

fn block(number: usize) -> Value {
    cidr(&format!("10.{}.{}.0/24", number / 256, number % 256))
}

fn inline(id: &str, current: u32) -> Value {
    json!({"id": id, "limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "current": current})
}

#[test]
fn a_log_pipe_that_nobody_reads_costs_only_lines() {
    let (mut site, api) = (Site::new(), ([127, 0, 0, 1], free_port()).into());
    site.listen = format!("api = '{api}'");
    let east = site.dcdn("east", &advertisement([limit(measured("m"), Value::Null)]), PUSHED);
    let mut command = Command::new(env!("CARGO_BIN_EXE_ucdn"));
    command.args(["serve", "--config", &site.configure(&east)]).env("RUST_LOG", "info");
    let mut daemon = Daemon {
        process: Process::start_unheard(&mut command),
        api,
        http: api,
        https: api,
        dns: api,
    };
    settles(200, || daemon.get("/readyz").status);
    eventually(|| {
        for order in ["drain", "undrain"].repeat(100) {
            assert_eq!(daemon.post(&format!("/v1/dcdns/east/{order}"), "").status, 204);
        }
        daemon.metric("ucdn_log_lines_dropped_total") > Some(0.0)
    });

    site.write("east.json", "broken, which is worth a warning");
    daemon.complains("east");
    for (value, route) in [(1, "east"), (500, "hard-limit")] {
        daemon.post(
            "/v1/telemetry",
            json!({"dcdn": "east", "source": "s", "metric": "m", "value": value}),
        );
        assert_eq!(daemon.route(CLIENT), route);
    }
    site.write("east.json", covering("198.51.100.0/24"));
    settles("no-coverage", || daemon.route(CLIENT));
    settles(200, || daemon.get("/readyz").status);
    daemon.process.signal("TERM");
    settles(Some(true), || daemon.process.has_ended().map(|it| it.success()));
}

#[test]
fn new_values_are_neither_compiled_nor_lost_to_a_later_compile() {
    let site = Site::new();
    let east = site.dcdn("east", &at_usage("192.0.2.0/24", 10), "");
    let daemon = site.serve(&east);
    let compiles = daemon.metric("ucdn_compiles_total");
    for (current, route) in [(100, "hard-limit"), (20, "east"), (120, "hard-limit")] {
        site.write("east.json", at_usage("192.0.2.0/24", current));
        settles(route, || daemon.route(CLIENT));
    }
    assert_eq!(daemon.metric("ucdn_compiles_total"), compiles);

    site.configure(&(east + "priority = 7"));
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    assert_eq!(daemon.limit()["usage"], 120.0);
}

#[test]
fn geo_data_that_hangs_holds_up_only_the_footprints_that_need_it() {
    let (site, partner) = (Site::new(), Partner::new());
    let geo = format!("[[geo]]\npath = '{}'\n", partner.serve("/geo", Reply::Hang));
    let by_country = delivery(footprint("countrycode", "fr"));
    let east = site.dcdn("east", &at_usage("192.0.2.0/24", 10), "");
    let daemon = site.start(&(geo + &east + &site.dcdn("west", &advertisement([by_country]), "")));
    settles("east", || daemon.route(CLIENT));
    daemon.complains("west: it is waiting for geo data");
    assert_eq!(daemon.status()["dcdns"][1]["state"], "waiting");

    // One that is in service does not wait: a limit for a country is in doubt, and so applies.
    let limits = [
        limit(inline("all", 10), cidr("192.0.2.0/24")),
        limit(inline("france", 100), footprint("countrycode", "fr")),
    ];
    site.write("east.json", advertisement(limits));
    settles("hard-limit", || daemon.route(CLIENT));
}

#[test]
fn ten_thousand_named_targets_on_one_prefix_are_compiled() {
    let site = Site::new();
    let uri = |at| format!("https://fci.example/footprints/{at}");
    let named = (0..10_000).map(|at| {
        json!({"footprint-name": format!("f{at}"), "footprint-uri": uri(at), "footprint-def": [cidr("192.0.2.0/24")]})
    });
    let namespace = json!([{"footprint-namespace": "default", "footprint-type": "coverage", "footprints": Value::from_iter(named)}]);
    let targets = (0..10_000)
        .map(|at| target(&format!("t{at}.example"), Value::Null, footprint("named", &uri(at))));
    let limits = (0..300)
        .map(|at| limit(inline(&at.to_string(), 1), cidr(&format!("192.0.2.{}/32", at % 256))));
    let keys = format!("named-footprints = '{}'", site.write("named.json", namespace.to_string()));
    let daemon = site.serve(&site.dcdn("east", &advertisement(targets.chain(limits)), &keys));
    let answer = daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}")).json();
    assert!(
        answer["target"] == "t0.example" || daemon.complaints().contains("too complex"),
        "{answer}"
    );
}

#[test]
fn a_large_prometheus_page_gives_every_wanted_metric() {
    let (site, partner) = (Site::new(), Partner::new());
    let page: String = (0..30_000)
        .map(|at| format!("bytes{{tier=\"edge\",pop=\"p{at}\"}} {}\n", at % 70))
        .collect();
    let limits = (0..3000).map(|at| limit(measured(&format!("m{at}")), block(at)));
    let selectors: String = (0..3000)
        .map(|at| format!("metrics.m{at} = 'bytes{{tier=\"edge\", pop=\"p{}\"}}'\n", 7 * at))
        .collect();
    let url = partner.serve("/metrics", Reply::ok(page));
    let source = format!(
        "[[dcdn.telemetry]]\nsource = 's'\nkind = 'prometheus'\nmax-age = '1h'\nurl = '{url}'\n{selectors}"
    );
    let keys = format!("timeout = '1h'\n{source}");
    let status = site.serve(&site.dcdn("east", &advertisement(limits), &keys)).status();
    let usages =
        status["dcdns"][0]["limits"].as_array().unwrap().iter().map(|it| it["usage"].as_f64());
    assert!(usages.eq((0..3000).map(|at| Some(f64::from(7 * at % 70)))));
}

#[test]
fn the_change_that_passes_a_bound_is_refused_and_returns_when_there_is_room() {
    let site = Site::new();
    let hosts = Vec::from_iter((0..1000).map(|at| format!("h{at}.example.com")));
    let services = format!("[[service]]\nhosts = {hosts:?}\nfallback = 'edge.example.net'\n");
    let large = |count| {
        advertisement(
            (0..count).map(|at| target(&format!("t{at}.example"), Value::Null, block(at))),
        )
    };
    let dcdns =
        site.dcdn("large", &large(12_000), "") + &site.dcdn("small", &covering("192.0.2.0/24"), "");
    let daemon = site.serve(&(services + &dcdns));

    let for_each_host =
        hosts.iter().map(|host| target(host, json!([host]), cidr("198.51.100.0/24")));
    site.write("small.json", advertisement(for_each_host));
    daemon.complains("small: the advertisement of small is too complex");
    assert_eq!(["10.0.0.1", CLIENT].map(|client| daemon.route(client)), ["large", "small"]);
    assert!(!daemon.complaints().contains("large:"));

    site.write("large.json", large(3));
    settles("no-coverage", || daemon.route(CLIENT));
    eventually(|| !daemon.complaints().contains("too complex"));
}

#[test]
fn a_file_that_hangs_is_named_by_readyz_and_stops_nothing_else() {
    let _clock = SimulatedClock::start();
    let site = Site::new();
    let dcdns = site.dcdn("east", &covering("192.0.2.0/24"), "")
        + &site.dcdn("west", &advertisement([]), "");
    let daemon = site.serve(&dcdns);
    assert!(Command::new("mkfifo").arg(site.path("pipe")).status().unwrap().success());
    std::fs::rename(site.path("pipe"), site.path("west.json")).unwrap();
    eventually(|| daemon.get("/readyz").body.contains("stalled: files"));
    assert_eq!(
        (daemon.get("/healthz").status, daemon.status()["stalled"].take()),
        (200, json!(["files"]))
    );
    site.write("east.json", covering("198.51.100.0/24"));
    settles("east", || daemon.route("198.51.100.1"));

    std::fs::write(site.path("west.json"), advertisement([])).unwrap();
    site.write("west.json", advertisement([]));
    settles(200, || daemon.get("/readyz").status);
}
