//! Quality steering in the real daemon: steering reports, CMCD and outside scores.

use crate::redirect::visit;
use crate::steering::Player;
use crate::support::*;

const CMCD: &str = "/.well-known/ucdn/cmcd";
/// Networks 0 and 1 are in Germany, and 2 is in France.
const GEO: &str =
    "network,country,asn\n10.0.0.0/16,de,64500\n10.1.0.0/16,de,64501\n10.2.0.0/16,fr,64502\n";

/// Of a viewer of one of the networks. The first 256 are each in a /24 of their own.
pub(crate) fn address(network: usize, viewer: usize) -> String {
    format!("10.{network}.{}.{}", viewer % 256, 1 + viewer / 256)
}

/// East and west share a tier.
pub(crate) fn configuration(site: &mut Site, mode: &str) -> String {
    site.service = format!("quality = '{mode}'");
    let geo = site.write("geo.csv", GEO);
    format!("[[geo]]\npath = '{geo}'\n") + &contracted("east", "") + &contracted("west", "")
}

fn serve(site: &mut Site, mode: &str) -> Daemon {
    let config = configuration(site, mode);
    site.serve(&config)
}

/// The part of a network's newcomers that east would get.
fn share_of_east(daemon: &Daemon, network: usize) -> f64 {
    let question = |at| json!({"client": address(network, at), "host": HOST});
    let answers = daemon.post("/v1/decide", Value::from_iter((0..1000).map(question))).json();
    answers.as_array().unwrap().iter().filter(|it| it["dcdn"] == "east").count() as f64 / 1000.0
}

pub(crate) fn audience(daemon: &Daemon, network: usize, viewers: usize) -> Vec<Player> {
    let start =
        |at| Player::start_with(daemon, &address(network, at), &format!("session={network}-{at}"));
    (0..viewers).map(start).collect()
}

/// Each reports from 4 to 12 Mbit/s, and that times `factor` on east.
pub(crate) fn reload(daemon: &Daemon, players: &mut [Player], factor: f64) {
    for (at, player) in players.iter_mut().enumerate() {
        let throughput =
            (4e6 + 1e6 * (at % 9) as f64) * if player.on() == "east" { factor } else { 1.0 };
        player.report(
            daemon,
            &format!("_HLS_pathway={}&_HLS_throughput={throughput:.0}", player.on()),
        );
    }
}

