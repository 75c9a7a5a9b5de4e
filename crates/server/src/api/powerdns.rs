//! A PowerDNS remote backend over HTTP.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use axum::Json;
use domain::base::iana::Rtype;
use http::HeaderMap;
use serde::Serialize;
use serde_json::{Value, json};
use ucdn::Request;

use super::context::State;
use super::extract::Path;
use crate::dns::{AnswerData, QuerySource, Resolution, resolve};
use crate::http::target_of;
use ucdn::Snapshot;
use ucdn::internal::Zone;

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct BackendRecords {
    result: Vec<BackendRecord>,
}

#[derive(Clone, Serialize, utoipa::ToSchema)]
struct BackendRecord {
    qname: String,
    qtype: String,
    content: String,
    ttl: u32,
    auth: bool,
    #[serde(rename = "scopeMask")]
    scope_mask: u8,
}

/// The records of a name.
#[utoipa::path(get, path = "/v1/powerdns/lookup/{name}/{type}", operation_id = "powerdns_lookup",
    params(
        ("name" = String, Path), ("type" = String, Path),
        ("X-RemoteBackend-Remote" = Option<String>, Header, description = "The resolver"),
        ("X-RemoteBackend-Real-Remote" = Option<String>, Header, description = "The client subnet"),
    ),
    responses((status = 200, description = "The records, perhaps none", body = BackendRecords)),
)]
pub(super) async fn lookup(
    api: State,
    Path((qname, qtype)): Path<(String, String)>,
    headers: HeaderMap,
) -> Json<BackendRecords> {
    let (snapshot, name) = (api.engine.snapshot(), plain(&qname));
    let found = records(&snapshot, &qname, &name, &qtype, &headers, true);
    Json(BackendRecords { result: found.map(|(_, records)| records).unwrap_or_default() })
}

/// The same for a PowerDNS that has `enable-lua-records=shared`.
///
/// It asks for every type whatever its client wants, and only a Lua record learns which that is. So
/// this counts nothing, and gives scripts that come back for the types that count.
#[utoipa::path(get, path = "/v1/powerdns/lua/lookup/{name}/{type}", operation_id = "powerdns_lua_lookup",
    params(("name" = String, Path), ("type" = String, Path)),
    responses((status = 200, description = "The records, perhaps none", body = BackendRecords)),
)]
pub(super) async fn lookup_with_lua(
    api: State,
    Path((qname, qtype)): Path<(String, String)>,
    headers: HeaderMap,
) -> Json<BackendRecords> {
    let (snapshot, name) = (api.engine.snapshot(), plain(&qname));
    // No client's query comes as this type.
    if qtype == "LUA" {
        return Json(BackendRecords { result: Vec::from_iter(count(&snapshot, &qname, &name)) });
    }
    let has_room = name.len() + CLIENT_LABEL < 253;
    let Some((found, mut result)) = records(&snapshot, &qname, &name, &qtype, &headers, !has_room)
    else {
        return Json(BackendRecords { result: Vec::new() });
    };
    if let Some(client) = found.client.filter(|_| qtype == "ANY") {
        let is_alias = result[0].qtype == "CNAME";
        let counted = if is_alias { &["A", "AAAA", "HTTPS", "SVCB"][..] } else { &["A", "AAAA"] };
        let counting = counting_script(client, &name[..name.len() - found.zone.name.len()]);
        let counters =
            counted.iter().filter(|_| has_room).map(|qtype| result[0].script(qtype, &counting));
        let counters = Vec::from_iter(counters);
        if is_alias && result.len() > 1 {
            yield_cname_to_apex_records(&mut result);
        }
        result.extend(counters);
    }
    Json(BackendRecords { result })
}

/// It has PowerDNS look up a name that holds the client and the host, once for a query even when
/// that is for ANY. `within_zone` is empty or ends in a dot.
fn counting_script(client: IpAddr, within_zone: &str) -> String {
    let bits = match client {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    };
    let query = fastrand::u32(..);
    format!(
        "if ucdn_query ~= {query} then ucdn_query = {query} include('{bits:032x}.{within_zone}') end return {{}}"
    )
}

/// The record that it returns does nothing, but keeps the name out of PowerDNS's negative cache.
fn count(snapshot: &Snapshot, qname: &str, name: &str) -> Option<BackendRecord> {
    let (bits, host) = name.split_once('.')?;
    let client = Ipv6Addr::from_bits(u128::from_str_radix(bits, 16).ok()?).to_canonical();
    snapshot.decide(&Request::dns(client, host)).ok()?;
    let (qname, qtype, content) = (qname.into(), "LUA".into(), "A \"return\"".into());
    Some(BackendRecord { qname, qtype, content, ttl: 0, auth: true, scope_mask: 0 })
}

/// PowerDNS lets a CNAME hide every other record. So that of a steered apex, which comes first,
/// becomes a script that stands back for the types that the apex has too.
fn yield_cname_to_apex_records(records: &mut Vec<BackendRecord>) {
    let alias = records.remove(0);
    let types: BTreeSet<String> = records.iter().map(|it| it.qtype.clone()).collect();
    records.extend(types.iter().map(|qtype| alias.script(qtype, "ucdn_fixed = true return {}")));
    let stand_back = "local fixed = ucdn_fixed ucdn_fixed = nil if fixed then return {} end";
    records.push(alias.script("CNAME", &format!("{stand_back} return '{}'", alias.content)));
}

