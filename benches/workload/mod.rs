//! What every benchmark works on: a table of prefixes by country, clients in it, and dCDNs.

use std::collections::{BTreeMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use ipnet::{IpNet, Ipv4Subnets, Ipv6Subnets};
use serde_json::{Value, json};

pub(crate) const HOST: &str = "video.example.com";
pub(crate) const FALLBACK: &str = "edge.example.net";

pub(crate) struct Table {
    /// Sorted. Each has an index into `countries`; the longest wins.
    pub(crate) prefixes: Vec<(IpNet, u16)>,
    pub(crate) countries: Vec<String>,
    pub(crate) origin: &'static str,
}

/// Under `cargo test`, or with `--test`, a benchmark only shows that it still runs.
pub(crate) fn is_smoke_test() -> bool {
    let has = |flag| std::env::args().any(|argument| argument == flag);
    has("--test") || !has("--bench")
}

impl Table {
    pub(crate) fn load() -> Self {
        if is_smoke_test() {
            println!("This run only shows that the benchmark works; its figures mean nothing.");
        }
        let (rows, origin) = match std::env::var("UCDN_TABLES").as_deref() {
            Ok("real") => (real_rows(), "real"),
            _ => (generated_rows(if is_smoke_test() { 2000 } else { 250_000 }), "generated"),
        };
        let (mut countries, mut prefixes) = (Vec::new(), BTreeMap::new());
        for (first, last, country) in rows {
            let known = countries.iter().position(|it| *it == country);
            let index = known.unwrap_or(countries.len()) as u16;
            countries.extend(known.is_none().then_some(country));
            let blocks: Vec<IpNet> = match (first, last) {
                (IpAddr::V4(first), IpAddr::V4(last)) => {
                    Ipv4Subnets::new(first, last, 0).map(IpNet::V4).collect()
                }
                (IpAddr::V6(first), IpAddr::V6(last)) => {
                    Ipv6Subnets::new(first, last, 0).map(IpNet::V6).collect()
                }
                _ => Vec::new(),
            };
            // Routers differ on the IPv6 blocks that stand for IPv4 addresses.
            let is_plain = |block: &IpNet| !matches!(block.addr(), IpAddr::V6(it) if matches!(it.segments(), [0 | 0x64 | 0x2002, ..] | [0x2001, 0, ..]));
            blocks
                .into_iter()
                .filter(is_plain)
                .for_each(|block| _ = prefixes.entry(block).or_insert(index));
        }
        Self { prefixes: prefixes.into_iter().collect(), countries, origin }
    }

    pub(crate) fn geofeed(&self) -> String {
        self.prefixes
            .iter()
            .map(|(block, country)| format!("{block},{}\n", self.countries[usize::from(*country)]))
            .collect()
    }

    /// Distinct addresses, each in a prefix picked at random. That dwells on the fragmented parts
    /// of the table, and so is harsher than real traffic.
    pub(crate) fn clients(&self, is_ipv4: bool) -> Vec<IpAddr> {
        let blocks: Vec<IpNet> = self
            .prefixes
            .iter()
            .map(|it| it.0)
            .filter(|it| it.addr().is_ipv4() == is_ipv4)
            .collect();
        let (mut rng, mut seen) = (Rng::with_seed(7), HashSet::new());
        let draw = || match blocks[rng.usize(..blocks.len())] {
            IpNet::V4(block) => {
                IpAddr::from(block.addr() | Ipv4Addr::from(rng.u32(..)) & block.hostmask())
            }
            IpNet::V6(block) => {
                IpAddr::from(block.addr() | Ipv6Addr::from(rng.u128(..)) & block.hostmask())
            }
        };
        std::iter::repeat_with(draw)
            .filter(|&client| seen.insert(client))
            .take(if is_smoke_test() { 2000 } else { 1_000_000 })
            .collect()
    }

    /// Those that a configuration may name.
    pub(crate) fn assigned_countries(&self) -> impl Iterator<Item = &str> {
        self.countries
            .iter()
            .map(String::as_str)
            .filter(|code| cdni_fci::Country::misspelling(code).is_none())
    }

    pub(crate) fn by_country(&self, countries: &[u16]) -> Value {
        let codes: Vec<_> = countries.iter().map(|&at| &self.countries[usize::from(at)]).collect();
        json!([{"footprint-type": "countrycode", "footprint-value": codes}])
    }

    /// The countries of each of `dcdns`, so that `covering` of them have any one country.
    pub(crate) fn coverage(&self, dcdns: usize, covering: usize) -> Vec<Vec<u16>> {
        let (mut rng, mut order) = (Rng::with_seed(11), Vec::from_iter(0..dcdns));
        let mut coverage = vec![Vec::new(); dcdns];
        for country in 0..self.countries.len() as u16 {
            rng.shuffle(&mut order);
            order[..covering].iter().for_each(|&dcdn| coverage[dcdn].push(country));
        }
        coverage
    }
}

/// One limit over everything, and the others over parts of the coverage. The first is at `usage`,
/// on a ramp from 80 to 100.
pub(crate) fn advertisement(
    countries: &[u16],
    limits: usize,
    usage: u32,
    footprints: impl Fn(&[u16]) -> Value,
) -> String {
    let capability = |kind: &str, value: Value, footprints: Value| json!({"capability-type": kind, "capability-value": value, "footprints": footprints});
    let mut capabilities = vec![capability(
        "FCI.DeliveryProtocol",
        json!({"delivery-protocols": ["http/1.1", "https/1.1"]}),
        footprints(countries),
    )];
    capabilities.extend((0..limits).map(|at| {
        let part: Vec<u16> = countries.iter().copied().skip(at).step_by(at + 1).collect();
        let (kind, current) = (["egress", "sessions", "requests"][at % 3], if at == 0 { usage } else { 10 });
        let limit = json!({"limit-type": kind, "maximum-soft": 80, "maximum-hard": 100, "current": current});
        capability("FCI.CapacityLimits", json!({"limits": [limit]}), if at == 0 { json!([]) } else { footprints(&part) })
    }));
    json!({ "capabilities": capabilities }).to_string()
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

type Row = (IpAddr, IpAddr, String);

fn real_rows() -> Vec<Row> {
    let read = |family| {
        let path = format!(
            "{}/target/tables/geo-whois-asn-country-{family}.csv",
            env!("CARGO_MANIFEST_DIR")
        );
        std::fs::read_to_string(&path)
            .unwrap_or_else(|error| panic!("{path}: {error}; run benches/fetch-tables.sh"))
    };
    let row = |line: &str| {
        let fields: Vec<&str> = line.split(',').collect();
        (fields[0].parse().unwrap(), fields[1].parse().unwrap(), fields[2].to_owned())
    };
    (read("ipv4") + &read("ipv6")).lines().map(row).collect()
}

/// Runs of very different lengths, laid end to end, in 250 countries of which a few have most.
fn generated_rows(per_family: usize) -> Vec<Row> {
    let (mut rng, mut rows) = (Rng::with_seed(3), Vec::new());
    // Real codes only: `ucdn` reads EL as GR, and its peers do not.
    let codes: Vec<String> = ('A'..='Z')
        .flat_map(|first| ('A'..='Z').map(move |second| format!("{first}{second}")))
        .filter(|code| cdni_fci::Country::misspelling(code).is_none())
        .collect();
    for (mut next, shifts) in [(11 << 24, 3..14), (0x2400 << 112, 64..98)] {
        for _ in 0..per_family {
            let unit = 1u128 << rng.u32(shifts.clone());
            let first = u128::next_multiple_of(next, unit);
            next = first + unit * rng.u128(1..8);
            let address = |number: u128| {
                u32::try_from(number)
                    .map_or(Ipv6Addr::from(number).into(), |it| Ipv4Addr::from(it).into())
            };
            let country = (rng.f64().powi(4) * 250.0) as usize;
            rows.push((address(first), address(next - 1), codes[country].clone()));
        }
    }
    rows
}
