//! The `meta` member of an ALTO resource: versions and errors.

use crate::json::{Node, read_document};
use crate::quoting::quote;
use crate::{Finding, Findings};

/// A version of a resource (RFC 7285 §10.3).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VersionTag {
    /// The resource id.
    pub resource: String,
    /// Compared byte for byte; tags have no order.
    pub tag: String,
}

/// What the body of a failed response says, if it is an ALTO error (RFC 7285 §8.5.2) or an alert
/// from Apache Traffic Control.
pub fn describe_error(body: &[u8]) -> Option<String> {
    read_document(body, |root, _| Ok(error_message(root))).ok()?.value
}

pub(crate) fn refuse_error(root: &Node<'_>) -> Result<(), Finding> {
    error_message(root).map_or(Ok(()), |message| {
        Err(root.under("RFC 7285 §8.5.2").error(message, "ask the dCDN what it expects"))
    })
}

pub(crate) fn dependent_tags(root: &Node<'_>, findings: &mut Findings) -> Vec<VersionTag> {
    let root = root.under("RFC 9241 §3.6");
    if root.get("meta").is_none_or(|meta| meta.get("vtag").is_none()) {
        findings.push(root.warning("meta.vtag is missing", "add it"));
    }
    tags(&root, "dependent-vtags", findings)
}

/// RFC 9241's own example gives a single `vtag` as an array, so either shape is taken.
pub(crate) fn tags(root: &Node<'_>, member: &str, findings: &mut Findings) -> Vec<VersionTag> {
    let read = |node: Node<'_>| {
        let node = node.under("RFC 7285 §10.3");
        let resource = node.required_string("resource-id")?;
        Ok(VersionTag { resource, tag: node.required_string("tag")? })
    };
    let meta = root.get("meta");
    let list = meta.as_ref().and_then(|meta| meta.get(member));
    list.iter().flat_map(Node::each).filter_map(|node| findings.keep(read(node))).collect()
}

fn error_message(root: &Node<'_>) -> Option<String> {
    if let Some(alerts) = root.get("alerts") {
        let text = alerts.each().find_map(|alert| alert.required_string("text").ok())?;
        return Some(format!("the server says {}", quote(&text)));
    }
    let meta = root.get("meta")?;
    let mut message = format!("ALTO error {}", quote(&meta.required_string("code").ok()?));
    for detail in ["field", "value", "syntax-error"] {
        if let Some(node) = meta.get(detail) {
            let text = node.string().map_or_else(|_| node.to_value().to_string(), str::to_owned);
            message += &format!(", {detail} {}", quote(&text));
        }
    }
    Some(message)
}