fn plain(qname: &str) -> String {
    qname.strip_suffix('.').unwrap_or(qname).to_ascii_lowercase()
}

/// A steered record comes first.
fn records<'a>(
    snapshot: &'a Snapshot,
    qname: &str,
    name: &'a str,
    qtype: &str,
    headers: &HeaderMap,
    counts: bool,
) -> Option<(Resolution<'a>, Vec<BackendRecord>)> {
    let subnet_in = |header| headers.get(header).and_then(|value| subnet(value.to_str().ok()?));
    let resolver = subnet_in("x-remotebackend-remote")
        .map_or(Ipv4Addr::UNSPECIFIED.into(), |(address, _)| address);
    let source = QuerySource { resolver, subnet: subnet_in("x-remotebackend-real-remote") };
    let qtype: Rtype = qtype.parse().ok()?;
    let found = resolve(snapshot, name, qtype, source, counts)?;
    // PowerDNS follows CNAMEs itself, and wants only the type that it asked for.
    let records = found.records().filter(|(data, _)| [Rtype::ANY, data.rtype()].contains(&qtype));
    let mut records: Vec<_> =
        records.map(|(data, ttl)| BackendRecord::new(qname, data, ttl, &found)).collect();
    // A name that has only names below it exists too, and a record of no type says so.
    if found.exists && records.is_empty() && qtype == Rtype::ANY {
        records.push(BackendRecord {
            qname: qname.into(),
            qtype: "ENT".into(),
            content: String::new(),
            ttl: 0,
            auth: true,
            scope_mask: 0,
        });
    }
    Some((found, records))
}

/// The zones, for PowerDNS's zone cache.
#[utoipa::path(get, path = "/v1/powerdns/getAllDomains", operation_id = "powerdns_domains",
    responses((status = 200, description = "Every `[[zone]]`", body = Object)),
)]
pub(super) async fn domains(api: State) -> Json<Value> {
    let snapshot = api.engine.snapshot();
    let zones = snapshot.config().fronts().zones.iter().zip(1..).map(|(zone, id)| {
        json!({"id": id, "zone": format!("{}.", zone.name), "kind": "native", "serial": Zone::SOA_NUMBERS[0]})
    });
    Json(json!({ "result": Value::from_iter(zones) }))
}

/// Every other method: there is no metadata, and nothing else is implemented.
#[utoipa::path(get, path = "/v1/powerdns/{method}", operation_id = "powerdns_other", params(("method" = String, Path)),
    responses((status = 200, description = "An empty or false result", body = Object)),
)]
pub(super) async fn metadata(Path(method): Path<String>) -> Json<Value> {
    let result = match method.trim_start_matches("lua/").split('/').next() {
        Some("getAllDomainMetadata") => json!({}),
        Some("getDomainMetadata") => json!([]),
        _ => json!(false),
    };
    Json(json!({ "result": result }))
}

impl BackendRecord {
    fn new(qname: &str, data: AnswerData<'_>, ttl: u32, found: &Resolution<'_>) -> Self {
        let zone = found.zone;
        let content = match data {
            AnswerData::Address(address) => address.to_string(),
            AnswerData::Cname(decision) => format!("{}.", target_of(decision)),
            AnswerData::Ns(name) => format!("{name}."),
            AnswerData::Fixed(record) => record.text.clone(),
            AnswerData::Soa => {
                let [serial, refresh, retry, expire] = Zone::SOA_NUMBERS;
                let names = format!("{}. {}.", zone.nameservers[0], zone.hostmaster);
                format!("{names} {serial} {refresh} {retry} {expire} {}", zone.negative_ttl)
            }
        };
        // With a scope of 0 PowerDNS would cache the record for every client, limits or no.
        let is_steered = found.client.is_some()
            && !matches!(data, AnswerData::Soa | AnswerData::Ns(_) | AnswerData::Fixed(_));
        let scope_mask = if is_steered { found.scope.max(1) } else { 0 };
        Self {
            qname: qname.to_owned(),
            qtype: data.rtype().to_string(),
            content,
            ttl,
            auth: true,
            scope_mask,
        }
    }

    /// A Lua record of the same name, which PowerDNS runs for queries of one type.
    fn script(&self, qtype: &str, code: &str) -> Self {
        Self { qtype: "LUA".into(), content: format!("{qtype} \";{code}\""), ..self.clone() }
    }
}

/// `192.0.2.0/24`, a bare address, or an IPv6 one with `%interface`.
fn subnet(text: &str) -> Option<(IpAddr, u8)> {
    let (address, length) = text.split_once('/').unwrap_or((text, "128"));
    Some((address.split('%').next()?.parse().ok()?, length.parse().ok()?))
}

/// An address in hexadecimal.
const CLIENT_LABEL: usize = 32;
