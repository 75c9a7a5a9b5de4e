//! A PowerDNS remote backend over HTTP.

use std::net::{IpAddr, Ipv4Addr};

use axum::Json;
use domain::base::iana::Rtype;
use http::HeaderMap;
use serde::Serialize;
use serde_json::{Value, json};

use super::context::State;
use super::extract::Path;
use crate::dns::{Asker, Data, Resolution, resolve};
use crate::zones::Zone;

#[derive(Serialize, utoipa::ToSchema)]
pub(super) struct Records {
    result: Vec<Record>,
}

#[derive(Serialize, utoipa::ToSchema)]
struct Record {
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
    responses((status = 200, description = "The records, perhaps none", body = Records)),
)]
pub(super) async fn lookup(
    api: State,
    Path((qname, qtype)): Path<(String, String)>,
    headers: HeaderMap,
) -> Json<Records> {
    let moment = api.live.moment();
    let name = qname.strip_suffix('.').unwrap_or(&qname).to_ascii_lowercase();
    let subnet_in = |header| headers.get(header).and_then(|value| subnet(value.to_str().ok()?));
    let resolver = subnet_in("x-remotebackend-remote")
        .map_or(Ipv4Addr::UNSPECIFIED.into(), |(address, _)| address);
    let asker = Asker { resolver, subnet: subnet_in("x-remotebackend-real-remote") };
    let found = qtype
        .parse()
        .ok()
        .and_then(|qtype: Rtype| Some((qtype, resolve(&moment, &name, qtype, asker)?)));
    let Some((qtype, found)) = found else { return Json(Records { result: Vec::new() }) };
    // PowerDNS follows CNAMEs itself, and wants only the type that it asked for.
    let records = found.records().filter(|(data, _)| [Rtype::ANY, data.rtype()].contains(&qtype));
    Json(Records {
        result: records.map(|(data, ttl)| Record::new(&qname, data, ttl, &found)).collect(),
    })
}

/// The zones, for PowerDNS's zone cache.
#[utoipa::path(get, path = "/v1/powerdns/getAllDomains", operation_id = "powerdns_domains",
    responses((status = 200, description = "Every `[[zone]]`", body = Object)),
)]
pub(super) async fn domains(api: State) -> Json<Value> {
    let moment = api.live.moment();
    let zones = moment.site().zones.iter().zip(1..).map(|(zone, id)| {
        json!({"id": id, "zone": format!("{}.", zone.name), "kind": "native", "serial": Zone::SOA_NUMBERS[0]})
    });
    Json(json!({ "result": Value::from_iter(zones) }))
}

/// Every other method: there is no metadata, and nothing else is implemented.
#[utoipa::path(get, path = "/v1/powerdns/{method}", operation_id = "powerdns_other", params(("method" = String, Path)),
    responses((status = 200, description = "An empty or false result", body = Object)),
)]
pub(super) async fn metadata(Path(method): Path<String>) -> Json<Value> {
    let result = match method.split('/').next() {
        Some("getAllDomainMetadata") => json!({}),
        Some("getDomainMetadata") => json!([]),
        _ => json!(false),
    };
    Json(json!({ "result": result }))
}

impl Record {
    fn new(qname: &str, data: Data<'_>, ttl: u32, found: &Resolution<'_>) -> Self {
        let zone = found.zone;
        let content = match data {
            Data::Address(address) => address.to_string(),
            Data::Cname(name) | Data::Ns(name) => format!("{name}."),
            Data::Soa => {
                let [serial, refresh, retry, expire] = Zone::SOA_NUMBERS;
                let names = format!("{}. {}.", zone.nameservers[0], zone.hostmaster);
                format!("{names} {serial} {refresh} {retry} {expire} {}", zone.negative_ttl)
            }
        };
        // With a scope of 0 PowerDNS would cache the record for every client, limits or no.
        let is_steered = found.is_steered() && !matches!(data, Data::Soa | Data::Ns(_));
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
}

/// `192.0.2.0/24`, a bare address, or an IPv6 one with `%interface`.
fn subnet(text: &str) -> Option<(IpAddr, u8)> {
    let (address, length) = text.split_once('/').unwrap_or((text, "128"));
    Some((address.split('%').next()?.parse().ok()?, length.parse().ok()?))
}