fn post_events(daemon: &Daemon, client: &str, body: &str) -> Response {
    let head = format!(
        "POST {CMCD} HTTP/1.1\r\nHost: {HOST}\r\nX-Forwarded-For: {client}\r\nContent-Type: application/cmcd"
    );
    exchange(
        daemon.http,
        format!("{head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len()),
    )
}

fn quality(daemon: &Daemon) -> Value {
    pause(2.5);
    daemon.get("/v1/quality").json()
}

/// Of each that is demoted, its state, dCDN and cohort.
fn demoted(daemon: &Daemon) -> Vec<String> {
    let quality = quality(daemon);
    let line =
        |it: &Value| ["state", "dcdn", "cohort"].map(|name| it[name].as_str().unwrap()).join(" ");
    quality["demoted"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_dcdn_that_is_slow_in_one_network_loses_that_network_alone_and_gets_it_back() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let daemon = serve(&mut site, "steer");
    let before = [0, 1, 2].map(|network| share_of_east(&daemon, network));
    let [mut slowed, mut others] = [0, 1].map(|network| audience(&daemon, network, 120));
    let mut play = |rounds, factor| {
        for _ in 0..rounds {
            reload(&daemon, &mut slowed, factor);
            reload(&daemon, &mut others, 1.0);
            pause(10.0);
        }
    };
    play(1, 1.0);
    assert_eq!(demoted(&daemon), [""; 0]);

    play(2, 0.3);
    assert_eq!(demoted(&daemon), ["degraded east as64500 in de"]);
    assert!((0.01..0.05).contains(&share_of_east(&daemon, 0)));
    assert_eq!([1, 2].map(|network| share_of_east(&daemon, network)), before[1..]);
    let explanations = (0..20)
        .map(|at| daemon.get(&format!("/v1/explain?client={}&host={HOST}", address(0, at))).json());
    let east = explanations
        .map(|mut it| it["dcdns"][0].take())
        .find(|it| it["reason"] == "degraded")
        .unwrap();
    assert_has(east["detail"].as_str().unwrap(), "degraded for as64500 in de");
    assert_eq!(
        (&east["quality"]["signal"], &east["quality"]["against"]),
        (&json!("throughput"), &json!("west"))
    );
    assert_has(daemon.command("status").1, "degraded: east for as64500 in de: ");
    assert_eq!(daemon.metric(r#"ucdn_quality_cohorts{dcdn="east",state="degraded"}"#), Some(1.0));

    play(5, 0.3);
    play(60, 1.0);
    assert_eq!((demoted(&daemon).len(), share_of_east(&daemon, 0)), (0, before[0]));
    assert!(slowed.iter().filter(|it| it.on() == "east").count() < 10);
    assert!(slowed.iter().all(|it| it.switches <= 1) && others.iter().all(|it| it.switches == 0));
    let events = daemon.get("/v1/events?kind=quality").json();
    let actions = Vec::from_iter(events.as_array().unwrap().iter().map(|it| &it["action"]));
    assert_eq!(actions, ["degraded", "restored"]);
}

#[test]
fn observing_says_what_steering_would_do_and_moves_nobody() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let daemon = serve(&mut site, "observe");
    let (before, mut players) = (share_of_east(&daemon, 0), audience(&daemon, 0, 60));
    for _ in 0..4 {
        reload(&daemon, &mut players, 0.001);
        pause(10.0);
    }
    assert_eq!(demoted(&daemon).len(), 2);
    assert!(share_of_east(&daemon, 0) == before && players.iter().all(|it| it.switches == 0));
    let explained =
        |at| daemon.get(&format!("/v1/explain?client={}&host={HOST}", address(0, at))).json();
    assert!((0..20).map(explained).any(|it| it["dcdn"] == "east" && it["if_steered"] == "west"));
    assert_has(daemon.command("status").1, "with steering it would be ranked behind the next tier");
}

#[test]
fn a_viewer_whose_throughput_collapses_moves_once_and_not_at_once_back() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let daemon = serve(&mut site, "steer");
    let mut player = Player::start(&daemon, &address(0, 0));
    let mut says = |throughputs: &[u32]| {
        for throughput in throughputs {
            player.report(
                &daemon,
                &format!("_HLS_pathway={}&_HLS_throughput={throughput}", player.on()),
            );
            pause(10.0);
        }
        player.switches
    };
    // The first is what hls.js says before it has measured.
    assert_eq!(says(&[500_000, 21_000_000, 20_000_000, 38_000, 21_000_000, 38_000]), 0);
    assert_eq!(says(&[38_000, 38_000]), 1);
    assert_eq!(says(&[38_000, 9_000_000, 9_000_000, 9_000_000, 38_000, 38_000, 38_000, 38_000]), 1);
    assert_eq!(says(&[38_000; 5]), 2);
    assert_eq!(says(&[38_000; 60]), 2);
    assert_eq!(
        daemon.get("/v1/events?kind=eviction").json()[0]["reason"],
        "their own throughput had collapsed"
    );
}

#[test]
fn a_cmcd_report_counts_for_the_dcdn_that_served_the_viewer() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let daemon = serve(&mut site, "steer");
    for at in 0..80 {
        let (client, sid) = (address(2, at), format!("sid=\"s{at}\""));
        let redirect = visit(
            &daemon,
            "/main.m3u8",
            &format!("X-Forwarded-For: {client}\nCMCD-Session: {sid}\nCMCD-Object: ot=m"),
        );
        let (own, other) = if redirect.header("location").contains("east") {
            ("r", "east")
        } else {
            ("p", "west")
        };
        // Buffering after a seek is no stall.
        let events = format!(
            "{sid},sta=k,ts=11\n{sid},sta=r,ts=12\n{sid},sta=p,ts=13\ne=ps,{sid},sta={own},ts=20,v=2\ne=t,mtp=(8000;v),{sid},sta=p,ts=30,v=2\n"
        );
        assert_eq!(post_events(&daemon, &client, &events).status, 204);
        // One that is older, one from another address, and those about other hosts.
        let other = if other == "east" { "west" } else { "east" };
        post_events(&daemon, &client, &format!("{sid},sta=r,ts=10,v=2"));
        post_events(&daemon, &client, &format!("h=\"cdn.{other}.example\",{sid},sta=r,ts=40,v=2"));
        for host in ["edge.example.net", "ads.example"] {
            post_events(
                &daemon,
                &client,
                &format!("bs,{sid},ts=40,url=\"https://{host}/1.ts\",v=2"),
            );
        }
        post_events(&daemon, &address(1, at), &format!("{sid},sta=r,ts=40,v=2"));
    }
    let quality = quality(&daemon);
    let results = ["placed", "counted", "late", "unattributed"].map(|it| &quality["reports"][it]);
    assert_eq!(results, [80, 400, 80, 320]);
    let network = daemon.get("/v1/quality?asn=64502").json();
    let [east, west] = [0, 1].map(|at| &network["cohorts"][at]);
    assert_eq!([&east["stalled"], &west["stalled"], &east["throughput"]], [1.0, 0.0, 8e6]);
    assert_eq!([&east["state"], &east["signal"], &west["state"]], ["degraded", "stalls", "good"]);
}

#[test]
fn a_player_that_we_never_placed_is_known_by_the_host_that_it_names() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let daemon = serve(&mut site, "steer");
    for at in 0..60 {
        let (host, mtp) =
            [("cdn.east.example", 900), ("https://cdn.west.example/1.m4s", 9000)][at % 2];
        let key = ["h", "url"][at % 2];
        post_events(&daemon, &address(0, at), &format!("{key}=\"{host}\",mtp={mtp},sid=\"s\",v=2"));
    }
    assert_eq!(demoted(&daemon), ["de", "as64500 in de"].map(|it| format!("degraded east {it}")));
}

