//! Checks documents and configurations with the engine's own readers and compiler.

use std::io;
use std::sync::Arc;

use cdni_fci::alto::NetworkMap;
use cdni_fci::text::{decode_lossy, parse_json};
use cdni_fci::{Finding, Findings, NamedFootprints, Parsed, Severity};
use serde_json::{Value, json};
use ucdn_core::GeoTable;

use crate::background::{Background, Role};
use crate::config::Location;
use crate::sources::file::read_bounded;
use crate::sources::geo::MAX_GEO;
use crate::{Config, Dcdn, Engine, Service};

/// What was found in one document.
#[derive(Debug)]
pub struct Checked {
    /// The file or URL.
    pub location: String,
    /// In document order.
    pub findings: Findings,
}

/// Documents to read an advertisement with.
#[derive(Debug, Default)]
pub struct Companions {
    /// As the `named-footprints` key.
    pub named_footprints: Option<String>,
    /// As the `network-map` key.
    pub network_map: Option<String>,
    /// As `[[geo]]` entries.
    pub geo: Vec<String>,
}

/// Checks an advertisement or ALTO directory with all that it refers to; or a file of named
/// footprints, a network map or geo data.
pub fn document(location: &str, companions: &Companions) -> io::Result<Vec<Checked>> {
    let alone = |outcome| Ok(vec![Checked::of(location, outcome)]);
    let body = match Location::parse(location) {
        Ok(Location::File(path)) => read_bounded(&path, MAX_GEO).map(Some),
        other => other.map(|_| None),
    };
    let body = match body {
        Ok(body) => body,
        Err(cause) => return alone(Err(Finding::error("$", cause))),
    };
    let mut named_footprints = companions.named_footprints.as_deref();
    let mut names = None;
    match body.as_deref().map(|body| (kind_of(location, body), body)) {
        Some((Kind::Geo, body)) => {
            return alone(GeoTable::parse(location, body).map(|it| it.findings));
        }
        Some((Kind::Map, body)) => return alone(NetworkMap::parse(body).map(|it| it.findings)),
        Some((Kind::Named, body)) => match NamedFootprints::parse(body) {
            Ok(Parsed { value, .. }) => (named_footprints, names) = (Some(location), Some(value)),
            Err(finding) => return alone(Err(finding)),
        },
        Some((Kind::Advertisement, _)) | None => {}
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
    let engine = start(config.build().map_err(io::Error::other)?, Role::DocumentChecker)?;
    if let Some(names) = &names {
        _ = engine.advertise("dcdn", referring_to_all(names).to_string());
    }
    // A URL's query may hold a key.
    let shown = Location::parse(location).map_or(location.to_owned(), |it| it.to_string());
    let checked =
        engine.0.register.findings().into_iter().map(|(source, findings)| match source.kind {
            "compile" | "references" => {
                Checked { location: shown.clone(), findings: own_faults(&findings, body.is_some()) }
            }
            _ => Checked { location: source.location, findings },
        });
    Ok(checked.collect())
}

/// Checks a configuration and the files that it names; with `fetch`, its URLs as well. The first
/// that is returned is about the configuration itself.
pub fn config(config: &Config, location: String, fetch: bool) -> io::Result<Vec<Checked>> {
    let config = config.standalone();
    let unfed =
        config.settings().dcdns.iter().filter(|(_, sources)| sources.advertisement.is_none());
    let unfed = unfed.map(|(policy, _)| {
        Finding::warning(format!("dcdn {}", policy.name), "it has no advertisement to poll")
            .with_cure("set advertisement, unless the library supplies it")
    });
    let mut checked = vec![Checked { location, findings: unfed.collect() }];
    let (local, is_partial) = config.without_urls();
    let engine = start(if fetch { config } else { local }, Role::Router)?;
    for (source, findings) in engine.0.register.findings() {
        let is_derived = matches!(source.kind, "compile" | "references");
        checked.push(Checked {
            findings: if is_derived && is_partial && !fetch {
                own_faults(&findings, true)
            } else {
                findings
            },
            location: if is_derived {
                format!("dcdn {}", source.location)
            } else {
                source.location
            },
        });
    }
    Ok(checked)
}

impl Checked {
    fn of(location: &str, outcome: Result<Findings, Finding>) -> Self {
        let findings = outcome.unwrap_or_else(|finding| [finding].into_iter().collect());
        Self {
            location: location
                .split_once("://")
                .and(location.split('?').next())
                .unwrap_or(location)
                .to_owned(),
            findings,
        }
    }
}

enum Kind {
    Advertisement,
    Named,
    Map,
    Geo,
}

fn kind_of(name: &str, body: &[u8]) -> Kind {
    let start = decode_lossy(&body[..body.len().min(4096)]);
    let is_json = start.trim_start().starts_with(['{', '[', '<']) || start.trim().is_empty();
    if [".mmdb", ".csv"].iter().any(|end| name.ends_with(end)) {
        return Kind::Geo;
    }
    if !is_json && !name.ends_with(".json") {
        return if GeoTable::parse(name, body).is_ok() { Kind::Geo } else { Kind::Advertisement };
    }
    let json = parse_json(body).unwrap_or_default();
    let has = |member: &str| json.get(0).unwrap_or(&json).get(member).is_some();
    match () {
        () if has("network-map") => Kind::Map,
        () if ["footprint-namespace", "footprint-name", "namespaces", "footprint-namespaces"]
            .into_iter()
            .any(has) =>
        {
            Kind::Named
        }
        () => Kind::Advertisement,
    }
}

fn start(config: Config, role: Role) -> io::Result<Engine> {
    let engine = Engine(Arc::new(Background::start(config, role)?));
    engine.wait_until_ready();
    Ok(engine)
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

/// A finding that cites no specification is about what we lack, such as geo data, and is no fault
/// of the document. Offline, that includes whatever would have been fetched.
fn own_faults(findings: &Findings, is_offline: bool) -> Findings {
    let judged = findings.iter().cloned().map(|mut finding| {
        let is_unfetched = finding.message.contains("not fetched");
        if finding.severity == Severity::Warning
            && finding.reference.is_empty()
            && (is_offline || !is_unfetched)
        {
            finding.severity = Severity::Note;
        }
        finding
    });
    judged.collect()
}
