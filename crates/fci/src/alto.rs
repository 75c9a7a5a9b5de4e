//! The ALTO resources that carry an advertisement (RFC 9241, RFC 7285).

use std::collections::HashMap;

use ipnet::IpNet;

pub use crate::alto_meta::{VersionTag, describe_error};
use crate::alto_meta::{refuse_error, tags};
use crate::footprint::prefix;
use crate::json::{Node, read_document};
use crate::quoting::quote;
use crate::{Advertisement, Finding, Findings, Parsed};

/// What an advertisement's URL may hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The advertisement itself, plain or in ALTO form.
    Advertisement(Advertisement),
    /// A directory that says where it is.
    Directory(Directory),
}

/// An information resource directory (RFC 7285 §9.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Directory {
    /// The resources that are fetched with GET, in document order.
    pub resources: Vec<Resource>,
}

/// An entry of a [`Directory`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resource {
    /// The resource id.
    pub id: String,
    /// May be relative to the directory.
    pub uri: String,
    /// Such as `application/alto-cdni+json`.
    pub media_type: String,
    /// The ids of the resources that it relies on.
    pub uses: Vec<String>,
}

/// Names for groups of addresses. An address is in the group of its longest prefix over the
/// whole map (RFC 7285 §11.2.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NetworkMap {
    /// Its version.
    pub tag: Option<VersionTag>,
    /// Each PID's name and prefixes. No prefix is in two.
    pub pids: Vec<(String, Vec<IpNet>)>,
}

impl Entry {
    /// Reads either kind, telling them apart by content.
    pub fn parse(bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        read_document(bytes, |root, findings| match root.get("resources") {
            Some(resources) if root.get("capabilities").is_none() => {
                Directory::read(&resources, findings).map(Self::Directory)
            }
            _ => Advertisement::read(root, findings).map(Self::Advertisement),
        })
    }
}

impl Directory {
    /// The full CDNI advertisements.
    pub fn advertisements(&self) -> impl Iterator<Item = &Resource> {
        self.of_type("application/alto-cdni+json")
    }

    /// The network maps.
    pub fn network_maps(&self) -> impl Iterator<Item = &Resource> {
        self.of_type("application/alto-networkmap+json")
    }

    fn of_type(&self, media_type: &'static str) -> impl Iterator<Item = &Resource> {
        self.resources.iter().filter(move |entry| entry.media_type.eq_ignore_ascii_case(media_type))
    }

    fn read(resources: &Node<'_>, findings: &mut Findings) -> Result<Self, Finding> {
        let resources = resources.under("RFC 7285 §9.2.2");
        resources.expect_object()?;
        let mut read = Vec::new();
        // "accepts" marks a resource that wants a POST, such as the filtered advertisement.
        for (id, node) in resources.members().filter(|(_, node)| node.get("accepts").is_none()) {
            let uri = findings.keep(node.required_string("uri"));
            let media_type = findings.keep(node.required_string("media-type"));
            let uses = node.get("uses").map(|list| list.strings(findings)).unwrap_or_default();
            if let Some((uri, media_type)) = uri.zip(media_type) {
                read.push(Resource { id: id.to_owned(), uri, media_type, uses });
            }
        }
        Ok(Self { resources: read })
    }
}

impl NetworkMap {
    /// Reads a network map. One bad prefix refuses it all, because the addresses of that prefix
    /// would fall to another PID.
    pub fn parse(bytes: &[u8]) -> Result<Parsed<Self>, Finding> {
        read_document(bytes, |root, findings| {
            refuse_error(root)?;
            let root = root.under("RFC 7285 §11.2.1.6");
            let map = root.require("network-map")?;
            map.expect_object()?;
            let mut owners = HashMap::new();
            let mut pids = Vec::new();
            for (name, group) in map.members() {
                group.expect_object()?;
                let mut blocks = Vec::new();
                for (family, bits) in [("ipv4", 32), ("ipv6", 128)] {
                    for node in group.get(family).iter().flat_map(Node::each) {
                        let block = prefix(&node, bits, findings)?;
                        if let Some(other) = owners.insert(block, name).filter(|pid| *pid != name) {
                            let message = format!("{block} is also in {}", quote(other));
                            let node = node.under("RFC 7285 §11.2.2");
                            return Err(node.error(message, "give it to one PID"));
                        }
                        blocks.push(block);
                    }
                }
                pids.push((name.to_owned(), blocks));
            }
            Ok(Self { tag: tags(&root, "vtag", findings).pop(), pids })
        })
    }
}
