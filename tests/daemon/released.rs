//! All that each release offered is still there; today's binary may offer more.
//!
//! `tests/fixtures/released` has a folder for each release, with what that release added. A line
//! there may be added, but never changed or removed.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::support::*;

const RELEASES: [&str; 2] = ["0.1.0", "0.1.1"];

/// Each line is a method, a target, the status, and any body.
#[test]
fn routes_answer() {
    let site = Site::new();
    // With a fleet that cannot be reached, a drain would rightly say that it is not yet shared.
    let daemon = serve_with(&site, "");
    for line in released("routes.txt").lines() {
        let mut words = line.splitn(4, ' ');
        let [method, target, status, body] = [(); 4].map(|()| words.next().unwrap_or_default());
        let response = send(daemon.api, method, target, body);
        assert_eq!(response.status.to_string(), status, "{line}: {}", response.body);
    }
}

/// Each line is a front, a method, a target, the status, and the names of headers.
#[test]
fn viewers_and_proxies_get_their_headers() {
    let site = Site::new();
    let daemon = serve_with(&site, "");
    for line in released("headers.txt").lines() {
        let words: Vec<_> = line.split(' ').collect();
        let front = if words[0] == "api" { daemon.api } else { daemon.http };
        let response = send(front, words[1], words[2], "");
        assert_eq!(response.status.to_string(), words[3], "{line}: {}", response.body);
        for name in &words[4..] {
            assert_ne!(response.header(name), "", "{line}: no {name}");
        }
    }
}

#[test]
fn answers_keep_their_members() {
    let site = Site::new();
    let daemon = serve_everything(&site);
    let answer = |path: &str| daemon.get(path).json();
    let question = format!("client={CLIENT}&host={HOST}");
    let batch = json!([{"client": CLIENT, "host": HOST}, {"client": CLIENT, "host": "other.test"}]);
    let batch = daemon.post("/v1/decide", batch).json();
    let steering = get(daemon.http, "/.well-known/ucdn/steering", &format!("Host: {HOST}"));

    // A limit has accounts once there is traffic.
    let mut rng = fastrand::Rng::with_seed(1);
    eventually(|| {
        daemon.offer(1, &mut rng);
        daemon.limit()["accounts"][0].is_object()
    });
    let drain = daemon.post("/v1/dcdns/west/drain?footprints=203.0.113.0/24&for=1h", "");
    assert_eq!(drain.status, 202);
    assert_eq!(daemon.post("/v1/dcdns/west/health", json!({"healthy": false})).status, 204);

    assert_members("unsaved-drain", &drain.json());
    assert_members("decide", &answer(&format!("/v1/decide?{question}")));
    assert_members("decide", &batch[0]);
    assert_members("problem", &batch[1]);
    assert_members("problem", &answer("/v1/decide"));
    assert_members("explain", &answer(&format!("/v1/explain?{question}")));
    assert_members("status", &answer("/v1/status"));
    assert_members("status", &printed(&["status", "--api", &daemon.api.to_string()]));
    assert_members("usage", &answer("/v1/usage"));
    assert_members("steering", &steering.json());
    assert_members("powerdns-lookup", &answer(&format!("/v1/powerdns/lookup/{HOST}./ANY")));
    assert_members("powerdns-domains", &answer("/v1/powerdns/getAllDomains"));
    assert_members("powerdns-lookup", &answer(&format!("/v1/powerdns/lua/lookup/{HOST}./ANY")));
    assert_members("powerdns-domains", &answer("/v1/powerdns/lua/getAllDomains"));
    eventually(|| answer("/v1/history")[0].is_object());
    assert_members("history", &answer("/v1/history"));

    let log = || std::fs::read_to_string(site.path("decisions.log")).unwrap_or_default();
    eventually(|| log().contains('\n'));
    assert_members("decision-log", &log().lines().next().unwrap().parse().unwrap());
}

