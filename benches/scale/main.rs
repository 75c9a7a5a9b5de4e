//! What `ucdn serve` costs as limits, services and footprints multiply.
//!
//! `UCDN_TABLES=real cargo bench --bench scale [-- NAME]`, where a name is `idle`, `polled`,
//! `stored`, `services` or `asns`. It needs Linux and `redis-server`. Everything is on loopback.

mod daemon;
mod limits;
mod tables;
#[path = "../workload/mod.rs"]
#[expect(dead_code, reason = "the clients are for the other benchmarks")]
mod workload;

fn main() {
    let cases: [(&str, fn()); 5] = [
        ("idle", limits::idle),
        ("polled", limits::polled),
        ("stored", limits::stored_and_shared),
        ("services", tables::services),
        ("asns", tables::asns),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    for (name, case) in cases {
        if wanted.is_empty() || wanted.iter().any(|it| it == name) {
            case();
        }
    }
}
