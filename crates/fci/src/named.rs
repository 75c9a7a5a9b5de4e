//! Named footprints and their namespaces (named-footprints §4.3).

use std::collections::HashSet;
use std::time::SystemTime;

use crate::json::{Json, Node, read_document};
use crate::quoting::quote;
use crate::{Area, Finding, Findings, Footprint, Parsed};

/// A dCDN's footprint advertisement, or one footprint fetched by its URI.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedFootprints {
    /// Footprints that come without a namespace are in one without a name.
    pub namespaces: Vec<Namespace>,
}

/// One way in which a dCDN divides its clients.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Namespace {
    /// The `footprint-namespace`.
    pub name: Option<String>,
    /// Whether its footprints say where clients are (`coverage`), not where caches are.
    pub is_coverage: bool,
    /// The roots of its hierarchy.
    pub footprints: Vec<NamedFootprint>,
}

/// A footprint that capabilities refer to by its URI. It includes its descendants.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedFootprint {
    /// Unique in its namespace.
    pub name: String,
    /// Where it can be fetched alone; empty when the dCDN left it out.
    pub uri: String,
    /// When it should be fetched again.
    pub expires: Option<SystemTime>,
    /// All of these must hold a client. Never empty.
    pub definition: Vec<Footprint>,
    /// The next level of the hierarchy.
    pub children: Vec<NamedFootprint>,
}

impl NamedFootprints {
    /// Reads a list of namespaces, one namespace, or one footprint.
    pub fn parse(bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        read_document(bytes, |root, findings| {
            let root = root.under("named-footprints §4.3.2");
            let wrapper = ["footprint-namespaces", "namespaces", "generic-metadata-value"];
            let body = wrapper.iter().find_map(|name| root.get(name)).unwrap_or(root);
            let namespaces = body.each().map(|node| Namespace::read(&node, findings));
            let document = Self { namespaces: namespaces.collect::<Result<_, _>>()? };
            document.check_names(findings);
            Ok(document)
        })
    }

    /// Every footprint at every level, parents first.
    pub fn footprints(&self) -> impl Iterator<Item = &NamedFootprint> {
        let roots = self.namespaces.iter().flat_map(|namespace| &namespace.footprints);
        roots.flat_map(NamedFootprint::and_descendants)
    }

    fn check_names(&self, findings: &mut Findings) {
        let (mut names, mut uris) = (HashSet::new(), HashSet::new());
        for namespace in &self.namespaces {
            for footprint in namespace.footprints.iter().flat_map(NamedFootprint::and_descendants) {
                let mut twice = |what, value: &str| {
                    let message = format!("the {what} {} is used twice", quote(value));
                    let finding = Finding::error("$", message).citing("named-footprints §4.3.1");
                    findings.push(finding.with_cure(format!("give each footprint its own {what}")));
                };
                if !names.insert((&namespace.name, &footprint.name)) {
                    twice("name", &footprint.name);
                }
                if !footprint.uri.is_empty() && !uris.insert(&footprint.uri) {
                    twice("URI", &footprint.uri);
                }
            }
        }
    }
}

impl Namespace {
    fn read(node: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let name = node.get("footprint-namespace").map(|name| name.string()).transpose()?;
        let name = name.map(str::to_owned);
        if node.get("footprint-name").is_some() || node.get("footprint-def").is_some() {
            let footprints = vec![NamedFootprint::read(node, 1, findings)?];
            return Ok(Self { name, is_coverage: true, footprints });
        }
        node.require("footprint-namespace")?;
        let kind = findings.keep(node.required_string("footprint-type"));
        let is_coverage = match kind.map(|kind| kind.to_ascii_lowercase()).as_deref() {
            None | Some("coverage") => true,
            Some("resource") => false,
            Some(other) => {
                let message = format!("{} is no type of namespace", quote(other));
                findings.push(node.error(message, "write \"coverage\" or \"resource\""));
                false
            }
        };
        let footprints = NamedFootprint::read_list(&node.require("footprints")?, 1, findings)?;
        Ok(Self { name, is_coverage, footprints })
    }
}

impl NamedFootprint {
    /// The most levels that a hierarchy may have.
    pub const MAX_DEPTH: usize = 16;

    /// This footprint and all below it, parents first.
    pub fn and_descendants(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.children.iter().rev());
            Some(next)
        })
    }

    fn read_list(
        list: &Node<'_>,
        level: usize,
        found: &mut Findings,
    ) -> Result<Vec<Self>, Finding> {
        list.list(found).map(|node| Self::read(&node, level, found)).collect()
    }

    fn read(node: &Node<'_>, level: usize, findings: &mut Findings) -> Result<Self, Finding> {
        let node = node.under("named-footprints §4.3.1");
        if level > Self::MAX_DEPTH {
            let message = format!("the hierarchy is deeper than {} levels", Self::MAX_DEPTH);
            return Err(node.error(message, "flatten it"));
        }
        let uri = findings.keep(node.required_string("footprint-uri")).unwrap_or_default();
        let name = findings.keep(node.required_string("footprint-name")).unwrap_or(uri.clone());
        let expires = findings.keep(node.require("footprint-expires").and_then(|at| time(&at)));
        let mut definition = match findings.keep(node.require("footprint-def")) {
            Some(list) if list.is_array() => Footprint::read_list(&list, findings),
            Some(object) => vec![Footprint::read(&object, findings)],
            None => Vec::new(),
        };
        if definition.is_empty() {
            definition.push(Area::Unknown("undefined".into()).into());
        }
        // The draft defines "subfootprints", and its example has "footprints".
        let mut children = Vec::new();
        for list in [node.get("subfootprints"), node.get("footprints")].iter().flatten() {
            children.extend(Self::read_list(list, level + 1, findings)?);
        }
        Ok(Self { name, uri, expires, definition, children })
    }
}

/// An RFC 3339 time, or the seconds since 1970 of RFC 8006 §4.3.4.
fn time(node: &Node<'_>) -> Result<SystemTime, Finding> {
    let parsed = match node.json {
        Json::Unsigned(seconds) => {
            jiff::Timestamp::from_second(i64::try_from(*seconds).unwrap_or(i64::MAX))
        }
        _ => node.string()?.parse(),
    };
    let cure = "write a time such as \"2027-02-09T17:32:28Z\"";
    parsed
        .and_then(SystemTime::try_from)
        .map_err(|_| node.error("this is not a date and time", cure))
}
