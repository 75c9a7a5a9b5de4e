//! Content steering, and `current`: viewers stay where they are.

use std::collections::VecDeque;

use crate::redirect::visit;
use crate::support::*;
use crate::surroundings::delegations;

pub(crate) const STEERING: &str = "/.well-known/ucdn/steering";

/// A player that follows each manifest.
#[derive(Clone)]
pub(crate) struct Player {
    pub(crate) headers: String,
    pub(crate) reload: String,
    pub(crate) pathways: Vec<String>,
    pub(crate) switches: u32,
}

impl Player {
    pub(crate) fn start(daemon: &Daemon, address: &str) -> Self {
        Self::start_with(daemon, address, "")
    }

    pub(crate) fn start_with(daemon: &Daemon, address: &str, query: &str) -> Self {
        let headers = format!("X-Forwarded-For: {address}");
        let mut player = Self {
            headers,
            reload: format!("{STEERING}?{query}"),
            pathways: Vec::new(),
            switches: 0,
        };
        player.report(daemon, "_HLS_pathway=fallback");
        player
    }

    pub(crate) fn on(&self) -> &str {
        &self.pathways[0]
    }

    pub(crate) fn reload(&mut self, daemon: &Daemon) -> &[String] {
        self.report(daemon, &format!("_HLS_pathway={}", self.on()))
    }

    pub(crate) fn report(&mut self, daemon: &Daemon, query: &str) -> &[String] {
        let mut manifest = visit(daemon, &format!("{}&{query}", self.reload), &self.headers).json();
        let pathways: Vec<String> =
            serde_json::from_value(manifest["PATHWAY-PRIORITY"].take()).unwrap();
        self.switches += u32::from(self.pathways.first().is_some_and(|on| *on != pathways[0]));
        self.reload =
            manifest["RELOAD-URI"].as_str().unwrap().replace(&format!("http://{HOST}"), "");
        self.pathways = pathways;
        &self.pathways
    }
}

pub(crate) fn east_then_west(site: &Site) -> Daemon {
    let everybody = at_usage("0.0.0.0/0", 0);
    site.serve(
        &(site.dcdn("east", &everybody, "") + &site.dcdn("west", &everybody, "priority = 2")),
    )
}

pub(crate) fn fill_east(site: &Site, daemon: &Daemon) {
    site.write("east.json", at_usage("0.0.0.0/0", 100));
    settles("west", || daemon.route(CLIENT));
}

#[test]
fn a_manifest_is_the_same_however_a_player_reports_and_wherever_it_roams() {
    let site = Site::new();
    let daemon =
        site.serve(&["a", "b"].map(|name| site.dcdn(name, &at_usage("0.0.0.0/0", 0), "")).concat());
    let first = visit(&daemon, STEERING, "X-Forwarded-Proto: https").json();
    assert_eq!(
        (&first["VERSION"], &first["TTL"], &first["PATHWAY-PRIORITY"][2]),
        (&json!(1), &json!(10), &json!("fallback"))
    );
    let reload =
        first["RELOAD-URI"].as_str().unwrap().strip_prefix("https://video.example.com").unwrap();
    let on = first["PATHWAY-PRIORITY"][0].as_str().unwrap();
    for player in [
        format!("&_HLS_pathway={on}&_HLS_throughput=1"),
        format!("&_DASH_pathway=%22fallback,{on}%22&_DASH_throughput=5000000,"),
        "&_HLS_pathway=unknown".into(),
        String::new(),
    ] {
        let headers =
            format!("X-Forwarded-Proto: https\nX-Forwarded-For: 198.18.0.{}", player.len());
        assert_eq!(visit(&daemon, &format!("{reload}{player}"), &headers).json(), first);
    }
}

