//! Checks one document, with all that it refers to.

use std::io;

use cdni_fci::alto::NetworkMap;
use cdni_fci::text::{decode_lossy, parse_json};
use cdni_fci::{Finding, NamedFootprints, Parsed};
use serde_json::{Value, json};
use ucdn_core::GeoTable;

use super::findings::{Checked, own_faults, start};
use crate::background::EngineRole;
use crate::config::SourceLocation;
use crate::config::{Config, Dcdn, Service};
use crate::sources::file::read_bounded;

/// Documents to read an advertisement with.
#[derive(Debug, Default)]
pub struct RelatedDocuments {
    /// As the `named-footprints` key.
    pub named_footprints: Option<String>,
    /// As the `network-map` key.
    pub network_map: Option<String>,
    /// As `[[geo]]` entries.
    pub geo: Vec<String>,
    /// As the `columns` key, for a document that is geo data.
    pub columns: Option<Vec<String>>,
}

/// Checks an advertisement or ALTO directory with all that it refers to; or a file of named
/// footprints, a network map or geo data.
pub fn document(location: &str, companions: &RelatedDocuments) -> io::Result<Vec<Checked>> {
    let alone = |outcome| Ok(vec![Checked::of(location, outcome)]);
    let body = match SourceLocation::parse(location) {
        Ok(SourceLocation::File(path)) => read_bounded(&path, GeoTable::MAX_BYTES).map(Some),
        other => other.map(|_| None),
    };
    let body = match body {
        Ok(body) => body,
        Err(cause) => return alone(Err(Finding::error("$", cause))),
    };
    let mut named_footprints = companions.named_footprints.as_deref();
    let mut names = None;
    let kind = body.as_deref().map(|body| (kind_of(location, body), body));
    if companions.columns.is_some()
        || is_named_as_geo(location)
        || matches!(kind, Some((DocumentKind::Geo, _)))
    {
        drop(body);
        return geo(location, companions.columns.as_deref());
    }
    match kind {
        Some((DocumentKind::Map, body)) => {
            return alone(NetworkMap::parse(body).map(|it| it.findings));
        }
        Some((DocumentKind::Named, body)) => match NamedFootprints::parse(body) {
            Ok(Parsed { value, .. }) => (named_footprints, names) = (Some(location), Some(value)),
            Err(finding) => return alone(Err(finding)),
        },
        _ => {}
    }

    let mut dcdn = Dcdn::new("dcdn").target("dcdn.invalid").set("allow-plain-http", true);
    let advertisement = names.is_none().then_some(location);
    let documents = [
        ("advertisement", advertisement),
        ("named-footprints", named_footprints),
        ("network-map", companions.network_map.as_deref()),
    ];
    for (key, location) in documents {
        dcdn = location.into_iter().fold(dcdn, |dcdn, location| dcdn.set(key, location));
    }
    let mut config =
        companions.geo.iter().fold(Config::builder().dcdn(dcdn), |config, geo| config.geo(geo));
    // One service for each namespace, so that every footprint is evaluated.
    let mut namespaces = vec![None];
    namespaces.extend(named_footprints.into_iter().flat_map(namespaces_in).map(Some));
    for (at, namespace) in namespaces.iter().enumerate() {
        let service = Service::new([format!("{at}.invalid")], "fallback.invalid");
        config = config.service(
            namespace.iter().fold(service, |it, name| it.set("footprint-namespace", name)),
        );
    }
    let engine = start(config.build().map_err(io::Error::other)?, EngineRole::DocumentChecker)?;
    if let Some(names) = &names {
        _ = engine.advertise("dcdn", referring_to_all(names).to_string());
    }
    // A URL's query may hold a key.
    let shown = SourceLocation::parse(location).map_or(location.to_owned(), |it| it.to_string());
    let checked =
        engine.0.registry.findings().into_iter().map(|(source, findings)| match source.kind {
            "compile" | "references" => {
                Checked { location: shown.clone(), findings: own_faults(&findings, body.is_some()) }
            }
            _ => Checked { location: source.location, findings },
        });
    Ok(checked.collect())
}

fn geo(location: &str, columns: Option<&[String]>) -> io::Result<Vec<Checked>> {
    let mut section = json!({"path": location, "allow-plain-http": true});
    columns.into_iter().for_each(|columns| section["columns"] = columns.into());
    let config = Config::builder()
        .dcdn(Dcdn::new("dcdn"))
        .service(Service::new(["host.invalid"], "fallback.invalid"));
    let engine = start(
        config.set("geo", [section]).build().map_err(io::Error::other)?,
        EngineRole::DocumentChecker,
    )?;
    let sources =
        engine.0.registry.findings().into_iter().filter(|(source, _)| source.kind == "geo");
    Ok(sources.map(|(source, findings)| Checked { location: source.location, findings }).collect())
}

fn is_named_as_geo(location: &str) -> bool {
    let name = location.split('?').next().unwrap_or(location).to_ascii_lowercase();
    [".mmdb", ".csv", ".tsv", ".gz", ".tgz", ".tar", ".zip"].iter().any(|end| name.ends_with(end))
}

enum DocumentKind {
    Advertisement,
    Named,
    Map,
    Geo,
}

fn kind_of(name: &str, body: &[u8]) -> DocumentKind {
    let start = decode_lossy(&body[..body.len().min(4096)]);
    let is_json = start.trim_start().starts_with(['{', '[', '<']) || start.trim().is_empty();
    if !is_json && !name.ends_with(".json") {
        return DocumentKind::Geo;
    }
    let json = parse_json(body).unwrap_or_default();
    let has = |member: &str| json.get(0).unwrap_or(&json).get(member).is_some();
    match () {
        () if has("network-map") => DocumentKind::Map,
        () if ["footprint-namespace", "footprint-name", "namespaces", "footprint-namespaces"]
            .into_iter()
            .any(has) =>
        {
            DocumentKind::Named
        }
        () => DocumentKind::Advertisement,
    }
}

fn namespaces_in(location: &str) -> Vec<String> {
    let parsed = std::fs::read(location).ok().and_then(|body| NamedFootprints::parse(&body).ok());
    let namespaces = parsed.into_iter().flat_map(|parsed| parsed.value.namespaces);
    namespaces.filter(|it| it.is_coverage).filter_map(|it| it.name).take(100).collect()
}

fn referring_to_all(names: &NamedFootprints) -> Value {
    let uris: Vec<&str> = names.footprints().map(|footprint| &*footprint.uri).collect();
    json!({"capabilities": [{
        "capability-type": "FCI.RedirectionMode",
        "capability-value": {"redirection-modes": ["HTTP-I"]},
        "footprints": [{"footprint-type": "named", "footprint-value": uris}],
    }]})
}
