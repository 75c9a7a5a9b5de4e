//! Many learned limits, each on a prefix of its own, with a reading pushed every second.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::daemon::{Daemon, Process, free_port, number_after, pause, scaled, size_on_disk};
use crate::workload::{FALLBACK, HOST};

pub(crate) fn idle() {
    let count = scaled(1000);
    let daemon = start(count, "");
    play(&[&daemon], count, 2, scaled(40));
    let part_of_a_core = |seconds| {
        let before = daemon.cpu_seconds();
        play(&[&daemon], count, 0, seconds);
        100.0 * (daemon.cpu_seconds() - before) / seconds as f64
    };
    let [first, _, later] = [15, 10, 30].map(|seconds| part_of_a_core(scaled(seconds)));
    println!(
        "{count} idle limits, {} with a stored model: {first:.1}% of a core at first and {later:.1}% later (target 5), {:.1} MB stored (8), {:.0} MB resident",
        stored_models(&daemon),
        size_on_disk(&daemon.path("state")) as f64 / 1e6,
        daemon.resident_megabytes(),
    );
}

pub(crate) fn polled() {
    let count = scaled(10_000);
    let daemon = start(count, "");
    for (what, rate, seconds) in [("all busy", 1, scaled(90)), ("idle", 0, scaled(40))] {
        let (has_ended, started) = (AtomicBool::new(false), Instant::now());
        let (ticks, cpu) = (daemon.metric("ucdn_control_ticks_total"), daemon.cpu_seconds());
        let answers: Vec<bool> = std::thread::scope(|scope| {
            let poller = scope.spawn(|| {
                let round = || {
                    pause(0.2);
                    ["/v1/status", "/v1/usage", "/readyz"]
                        .iter()
                        .all(|path| daemon.get(path).is_some())
                };
                std::iter::repeat_with(round)
                    .take_while(|_| !has_ended.load(Ordering::Relaxed))
                    .collect()
            });
            play(&[&daemon], count, rate, seconds);
            has_ended.store(true, Ordering::Relaxed);
            poller.join().unwrap()
        });
        let seconds = started.elapsed().as_secs_f64();
        println!(
            "{count} limits, {what}, {} with a stored model: {:.1} ticks a second (target 9), ready in {} of {} polls, {:.0}% of a core, {:.0} MB resident",
            stored_models(&daemon),
            (daemon.metric("ucdn_control_ticks_total") - ticks) / seconds,
            answers.iter().filter(|&&is_ready| is_ready).count(),
            answers.len(),
            100.0 * (daemon.cpu_seconds() - cpu) / seconds,
            daemon.resident_megabytes(),
        );
    }
}

pub(crate) fn stored_and_shared() {
    let (count, port) = (scaled(100), free_port().to_string());
    let _redis = Process::start(Command::new("redis-server").args([
        "--bind",
        "127.0.0.1",
        "--save",
        "",
        "--port",
        &port,
    ]));
    let fleet = format!("[fleet]\nredis = 'redis://127.0.0.1:{port}'\nrouters = 2");
    let [one, other] = [(); 2].map(|()| start(count, &fleet));
    let through_redis = || {
        let stats =
            Command::new("redis-cli").args(["-p", &port, "info", "stats"]).output().unwrap().stdout;
        ["total_net_input_bytes:", "total_net_output_bytes:"]
            .map(|name| number_after(&String::from_utf8_lossy(&stats), name))
            .iter()
            .sum::<f64>()
    };
    for (what, rate) in [("all busy", 4), ("idle", 0), ("all full", 40)] {
        play(&[&one, &other], count, rate, scaled(40));
        let (written, sent, seconds) = (one.bytes_written(), through_redis(), scaled(30));
        play(&[&one, &other], count, rate, seconds);
        println!(
            "{count} limits, {what}: {:.0} kB/s to each disk, and {:.0} kB/s through Redis for two routers (targets 50)",
            (one.bytes_written() - written) / 1e3 / seconds as f64,
            (through_redis() - sent) / 1e3 / seconds as f64,
        );
    }
}

fn start(count: usize, more: &str) -> Daemon {
    let capabilities = (0..count).map(|at| {
        let metric = json!({"id": "s", "metric": format!("m{at}")});
        let limit = json!({"id": format!("pop-{at}"), "limit-type": "egress", "maximum-soft": 8e8, "maximum-hard": 1e9, "telemetry-source": metric});
        let footprint = json!({"footprint-type": "ipv4cidr", "footprint-value": [format!("10.{}.{}.0/24", at / 256, at % 256)]});
        json!({"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [limit]}, "footprints": [footprint]})
    });
    let config = format!(
        "[[service]]\nhosts = ['{HOST}']\nfallback = '{FALLBACK}'\n\
         [[dcdn]]\nname = 'east'\nadvertisement = 'east.json'\ntarget = 'cdn.east.example'\n\
         hint = [{{ limit-type = 'egress', cost = {COST}, duration = '1s' }}]\n\
         telemetry = [{{ source = 's', kind = 'push', interval = '1s' }}]\n{more}"
    );
    Daemon::start(
        &config,
        &[(
            "east.json".into(),
            json!({"capabilities": Value::from_iter(capabilities)}).to_string(),
        )],
    )
}

/// Each router is offered `rate` requests a second for each limit, and the first gets the readings.
fn play(routers: &[&Daemon], count: usize, rate: usize, seconds: usize) {
    let (started, mut rng) = (Instant::now(), Rng::with_seed(1));
    for second in 0..seconds {
        let (mut admitted, mut asked) =
            (vec![0.0; count], Vec::from_iter((0..count * rate).map(|at| at % count)));
        rng.shuffle(&mut asked);
        for (step, some) in asked.chunks(asked.len().div_ceil(10).max(1)).enumerate() {
            pause(second as f64 + step as f64 / 10.0 - started.elapsed().as_secs_f64());
            for router in routers {
                let question = |at: &usize| json!({"client": format!("10.{}.{}.{}", at / 256, at % 256, rng.u8(..)), "host": HOST});
                let answers: Value = router
                    .post("/v1/decide", &some.iter().map(question).collect())
                    .parse()
                    .unwrap();
                some.iter()
                    .zip(answers.as_array().unwrap())
                    .for_each(|(&at, it)| admitted[at] += f64::from(it["dcdn"].is_string()));
            }
        }
        pause(second as f64 + 1.0 - started.elapsed().as_secs_f64());
        let readings = admitted.iter().enumerate().map(|(at, admitted)| {
            let value = (BASE + COST * admitted) * (0.99 + 0.02 * rng.f64());
            json!({"dcdn": "east", "source": "s", "metric": format!("m{at}"), "value": value.round()})
        });
        routers[0].post("/v1/telemetry", &readings.collect());
    }
}

fn stored_models(daemon: &Daemon) -> usize {
    let files = daemon.path("state/models").read_dir().into_iter().flatten().flatten();
    files
        .map(|file| {
            std::fs::read_to_string(file.path()).unwrap_or_default().matches("\"model\"").count()
        })
        .sum()
}

/// Bits per second.
const COST: f64 = 2e7;
const BASE: f64 = 5e7;