#[test]
fn a_player_keeps_a_full_dcdn_at_any_router_and_leaves_a_drained_one_for_good() {
    let site = Site::new();
    let daemon = east_then_west(&site);
    let (mut player, other_router) = (Player::start(&daemon, CLIENT), east_then_west(&site));
    fill_east(&site, &daemon);
    fill_east(&site, &other_router);
    assert_eq!(player.reload(&other_router), ["east", "west", "fallback"]);
    assert_eq!(Player::start(&daemon, CLIENT).pathways, ["west", "fallback"]);
    let mut of_the_first_release =
        Player { reload: format!("{STEERING}?session=0af3"), ..player.clone() };
    assert_eq!(of_the_first_release.reload(&daemon)[0], "east");

    daemon.post("/v1/dcdns/east/drain", "");
    assert_eq!(player.reload(&daemon), ["west", "fallback"]);
    site.write("east.json", at_usage("0.0.0.0/0", 0));
    daemon.post("/v1/dcdns/east/undrain", "");
    settles("east", || daemon.route(CLIENT));
    assert_eq!(player.reload(&daemon)[0], "west");
}

#[test]
fn a_player_that_failed_over_by_itself_is_counted_there_and_not_sent_back() {
    let site = Site::new();
    let daemon = east_then_west(&site);
    let mut player = Player::start(&daemon, CLIENT);
    assert_eq!(player.report(&daemon, "_HLS_pathway=west"), ["west", "fallback"]);
    assert_eq!(player.reload(&daemon), ["west", "fallback"]);
    settles([Some(1.0), Some(1.0)], || ["east", "west"].map(|dcdn| delegations(&daemon, dcdn)));
    settles(Some(1.0), || daemon.metric("ucdn_stays_total{dcdn=\"west\"}"));
    assert_eq!(player.clone().report(&daemon, "_HLS_pathway=fallback"), ["fallback"]);
    daemon.post("/v1/dcdns/west/drain", "");
    assert_eq!(player.reload(&daemon), ["fallback"]);
}

#[test]
fn a_player_that_found_no_room_is_brought_back_and_one_that_chose_the_fallback_is_not() {
    let site = Site::new();
    let daemon = site.serve(&site.dcdn("east", &at_usage("0.0.0.0/0", 0), ""));
    let mut left_by_itself = Player::start(&daemon, CLIENT);
    left_by_itself.report(&daemon, "_HLS_pathway=fallback");
    site.write("east.json", at_usage("0.0.0.0/0", 100));
    settles("hard-limit", || daemon.route(CLIENT));
    let mut waiting = Player::start(&daemon, CLIENT);
    assert_eq!(waiting.reload(&daemon), ["fallback"]);

    site.write("east.json", at_usage("0.0.0.0/0", 0));
    settles("east".to_owned(), || waiting.reload(&daemon)[0].clone());
    assert_eq!((waiting.reload(&daemon)[0].clone(), waiting.switches), ("east".into(), 1));
    assert_eq!(left_by_itself.reload(&daemon), ["fallback"]);
    let ask = |more| {
        daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}&current=fallback{more}"))
    };
    settles(json!("east"), || ask("&may-return=true").json()["dcdn"].take());
    assert_eq!(ask("").json()["reason"], "on-fallback");
    assert_eq!(ask("&may-return=yes").status, 400);
}

#[test]
fn a_player_that_a_drain_sent_to_the_fallback_is_brought_back() {
    let site = Site::new();
    let daemon = site.serve(&site.dcdn("east", &at_usage("0.0.0.0/0", 0), ""));
    let mut player = Player::start(&daemon, CLIENT);
    for (command, pathway) in [("drain east", "fallback"), ("undrain east", "east")] {
        assert_eq!(daemon.command(command).0, 0);
        settles(pathway.to_owned(), || player.reload(&daemon)[0].clone());
    }
}

#[test]
fn any_caller_can_say_where_a_viewer_is() {
    let site = Site::new();
    let daemon = east_then_west(&site);
    fill_east(&site, &daemon);
    let answer = |current: &str| {
        let one =
            daemon.get(&format!("/v1/decide?client={CLIENT}&host={HOST}&current={current}")).json();
        assert_eq!(
            daemon
                .post("/v1/decide", json!([{"client": CLIENT, "host": HOST, "current": current}]))
                .json()[0],
            one
        );
        one["dcdn"].as_str().or(one["reason"].as_str()).unwrap().to_owned()
    };
    assert_eq!(
        ["east", "", "gone", "fallback"].map(answer),
        ["east", "west", "west", "on-fallback"]
    );
    daemon.post("/v1/dcdns/east/health", json!({"healthy": false}));
    assert_eq!(answer("east"), "west");
}

