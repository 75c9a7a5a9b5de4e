//! A dCDN's named footprints, flattened and indexed by URI, so that each can be replaced alone.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cdni_fci::{Area, Footprint, NamedFootprint, NamedFootprints, Namespace};

/// Named footprints by URI.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Catalog {
    pub(super) entries: BTreeMap<String, CatalogEntry>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct CatalogEntry {
    pub(super) name: String,
    /// A footprint that came without a namespace serves every service.
    pub(super) namespace: Option<String>,
    pub(super) is_coverage: bool,
    pub(super) definition: Arc<[Footprint]>,
    pub(super) children: Vec<String>,
}

impl From<NamedFootprints> for Catalog {
    fn from(document: NamedFootprints) -> Self {
        let mut catalog = Self::default();
        for mut namespace in document.namespaces {
            for root in std::mem::take(&mut namespace.footprints) {
                catalog.add(root, &namespace);
            }
        }
        catalog
    }
}

impl Catalog {
    /// Whether it defines this URI.
    pub fn contains(&self, uri: &str) -> bool {
        self.entries.contains_key(uri)
    }

    /// Every footprint object in its definitions, the members of unions included.
    pub fn footprints(&self) -> impl Iterator<Item = &Footprint> {
        let definitions = self.entries.values().flat_map(|entry| &entry.definition[..]);
        definitions.flat_map(Footprint::and_members)
    }

    /// The URIs that a footprint needs: its children, and those that its definition names.
    pub fn dependencies(&self, uri: &str) -> impl Iterator<Item = &str> {
        let entry = self.entries.get(uri).into_iter();
        entry.flat_map(|entry| {
            entry.children.iter().map(String::as_str).chain(names_in(&entry.definition))
        })
    }

    /// The same names, namespaces and hierarchy, with every definition in doubt until it is
    /// [adopted](Self::adopt). So a change to a footprint that nothing needs changes nothing.
    pub fn outline(&self) -> Self {
        let mut outline = self.clone();
        let unknown: Arc<[Footprint]> = [Area::Unknown("expired".into()).into()].into();
        outline.entries.values_mut().for_each(|entry| entry.definition = unknown.clone());
        outline
    }

    /// Takes one footprint from a document. If that does not say which namespace it is in, it
    /// stays in the one that it was known to be in, or joins its parent's.
    pub fn adopt(&mut self, uri: &str, document: &Catalog, referrer: Option<&str>) {
        let Some(mut entry) = document.entries.get(uri).cloned() else { return };
        let parent = referrer.and_then(|referrer| self.entries.get(referrer));
        let parent = parent.filter(|parent| parent.children.iter().any(|child| child == uri));
        let mut kin = self.entries.get(uri).into_iter().chain(parent);
        if let Some(known) =
            kin.find(|known| entry.namespace.is_none() && known.namespace.is_some())
        {
            (entry.namespace, entry.is_coverage) = (known.namespace.clone(), known.is_coverage);
        }
        self.entries.insert(uri.to_owned(), entry);
    }

    /// The namespaces that say where clients are.
    pub(super) fn namespaces(&self) -> BTreeSet<&str> {
        let coverage = self.entries.values().filter(|entry| entry.is_coverage);
        coverage.filter_map(|entry| entry.namespace.as_deref()).collect()
    }

    /// The URIs that neither lead into a cycle nor have too many levels below them.
    pub(super) fn resolvable(&self) -> BTreeSet<&str> {
        let mut resolvable = BTreeSet::new();
        for _ in 0..NamedFootprint::MAX_DEPTH {
            let is_ready = |uri: &&str| {
                let settled = |other| resolvable.contains(other) || !self.contains(other);
                !resolvable.contains(uri) && self.dependencies(uri).all(settled)
            };
            let ready: Vec<&str> =
                self.entries.keys().map(String::as_str).filter(is_ready).collect();
            if ready.is_empty() {
                break;
            }
            resolvable.extend(ready);
        }
        resolvable
    }

    /// Each footprint's parent in the hierarchy.
    pub(super) fn parents(&self) -> BTreeMap<&str, &str> {
        let families = self.entries.iter();
        families
            .flat_map(|(uri, entry)| entry.children.iter().map(|child| (&**child, &**uri)))
            .collect()
    }

    /// Of two footprints with one URI, the first counts.
    fn add(&mut self, footprint: NamedFootprint, namespace: &Namespace) -> String {
        let uri = match footprint.uri {
            uri if uri.is_empty() => format!("#{}", footprint.name),
            uri => uri,
        };
        let children = footprint.children.into_iter().map(|child| self.add(child, namespace));
        let entry = CatalogEntry {
            children: children.collect(),
            name: footprint.name,
            namespace: namespace.name.clone(),
            is_coverage: namespace.is_coverage,
            definition: footprint.definition.into(),
        };
        self.entries.entry(uri.clone()).or_insert(entry);
        uri
    }
}

/// The URIs of the named footprints in a list.
pub fn names_in(footprints: &[Footprint]) -> impl Iterator<Item = &str> {
    footprints.iter().flat_map(Footprint::and_members).flat_map(|footprint| {
        let uris = if let Area::Named(uris) = &footprint.area { &uris[..] } else { &[] };
        uris.iter().map(String::as_str)
    })
}
