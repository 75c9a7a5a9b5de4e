//! The whole loop, on a simulated clock: a daemon, a dCDN with late telemetry, and an audience.

use std::sync::{Arc, Mutex};

use ucdn_sim::{Meter, Sessions};

use crate::support::*;

/// A dCDN with a limit of 2,000 sessions that last three seconds, reported two seconds late.
/// A test that uses it needs a [`SimulatedClock`].
pub(crate) struct LateDcdn {
    partner: Partner,
    meter: Arc<Mutex<Meter>>,
    sessions: Sessions,
    rng: fastrand::Rng,
    is_frozen: bool,
    /// Sessions over the hard limit, at the end of each second.
    pub(crate) usage: Vec<f64>,
}

impl LateDcdn {
    pub(crate) fn new() -> Self {
        let (partner, meter) = (Partner::new(), Arc::new(Mutex::new(Meter::new(1, 2, None, 0.0))));
        let reported = meter.clone();
        let url =
            partner.handle("/t", move |_| Reply::ok(json!({"m": reported.lock().unwrap().read()})));
        let metric = json!({"name": "m", "time-granularity": 1, "latency": 2});
        let source = json!({"id": "s", "type": "generic", "metrics": [metric], "configuration": {"url": url}});
        let sessions = json!({"limit-type": "sessions", "maximum-soft": 1600, "maximum-hard": 2000, "telemetry-source": {"id": "s", "metric": "m"}});
        let capabilities = [
            limit(sessions, Value::Null),
            capability("FCI.Telemetry", json!({"sources": [source]}), Value::Null),
        ];
        partner.serve("/fci", Reply::ok(advertisement(capabilities)));
        Self {
            partner,
            meter,
            sessions: Sessions::default(),
            rng: fastrand::Rng::with_seed(1),
            is_frozen: false,
            usage: Vec::new(),
        }
    }

    /// More keys of the dCDN may follow.
    pub(crate) fn config(&self) -> String {
        dcdn(
            "east",
            &self.partner.url("/fci"),
            "telemetry = [{ source = 's', interval = '250ms' }]",
        )
    }

    /// Brings demand up to three times the limit.
    pub(crate) fn fill(&mut self, daemon: &Daemon) {
        for (seconds, rate) in [(9, 200), (6, 450), (11, 2000)] {
            self.play(seconds, &[(daemon, rate)]);
        }
    }

    /// Every session ends, as when the caches go down.
    pub(crate) fn lose_viewers(&mut self) {
        self.sessions = Sessions::default();
    }

    /// Sends each daemon its rate of new viewers for some seconds.
    pub(crate) fn play(&mut self, seconds: u32, rates: &[(&Daemon, usize)]) {
        self.play_with(seconds, |rng| {
            rates.iter().map(|(daemon, rate)| daemon.offer(rate / 10, rng)).sum()
        });
    }

    /// `offer` is called ten times a second, and returns how many sessions start.
    pub(crate) fn play_with(
        &mut self,
        seconds: u32,
        mut offer: impl FnMut(&mut fastrand::Rng) -> usize,
    ) {
        for step in 0..seconds * 10 {
            for _ in 0..offer(&mut self.rng) {
                self.sessions
                    .start(f64::from(step % 10) / 10.0 - 3.0 * (1.0 - self.rng.f64()).ln());
            }
            pause(0.1);
            if step % 10 == 9 {
                self.sessions.advance();
                if !self.is_frozen {
                    self.meter.lock().unwrap().record(self.sessions.present());
                }
                self.usage.push(self.sessions.present() / 2000.0);
            }
        }
    }

    /// It was never over hard, and is well used at the end.
    #[track_caller]
    pub(crate) fn assert_held(&self) {
        let last = self.usage.iter().rev().take(4).sum::<f64>() / 4.0;
        assert!(self.usage.iter().all(|&usage| usage <= 1.0) && last > 0.55, "{:.2?}", self.usage);
    }
}

#[test]
fn a_tenfold_jump_in_demand_stays_under_the_hard_limit() {
    let _clock = SimulatedClock::start();
    let (site, mut dcdn) = (Site::new(), LateDcdn::new());
    let daemon = site.serve(&dcdn.config());
    dcdn.play(9, &[(&daemon, 200)]);
    dcdn.play(18, &[(&daemon, 2000)]);
    dcdn.assert_held();
}

