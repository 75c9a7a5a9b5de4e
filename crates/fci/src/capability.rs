//! The capability envelope and the five capabilities of RFC 8008 §5.

use crate::json::Node;
use crate::quoting::{nearest, quote};
use crate::{CapacityLimit, Finding, Findings, Footprint, RedirectTarget, Scheme, TelemetrySource};

/// Something that the dCDN offers or demands, and for which clients.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capability {
    /// Where it stands in the document.
    pub path: String,
    /// The type and value.
    pub value: CapabilityValue,
    /// All of these must hold a client; an empty list is everywhere.
    pub footprints: Vec<Footprint>,
}

/// The type and value of a [`Capability`]. A known type whose value cannot be read is still
/// present, and offers nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CapabilityValue {
    /// `FCI.DeliveryProtocol`, in lower case.
    DeliveryProtocols(Vec<String>),
    /// `FCI.AcquisitionProtocol`, in lower case.
    AcquisitionProtocols(Vec<String>),
    /// `FCI.RedirectionMode`, in upper case.
    RedirectionModes(Vec<String>),
    /// `FCI.Logging`
    #[non_exhaustive]
    Logging {
        /// Such as `cdni_http_request_v1`.
        record_type: String,
        /// The optional fields that are supported; `None` is all of them.
        fields: Option<Vec<String>>,
    },
    /// `FCI.Metadata`
    Metadata(Vec<String>),
    /// `FCI.RedirectTarget`
    RedirectTarget(RedirectTarget),
    /// `FCI.CapacityLimits`
    CapacityLimits(Vec<CapacityLimit>),
    /// `FCI.Telemetry`
    Telemetry(Vec<TelemetrySource>),
}

impl CapabilityValue {
    /// The `capability-type`.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::DeliveryProtocols(_) => "FCI.DeliveryProtocol",
            Self::AcquisitionProtocols(_) => "FCI.AcquisitionProtocol",
            Self::RedirectionModes(_) => "FCI.RedirectionMode",
            Self::Logging { .. } => "FCI.Logging",
            Self::Metadata(_) => "FCI.Metadata",
            Self::RedirectTarget(_) => "FCI.RedirectTarget",
            Self::CapacityLimits(_) => "FCI.CapacityLimits",
            Self::Telemetry(_) => "FCI.Telemetry",
        }
    }
}

impl Capability {
    /// `None` for a type that is passed over.
    pub(crate) fn read(node: &Node<'_>, findings: &mut Findings) -> Option<Self> {
        let node = node.under("RFC 8008 §5.1");
        let kind = CapabilityKind::of(&node, findings)?;
        let value = match findings.keep(node.require("capability-value")) {
            Some(value) => (kind.read)(&value.under(kind.section), findings),
            // Reading the envelope in its place gives the value that offers nothing.
            None => (kind.read)(&node, &mut Findings::default()),
        };
        // Copies of RFC 9808 made from its PDF show the footprints inside the value.
        let holder = node.get("capability-value");
        let nested = holder.as_ref().and_then(|value| value.get("footprints"));
        if let Some(nested) = &nested {
            let message = "footprints are inside the value";
            findings.push(nested.warning(message, "move them beside capability-value"));
        }
        let lists = node.get("footprints").into_iter().chain(nested);
        let mut footprints: Vec<Footprint> =
            lists.flat_map(|list| Footprint::read_list(&list, findings)).collect();
        if footprints.is_empty() {
            footprints.extend(misspelt_footprints(&node, findings));
        }
        Some(Self { path: node.to_string(), value, footprints })
    }
}

/// An unknown member is passed over, but a misspelt `footprints` would then mean everywhere.
fn misspelt_footprints(node: &Node<'_>, findings: &mut Findings) -> Option<Footprint> {
    let plain = |name: &str| name.trim().to_ascii_lowercase();
    let (_, member) = node.members().find(|(name, _)| {
        name.len() < 16 && (1..=2).contains(&strsim::osa_distance(&plain(name), "footprints"))
    })?;
    let message = "this looks like a misspelt \"footprints\", so the footprint is in doubt";
    findings.push(member.error(message, "write \"footprints\""));
    Some(crate::Area::Unknown("unreadable".into()).into())
}

