//! A real Prometheus as a telemetry source, and as the reader of our metrics and rules.

use super::*;
use crate::readings::{assert_reads_about_60, stepping_total};
use crate::telemetry::measured_by;

fn scraping(site: &Site, target: std::net::SocketAddr, port: u16) -> Process {
    let config = format!(
        "scrape_configs:\n- job_name: ucdn\n  scrape_interval: 200ms\n  static_configs: [{{targets: ['{target}']}}]\n"
    );
    let arguments = [
        format!("--config.file={}", site.write("prometheus.yaml", config)),
        format!("--storage.tsdb.path={}", site.path("tsdb").display()),
        format!("--web.listen-address=127.0.0.1:{port}"),
    ];
    server("prometheus", &arguments.each_ref().map(String::as_str), port)
}

#[test]
#[ignore = "needs prometheus"]
fn promql_reads_a_real_prometheus() {
    let (site, partner, port) = (Site::new(), Partner::new(), free_port());
    let expose = |north: u32| {
        partner.serve(
            "/metrics",
            Reply::ok(format!("bytes{{pop=\"north\"}} {north}\nbytes{{pop=\"south\"}} 2\n")),
        )
    };
    expose(3);
    let _prometheus = scraping(&site, partner.address, port);
    let querying = |query: &str| {
        measured_by(
            &site,
            &format!("kind = 'promql'\nurl = 'http://127.0.0.1:{port}'\nmetrics.m = '{query}'"),
        )
    };

    let daemon = querying(r#"sum(bytes{pop=~"north|south"}) * 8 + 0"#);
    settles(json!(40.0), || daemon.limit()["usage"].take());
    expose(11);
    settles("hard-limit", || daemon.route(CLIENT));
    for (query, cause) in [
        ("bytes", "ambiguous"),
        ("nothing", "no value"),
        ("0/0", "NaN"),
        ("sum(", "unclosed left parenthesis"),
    ] {
        querying(query).complains(cause);
    }
}

#[test]
#[ignore = "needs prometheus"]
fn a_query_whose_exporter_has_died_is_no_reading() {
    let (site, partner, port) = (Site::new(), Partner::new(), free_port());
    // Prometheus marks no series as stale whose samples have timestamps of their own.
    partner.handle("/metrics", |_| {
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
        let total = (now % 1_000_000_000) as f64 * 0.06;
        Reply::ok(format!("load 40 {now}\nsent_total {total} {now}\nplain_total {total}\n"))
    });
    let _prometheus = scraping(&site, partner.address, port);
    let queries = [
        "load",
        "2 * sum(load)",
        "sent_total",
        "rate(plain_total[10s])",
        "max_over_time(load[1h])",
    ];
    let [daemons @ .., deliberate] = queries.map(|query| {
        let keys = format!("url = 'http://127.0.0.1:{port}'\ninterval = '250ms'\nmax-age = '1s'\nmetrics.m = '{query}'");
        measured_by(&site, &format!("kind = 'promql'\n{keys}"))
    });
    daemons.iter().for_each(|it| eventually(|| it.limit()["usage"].as_f64() > Some(0.0)));

    partner.serve("/metrics", Reply::status(503, ""));
    daemons[3].complains("has stopped getting samples");
    for daemon in &daemons[..3] {
        daemon.complains("has stopped getting samples");
        settles("usage-unknown", || daemon.route(CLIENT));
        assert!(daemon.limit()["reading"].as_f64() > Some(10.0), "{}", daemon.limit());
    }
    assert_eq!(deliberate.limit()["usage"], 40.0);

    partner.serve("/metrics", Reply::ok("load 41\n"));
    settles(json!(41.0), || daemons[0].limit()["usage"].take());
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn the_alert_rules_and_the_dashboard_use_metrics_that_exist() {
    let (mut site, port) = (Site::new(), free_port());
    site.service = "quality = 'observe'".into();
    let rules = repository("config/monitoring/alerts.yaml");
    assert_has(output_of("promtool", &["check", "rules", &rules]), "SUCCESS");

    let partner = Partner::new();
    let fci = partner.serve("/fci", Reply::ok(advertisement([limit(measured("m"), Value::Null)])));
    let keys = "hint = [{ limit-type = 'egress', cost = 1, duration = '1s' }]\ntelemetry = [{ source = 's', kind = 'push', max-age = '1h' }]\nbilling = { price = 1 }\n[fleet]\nredis = 'redis://127.0.0.1:1'";
    let daemon = site.serve(&dcdn("east", &fci, keys));
    daemon.post("/v1/telemetry", json!({"dcdn": "east", "source": "s", "metric": "m", "value": 1}));
    daemon.offer(10, &mut fastrand::Rng::with_seed(1));
    let dashboard: Value = shipped("monitoring/grafana.json", &[]).parse().unwrap();
    let shipped_text = shipped("monitoring/alerts.yaml", &[]) + &dashboard.to_string();
    for name in shipped_text
        .split(|c: char| !c.is_ascii_lowercase() && c != '_')
        .filter(|word| word.starts_with("ucdn_"))
    {
        settles(name, || {
            if daemon.get("/metrics").body.contains(&format!("\n{name}")) { name } else { "" }
        });
    }

    let _prometheus = scraping(&site, daemon.api, port);
    for target in dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap())
    {
        let query = target["expr"]
            .as_str()
            .unwrap()
            .replace("$instance", ".*")
            .replace("$__rate_interval", "1m");
        let url =
            reqwest::Url::parse_with_params("http://prometheus/api/v1/query", [("query", &query)])
                .unwrap();
        eventually(|| {
            get(local(port), &format!("{}?{}", url.path(), url.query().unwrap()), "Host: a")
                .body
                .contains("\"value\"")
        });
    }
}

#[test]
#[ignore = "needs prometheus"]
fn a_stepped_counter_gives_its_rate_through_federation_and_through_promql() {
    let clock = SimulatedClock::start();
    let (site, partner, port) = (Site::new(), Partner::new(), free_port());
    let (total, now) = (stepping_total(&clock), clock.reader());
    partner.handle("/metrics", move |_| {
        let at = (now() * 1000.0) as u64;
        Reply::ok(format!("# TYPE sent_total counter\nsent_total {} {at}\n", total()))
    });
    let _prometheus = scraping(&site, partner.address, port);
    // Prometheus is on the real clock. So each request waits until it has scraped the sample of the
    // simulated moment, and then asks about that moment.
    for path in ["/federate", "/api/v1/query"] {
        let now = clock.reader();
        partner.handle(path, move |seen| {
            let ask =
                |target: &str| exchange(local(port), format!("GET {target} HTTP/1.0\r\n\r\n"));
            let at = (now() * 1000.0) as u64;
            eventually(|| ask("/federate?match[]=sent_total").body.contains(&at.to_string()));
            Reply::ok(ask(&format!("{}&time={}", seen.target, at as f64 / 1000.0)).body)
        });
    }
    let url = partner.url("");
    for keys in [
        format!(
            "kind = 'prometheus'\nurl = '{url}/federate?match[]=sent_total'\nmetrics.m = 'sent_total'"
        ),
        format!(
            "kind = 'promql'\nurl = '{url}'\nmetrics.m = {{ query = 'sum(sent_total)', counter = true }}"
        ),
    ] {
        assert_reads_about_60(&measured_by(&site, &format!("{keys}\ninterval = '200ms'")));
    }
}