#[test]
fn one_prefix_cannot_demote_a_dcdn() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let daemon = serve(&mut site, "steer");
    for at in 0..500 {
        let said =
            ["h=\"cdn.east.example\",mtp=1,sta=r", "h=\"cdn.west.example\",mtp=90000"][at % 2];
        post_events(&daemon, &format!("10.0.0.{}", at / 2), &format!("{said},sid=\"{at}\",v=2"));
    }
    assert_eq!(demoted(&daemon), [""; 0]);
    reload(&daemon, &mut audience(&daemon, 0, 40), 1.0);
    let quality = quality(&daemon);
    assert_eq!(
        (&quality["demoted"], quality["reports"]["capped"].as_u64() > Some(400)),
        (&json!([]), true)
    );
}

#[test]
fn bad_events_get_an_answer_that_a_player_does_not_retry() {
    let mut site = Site::new();
    let daemon = serve(&mut site, "observe");
    for (body, status, cause) in [
        ("sid=\"a\",Bad=,\u{fffd}\n\nv=9\n", 204, ""),
        ("", 400, "it is empty"),
        (r#"{"sid": "a"}"#, 400, "JSON is not read"),
        ("bs", 400, "it has no sid"),
        ("sid=\"a\",v=3", 400, "later than 2"),
        (&"sid=\"a\"\n".repeat(8193), 413, "64 KiB"),
    ] {
        let response = post_events(&daemon, CLIENT, body);
        assert_eq!(
            (response.status, response.header("access-control-allow-origin")),
            (status, "*")
        );
        assert_has(response.body, cause);
    }
    let forwarded = format!(
        "/v1/forward{CMCD} HTTP/1.1\r\nHost: {HOST}\r\nX-Forwarded-For: {CLIENT}\r\nConnection: close"
    );
    assert_eq!(
        exchange(daemon.api, format!("POST {forwarded}\r\nContent-Length: 7\r\n\r\nsid=\"a\""))
            .status,
        204
    );
    assert_has(
        exchange(daemon.api, format!("OPTIONS {forwarded}\r\n\r\n"))
            .header("access-control-allow-methods"),
        "POST",
    );

    let config = configuration(&mut site, "off");
    site.configure(&config);
    daemon.post("/v1/reload", "");
    assert_eq!(post_events(&daemon, CLIENT, "sid=\"a\"").status, 410);
    settles(404, || daemon.get("/v1/quality").status);
    assert_has(
        daemon.post("/v1/quality", json!({"dcdn": "east", "score": 1})).body,
        "no service has quality",
    );
}

#[test]
fn outside_scores_steer_at_once_and_dns_with_a_true_scope_until_they_end() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let config =
        configuration(&mut site, "steer").replace("west.example'", "west.example'\npriority = 2");
    let daemon = site.serve(&config);
    let answers =
        || ["10.0.7.0/24", "10.1.7.0/24", "10.2.7.0/24"].map(|it| dns::steer(daemon.dns, it));
    assert_eq!(answers(), ["cdn.east.example. /8"; 3]);

    let scores = |east| json!([{"dcdn": "west", "score": 0.9}, {"dcdn": "east", "score": east, "country": "DE", "asn": "AS64501", "for": "1m"}]);
    assert_eq!(daemon.post("/v1/quality", scores(0.3)).status, 204);
    assert_eq!(
        answers(),
        ["cdn.east.example. /16", "cdn.west.example. /24", "cdn.east.example. /16"]
    );
    assert_eq!(
        daemon.get("/v1/quality?asn=64501&dcdn=east").json()["cohorts"][0]["evidence"],
        "its score of 0.3 is 33% of west's"
    );
    daemon.post("/v1/dcdns/west/drain", "");
    assert_eq!(share_of_east(&daemon, 1), 1.0);
    daemon.post("/v1/dcdns/west/undrain", "");
    daemon.post("/v1/quality", scores(0.85));
    assert_eq!(share_of_east(&daemon, 1), 1.0);

    daemon.post("/v1/quality", scores(0.0));
    pause(55.0);
    assert!(share_of_east(&daemon, 1) < 0.1);
    pause(10.0);
    assert_eq!(answers(), ["cdn.east.example. /8"; 3]);
}