#[test]
fn commands_keep_their_members() {
    let site = Site::new();
    let config = site.configure(&site.dcdn("east", &at_usage("192.0.2.0/24", 10), ""));
    let bench = ["bench", "--config", &config, "--threads=1", "--count=10", "--duration=1ms"];

    assert_members("bench", &printed(&bench));
    assert_members(
        "check",
        &printed(&["check", &site.write("odd.json", covering("192.0.2.1/24"))]),
    );
    assert_members("decide", &printed(&["decide", "--config", &config, CLIENT]));
    // The command has seen no traffic, so there are no accounts, and this limit has no telemetry.
    let explained = printed(&["explain", "--config", &config, CLIENT]);
    assert_members_except("explain", &explained, &[".accounts[]", ".telemetry."]);
    assert_members(
        "worlds",
        &printed(&["simulate", "--worlds=cold", "--count=1", "--control=ramp"]),
    );
}

/// Each line is a name, its type, and the names of its labels.
#[test]
fn metrics_keep_their_types_and_labels() {
    let site = Site::new();
    let daemon = serve_everything(&site);
    let released = released("metrics.txt");
    let mut rng = fastrand::Rng::with_seed(1);
    settles(Vec::<&str>::new(), || {
        // A hinted limit has a forecast once there is traffic.
        daemon.offer(1, &mut rng);
        let text = daemon.get("/metrics").body;
        released.lines().filter(|line| !has_metric(&text, line)).collect::<Vec<_>>()
    });
}

/// Each line is a command with its arguments, and the variables that it reads. `--help` comes last,
/// so all before it is parsed and nothing is run.
#[test]
fn commands_take_their_arguments() {
    let help = |arguments: &[&str]| ucdn(&[arguments, &["--help"]].concat(), "");
    for line in released("commands.txt").lines() {
        let (variables, arguments): (Vec<_>, Vec<_>) =
            line.split(' ').partition(|word| word.starts_with("UCDN_"));
        let (code, out, error) = help(&arguments);
        assert_eq!(code, 0, "{line}: {error}");
        for name in variables {
            assert!(out.split([' ', '=', ']']).any(|word| word == name), "{line}: no {name}");
        }
    }
    for wrong in ["--no-such-flag", "--control=no-such-rule", "--json=value"] {
        assert_eq!(help(&["simulate", wrong]).0, 2, "--help hides {wrong}");
    }
}

#[test]
fn a_configuration_with_every_key_loads() {
    let (site, authority) = (Site::new(), Authority::new());
    let (certificate, key) = authority.issue();
    site.write("ca.pem", authority.pem());
    site.write("chain.pem", certificate);
    site.write("key.pem", key);
    site.write("secret", TOKEN);
    for path in fixtures("ucdn.toml") {
        for header in ["either", "x-forwarded-for", "forwarded"] {
            let text = read(&path).replace("\"either\"", &format!("{header:?}"));
            let path = site.write("ucdn.toml", text);
            assert!(ucdn::Config::load(&path).unwrap().hosts().any(|host| host == HOST));
            // The library passes over the keys of the fronts, which the daemon reads like this.
            ucdn::Config::load_with_fronts(path.as_ref()).unwrap();
        }
    }
}

#[test]
fn scenarios_with_every_key_run() {
    for folder in fixtures("scenarios") {
        let files = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        for scenario in files.filter(|path| path.extension().is_some_and(|it| it == "toml")) {
            assert_members("simulate", &printed(&["simulate", scenario.to_str().unwrap()]));
        }
    }
}

/// A daemon in which every released member and metric appears: a dCDN with a reading, an
/// advertisement that expires and draws a warning, readings that are stale or missing, a fleet that
/// cannot be reached, a route, and a decision log.
fn serve_everything(site: &Site) -> Daemon {
    let fleet = format!("[fleet]\nredis = 'unix://{}'", site.path("absent.sock").display());
    let more = "[[dcdn]]\nname = 'west'\nadvertises = false\ntarget = 'cdn.west.example'
        footprints = ['203.0.113.0/24']
        [[service]]\nhosts = ['live.example.com']\nfallback = 'edge.example.net'
        route = [{ prefer = [{ east = 1, west = 1 }] }]
        [decision-log]\npath = 'decisions.log'\nsample = 1\n";
    let daemon = serve_with(site, &format!("{more}{fleet}"));
    eventually(|| daemon.status()["fleet"].is_object());
    daemon
}