/// Players that reload each second and never leave, and a dCDN that reports their number two seconds late.
struct Event {
    site: Site,
    daemon: Daemon,
    /// By the tenth of a second in which they reload.
    players: [Vec<Player>; 10],
    counts: VecDeque<usize>,
    rng: fastrand::Rng,
}

impl Event {
    fn start(hard: usize) -> Self {
        let mut site = Site::new();
        site.service = "steering-ttl = '1s'".into();
        let source = "telemetry = [{ source = 's', kind = 'push', interval = '1s' }]";
        let daemon = site.serve(&site.dcdn("east", &Self::advertised(hard), source));
        let mut event = Self {
            site,
            daemon,
            players: Default::default(),
            counts: [0, 0].into(),
            rng: fastrand::Rng::with_seed(1),
        };
        event.play(2, 0);
        event
    }

    fn advertised(hard: usize) -> String {
        let metric = json!({"name": "m", "time-granularity": 1, "latency": 2});
        let sources = json!({"sources": [{"id": "s", "type": "generic", "metrics": [metric]}]});
        let sessions = json!({"limit-type": "sessions", "maximum-soft": hard * 8 / 10, "maximum-hard": hard, "telemetry-source": {"id": "s", "metric": "m"}});
        advertisement([
            limit(sessions, Value::Null),
            capability("FCI.Telemetry", sources, Value::Null),
        ])
    }

    /// Returns how many are on the dCDN at the end of each second.
    fn play(&mut self, seconds: usize, newcomers_a_tenth: usize) -> Vec<usize> {
        let (daemon, mut counts) = (&self.daemon, Vec::new());
        for step in 0..seconds * 10 {
            let turn = &mut self.players[step % 10];
            // Those on the fallback would only be left there.
            turn.iter_mut()
                .filter(|it| it.on() == "east" || it.switches > 0)
                .for_each(|it| _ = it.reload(daemon));
            for at in 0..newcomers_a_tenth {
                // Keys decide who is moved, so the daemon's random ones would vary the outcome.
                let key = format!("session={:x}", self.rng.u128(..));
                turn.push(Player::start_with(daemon, &format!("198.18.{}.{at}", step % 256), &key));
            }
            pause(0.1);
            if step % 10 == 9 {
                counts.push(self.players.iter().flatten().filter(|it| it.on() == "east").count());
                self.counts.extend(counts.last());
                let reading = json!({"dcdn": "east", "source": "s", "metric": "m", "value": self.counts.pop_front()});
                assert_eq!(daemon.post("/v1/telemetry", reading).status, 204);
            }
        }
        counts
    }

    fn switches(&self) -> impl Iterator<Item = u32> {
        self.players.iter().flatten().map(|it| it.switches)
    }
}

#[test]
fn a_crowd_moves_nobody_and_a_halved_limit_moves_only_as_many_as_it_must() {
    let _clock = SimulatedClock::start();
    let mut event = Event::start(600);
    let counts = [event.play(12, 2), event.play(14, 15)].concat();
    assert!(counts.iter().all(|&count| count <= 600) && counts[25] >= 432, "{counts:?}");
    assert_eq!(event.switches().sum::<u32>(), 0);

    event.site.write("east.json", Event::advertised(300));
    settles(json!(300), || event.daemon.limit()["hard"].take());
    let counts = event.play(10, 2);
    assert!(counts[1..].iter().all(|count| (225..=300).contains(count)), "{counts:?}");
    assert_eq!(event.switches().max(), Some(1));
}

#[test]
fn a_paused_player_that_names_the_pathway_it_was_moved_from_resumes_on_the_new_one() {
    let site = Site::new();
    let daemon = east_then_west(&site);
    let reports =
        ["_DASH_pathway=%22east%22", "_DASH_pathway=%22east,fallback%22", "_HLS_pathway=east"];
    let mut players = reports.map(|_| Player::start(&daemon, CLIENT));
    daemon.post("/v1/dcdns/east/drain", "");
    for (player, paused) in players.iter_mut().zip(reports) {
        (0..5).for_each(|_| assert_eq!(player.report(&daemon, paused), ["west", "fallback"]));
        assert_eq!(player.reload(&daemon), ["west", "fallback"]);
    }
}

