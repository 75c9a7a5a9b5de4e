//! The commands that run to an end, and the shipped examples.

use crate::support::*;

fn decide(more: &[&str], input: impl AsRef<[u8]>) -> (i32, String, String) {
    ucdn(
        &[&["decide", "--config", &repository("config/ucdn.toml"), "--host", HOST], more].concat(),
        input,
    )
}

#[test]
fn decide_prints_a_line_for_each_address_of_the_shipped_example() {
    let expected = "192.0.2.7\teast\thttp://cdn.east.example/a?b\tdelegated\t192.0.2.0/24\n\
        203.0.113.9\twest\thttp://cdn.west.example/a?b\tdelegated\t203.0.113.0/24\n\
        198.18.0.1\tfallback\thttp://edge.example.net/a?b\tno-coverage\t196.0.0.0/6\n";
    let answer =
        decide(&["--scheme", "http", "--path", "/a?b", CLIENT, "203.0.113.9", "198.18.0.1"], "");
    assert_eq!(answer, (0, expected.into(), String::new()));
    let line: Value = decide(&["--json", "--mode", "dns"], "2001:db8::1").1.parse().unwrap();
    assert_eq!(
        (&line["target"], &line["location"], &line["scope"]),
        (&json!("cdn.east.example"), &Value::Null, &json!("2001:db8::/32"))
    );
}

#[test]
fn a_bad_address_costs_its_line_in_any_encoding() {
    let text = "\u{feff}# clients\r\n 192.0.2.7 \r\n\r\nnonsense\r\n\"203.0.113.9\"";
    for input in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        let (code, out, errors) = decide(&[], input);
        assert_eq!(
            (code, out.lines().count(), &*errors),
            (1, 2, "ucdn: line 4: \"nonsense\" is not an IP address\n")
        );
    }
}

#[test]
fn explain_goes_limit_by_limit() {
    let out =
        ucdn(&["explain", "--config", &repository("config/ucdn.toml"), "--host", HOST, CLIENT], "")
            .1;
    assert_has(&out, "east: chosen");
    assert_has(
        &out,
        "limit east-egress: usage 12 Gbit/s, soft 40 Gbit/s, hard 50 Gbit/s; admits 100%",
    );
    assert_has(&out, "west: outranked");
    assert_has(&out, "geofeed.csv\" places it in us");
}

#[test]
fn the_first_host_is_the_default_and_a_toml_file_is_a_configuration() {
    let config = repository("config/ucdn.toml");
    assert_eq!(ucdn(&["decide", "--config", &config, CLIENT], "").1, decide(&[CLIENT], "").1);
    let said = ucdn(&["check", "--fetch", &config], "").1;
    assert_has(
        &said,
        "reading 12 Gbit/s, soft 40 Gbit/s, hard 50 Gbit/s; it matches egress, a gauge",
    );
    assert!(said.ends_with("\n0 errors, 0 warnings\n"), "{said}");
}

#[test]
fn check_exits_by_what_it_finds() {
    let site = Site::new();
    let check = |document: &str, flags: &[&str]| {
        ucdn(&[&["check", &site.write("a.json", document)], flags].concat(), "")
    };
    assert_eq!(
        check(&advertisement([delivery(footprint("countrycode", "us"))]), &["--strict"]).0,
        0
    );
    assert_eq!(
        [&[][..], &["--strict"]].map(|flags| check(&covering("192.0.2.77/24"), flags).0),
        [0, 1]
    );
    assert_eq!(
        [check("{", &[]).0, ucdn(&["check", "no-such.json"], "").0, ucdn(&["check"], "").0],
        [1, 1, 2]
    );

    let (code, out, _) = check(&covering("192.0.2/24"), &["--json"]);
    let finding = &out.parse::<Value>().unwrap()["findings"][0];
    assert_eq!(
        (code, &finding["severity"], &finding["reference"]),
        (1, &json!("error"), &json!("RFC 8006 §4.3.5"))
    );
    assert_eq!(finding["path"], "$.capabilities[0].footprints[0].footprint-value[0]");

    let looping = json!({"footprint-name": "a", "footprint-uri": "https://d.example/a", "footprint-expires": "2040-01-01T00:00:00Z", "footprint-def": footprint("named", "https://d.example/a")});
    assert_has(check(&looping.to_string(), &[]).1, "leads into a cycle");
    assert_has(
        ucdn(&["check", &site.write("feed.csv", "192.0.2.0/24,US\n192.0.2/24,US")], "").1,
        "warning: line 2",
    );
}

