//! `ucdn serve` beside nginx, HAProxy, gdnsd and Knot, all with the same table.
//!
//! `UCDN_TABLES=real cargo bench --bench peers`. The server has one core and the generator
//! another. Everything is on loopback, and every phase ends by the clock.

mod clients;
mod configs;
mod server;
#[path = "../workload/mod.rs"]
mod workload;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use self::clients::{Client, Protocol};
use self::configs::Plan;
use self::server::Server;
use self::workload::{Table, is_smoke_test, median};

/// One way of asking one server.
struct Front<'a> {
    name: &'static str,
    server: &'a Server,
    client: Client,
    /// Requests per second, CPU microseconds for each, and p99 in microseconds, of every round.
    rounds: Vec<[f64; 3]>,
}

fn main() {
    let (rounds, length) =
        if is_smoke_test() { (1, Duration::from_millis(100)) } else { (7, Duration::from_secs(2)) };
    let table = Table::load();
    let (plan, clients) = (Plan::new(&table), table.clients(true));
    println!(
        "{} tables: {} prefixes, {} clients",
        table.origin,
        table.prefixes.len(),
        clients.len()
    );
    let servers = configs::PROGRAMS.map(|program| Server::start(program, &plan));
    server::pin_generator();
    let [ucdn, nginx, haproxy, gdnsd, knot, ucdn_on_any, gdnsd_on_any, ucdn_logging] = &servers;
    let front = |name, server: &'_ Server, protocol, port| {
        (name, Client::new(protocol, server.port + port, &clients))
    };
    let mut fronts = [
        (ucdn, front("ucdn redirect", ucdn, Protocol::Redirect, 0)),
        (ucdn, front("ucdn JSON", ucdn, Protocol::Json, 1)),
        (nginx, front("nginx", nginx, Protocol::Redirect, 0)),
        (haproxy, front("HAProxy", haproxy, Protocol::Redirect, 0)),
        (ucdn, front("ucdn DNS", ucdn, Protocol::Dns, 2)),
        (gdnsd, front("gdnsd", gdnsd, Protocol::Dns, 0)),
        (knot, front("Knot", knot, Protocol::Dns, 0)),
        (ucdn_on_any, front("ucdn 0.0.0.0", ucdn_on_any, Protocol::Dns, 2)),
        (gdnsd_on_any, front("gdnsd 0.0.0.0", gdnsd_on_any, Protocol::Dns, 0)),
        (ucdn_logging, front("ucdn, 1% log", ucdn_logging, Protocol::Redirect, 0)),
    ]
    .map(|(server, (name, client))| Front { name, server, client, rounds: Vec::new() });

    fronts.iter().for_each(|front| front.check_answers(&plan, &clients));
    for _ in 0..rounds {
        fronts.iter_mut().for_each(|front| front.measure(length));
    }
    let memory = fronts.each_ref().map(|front| front.server.resident_megabytes());
    let probe = plan.client_of_first_dcdn(&clients);
    // The last three would only repeat what the others show.
    let reloads = Vec::from_iter(
        fronts
            .iter()
            .enumerate()
            .map(|(at, front)| if at < 7 { front.reload_seconds(&plan, probe) } else { f64::NAN }),
    );
    let [quiet, reloading] = fronts[0].p99_around_reloads(&plan, probe, length);

    println!("\nMedians of {rounds} interleaved rounds of {length:?}:");
    println!(
        "{:14} {:>10} {:>11} {:>8} {:>7} {:>9}",
        "", "requests/s", "CPU µs each", "p99 µs", "RSS MB", "reload s"
    );
    for ((front, memory), reload) in fronts.iter().zip(memory).zip(&reloads) {
        let [rate, cpu, p99] =
            [0, 1, 2].map(|at| median(front.rounds.iter().map(|round| round[at]).collect()));
        println!("{:14} {rate:10.0} {cpu:11.2} {p99:8.0} {memory:7.0} {reload:9.2}", front.name);
    }
    println!();
    for (ours, theirs, target) in
        [(0, 2, 1.2), (1, 2, 1.1), (4, 5, 1.05), (4, 6, 1.3), (7, 8, 1.0), (9, 0, 0.95)]
    {
        let (ours, theirs) = (&fronts[ours], &fronts[theirs]);
        let ratio = |at: usize| {
            median(ours.rounds.iter().zip(&theirs.rounds).map(|(a, b)| a[at] / b[at]).collect())
        };
        verdict(
            &format!("{} rate over {} ({:.2} by CPU)", ours.name, theirs.name, 1.0 / ratio(1)),
            ratio(0),
            target,
        );
    }
    verdict("nginx memory over ours", memory[2] / memory[0], 3.0);
    verdict("nginx reload time over ours", reloads[2] / reloads[0], 1.0);
    verdict(
        &format!("p99 when quiet, {quiet:.0} µs, over p99 in a reload, {reloading:.0} µs"),
        quiet / reloading,
        0.5,
    );
}

