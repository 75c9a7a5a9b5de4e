//! An operator's own terms: routes, contracts, wildcards, paths and the decision log.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use crate::support::*;

fn silent(name: &str, more: &str) -> String {
    format!(
        "[[dcdn]]\nname = '{name}'\nadvertises = false\ntarget = '{{label}}.{name}.example'\n{more}\n"
    )
}

/// How many of some clients from `first` on go to each place.
fn split(daemon: &Daemon, first: [u8; 4], clients: u32, path: &str) -> BTreeMap<String, u32> {
    let question = |at| {
        let (client, host) = (
            Ipv4Addr::from(u32::from_be_bytes(first) + at),
            format!("c{}.cdn.example.com", at % 40),
        );
        json!({"client": client, "host": host, "path": path})
    };
    let mut counts = BTreeMap::new();
    for batch in Vec::from_iter(0..clients).chunks(10_000) {
        let answers =
            daemon.post("/v1/decide", Value::from_iter(batch.iter().map(question))).json();
        let places =
            answers.as_array().unwrap().iter().map(|it| it["dcdn"].as_str().unwrap_or("fallback"));
        places.for_each(|place| *counts.entry(place.to_owned()).or_default() += 1);
    }
    counts
}

#[test]
fn the_shipped_deployment_splits_by_region_holds_the_isp_and_drains_in_one_command() {
    let clock = SimulatedClock::start();
    let (mut site, partner) = (Site::new(), Partner::new());
    let shipped = std::fs::read_to_string(repository("config/deployment.toml")).unwrap();
    assert!(shipped.lines().count() <= 70);
    let east =
        advertisement([delivery(Value::Null), redirect_target("cdn.east.example", Value::Null)]);
    // These viewers never come, and so cost nothing.
    let config = shipped
        .replace("cost = 5e6", "cost = 1")
        .replace(
            "https://stats.big.example/egress",
            &partner.serve("/egress", Reply::ok(r#"{"egress": 1e9}"#)),
        )
        .replace("https://fci.east.example/advertisement", &partner.serve("/fci", Reply::ok(&east)))
        .replace("http = \"127.0.0.1:8480\"", &site.listen.replace("dns = '127.0.0.1:0'\n", ""));
    site.write("geofeed.csv", "198.18.0.0/16,DE\n198.19.0.0/16,BR\n");
    let path = site.write("ucdn.toml", config);
    site.environment.push(("UCDN_API_TOKEN", TOKEN.into()));
    assert_has(ucdn(&["check", "--fetch", &path], "").1, "0 errors, 0 warnings");
    let daemon = Daemon::of(Process::start(&mut site.command()));
    settles(200, || daemon.get("/readyz").status);

    let (started, mut on_isp) = (clock.now(), [0, 0]);
    for round in 0..120 {
        let (service, first) = (usize::from(round % 2), [198, 18, round / 2, 0]);
        let got =
            split(&daemon, first, 20, ["/vod/a", "/live/a"][service]).remove("isp").unwrap_or(0);
        on_isp[service] += got;
        pause(0.04);
    }
    let rate = f64::from(on_isp[0] + on_isp[1]) / (clock.now() - started);
    assert!((40.0..=110.0).contains(&rate) && !on_isp.contains(&0), "{rate}, {on_isp:?}");

    for (first, asked) in [([198, 18, 64, 0], 0.7), ([198, 19, 0, 0], 0.3)] {
        let counts = split(&daemon, first, 30_000, "/vod/a");
        assert!(
            (f64::from(counts["big"]) / 30_000.0 - asked).abs() < 0.01 && counts.len() == 2,
            "{counts:?}"
        );
    }
    let choice = || daemon.status()["services"][0]["routes"][1]["choices"][0].take();
    eventually(|| choice()["decisions"].as_u64() > Some(8000));
    assert!(
        choice()["asked"] == 0.3 && (choice()["achieved"].as_f64().unwrap() - 0.3).abs() < 0.01
    );
    let series = r#"ucdn_service_decisions_total{service="*.cdn.example.com/live/",dcdn="isp",reason="delegated"}"#;
    settles(Some(f64::from(on_isp[1])), || daemon.metric(series));
    assert_has(daemon.command("status").1, "big 30% (30%), east 70% (70%)");

    assert_eq!(daemon.command("drain east").0, 0);
    for path in ["/vod/a", "/live/a"] {
        assert_eq!(split(&daemon, [198, 19, 0, 0], 100, path), [("big".to_owned(), 100)].into());
    }
    assert_eq!(daemon.command("drain big --footprints america").0, 0);
    assert!(split(&daemon, [198, 19, 0, 0], 100, "/").into_keys().eq(["fallback"]));
}

#[test]
fn wildcards_and_paths_choose_the_service_on_every_front_and_only_labels_reach_a_target() {
    let site = Site::new();
    let service = |hosts: &str, more: &str, dcdn: &str| {
        format!(
            "[[service]]\nhosts = [{hosts}]\nfallback = 'edge.cdn.example.com'\ndcdns = ['{dcdn}']\n{more}\n"
        )
    };
    let config = [
        service("'*.cdn.example.com'", "", "a"),
        service("'*.eu.cdn.example.com', 'vip.cdn.example.com'", "", "b"),
        service("'*.cdn.example.com'", "paths = ['/live/']", "c"),
        service("'*.cdn.example.com'", "paths = ['/live/4k/']", "b"),
        silent("a", ""),
        silent("b", ""),
        silent("c", "").replace("{label}.c.example", "x-{label}.c.example:8443/{host}"),
        "[[zone]]\nname = 'cdn.example.com'\nnameservers = ['ns1.example.net']\naddresses = { 'www.cdn.example.com' = ['192.0.2.80'] }".into(),
    ];
    let daemon = site.serve(&config.concat());
    let ask = |host: &str, path: &str| get(daemon.http, path, &format!("Host: {host}"));
    let long = "l".repeat(63);
    for (host, path, location) in [
        ("acme.cdn.example.com", "/v", "http://acme.a.example/v"),
        ("One.TWO.cdn.example.com.:80", "/v", "http://one.two.a.example/v"),
        ("acme.eu.cdn.example.com", "/live/v", "http://acme.b.example/live/v"),
        ("vip.cdn.example.com", "/v", "http://vip.b.example/v"),
        (
            "ACME.cdn.example.com",
            "/live/v?a",
            "http://x-acme.c.example:8443/acme.cdn.example.com/live/v?a",
        ),
        ("acme.cdn.example.com", "/live/4k/v", "http://acme.b.example/live/4k/v"),
        (&*format!("{long}.cdn.example.com"), "/live/v", "http://edge.cdn.example.com/live/v"),
    ] {
        assert_eq!(ask(host, path).header("location"), location);
    }
    for label in
        ["", "a/b", "a@b", "a b", "*", "a.", ".a", "a%2f", "a:1", "a?", "edge", &format!("{long}l")]
    {
        assert_eq!(ask(&format!("{label}.cdn.example.com"), "/").status, 404, "{label}");
    }
    let manifest = ask("acme.cdn.example.com", "/.well-known/ucdn/steering?path=/live/").json();
    assert_eq!(manifest["PATHWAY-PRIORITY"][0], "c");
    assert_has(manifest["RELOAD-URI"].as_str().unwrap(), "path=%2Flive%2F");
    let decided = daemon
        .get(&format!("/v1/decide?client={CLIENT}&host=Acme.cdn.example.com&path=/live/"))
        .json();
    assert_eq!(decided["target"], "x-acme.c.example:8443");
    let by_dns = |name: &str| format!("{:?}", dns::ask(daemon.dns, name, "A", None));
    assert_has(by_dns("One.Two.cdn.example.com"), "one.two.a.example");
    assert_has(by_dns("www.cdn.example.com"), "192.0.2.80");
    assert!(!by_dns("edge.cdn.example.com").contains("CNAME"));
}

#[test]
fn a_contracts_limit_is_anded_with_the_partners_and_outlasts_new_values() {
    let (site, contract) =
        (Site::new(), "limit = [{ type = 'requests', hard = 0, footprints = ['192.0.2.128/25'] }]");
    let daemon = site.serve(&site.dcdn("east", &at_usage("192.0.2.0/24", 10), contract));
    assert_eq!(
        [CLIENT, "192.0.2.200", "198.18.0.1"].map(|it| daemon.route(it)),
        ["east", "hard-limit", "no-coverage"]
    );
    site.write("east.json", at_usage("192.0.2.0/24", 100));
    settles("hard-limit", || daemon.route(CLIENT));
    site.write("east.json", at_usage("192.0.2.0/24", 20));
    settles("east", || daemon.route(CLIENT));
    assert_eq!(daemon.route("192.0.2.200"), "hard-limit");
}

#[test]
fn the_decision_log_masks_clients_names_the_limit_reopens_and_never_holds_a_request_up() {
    let mut site = Site::new();
    site.service = "route = [{ prefer = ['a', 'b'] }]".into();
    let dcdns = silent("a", "limit = [{ type = 'requests', hard = 0 }]") + &silent("b", "");
    let config = format!("{dcdns}[decision-log]\npath = 'log'\nsample = 1");
    let daemon = site.serve(&config);
    let logged = |client: &str| {
        daemon.get(&format!("/v1/decide?client={client}&host={HOST}"));
        let read = || std::fs::read_to_string(site.path("log")).unwrap_or_default();
        eventually(|| read().ends_with('\n'));
        read().parse::<Value>().unwrap()
    };
    let mut line = logged(CLIENT);
    humantime::parse_rfc3339(line["time"].take().as_str().unwrap()).unwrap();
    let expected = json!({
        "time": null, "client": "192.0.2.0/24", "service": HOST, "mode": "http", "route": 1, "dcdn": "b",
        "reason": "delegated", "limit": "contract-requests", "limit_of": "a", "kind": "admission",
        "previous": null, "override": null, "country": null, "asn": null, "key": line["key"],
    });
    assert_eq!(line, expected);

    std::fs::rename(site.path("log"), site.path("log.1")).unwrap();
    site.write("ucdn.toml", "broken");
    daemon.process.signal("HUP");
    eventually(|| site.path("log").exists());
    assert_eq!(logged("2001:db8:1:2::3")["client"], "2001:db8:1::/48");

    assert!(
        std::process::Command::new("mkfifo").arg(site.path("pipe")).status().unwrap().success()
    );
    site.configure(&config.replace("'log'", "'pipe'"));
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    eventually(|| {
        assert_eq!(daemon.offer(5000, &mut fastrand::Rng::new()), 5000);
        daemon.metric(r#"ucdn_decision_log_lines_total{result="dropped"}"#) > Some(0.0)
    });
}

#[test]
fn check_gives_the_place_cause_and_cure_of_terms_that_cannot_be_meant() {
    let mut site = Site::new();
    site.write("geo.csv", "192.0.2.0/24,DE\n");
    let limit = |keys: &str| format!("limit = [{{ {keys} }}]");
    for (routes, more, said) in [
        (
            "{ prefer = ['bigg'] }",
            String::new(),
            "service 1: route 1: prefer: no dCDN is named \"bigg\"; did you mean \"big\"?",
        ),
        (
            "{ prefer = [{ big = 0 }] }",
            String::new(),
            "route 1: prefer: the weight of \"big\" must be a number above 0",
        ),
        (
            "{ prefer = ['big'] }, { footprints = ['de'], prefer = ['big'] }",
            String::new(),
            "route 2: it is hidden by route 1",
        ),
        (
            "{ footprints = ['europe'], prefer = ['big'] }, { footprints = ['DE'], prefer = ['big'] }",
            String::new(),
            "route 2: it is hidden",
        ),
        (
            "{ footprints = ['de'], prefer = ['big'] }, { footprints = ['192.0.2.0/25'], prefer = ['big'] }",
            String::new(),
            "route 2: it is hidden",
        ),
        ("{ footprints = ['fr'], prefer = ['big'] }", String::new(), "route 1: it can never match"),
        ("{ footprints = [], prefer = ['big'] }", String::new(), "it can never match"),
        (
            "{ footprints = ['europa'], prefer = ['big'] }",
            String::new(),
            "did you mean the region \"europe\"?",
        ),
        ("{ prefer = ['fallback', 'big'] }", String::new(), "put the fallback in the last tier"),
        (
            "",
            limit("type = 'egress', hard = '200 GB'"),
            "dcdn \"big\": limit 1: hard: the unit of \"200 GB\" does not fit",
        ),
        ("", limit("type = 'sessions', hard = '5 Gbit/s'"), "write it like \"100k\""),
        ("", limit("type = 'egress', hard = '1,5 Gbit/s'"), "with a point for any decimals"),
        ("", limit("type = 'egress', hard = '2 gb/s'"), "does not fit"),
        ("", limit("type = 'egress', hard = '25 GB/s'"), "hard 200 Gbit/s"),
        ("", limit("type = 'egress', hard = 1"), "it has no source"),
        (
            "",
            limit("type = 'egress', hard = 1, source = 's'"),
            "no [[dcdn.telemetry]] has the source",
        ),
        (
            "",
            "[regions]\none = ['two']\ntwo = ['de', 'one']".into(),
            "region \"one\": it refers to itself (one -> two -> one)",
        ),
        (
            "",
            silent("open", "").replace("{label}.open.example", "open.{label}"),
            "would let a viewer choose the domain",
        ),
    ] {
        site.service = format!("route = [{routes}]");
        let config =
            site.configure(&format!("[[geo]]\npath = 'geo.csv'\n{}", silent("big", &more)));
        let (code, out, errors) = ucdn(&["check", "--strict", &config], "");
        assert_has(out + &errors, said);
        assert_ne!(code, 0, "{said}");
    }
}

#[test]
fn status_and_explain_fit_a_screen_at_thirty_dcdns_and_every_line_says_whose_it_is() {
    let site = Site::new();
    let daemon = site.serve(&thirty_dcdns(&site));
    let explain = |more: &[&str]| {
        let config = site.path("ucdn.toml").display().to_string();
        ucdn(&[&["explain", "--config", &config, CLIENT], more].concat(), "").1
    };
    let status = daemon.command("status").1;
    assert!(status.starts_with("closed: d17 l3: ") && status.lines().count() <= 40, "{status}");
    assert!(
        explain(&[]).lines().count() <= 40
            && explain(&[]).contains("d17: refused: it is at a hard limit; limit l3")
    );
    assert_eq!(
        daemon.command("status --all").1.lines().filter(|it| it.starts_with('d')).count(),
        600
    );
    assert!(explain(&["--all"]).lines().count() > 600);
    for text in [daemon.command("status --dcdn d4").1, explain(&["--dcdn", "d4"])] {
        assert!(
            text.lines().count() > 20 && text.lines().skip(1).all(|it| it.contains("d4")),
            "{text}"
        );
    }
    assert_has(daemon.command("status --dcdn d99").1, "no dCDN is named");
}

#[test]
fn the_bounds_on_paths_and_regions_are_as_stated_whatever_the_names() {
    let site = Site::new();
    let is_accepted = |rest: String| {
        let config = site.configure(&(rest + &site.dcdn("east", &covering("0.0.0.0/0"), "")));
        ucdn::Config::load(config).is_ok()
    };
    // These stand beside the host's service without paths.
    let paths = |count| {
        let paths = Vec::from_iter((0..count).map(|at| format!("/{at}/")));
        format!("[[service]]\nhosts = ['{HOST}']\nfallback = 'edge.test'\npaths = {paths:?}\n")
    };
    assert_eq!([256, 257].map(|count| is_accepted(paths(count))), [true, false]);

    for name in [
        |level| format!("r{:03}", 100 + level),
        |level| format!("r{:03}", 500 - level),
        |level: usize| format!("r{:03}", level * 37 % 101),
    ] {
        let regions = |levels| {
            let outer =
                (1..levels).map(|level| format!("{} = ['{}']\n", name(level), name(level - 1)));
            format!("[regions]\n{} = ['de']\n{}", name(0), String::from_iter(outer))
        };
        assert_eq!([16, 17, 100].map(|levels| is_accepted(regions(levels))), [true, false, false]);
    }
}

#[test]
fn check_and_status_say_when_services_with_unlike_hints_are_counted_together() {
    let limit = "limit = [{ type = 'egress', hard = 1e12 }]";
    let service = |at: usize| {
        format!(
            "[[service]]\nhosts = ['s{at}.example.com']\nfallback = 'origin.example'\n\
             hint = [{{ limit-type = 'egress', cost = {}, duration = '10m' }}]\n",
            1_000_000 + at
        )
    };
    let dcdns = String::from_iter((0..8).map(|at| silent(&format!("d{at}"), limit)));
    let site = Site::new();
    let daemon = site.serve(&(dcdns + &String::from_iter((0..2100).map(service))));
    let (code, checked, _) = ucdn(&["check", site.path("ucdn.toml").to_str().unwrap()], "");
    assert_eq!(code, 0, "{checked}");
    for report in [checked, daemon.status().to_string()] {
        assert_has(&report, "services are counted in");
        assert_has(&report, "have unlike hints, and get the dearest of their group");
    }
}