#[test]
fn every_shipped_configuration_and_advertisement_is_clean() {
    for name in ["ucdn.toml", "pushed.toml", "production.toml"] {
        let (code, out, errors) =
            ucdn(&["check", "--strict", "--config", &repository(&format!("config/{name}"))], "");
        assert_eq!(code, 0, "{name}: {out}{errors}");
    }
}

#[test]
fn a_configuration_that_loads_but_cannot_work_is_warned_about() {
    let site = Site::new();
    let limited = advertisement([limit(measured("egress"), cidr("192.0.2.0/24"))]);
    let cases = [
        (
            "[[dcdn.telemetry]]\nsource = 'ss'",
            "source \"ss\" is not advertised; did you mean \"s\"?",
        ),
        ("[[dcdn.telemetry]]\nsource = 's'", "no URL is configured or advertised"),
        ("[[dcdn.telemetry]]\nsource = 's'\nmetrics.egres = '/a'", "did you mean \"egress\"?"),
        (
            "[[zone]]\nname = 'example.net'\nnameservers = ['ns.example']",
            "edge.example.net has no address",
        ),
        ("", "limit \"egress\": usage is unknown, so its footprint is closed"),
        (
            "hint = [{ limit-type = 'egres', cost = 1, duration = 1 }]",
            "no registered limit type; did you mean \"egress\"?",
        ),
    ];
    for (keys, cause) in cases {
        let config = site.configure(&site.dcdn("east", &limited, keys));
        assert_has(&ucdn(&["check", "--config", &config], "").1, cause);
    }
}

#[test]
fn whatever_will_route_nothing_is_warned_about_in_plain_words() {
    let site = Site::new();
    site.write("empty.json", advertisement([]));
    site.write(
        "all.json",
        advertisement([delivery(Value::Null), limit(measured("m"), Value::Null)]),
    );
    let config = "[[zone]]\nname = 'example.org'\nnameservers = ['ns.example']\n\
        [[service]]\nhosts = ['a.example']\nfallback = 'b.example'\ndcdns = ['empty', 'aimless', 'far']\n\
        [[dcdn]]\nname = 'far'\nadvertisement = 'https://fci.example/'\n[[dcdn]]\nname = 'empty'\nadvertisement = 'empty.json'\n\
        [[dcdn]]\nname = 'unused'\nadvertisement = 'missing.json'\n\
        [[dcdn]]\nname = 'aimless'\nadvertisement = 'all.json'\ntelemetry = [{ source = 's', kind = 'push' }]";
    let said = ucdn(&["check", &site.write("my.toml", config)], "").1;
    for warning in [
        "zone: no service's host",
        "listen: telemetry is pushed",
        "the advertisement is empty",
        "no FCI.RedirectTarget",
        "dcdn unused: no service may use it",
    ] {
        assert_has(&said, &format!("warning: {warning}"));
    }
    assert!(!said.contains("$:"), "{said}");

    let scenario = "duration = 9\ndemand.points = [[0, 1]]\naudience.session = 1\n[[dcdn]]\nname = 'a'\nlimit = [{ type = 'sesions', hard = 9, cost = 1 }]";
    let scenario = site.write("scenario.toml", scenario);
    assert_has(
        ucdn(&["check", &scenario], "").1 + &ucdn(&["simulate", &scenario], "").2,
        "did you mean \"sessions\"?\n0 errors, 1 warning\nucdn: warning",
    );
}

