//! Whole decisions on running engines: snapshot, host, lookup, limits, choice, counters, target.

use std::hint::black_box;
use std::net::IpAddr;

use serde_json::{Value, json};
use ucdn::{Config, Dcdn, Engine, Request, Route, Service};

use crate::Case;
use crate::compiles::by_prefix;
use crate::workload::{FALLBACK, HOST, Table, advertisement, is_smoke_test};

/// The control loop of each swaps its snapshot ten times a second throughout.
pub(crate) struct Engines {
    pub(crate) eight: Engine,
    unrouted: Engine,
    many_services: Engine,
    wildcard: Engine,
    hundred: Engine,
    from_prefixes: Engine,
    from_expressions: Engine,
    _files: tempfile::TempDir,
}

impl Engines {
    pub(crate) fn start(table: &Table) -> Self {
        let files = tempfile::tempdir().unwrap();
        let geo = files.path().join("geo.csv");
        std::fs::write(&geo, table.geofeed()).unwrap();
        let start = |services: Vec<Service>,
                     [dcdns, covering, limits]: [usize; 3],
                     footprints: &dyn Fn(&[u16]) -> Value| {
            let mut config = services
                .into_iter()
                .fold(Config::builder().geo(&geo), |it, service| it.service(service));
            for (at, countries) in table.coverage(dcdns, covering).iter().enumerate() {
                // The first sheds half of its keys, as does every eighth.
                let usage = if at % 8 == 0 { 90 } else { 10 };
                let path = files.path().join(format!("{}.json", fastrand::u64(..)));
                std::fs::write(&path, advertisement(countries, limits, usage, footprints)).unwrap();
                let dcdn = Dcdn::new(&format!("d{at}"))
                    .target(&format!("d{at}.example"))
                    .set("advertisement", path);
                config =
                    config.dcdn(dcdn.priority(1 + at as u32 % 2).weight(1.0 + (at % 3) as f64));
            }
            let engine = Engine::start(config.build().unwrap()).unwrap();
            engine.wait_until_ready();
            assert!(engine.status().sources.iter().all(|source| source.error.is_none()));
            engine
        };
        let by_expression = |countries: &[u16]| {
            let tests: Vec<_> = countries
                .iter()
                .map(|&at| format!("ep.country == '{}'", table.countries[usize::from(at)]))
                .collect();
            json!([{"footprint-type": "expr", "footprint-value": [tests.join(" or ")]}])
        };
        let by_country = |countries: &[u16]| table.by_country(countries);
        let plain = || vec![Service::new([HOST], FALLBACK)];
        let many = (0..service_count()).map(|at| routed(table, &customer(at), at)).collect();
        Self {
            eight: start(vec![routed(table, HOST, 0)], [8, 6, 3], &by_country),
            unrouted: start(plain(), [8, 6, 3], &by_country),
            many_services: start(many, [8, 6, 3], &by_country),
            wildcard: start(vec![routed(table, "*.example.com", 0)], [8, 6, 3], &by_country),
            hundred: start(plain(), [100, 8, 10], &by_country),
            from_prefixes: start(plain(), [8, 6, 3], &|countries| by_prefix(table, countries)),
            from_expressions: start(plain(), [8, 6, 3], &by_expression),
            _files: files,
        }
    }