fn verdict(what: &str, ratio: f64, target: f64) {
    println!(
        "{what:58} {ratio:5.2}, target {target:4.2}: {}",
        if ratio >= target { "met" } else { "MISSED" }
    );
}

impl Front<'_> {
    fn check_answers(&self, plan: &Plan<'_>, clients: &[IpAddr]) {
        // Its dCDNs come into service one by one.
        clients.iter().take(200).for_each(|&it| self.wait_for(it, &plan.target_of(it, 0)));
        for &client in clients.iter().take(2000) {
            assert_eq!(
                self.client.ask(client),
                Some(plan.target_of(client, 0)),
                "{} for {client}",
                self.name
            );
        }
    }

    fn measure(&mut self, length: Duration) {
        let (cpu_before, started) = (self.server.cpu_seconds(), Instant::now());
        let latencies = self.client.saturate(length);
        let (requests, cpu) = (latencies.len() as f64, self.server.cpu_seconds() - cpu_before);
        self.rounds.push([
            requests / started.elapsed().as_secs_f64(),
            cpu * 1e6 / requests,
            p99(latencies),
        ]);
    }

    /// From a change on disk until a client gets the new answer, with no other load.
    fn reload_seconds(&self, plan: &Plan<'_>, probe: IpAddr) -> f64 {
        let times = (0..if is_smoke_test() { 1 } else { 3 }).map(|_| {
            let (version, started) = (self.server.rewrite(plan), Instant::now());
            self.server.tell_to_reload();
            self.wait_for(probe, &plan.target_of(probe, version));
            let took = started.elapsed().as_secs_f64();
            // Lets the old workers of a forking server end.
            std::thread::sleep(Duration::from_millis(300));
            took
        });
        median(times.collect())
    }

    /// At a steady rate, timed from when each request was due: first with nothing going on, then
    /// from a change until the new answer.
    fn p99_around_reloads(&self, plan: &Plan<'_>, probe: IpAddr, length: Duration) -> [f64; 2] {
        let (mut quiet, mut reloading) = (Vec::new(), Vec::new());
        for _ in 0..if is_smoke_test() { 1 } else { 15 } {
            let end = Instant::now() + length / 4;
            quiet.extend(self.client.paced(probe, |_| Instant::now() > end));
            let target = plan.target_of(probe, self.server.rewrite(plan));
            let end = Instant::now() + PATIENCE;
            reloading.extend(
                self.client.paced(probe, |answer| answer == target || Instant::now() > end),
            );
        }
        [quiet, reloading].map(p99)
    }

    fn wait_for(&self, client: IpAddr, target: &str) {
        let deadline = Instant::now() + PATIENCE;
        while self.client.ask(client).as_deref() != Some(target) {
            assert!(
                Instant::now() < deadline,
                "{} does not answer {target}:\n{}",
                self.name,
                self.server.log()
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

/// In microseconds.
fn p99(mut latencies: Vec<Duration>) -> f64 {
    let rank = latencies.len() * 99 / 100;
    latencies.select_nth_unstable(rank).1.as_secs_f64() * 1e6
}

const PATIENCE: Duration = Duration::from_secs(90);