#[test]
fn a_fault_in_the_configuration_is_named_with_its_place() {
    let site = Site::new();
    let cases = [
        ("priorty = 2", "line 21 column 1: unknown key \"priorty\"; did you mean \"priority\"?"),
        ("control = 'rampp'", "did you mean \"ramp\""),
        ("ttl = 'soon'", "expected a time"),
        ("footprints = []", "the list is empty"),
        ("footprints = ['UK']", "is gb"),
        ("footprints = ['en']", "England is gb-eng"),
        ("footprints = ['eu']", "for Europe"),
        ("footprints = ['zz-a']", "an unknown place"),
        ("headers.X-Key = \"hidden\\n\\u0001\"", "a header cannot hold"),
        ("[geo]\npath = 'a.csv'", "double brackets"),
        ("weight = 0", "weight must be above 0"),
        ("footprints = ['192.0.2.77/24']", "write 192.0.2.0/24"),
        (
            "footprints = [{ footprint-type = 'ipv4cidr', footprint-value = ['192.0.2.77/24'] }]",
            "write 192.0.2.0/24",
        ),
        ("named-footprints = 'http://fci.example/x'", "allow-plain-http"),
        ("named-footprints = 'https://u:hidden@fci.example/x'", "put them under auth"),
        ("auth = { kind = 'bearer', token = { env = 'UNSET' } }", "UNSET: it is not set"),
        ("auth = { kind = 'bearer', token = hidden }", "line 21"),
        ("tls = { ca = 'east.json' }", "no certificate"),
        ("[[dcdn]]\nname = 'east'", "\"east\" is given twice"),
        ("[[service]]\nhosts = ['a.example']\nfallback = 'A.example'", "clients would loop"),
        (
            "[[service]]\nhosts = ['a.example']\nfallback = 'b.example'\ndcdns = ['esat']",
            "did you mean \"east\"",
        ),
        ("[[dcdn.telemetry]]\nsource = 's'\nmetrics.m = 'data.egress'", "not a JSON pointer"),
        ("[[geo]]\npath = 'missing.mmdb'", "missing.mmdb: error"),
        ("[fleet]\nredis = 'redis//:hidden@host'", "redis is not a URL"),
    ];
    for (keys, cause) in cases {
        let (code, out, _) = ucdn(
            &[
                "check",
                "--config",
                &site.configure(&site.dcdn("east", &covering("0.0.0.0/0"), keys)),
            ],
            "",
        );
        assert_has(&out, cause);
        assert!(code == 1 && !out.contains("hidden"), "{out}");
    }
}

#[test]
fn the_demo_spills_to_every_dcdn_and_the_fallback_and_its_lines_can_be_tried() {
    let _clock = SimulatedClock::start();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_ucdn"));
    let mut demo = Process::start(command.args(["demo", "--duration", "12s", "--any-ports"]));
    eventually(|| demo.output().contains("dig @"));
    let output = demo.output();
    let url = output.split("curl 'http://").nth(1).unwrap().split('\'').next().unwrap();
    let (address, path) = url.split_at(url.find('/').unwrap());
    assert_eq!(get(address.parse().unwrap(), path, "Host: a").json()["client"], "198.18.0.7");

    eventually(|| demo.has_ended().is_some_and(|status| status.success()));
    let output = demo.output();
    let (_, after_failure) = output.rsplit_once("east unhealthy").expect(&output);
    assert_has(after_failure, "east  ");
    let summary: Vec<Vec<&str>> =
        output.lines().rev().take(5).map(|line| line.split_whitespace().collect()).collect();
    assert!(summary.iter().all(|row| row[1].parse::<u32>().unwrap() > 0), "{output}");
    assert!(summary[1..].iter().all(|row| row[2].parse::<f64>().unwrap() <= 1.0), "{output}");
}