fn serve_with(site: &Site, more: &str) -> Daemon {
    let source = json!({"id": "s", "type": "generic", "metrics": [{"name": "m"}]});
    let document = advertisement([
        delivery(cidr("192.0.2.1/1")),
        limit(measured("m"), Value::Null),
        capability("FCI.Telemetry", json!({"sources": [source]}), Value::Null),
    ]);
    let partner = Partner::new();
    let terms = "hint = [{ limit-type = 'egress', cost = 1, duration = '1m' }]
        telemetry = [{ source = 's', kind = 'push', max-age = '1h' }]";
    let daemon = site.serve(&format!(
        "{}
        [[own-telemetry]]\nsource = 'stale'\nkind = 'push'\nmax-age = '10ms'
        [[own-telemetry]]\nsource = 'missing'\nkind = 'push'
        {more}",
        dcdn("east", &partner.serve("/fci", Reply::ok(document)), terms),
    ));
    let readings = json!([
        {"dcdn": "east", "source": "s", "metric": "m", "value": 10},
        {"source": "stale", "metric": "egress", "value": 10},
    ]);
    assert_eq!(daemon.post("/v1/telemetry", readings).status, 204);
    eventually(|| daemon.get("/v1/usage").json()["own"]["egress"]["stale"][0].is_string());
    daemon
}

fn send(front: SocketAddr, method: &str, target: &str, body: &str) -> Response {
    let request = format!(
        "{method} {target} HTTP/1.1\r\nHost: {HOST}\r\nX-Forwarded-For: {CLIENT}\r\n\
         Authorization: Bearer {TOKEN}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    exchange(front, request)
}

/// Each line of the fixture is a path and the types that its value may have. A member that was
/// nullable may be null here, so that no test depends on what capacity control has worked out.
#[track_caller]
fn assert_members(name: &str, value: &Value) {
    assert_members_except(name, value, &[]);
}

/// Paths that contain one of `optional` may be absent.
#[track_caller]
fn assert_members_except(name: &str, value: &Value, optional: &[&str]) {
    let mut today = BTreeSet::new();
    collect_members("$".into(), value, &mut today);
    for line in released(&format!("json/{name}.txt")).lines() {
        let (path, types) = line.split_once(' ').unwrap();
        let found: Vec<_> = today.iter().filter(|it| it.0 == path).map(|it| it.1).collect();
        let is_kept = found.iter().all(|kind| types.split(' ').any(|it| it == *kind));
        let is_there = !found.is_empty() || optional.iter().any(|part| path.contains(part));
        assert!(is_kept && is_there, "{name}: {path} was {types}, and is {found:?}");
    }
}

fn collect_members(path: String, value: &Value, found: &mut BTreeSet<(String, &'static str)>) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| collect_members(format!("{path}[]"), item, found));
            "array"
        }
        Value::Object(members) => {
            for (name, member) in members {
                collect_members(format!("{path}.{name}"), member, found);
            }
            "object"
        }
    };
    found.insert((path, kind));
}

fn has_metric(text: &str, line: &str) -> bool {
    let words: Vec<_> = line.split(' ').collect();
    let (name, kind, labels) = (words[0], words[1], &words[2..]);
    let all = text.lines().map(|it| it.split(['{', ',', '=', ' ']).collect::<Vec<_>>());
    let mut series = all.filter(|parts| parts[0] == name).peekable();
    text.contains(&format!("# TYPE {name} {kind}\n"))
        && series.peek().is_some()
        && series.all(|parts| labels.iter().all(|label| parts.contains(label)))
}

/// What a command prints with `--json`.
#[track_caller]
fn printed(arguments: &[&str]) -> Value {
    let (_, out, error) = ucdn(&[arguments, &["--json"]].concat(), "");
    out.parse().unwrap_or_else(|_| panic!("{arguments:?} printed no JSON: {out}{error}"))
}

/// The file or folder of this name, in each release that has one.
fn fixtures(name: &str) -> Vec<PathBuf> {
    let path = |release| repository(&format!("tests/fixtures/released/{release}/{name}")).into();
    let found: Vec<PathBuf> =
        RELEASES.into_iter().map(path).filter(|it: &PathBuf| it.exists()).collect();
    assert!(!found.is_empty(), "no release has {name}");
    found
}

/// The lines of every release, oldest first.
fn released(name: &str) -> String {
    fixtures(name).iter().map(|path| read(path)).collect()
}

fn read(path: &Path) -> String {
    std::fs::read_to_string(path).unwrap()
}
