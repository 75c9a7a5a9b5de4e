//! From parsed documents to finished tables, for 8 dCDNs with 3 limits each.

use std::hint::black_box;
use std::sync::Arc;

use cdni_fci::Advertisement;
use serde_json::{Value, json};
use ucdn_core::{CompiledDcdn, DcdnPolicy, Documents, GeoSource, GeoTable, ServicePolicy, Tables};

use crate::Case;
use crate::lookups::network_table;
use crate::workload::{FALLBACK, HOST, Table, advertisement};

pub(crate) fn cases(table: &Table) -> [Case<'_>; 3] {
    let parsed = |footprints: &dyn Fn(&[u16]) -> Value| {
        let parse = |countries: &Vec<u16>| {
            Advertisement::parse(advertisement(countries, 3, 10, footprints).as_bytes())
                .unwrap()
                .value
                .into()
        };
        table.coverage(8, 6).iter().map(parse).collect::<Vec<Documents>>()
    };
    let geo = [GeoTable::parse("geo", table.geofeed().as_bytes()).unwrap().value.into()];
    let (countries, prefixes) =
        (parsed(&|it| table.by_country(it)), parsed(&|it| by_prefix(table, it)));
    let count = table.prefixes.len();
    [
        Case::new("compile/insert into ip_network_table", count, || {
            _ = black_box(network_table(table))
        }),
        Case::new("compile/from countries", count, move || compile(&countries, &geo)),
        Case::new("compile/from prefixes", count, move || compile(&prefixes, &[])),
    ]
}

/// The same clients as the countries have, near enough: a list cannot say that a longer prefix
/// belongs to another.
pub(crate) fn by_prefix(table: &Table, countries: &[u16]) -> Value {
    let family = |kind, is_ipv4| {
        let own = table.prefixes.iter().filter(|(block, country)| {
            block.addr().is_ipv4() == is_ipv4 && countries.binary_search(country).is_ok()
        });
        json!({"footprint-type": kind, "footprint-value": own.map(|(block, _)| block).collect::<Vec<_>>()})
    };
    let mut union = json!([{"footprint-type": "footprintunion"}]);
    union[0]["footprint-value"] = vec![family("ipv4cidr", true), family("ipv6cidr", false)].into();
    union
}

fn compile(documents: &[Documents], geo: &[GeoSource]) {
    let services: Arc<[_]> =
        [ServicePolicy::new(vec![HOST.into()], FALLBACK.parse().unwrap())].into();
    let dcdns = documents.iter().enumerate().map(|(at, documents)| {
        let policy =
            DcdnPolicy { target: "cdn.example".parse().ok(), ..DcdnPolicy::new(format!("d{at}")) };
        Arc::new(CompiledDcdn::new(Arc::new(policy), &services, documents.clone(), geo).unwrap())
    });
    black_box(Tables::link(services.clone(), dcdns.collect(), 4).unwrap());
}