#[test]
fn simulate_compares_the_rules_and_writes_csv_and_svg() {
    let site = Site::new();
    site.write("demand.csv", "\u{feff}Saturday\r\ntime;rate\r\n0;2\r\n0:20:00;2\r\n21m;30\r\n");
    let limit = "[[dcdn.limit]]\ntype = 'sessions'\nhard = 1000\nsoft = 800\ncost = 1";
    let scenario = site.write("s.toml", format!("title = '<Match>'\nduration = '1h'\ndemand.csv = 'demand.csv'\naudience.session = '2m'\n[[dcdn]]\nname = '=east'\n{limit}"));
    let [csv, svg] = ["out.csv", "out.svg"].map(|name| site.write(name, ""));
    let (code, out, errors) =
        ucdn(&["simulate", &scenario, "--json", "--csv", &csv, "--svg", &svg], "");
    assert_eq!(code, 0, "{errors}");
    let runs = out.parse::<Value>().unwrap()["runs"].take();
    assert_eq!(
        [0, 1, 2].map(|at| runs[at]["seconds_over_hard"] == 0),
        [false, false, true],
        "{runs}"
    );
    assert_has(std::fs::read_to_string(csv).unwrap(), "\npredictive,'=east,sessions,3600,");
    assert_has(std::fs::read_to_string(svg).unwrap(), "&lt;Match&gt;");

    site.write("demand.csv", "0,2\n60,2,5\n");
    assert_has(ucdn(&["simulate", &scenario], "").2, "demand.csv: line 2");
}

#[test]
fn a_random_world_that_is_written_out_runs_the_same() {
    let site = Site::new();
    let folder = site.path("worlds").display().to_string();
    let run = |arguments: &[&str]| {
        let (code, out, errors) = ucdn(&[&["simulate", "--seed", "7"], arguments].concat(), "");
        assert_eq!(code, 0, "{errors}");
        out
    };
    let drawn = run(&["--worlds", "stuck", "--count", "1", "--write", &folder, "--json"]);
    let read = run(&[&format!("{folder}/stuck-7.toml"), "--control", "predictive", "--json"]);
    let [drawn, read] = [drawn, read].map(|text| text.parse::<Value>().unwrap());
    assert_eq!(drawn["runs"], read["runs"]);
    assert_eq!(drawn["summary"]["worst_peak"], read["runs"][0]["peak_over_hard"]);
    assert_has(run(&["--worlds", "stuck", "--count", "1"]), "100.0%");

    let (code, _, errors) = ucdn(&["simulate", "--worlds", "tepid"], "");
    assert_eq!(code, 2);
    assert_has(errors, "warm");
}

#[test]
fn bench_reports_each_number_of_threads() {
    let site = Site::new();
    let config = repository("config/ucdn.toml");
    for source in [["--count", "1000"], ["--addresses", &site.write("clients", CLIENT)]] {
        let out = ucdn(
            &[
                &["bench", "--config", &config, "--threads", "3", "--duration", "20ms", "--json"],
                &source[..],
            ]
            .concat(),
            "",
        )
        .1;
        let results = out.parse::<Value>().unwrap()["results"].take();
        assert_eq!([0, 1, 2].map(|at| results[at]["threads"].as_u64().unwrap()), [1, 2, 3]);
        assert!(results[0]["delegated"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn completions_know_the_commands() {
    assert_has(ucdn(&["completions", "bash"], "").1, "undrain");
}

#[test]
fn manual_pages_name_their_release_and_the_variables_that_they_read() {
    let site = Site::new();
    assert_eq!(ucdn(&["manual-pages", site.path("man/1").to_str().unwrap()], "").0, 0);
    let page = std::fs::read_to_string(site.path("man/1/ucdn-serve.1")).unwrap();
    for part in ["UCDN_CONFIG", env!("CARGO_PKG_VERSION"), "/usr/share/doc/ucdn"] {
        assert_has(&page, part);
    }
}

#[test]
fn a_protocol_without_its_version_is_warned_about_and_the_lacking_scheme_is_named() {
    let site = Site::new();
    let document = advertisement([delivery(Value::Null)]).replace("https/1.1", "https");
    let config = site.configure(&site.dcdn("east", &document, ""));
    let (code, said, _) = ucdn(&["check", "--strict", &site.write("a.json", &document)], "");
    assert_eq!(code, 1, "{said}");
    assert_has(said, "serves neither http nor https");
    let explained = ucdn(&["explain", "--config", &config, "192.0.2.7"], "").1;
    assert_has(explained, "no FCI.DeliveryProtocol offers https here");
}