#[test]
fn a_player_that_is_one_move_behind_has_not_failed_over() {
    let site = Site::new();
    let dcdns = ["east", "west", "north"].into_iter().zip(1..).map(|(name, priority)| {
        site.dcdn(name, &at_usage("0.0.0.0/0", 0), &format!("priority = {priority}"))
    });
    let daemon = site.serve(&String::from_iter(dcdns));
    let mut player = Player::start(&daemon, CLIENT);
    for drained in ["east", "west"] {
        daemon.post(&format!("/v1/dcdns/{drained}/drain"), "");
        player.report(&daemon, "_HLS_pathway=east");
    }
    assert_eq!(player.report(&daemon, "_HLS_pathway=west"), ["north", "fallback"]);
    assert_eq!(player.reload(&daemon), ["north", "fallback"]);
}

#[test]
fn the_list_of_dash_js_is_a_failover_only_if_another_dcdn_works_and_ours_does_not() {
    let site = Site::new();
    let daemon = east_then_west(&site);
    for (pathways, throughputs, on) in [
        ("east,fallback", "5000,", "east"),
        ("east,fallback", ",5000", "east"),
        ("east,west,ad", "5000,5000,", "east"),
        ("west,east", ",", "east"),
        ("west,east", "5000,", "west"),
        ("west,fallback", "5000,5000", "west"),
        ("fallback", "5000", "fallback"),
    ] {
        let report = format!("_DASH_pathway=%22{pathways}%22&_DASH_throughput={throughputs}");
        assert_eq!(Player::start(&daemon, CLIENT).report(&daemon, &report)[0], on, "{report}");
    }
}

#[test]
fn a_throughput_that_dash_js_only_repeats_does_not_keep_it_on_a_dead_dcdn() {
    let site = Site::new();
    let daemon = east_then_west(&site);
    for (second_throughputs, on) in
        [("7100,5000", "west"), ("7100,5100", "east"), ("7000,5000", "east")]
    {
        let mut player = Player::start(&daemon, CLIENT);
        let first = "_DASH_pathway=%22east,west%22&_DASH_throughput=5000,7000";
        assert_eq!(player.report(&daemon, first)[0], "east");
        let second = format!("_DASH_pathway=%22west,east%22&_DASH_throughput={second_throughputs}");
        assert_eq!(player.report(&daemon, &second)[0], on, "{second}");
    }
}

#[test]
fn a_route_with_its_own_fallback_is_steered_there_by_a_clone() {
    let mut site = Site::new();
    site.service = "route = [{ footprints = ['192.0.2.0/24'], prefer = ['fallback'], fallback = 'sorry.example' }]".into();
    let daemon = east_then_west(&site);
    let mut player = Player::start(&daemon, CLIENT);
    assert_eq!(player.reload(&daemon), ["fallback-of-route-1"]);
    assert_eq!(
        visit(&daemon, &player.reload, &player.headers).json()["PATHWAY-CLONES"],
        json!([{"BASE-ID": "fallback", "ID": "fallback-of-route-1", "URI-REPLACEMENT": {"HOST": "sorry.example"}}])
    );
}

#[test]
fn reloads_are_told_from_admissions_in_metrics_and_in_the_log() {
    let mut site = Site::new();
    site.top = "decision-log = { path = 'log', sample = 1.0 }".into();
    let daemon = east_then_west(&site);
    (0..400).for_each(|_| assert_eq!(Player::start(&daemon, CLIENT).reload(&daemon)[0], "east"));
    let by_service = format!(
        "ucdn_service_decisions_total{{service=\"{HOST}\",dcdn=\"east\",reason=\"delegated\"}}"
    );
    settles([Some(400.0); 3], || {
        [
            delegations(&daemon, "east"),
            daemon.metric(&by_service),
            daemon.metric("ucdn_stays_total{dcdn=\"east\"}"),
        ]
    });
    let lines = |reason| std::fs::read_to_string(site.path("log")).unwrap().matches(reason).count();
    settles([400, 400], || ["delegated", "stayed"].map(lines));
}