    pub(crate) fn cases<'a>(&'a self, family: &str, clients: &'a [IpAddr]) -> Vec<Case<'a>> {
        let case = |name, engine| {
            Case::new(format!("{family} decide/{name}"), clients.len(), move || {
                decide_all(engine, clients)
            })
        };
        let batches = Case::new(format!("{family} decide/in batches"), clients.len(), move || {
            decide_in_batches(&self.eight, clients)
        });
        if family != "ipv4" {
            return vec![case("8 dCDNs", &self.eight), batches];
        }
        // Each request brings its own copy of its host, as one from the network does.
        let by_hosts = |name, engine, host: &dyn Fn() -> String| {
            let hosts: String = clients.iter().map(|_| host()).collect();
            Case::new(format!("{family} decide/{name}"), clients.len(), move || {
                decide_for_hosts(engine, clients, &hosts)
            })
        };
        let any_customer = || customer(fastrand::usize(..service_count()));
        let without_reader = move || {
            for &client in clients {
                let snapshot = self.eight.snapshot();
                black_box(
                    snapshot.decide(&Request::http(client, black_box(HOST))).unwrap().target(),
                );
            }
        };
        let on_threads = |name, threads: usize| {
            let work =
                || (0..PASSES_FOR_EACH_THREAD).for_each(|_| decide_all(&self.eight, clients));
            let pass = move || {
                std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)))
            };
            Case::new(
                format!("{family} decide/{name}"),
                clients.len() * threads * PASSES_FOR_EACH_THREAD,
                pass,
            )
        };
        vec![
            case("8 dCDNs", &self.eight),
            batches,
            Case::new(format!("{family} decide/without a reader"), clients.len(), without_reader),
            by_hosts("one exact host", &self.eight, &|| HOST.into()),
            by_hosts("one of 10,000 services", &self.many_services, &|| customer(7)),
            by_hosts("all of 10,000 services", &self.many_services, &any_customer),
            by_hosts("through a wildcard", &self.wildcard, &any_customer),
            case("without routes", &self.unrouted),
            case("100 dCDNs", &self.hundred),
            case("from prefixes", &self.from_prefixes),
            case("from expressions", &self.from_expressions),
            on_threads("one thread", 1),
            on_threads("two threads", 2),
        ]
    }
}

/// Five routes, each for a fifth of the countries, with two tiers of four. Services have one of a
/// hundred sets of weights, and one of ten divisions of the world.
fn routed(table: &Table, host: &str, number: usize) -> Service {
    let names = ["d0", "d1", "d2", "d3", "d4", "d5", "d6", "d7"];
    (0..5).fold(Service::new([host], FALLBACK), |service, at| {
        let is_own = |(country, _): &(usize, &str)| country / (1 + number % 10) % 5 == at;
        let countries = table.assigned_countries().enumerate().filter(is_own).map(|(_, code)| code);
        let route = if at < 4 { Route::new().footprints(countries) } else { Route::new() };
        let tier = |first| {
            (first..8).step_by(2).map(|dcdn| {
                (names[dcdn], (1 + (dcdn + at) % 3) as f64 + (number % 100) as f64 / 100.0)
            })
        };
        service.route(route.split(tier(0)).split(tier(1)))
    })
}

fn service_count() -> usize {
    if is_smoke_test() { 20 } else { 10_000 }
}

/// As long as `HOST`.
fn customer(number: usize) -> String {
    format!("c{number:04}.example.com")
}

#[inline(never)]
fn decide_all(engine: &Engine, clients: &[IpAddr]) {
    let mut reader = engine.reader();
    for &client in clients {
        black_box(
            reader.snapshot().decide(&Request::http(client, black_box(HOST))).unwrap().target(),
        );
    }
}

#[inline(never)]
fn decide_for_hosts(engine: &Engine, clients: &[IpAddr], hosts: &str) {
    let mut reader = engine.reader();
    for (at, &client) in clients.iter().enumerate() {
        let host = &hosts[at * HOST.len()..][..HOST.len()];
        black_box(reader.snapshot().decide(&Request::http(client, host)).unwrap().target());
    }
}

#[inline(never)]
fn decide_in_batches(engine: &Engine, clients: &[IpAddr]) {
    let (mut reader, mut requests) = (engine.reader(), Vec::new());
    for batch in clients.chunks(32) {
        requests.clear();
        requests.extend(batch.iter().map(|&client| Request::http(client, black_box(HOST))));
        reader
            .snapshot()
            .decide_batch(&requests, |_, decision| _ = black_box(decision.unwrap().target()));
    }
}

/// Long enough to span several snapshots.
const PASSES_FOR_EACH_THREAD: usize = 6;
