//! `ucdn bench`

use std::hint::black_box;
use std::io::{self, BufReader, Write};
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use serde::Serialize;
use ucdn::{Engine, Mode, Request, internal};

use crate::offline::OfflineEngine;
use crate::table::Table;
use crate::units::{percent, quantity};
use crate::{CommandResult, addresses, write_json_line};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    offline: OfflineEngine,
    /// Measure on 1, 2, 4 and so on up to this many threads [default: the cores]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// A file of client addresses [default: drawn from the advertised footprints]
    #[arg(long, value_name = "FILE")]
    addresses: Option<PathBuf>,
    /// How many addresses to draw
    #[arg(long, default_value_t = 1_000_000, conflicts_with = "addresses", value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    count: u32,
    /// How long to measure for each number of threads
    #[arg(long, default_value = "2s", value_parser = crate::parse_time)]
    duration: Duration,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct BenchReport {
    addresses: usize,
    classes: usize,
    trie_bytes: usize,
    /// What timing one decision costs; it is part of each percentile.
    clock_ns: u64,
    results: Vec<Measurement>,
}

#[derive(Serialize)]
struct Measurement {
    threads: usize,
    decisions_per_second: f64,
    /// The part that went to a dCDN.
    delegated: f64,
    p50_ns: u64,
    p99_ns: u64,
    p999_ns: u64,
}

struct Workers<'a> {
    engine: &'a Engine,
    clients: &'a [IpAddr],
    host: &'a str,
    mode: Mode,
    duration: Duration,
}

pub(crate) fn run(options: &Options) -> CommandResult {
    let (engine, host) = options.offline.start("/")?;
    let clients = clients(&engine, options)?;
    let snapshot = engine.snapshot();
    let load = Workers {
        engine: &engine,
        clients: &clients,
        host: &host,
        mode: options.offline.mode(),
        duration: options.duration,
    };
    let most = options.threads.map_or(std::thread::available_parallelism()?.get(), usize::from);
    let counts = (0..).map(|power| 1 << power).take_while(|&threads| threads < most).chain([most]);

    let tables = internal::routing(&snapshot).tables();
    let report = BenchReport {
        addresses: clients.len(),
        classes: tables.class_count(),
        trie_bytes: tables.trie().bytes(),
        clock_ns: percentiles((0..10_000).map(|_| timed(|| ())).collect())[0],
        results: counts.map(|threads| load.measure(threads)).collect(),
    };
    let mut out = io::stdout().lock();
    if options.json {
        write_json_line(&mut out, &report)?
    } else {
        report.write(&mut out)?
    }
    Ok(ExitCode::SUCCESS)
}

fn clients(engine: &Engine, options: &Options) -> anyhow::Result<Vec<IpAddr>> {
    let Some(path) = &options.addresses else {
        let (snapshot, mut rng) = (engine.snapshot(), fastrand::Rng::with_seed(1));
        let draw = |_| {
            let covered = internal::routing(&snapshot).tables().covered_address(|| rng.u128(..));
            covered.unwrap_or_else(|| Ipv4Addr::from(rng.u32(..)).into())
        };
        return Ok((0..options.count).map(draw).collect());
    };
    let read = || {
        let lines = addresses::read(BufReader::new(std::fs::File::open(path)?))?;
        let clients: Vec<_> =
            lines.map(|line| line?.map_err(|cause| anyhow!(cause))).collect::<Result<_, _>>()?;
        ensure!(!clients.is_empty(), "there is no address in it");
        Ok(clients)
    };
    read().with_context(|| path.display().to_string())
}

impl Workers<'_> {
    fn measure(&self, threads: usize) -> Measurement {
        let barrier = Barrier::new(threads);
        let results: Vec<_> = std::thread::scope(|scope| {
            let barrier = &barrier;
            let spawn = |at| {
                scope.spawn(move || self.on_one_thread(self.clients.len() * at / threads, barrier))
            };
            let handles: Vec<_> = (0..threads).map(spawn).collect();
            handles.into_iter().flat_map(|handle| handle.join()).collect()
        });
        let [p50_ns, p99_ns, p999_ns] =
            percentiles(results.iter().flat_map(|it| &it.2).copied().collect());
        Measurement {
            threads,
            decisions_per_second: results.iter().map(|it| it.0).sum(),
            delegated: results.iter().map(|it| it.1).sum::<f64>() / threads as f64,
            p50_ns,
            p99_ns,
            p999_ns,
        }
    }

    /// The rate and the part delegated; then, in a pass of their own, single decisions' times.
    fn on_one_thread(&self, offset: usize, barrier: &Barrier) -> (f64, f64, Vec<u64>) {
        let mut clients = self.clients.iter().cycle().skip(offset);
        let (mut reader, mut decided, mut delegated) = (self.engine.reader(), 0, 0);
        barrier.wait();
        let started = Instant::now();
        while decided == 0 || started.elapsed() < self.duration {
            delegated += clients
                .by_ref()
                .take(BATCH)
                .filter(|&&client| self.decide(&mut reader, client))
                .count();
            decided += BATCH;
        }
        let rate = decided as f64 / started.elapsed().as_secs_f64();
        barrier.wait();
        let times = clients
            .take(decided.min(LATENCY_SAMPLES))
            .map(|&client| timed(|| self.decide(&mut reader, client)));
        (rate, delegated as f64 / decided as f64, times.collect())
    }

    /// All that an embedder does for a request: take a snapshot, decide, read the target.
    #[inline]
    fn decide(&self, reader: &mut ucdn::Reader, client: IpAddr) -> bool {
        let snapshot = reader.snapshot();
        let decision = snapshot.decide(&Request::new(self.mode, client, black_box(self.host)));
        decision.is_ok_and(|it| (black_box(it.target()), it.dcdn()).1.is_some())
    }
}

impl BenchReport {
    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let size = quantity(Some(self.trie_bytes as f64), "cache-size");
        writeln!(out, "{} addresses, {} classes, a trie of {size}", self.addresses, self.classes)?;
        let mut table = Table::new(["THREADS", "DECISIONS", "DELEGATED", "P50", "P99", "P99.9"]);
        for it in &self.results {
            let [p50, p99, p999] =
                [it.p50_ns, it.p99_ns, it.p999_ns].map(|time| format!("{time} ns"));
            let rate = quantity(Some(it.decisions_per_second), "requests");
            table.add([it.threads.to_string(), rate, percent(it.delegated), p50, p99, p999]);
        }
        writeln!(out, "{table}The percentiles include {} ns of reading the clock.", self.clock_ns)
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> u64 {
    let started = Instant::now();
    black_box(work());
    started.elapsed().as_nanos() as u64
}

fn percentiles(mut times: Vec<u64>) -> [u64; 3] {
    times.sort_unstable();
    [500, 990, 999].map(|permille| times.get(times.len() * permille / 1000).copied().unwrap_or(0))
}

const BATCH: usize = 4096;
const LATENCY_SAMPLES: usize = 200_000;
