//! Whole decisions on running engines: snapshot, host, lookup, limits, choice, counters, target.

use std::hint::black_box;
use std::net::IpAddr;

use serde_json::{Value, json};
use ucdn::{Config, Dcdn, Engine, Request, Service};

use crate::Case;
use crate::compiles::by_prefix;
use crate::workload::{FALLBACK, HOST, Table, advertisement};

/// The control loop of each swaps its snapshot ten times a second throughout.
pub(crate) struct Engines {
    pub(crate) eight: Engine,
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
        let start = |dcdns, covering, limits, footprints: &dyn Fn(&[u16]) -> Value| {
            let mut config = Config::builder().geo(&geo).service(Service::new([HOST], FALLBACK));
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
        Self {
            eight: start(8, 6, 3, &|countries| table.by_country(countries)),
            hundred: start(100, 8, 10, &|countries| table.by_country(countries)),
            from_prefixes: start(8, 6, 3, &|countries| by_prefix(table, countries)),
            from_expressions: start(8, 6, 3, &by_expression),
            _files: files,
        }
    }

    pub(crate) fn cases<'a>(&'a self, family: &str, clients: &'a [IpAddr]) -> Vec<Case<'a>> {
        let case = |name, engine| {
            Case::new(format!("{family} decide/{name}"), clients.len(), move || {
                decide_all(engine, clients)
            })
        };
        if family != "ipv4" {
            return vec![case("8 dCDNs", &self.eight)];
        }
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
            case("100 dCDNs", &self.hundred),
            case("from prefixes", &self.from_prefixes),
            case("from expressions", &self.from_expressions),
            on_threads("one thread", 1),
            on_threads("two threads", 2),
        ]
    }
}

#[inline(never)]
fn decide_all(engine: &Engine, clients: &[IpAddr]) {
    for &client in clients {
        let snapshot = engine.snapshot();
        black_box(snapshot.decide(&Request::http(client, black_box(HOST))).unwrap().target());
    }
}

/// Long enough to span several snapshots.
const PASSES_FOR_EACH_THREAD: usize = 6;