#[test]
fn a_score_is_understood_in_full_or_refused() {
    let mut site = Site::new();
    let daemon = serve(&mut site, "steer");
    for (members, cause) in [
        (json!({"dcdn": "north"}), "no dCDN is named \"north\""),
        (json!({"score": 85}), "not from 0 to 1"),
        (json!({"contry": "de"}), "unknown field `contry`"),
        (json!({"country": "Germany"}), "two-letter country code"),
        (json!({"country": "us"}), "has an address in us"),
        (json!({"asn": 64500}), "needs a country"),
        (json!({"country": "fr", "asn": 64500}), "has an address in as64500 in fr"),
        (json!({"country": "de", "asn": -1}), "no AS number"),
        (json!({"viewers": 0}), "at least 1"),
        (json!({"for": "2d"}), "at most a day"),
    ] {
        let mut score = json!({"dcdn": "east", "score": 0.1});
        score.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
        assert_has(daemon.post("/v1/quality", json!([{"dcdn": "west", "score": 0.1}, score])).json()["detail"].as_str().unwrap(), cause);
    }
    assert_eq!(daemon.send_as("wrong", "POST", "/v1/quality", "[]").status, 401);
    assert_eq!(daemon.get("/v1/quality").json()["cohorts"], json!([]));
}

#[test]
fn check_says_what_keeps_quality_from_working() {
    let mut site = Site::new();
    site.service = "quality = 'steer'".into();
    let path = site.configure(&contracted("east", "control = 'ramp'"));
    let (code, out, errors) = ucdn(&["check", "--strict", &path], "");
    assert_eq!(code, 0);
    ["there is no [[geo]]", "quality sends it no viewers"]
        .iter()
        .for_each(|it| assert_has(out.clone() + &errors, it));
    site.top = "quality.sufficient-throughput = 16".into();
    let (_, out, errors) = ucdn(&["check", &site.configure(&contracted("east", ""))], "");
    assert_has(out + &errors, "sufficient-throughput must be from 100 kbit/s");
}

#[test]
fn shifted_viewers_leave_room_for_the_clients_whom_only_the_better_dcdn_serves() {
    let (_clock, mut site) = (SimulatedClock::start(), Site::new());
    let config = configuration(&mut site, "steer")
        .replace("east.example'", "east.example'\nfootprints = ['de']")
        .replace("west.example'", "west.example'\npriority = 2\nlimit = [{ id = 'r', type = 'requests', soft = 55, hard = 65 }]");
    let (daemon, mut rng) = (site.serve(&config), fastrand::Rng::with_seed(1));
    pause(2.0);
    daemon.post("/v1/quality", json!({"dcdn": "east", "score": 0.2}));
    let mut answers = std::collections::BTreeMap::<_, u32>::new();
    for tick in 0..300 {
        let networks = [0, 0, 0, 0, 0, 0, 0, 0, 2, 2];
        let questions =
            networks.map(|it| json!({"client": address(it, rng.usize(..60_000)), "host": HOST}));
        let decided = daemon.post("/v1/decide", json!(questions)).json();
        for (at, network) in networks.into_iter().enumerate() {
            let dcdn = decided[at]["dcdn"]
                .as_str()
                .map_or(format!("fallback in second {}", tick / 10), String::from);
            *answers.entry((network, dcdn)).or_default() += 1;
        }
        pause(0.1);
    }
    // The first shifted requests come before the limit has seen any.
    let at_first = answers.remove(&(2, "fallback in second 0".into())).unwrap_or(0);
    assert!(
        at_first <= 2 && answers.len() == 3 && answers[&(0, "west".into())] > 450,
        "{at_first} {answers:?}"
    );
}
