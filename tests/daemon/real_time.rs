//! The whole loop on the real clock: a daemon, a dCDN with late telemetry, and an audience.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use ucdn_sim::{Meter, Sessions};

use crate::support::*;

/// A dCDN with a limit of 2,000 sessions that last three seconds, reported two seconds late.
pub(crate) struct LateDcdn {
    partner: Partner,
    meter: Arc<Mutex<Meter>>,
    sessions: Sessions,
    rng: fastrand::Rng,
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
            usage: Vec::new(),
        }
    }

    pub(crate) fn config(&self) -> String {
        dcdn(
            "east",
            &self.partner.url("/fci"),
            "telemetry = [{ source = 's', interval = '250ms' }]",
        )
    }

    /// Sends each daemon its rate of new viewers for some seconds.
    pub(crate) fn play(&mut self, seconds: u32, rates: &[(&Daemon, usize)]) {
        let started = Instant::now();
        for step in 0..seconds * 10 {
            let admitted: usize =
                rates.iter().map(|(daemon, rate)| daemon.offer(rate / 10, &mut self.rng)).sum();
            for _ in 0..admitted {
                self.sessions
                    .start(f64::from(step % 10) / 10.0 - 3.0 * (1.0 - self.rng.f64()).ln());
            }
            pause((f64::from(step + 1) / 10.0 - started.elapsed().as_secs_f64()).max(0.0));
            if step % 10 == 9 {
                self.sessions.advance();
                self.meter.lock().unwrap().record(self.sessions.present());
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
    let (site, mut dcdn) = (Site::new(), LateDcdn::new());
    let daemon = site.serve(&dcdn.config());
    dcdn.play(9, &[(&daemon, 200)]);
    dcdn.play(15, &[(&daemon, 2000)]);
    dcdn.assert_held();
}