#[test]
fn one_batch_of_ten_thousand_stops_under_the_hard_limit() {
    let _clock = SimulatedClock::start();
    let (site, mut dcdn) = (Site::new(), LateDcdn::new());
    let hint = "hint = [{ limit-type = 'sessions', cost = 1, duration = '3s' }]\n";
    let daemon = site.serve(&(dcdn.config() + hint));
    pause(1.0);
    let admitted = daemon.offer(10_000, &mut dcdn.rng);
    assert!((1200..2000).contains(&admitted), "{admitted}");
}

#[test]
fn a_dear_service_that_takes_off_beside_a_cheap_one_stays_under_the_hard_limit() {
    let _clock = SimulatedClock::start();
    let (site, mut dcdn) = (Site::new(), LateDcdn::new());
    let service = "[[service]]\nhosts = ['live.example.com']\nfallback = 'edge.example.net'\n";
    let daemon = site.serve(&(dcdn.config() + service));
    // A live viewer is five sessions, so these are 0.35 of the limit and 0.075, then 3.
    for (seconds, live) in [(16, 1), (24, 40)] {
        dcdn.play_with(seconds, |rng| {
            let request = |_| json!({"client": any_client(rng), "host": "live.example.com"});
            5 * delegated(&daemon, (0..live).map(request)) + daemon.offer(23, rng)
        });
    }
    dcdn.assert_held();
    let accounts = daemon.limit()["accounts"].take();
    let load = |service: &str| {
        let account = accounts.as_array().unwrap().iter().find(|it| it["service"] == service);
        ["cost", "duration"].map(|name| account.unwrap()[name].as_f64().unwrap()).iter().product()
    };
    let [live, on_demand]: [f64; 2] = ["live.example.com", HOST].map(load);
    assert!(live > 2.0 * on_demand, "{accounts}");
}

#[test]
fn a_frozen_source_is_suspect_and_a_jump_stays_under_the_hard_limit() {
    let _clock = SimulatedClock::start();
    let (site, mut dcdn) = (Site::new(), LateDcdn::new());
    let daemon = site.serve(&dcdn.config());
    let suspects = || daemon.metric("ucdn_limits_suspect{dcdn=\"east\"}");
    dcdn.play(24, &[(&daemon, 270)]);
    assert_eq!(suspects(), Some(0.0));

    dcdn.is_frozen = true;
    dcdn.play(4, &[(&daemon, 270)]);
    dcdn.play(16, &[(&daemon, 2270)]);
    let last = dcdn.usage.iter().rev().take(4).sum::<f64>() / 4.0;
    assert!(dcdn.usage.iter().all(|&usage| usage <= 1.0) && last > 0.32, "{:.2?}", dcdn.usage);
    assert_has(daemon.limit()["suspect"].to_string(), "has not changed");
    assert_eq!(suspects(), Some(1.0));
    assert_has(daemon.process.output(), "is suspect: the value has not changed");
}

#[test]
fn a_hot_client_with_ever_new_session_keys_leaves_the_others_delegated() {
    let _clock = SimulatedClock::start();
    let (site, mut dcdn) = (Site::new(), LateDcdn::new());
    let daemon = site.serve(&dcdn.config());
    dcdn.play(16, &[(&daemon, 200)]);
    let mut others = 0;
    dcdn.play_with(20, |rng| {
        let request = |_| json!({"client": CLIENT, "host": HOST, "key": rng.u64(..).to_string()});
        let (hot, admitted) = (delegated(&daemon, (0..200).map(request)), daemon.offer(20, rng));
        others += admitted;
        hot + admitted
    });
    assert!(others >= 3800, "{others} of 4000");
    assert!(dcdn.usage.iter().all(|&usage| usage <= 1.0), "{:.2?}", dcdn.usage);
    assert_eq!(daemon.metric("ucdn_heavy_keys"), Some(1.0));
}

fn any_client(rng: &mut fastrand::Rng) -> String {
    std::net::Ipv4Addr::from(rng.u32(..)).to_string()
}

fn delegated(daemon: &Daemon, requests: impl Iterator<Item = Value>) -> usize {
    let answers = daemon.post("/v1/decide", Value::from_iter(requests)).body;
    answers.matches("\"delegated\"").count()
}
