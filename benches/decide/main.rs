//! Lookups, decisions and compiles: each under criterion, then as ratios against their targets.
//!
//! `cargo bench` does both on generated tables; `cargo bench --bench decide -- ratios` only the
//! second. `UCDN_TABLES=real` takes the tables of `fetch-tables.sh`.

mod compiles;
mod decisions;
mod lookups;
mod weights;
#[path = "../workload/mod.rs"]
mod workload;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};

use crate::workload::{Table, is_smoke_test, median};

/// One pass over some work.
struct Case<'a> {
    name: String,
    operations: usize,
    pass: Box<dyn Fn() + 'a>,
}

impl<'a> Case<'a> {
    fn new(name: impl Into<String>, operations: usize, pass: impl Fn() + 'a) -> Self {
        Self { name: name.into(), operations, pass: Box::new(pass) }
    }
}

/// The time of the first case over that of the second, and the least that it should be.
const TARGETS: &[(&str, &str, f64)] = &[
    ("ipv4 lookup/ip_network_table", "ipv4 lookup/ucdn", 8.0),
    ("ipv6 lookup/ip_network_table", "ipv6 lookup/ucdn", 5.0),
    ("ipv4 chained lookup/ip_network_table", "ipv4 chained lookup/ucdn", 2.0),
    ("ipv6 chained lookup/ip_network_table", "ipv6 chained lookup/ucdn", 2.0),
    ("ipv4 lookup/iptrie", "ipv4 lookup/ucdn", 1.0),
    ("ipv6 lookup/iptrie", "ipv6 lookup/ucdn", 1.0),
    ("ipv4 lookup/poptrie", "ipv4 lookup/ucdn", 1.0),
    ("ipv6 lookup/poptrie", "ipv6 lookup/ucdn", 1.0),
    ("ipv4 lookup/prefix-trie", "ipv4 lookup/ucdn", 1.0),
    ("ipv6 lookup/prefix-trie", "ipv6 lookup/ucdn", 1.0),
    ("ipv4 lookup/ip_network_table", "ipv4 decide/8 dCDNs", 2.5),
    ("ipv6 lookup/ip_network_table", "ipv6 decide/8 dCDNs", 2.5),
    ("ipv4 lookup/ip_network_table", "ipv4 decide/in batches", 4.0),
    ("ipv6 lookup/ip_network_table", "ipv6 decide/in batches", 4.0),
    ("ipv4 decide/without a reader", "ipv4 decide/8 dCDNs", 1.0),
    ("ipv4 decide/one exact host", "ipv4 decide/one of 10,000 services", 1.0 / 1.3),
    ("ipv4 decide/one exact host", "ipv4 decide/all of 10,000 services", 1.0 / 1.3),
    ("ipv4 decide/one exact host", "ipv4 decide/through a wildcard", 1.0 / 1.3),
    ("ipv4 decide/without routes", "ipv4 decide/100 dCDNs", 1.0 / 1.5),
    ("ipv4 decide/from prefixes", "ipv4 decide/from expressions", 1.0 / 1.1),
    ("ipv4 decide/one thread", "ipv4 decide/two threads", 1.8),
    ("compile/insert into ip_network_table", "compile/from countries", 1.0 / 3.0),
    ("compile/insert into ip_network_table", "compile/from prefixes", 1.0 / 3.0),
    ("weights/link", "weights/change 1,000 overrides", 10.0),
];

fn main() {
    let table = Table::load();
    let clients = [("ipv4", table.clients(true)), ("ipv6", table.clients(false))];
    let engines = decisions::Engines::start(&table);
    let rivals = lookups::Rivals::build(&table);
    let snapshot = engines.eight.snapshot();
    let tables = ucdn::internal::routing(&snapshot).tables();
    let (prefixes, classes, bytes) =
        (table.prefixes.len(), tables.class_count(), tables.trie().bytes());
    println!(
        "{} tables: {prefixes} prefixes, {classes} classes, a trie of {:.1} MB",
        table.origin,
        bytes as f64 / 1e6
    );

    let mut cases = Vec::new();
    for (family, clients) in &clients {
        cases.extend(rivals.cases(family, clients, tables.trie()));
        cases.extend(engines.cases(family, clients));
    }
    cases.extend(compiles::cases(&table));
    cases.extend(weights::cases(&table));
    under_criterion(&cases);
    report_ratios(&cases);
}

fn under_criterion(cases: &[Case<'_>]) {
    let quick = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300));
    let mut criterion = quick.measurement_time(Duration::from_secs(3)).configure_from_args();
    for case in cases {
        let (group, name) = case.name.split_once('/').unwrap();
        let mut group = criterion.benchmark_group(group);
        group
            .sampling_mode(SamplingMode::Flat)
            .throughput(Throughput::Elements(case.operations as u64));
        group.bench_function(name, |bencher| bencher.iter(&case.pass));
    }
}

/// Every round runs every case, so that a noisy minute falls on all alike. Each timed pass follows
/// an untimed one, since no structure would meet its first request with another's data in cache.
fn report_ratios(cases: &[Case<'_>]) {
    let rounds = if is_smoke_test() { 1 } else { 9 };
    let mut times: HashMap<&str, Vec<f64>> = HashMap::new();
    for case in cases.iter().cycle().take(rounds * cases.len()) {
        (case.pass)();
        let started = Instant::now();
        (case.pass)();
        times
            .entry(&case.name)
            .or_default()
            .push(started.elapsed().as_nanos() as f64 / case.operations as f64);
    }
    println!("\nMedians of {rounds} interleaved rounds, in ns for each operation or prefix:");
    for &(rival, ours, target) in TARGETS {
        let ratio = median(
            times[rival].iter().zip(&times[ours]).map(|(rival, ours)| rival / ours).collect(),
        );
        let [rival_time, our_time] = [rival, ours].map(|name| median(times[name].clone()));
        let verdict = if ratio >= target { "met" } else { "MISSED" };
        println!(
            "{ours:35} {our_time:6.1}  {rival:38} {rival_time:6.1}  {ratio:5.2} times as fast, target {target:4.2}: {verdict}"
        );
    }
}