struct CapabilityKind {
    name: &'static str,
    section: &'static str,
    read: fn(&Node<'_>, &mut Findings) -> CapabilityValue,
}

impl CapabilityKind {
    fn of(node: &Node<'_>, findings: &mut Findings) -> Option<&'static Self> {
        let Some(written) = findings.keep(node.required_string("capability-type")) else {
            // Passing over what may be a limit would add traffic.
            return node.get("capability-value")?.get("limits").map(|_| &CAPACITY_LIMITS);
        };
        // The SVTA's test bed misspells one type. Names are compared whole, since a suffix such
        // as ".v2" marks an incompatible revision.
        let meant = if written == "FCI.RedirecTarget" { "FCI.RedirectTarget" } else { &written };
        let kind = KINDS.iter().find(|kind| kind.name.eq_ignore_ascii_case(meant));
        match kind {
            Some(kind) if kind.name == written => {}
            Some(kind) => findings.push(node.warning(
                format!("{} is read as {}", quote(&written), kind.name),
                format!("write {}", kind.name),
            )),
            None => findings.push(unknown_type(node, &written)),
        }
        kind
    }
}

fn unknown_type(node: &Node<'_>, written: &str) -> Finding {
    let node = node.under("RFC 8008 §4");
    let message = format!("the capability type {} is passed over", quote(written));
    match nearest(written, KINDS.iter().map(|kind| kind.name)) {
        Some(known) if strsim::osa_distance(written, known) <= 2 => {
            node.warning(message, format!("did you mean {known}?"))
        }
        _ => node.note(message, "none is needed unless it should affect routing"),
    }
}

const KINDS: [CapabilityKind; 8] = [
    CapabilityKind {
        name: "FCI.DeliveryProtocol",
        section: "RFC 8008 §5.3",
        read: |v, f| CapabilityValue::DeliveryProtocols(protocols(v, "delivery-protocols", f)),
    },
    CapabilityKind {
        name: "FCI.AcquisitionProtocol",
        section: "RFC 8008 §5.4",
        read: |v, f| {
            CapabilityValue::AcquisitionProtocols(protocols(v, "acquisition-protocols", f))
        },
    },
    CapabilityKind {
        name: "FCI.RedirectionMode",
        section: "RFC 8008 §5.5",
        read: redirection_modes,
    },
    CapabilityKind { name: "FCI.Logging", section: "RFC 8008 §5.6", read: logging },
    CapabilityKind {
        name: "FCI.Metadata",
        section: "RFC 8008 §5.7",
        read: |v, f| CapabilityValue::Metadata(names(v, "metadata", f)),
    },
    CapabilityKind {
        name: "FCI.RedirectTarget",
        section: "RFC 8804 §2.3",
        read: |v, f| CapabilityValue::RedirectTarget(RedirectTarget::read(v, f)),
    },
    CapabilityKind {
        name: "FCI.Telemetry",
        section: "RFC 9808 §2.1",
        read: |v, f| CapabilityValue::Telemetry(TelemetrySource::read_all(v, f)),
    },
    CAPACITY_LIMITS,
];

const CAPACITY_LIMITS: CapabilityKind = CapabilityKind {
    name: "FCI.CapacityLimits",
    section: "RFC 9808 §2.2",
    read: |v, f| CapabilityValue::CapacityLimits(CapacityLimit::read_all(v, f)),
};

/// The list under `member`, or the bare list or string that some dCDNs send in place of the object.
fn names(value: &Node<'_>, member: &str, findings: &mut Findings) -> Vec<String> {
    if value.is_object() {
        let list = findings.keep(value.require(member));
        return list.map(|list| list.strings(findings)).unwrap_or_default();
    }
    findings
        .push(value.warning("the value is not an object", format!("write {{\"{member}\": […]}}")));
    value.each().filter_map(|name| findings.keep(name.string()).map(str::to_owned)).collect()
}

fn protocols(value: &Node<'_>, member: &str, findings: &mut Findings) -> Vec<String> {
    let mut protocols = names(value, member, findings);
    let value = value.under("RFC 8006 §7.3");
    for protocol in &mut protocols {
        protocol.make_ascii_lowercase();
        if let Some(at) = protocol.find("1.").filter(|_| !protocol.contains('/')) {
            let mended = format!("{}/{}", &protocol[..at], &protocol[at..]);
            let message = format!("{} is read as {}", quote(protocol), quote(&mended));
            findings.push(value.warning(message, "write the slash"));
            *protocol = mended;
        }
        if protocol != "http/1.1" && protocol != "https/1.1" {
            let reading = match Scheme::of_protocol(protocol) {
                Some(scheme) => format!("counts as {scheme}"),
                None => "serves neither http nor https".to_owned(),
            };
            let message = format!("{} is not a registered protocol and {reading}", quote(protocol));
            let cure = "list http/1.1 and https/1.1 where they are served";
            let is_slip = protocol.starts_with("http") && Scheme::of_protocol(protocol).is_none();
            findings.push(match is_slip {
                true => value.warning(message, cure),
                false => value.note(message, cure),
            });
        }
    }
    protocols
}

fn redirection_modes(value: &Node<'_>, findings: &mut Findings) -> CapabilityValue {
    let mut modes = names(value, "redirection-modes", findings);
    for mode in &mut modes {
        mode.make_ascii_uppercase();
        if !["DNS-I", "DNS-R", "HTTP-I", "HTTP-R"].contains(&mode.as_str()) {
            let message = format!("{} is not a registered mode", quote(mode));
            findings.push(value.warning(message, "write DNS-I, DNS-R, HTTP-I or HTTP-R"));
        }
    }
    CapabilityValue::RedirectionModes(modes)
}

fn logging(value: &Node<'_>, findings: &mut Findings) -> CapabilityValue {
    CapabilityValue::Logging {
        record_type: findings.keep(value.required_string("record-type")).unwrap_or_default(),
        fields: value.get("fields").map(|fields| fields.strings(findings)),
    }
}
