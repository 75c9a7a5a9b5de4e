//! Many services, and many footprints, on large geo tables.

use serde_json::{Value, json};

use crate::daemon::{Daemon, pause, scaled};
use crate::workload::{FALLBACK, HOST, Table, advertisement, median};

pub(crate) fn services() {
    let (table, mut rng) = (Table::load(), fastrand::Rng::with_seed(5));
    let (coverage, names) =
        (table.coverage(20, 6), Vec::from_iter((0..20).map(|at| format!("d{at}"))));
    let document =
        |at: usize, usage| advertisement(&coverage[at], 3, usage, |it| table.by_country(it));
    let mut files = Vec::from_iter(
        names.iter().enumerate().map(|(at, name)| (format!("{name}.json"), document(at, 10))),
    );
    files.push(("geo.csv".into(), table.geofeed()));
    let dcdns = names.iter().map(|name| {
        format!(
            "[[dcdn]]\nname = '{name}'\nadvertisement = '{name}.json'\ntarget = '{name}.example'\n"
        )
    });
    let common = String::from_iter(dcdns) + "[[geo]]\npath = 'geo.csv'\n";
    let service = |at| {
        let own = rng.choose_multiple(&names, 5);
        format!(
            "[[service]]\nhosts = ['h{at}.example']\nfallback = '{FALLBACK}'\ndcdns = {own:?}\n"
        )
    };
    let (count, one) =
        (scaled(10_000), format!("[[service]]\nhosts = ['{HOST}']\nfallback = '{FALLBACK}'\n"));
    let [one, many] =
        [one, (0..count).map(service).collect()].map(|it| Daemon::start(&(it + &common), &files));
    pause(scaled(300) as f64 / 100.0);
    println!(
        "{count} services on {} tables: {} of 20 dCDNs refused (target 0), {:.0} MB, {:.2} times the memory of one service (2)",
        table.origin,
        refused(&many),
        many.resident_megabytes(),
        many.resident_megabytes() / one.resident_megabytes(),
    );
    drop(one);

    let (rounds, compiles) = (scaled(50), many.metric("ucdn_compiles_total"));
    let [unchanged, changed] = [false, true].map(|changes| {
        let before = many.cpu_seconds();
        for round in 0..rounds as u32 {
            if changes {
                std::fs::write(many.path("draft"), document(0, 11 + round)).unwrap();
                std::fs::rename(many.path("draft"), many.path("d0.json")).unwrap();
            }
            pause(0.3);
        }
        many.cpu_seconds() - before
    });
    while many.status()["dcdns"][0]["limits"][0]["usage"] != 10.0 + rounds as f64 {
        pause(0.1);
    }
    println!(
        "one changed current among them: {:.1} ms of CPU with its parsing (target 20), {} compiles; {:.1}% of a core at rest",
        1000.0 * (changed - unchanged) / rounds as f64,
        many.metric("ucdn_compiles_total") - compiles,
        100.0 * unchanged / (0.3 * rounds as f64),
    );
}

pub(crate) fn asns() {
    let is_real = std::env::var("UCDN_TABLES").as_deref() == Ok("real");
    let tables = ["ipv4", "ipv6"].map(|family| {
        let path = format!("{}/target/tables/asn-{family}.csv", env!("CARGO_MANIFEST_DIR"));
        let real = || {
            std::fs::read_to_string(&path)
                .unwrap_or_else(|error| panic!("{path}: {error}; run benches/fetch-tables.sh"))
        };
        (format!("{family}.csv"), if is_real { real() } else { generated_asns(family) })
    });
    let mut numbers: Vec<&str> =
        tables[0].1.lines().filter_map(|line| line.split(',').nth(2)).collect();
    fastrand::Rng::with_seed(9).shuffle(&mut numbers);
    // A network is drawn as often as it has ranges, so the large ones are all there.
    let mut seen = std::collections::HashSet::new();
    numbers.retain(|number| seen.insert(*number));
    let config = format!(
        "[[service]]\nhosts = ['{HOST}']\nfallback = '{FALLBACK}'\n[[dcdn]]\nname = 'a'\nadvertisement = 'a.json'\n\
         [[geo]]\npath = 'ipv4.csv'\n[[geo]]\npath = 'ipv6.csv'"
    );
    let seconds = |count: usize| {
        let targets = numbers[..count].iter().map(|number| {
            let footprint = json!({"footprint-type": "asn", "footprint-value": [format!("as{number}")]});
            let target = json!({"http-target": {"host": format!("as{number}.example")}});
            json!({"capability-type": "FCI.RedirectTarget", "capability-value": target, "footprints": [footprint]})
        });
        let document =
            ("a.json".into(), json!({"capabilities": Value::from_iter(targets)}).to_string());
        let files = [&tables[..], &[document]].concat();
        let daemons = (0..scaled(3)).map(|_| Daemon::start(&config, &files));
        median(
            daemons
                .inspect(|it| assert_eq!(refused(it), 0))
                .map(|it| it.seconds_to_ready)
                .collect(),
        )
    };
    let (count, origin) = (scaled(5000), if is_real { "real" } else { "generated" });
    println!(
        "{count} asn footprints on two {origin} tables: ready in {:.2} s (target 2), against {:.2} s for one",
        seconds(count),
        seconds(1),
    );
}

fn refused(daemon: &Daemon) -> usize {
    daemon.status()["dcdns"].as_array().unwrap().iter().filter(|it| it["state"] != "active").count()
}

fn generated_asns(family: &str) -> String {
    let mut rng = fastrand::Rng::with_seed(2);
    let row = |at: usize| {
        let ([_, a, b, c], asn) =
            ((at as u32 + (11 << 16)).to_be_bytes(), 1 + (rng.f64().powi(3) * 70_000.0) as u32);
        match family {
            "ipv4" => format!("{a}.{b}.{c}.0,{a}.{b}.{c}.255,{asn}\n"),
            _ => format!("2400:{a:x}{b:02x}:{c:x}::,2400:{a:x}{b:02x}:{c:x}::ffff,{asn}\n"),
        }
    };
    (0..scaled(300_000)).map(row).collect()
}
