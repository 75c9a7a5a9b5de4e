//! `FCI.CapacityLimits` (RFC 9808 §2.2), and the forms of Apache Traffic Control and the SVTA.

use crate::json::Node;
use crate::quoting::{nearest, quote};
use crate::target::endpoint;
use crate::{Finding, Findings};

/// The registered limit types (RFC 9808 §2.2.1.1).
pub const LIMIT_TYPES: &[&str] =
    &["egress", "requests", "storage-size", "storage-objects", "sessions", "cache-size"];

/// The optional members whose loss would go unnoticed.
const MEMBERS: [&str; 3] = ["maximum-soft", "current", "telemetry-source"];

/// A level of usage that the uCDN must stay under.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct CapacityLimit {
    /// Where it stands in the document.
    pub path: String,
    /// The dCDN's name for it.
    pub id: Option<String>,
    /// The unit of the numbers: one of [`LIMIT_TYPES`], or an unregistered type.
    pub limit_type: String,
    /// `maximum-hard`; `None` when the limit could not be read, which closes its footprint.
    pub hard: Option<u64>,
    /// `maximum-soft`, always below `hard`.
    pub soft: Option<u64>,
    /// Usage stated inline.
    pub current: Option<u64>,
    /// The metric that measures usage.
    pub telemetry: Option<MetricRef>,
    /// The uCDN hosts that a `published-host` scope narrows it to; `None` is all of them.
    pub hosts: Option<Vec<String>>,
}

/// A metric of a telemetry source (RFC 9808 §2.2.1.2).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[non_exhaustive]
pub struct MetricRef {
    /// The source's `id`.
    #[serde(rename = "id")]
    pub source: String,
    /// The metric's `name`.
    pub metric: String,
}

impl MetricRef {
    /// Names a metric of a source.
    pub fn new(source: impl Into<String>, metric: impl Into<String>) -> Self {
        Self { source: source.into(), metric: metric.into() }
    }
}

impl CapacityLimit {
    /// Reads a capability value. Whatever cannot be read becomes an unreadable limit.
    pub(crate) fn read_all(value: &Node<'_>, findings: &mut Findings) -> Vec<Self> {
        let wrapped = value.is_array();
        if wrapped {
            let message = "the value is wrapped in an array, as Apache Traffic Control sends it";
            findings.push(value.warning(message, "send the object itself"));
        }
        let mut reader = LimitReader { wrapped, findings, limits: Vec::new() };
        for holder in value.each() {
            reader.read_holder(&holder);
        }
        reader.limits
    }

    pub(crate) fn unreadable(node: &Node<'_>) -> Self {
        let text = |name| node.required_string(name).ok().filter(|text| !text.is_empty());
        Self {
            path: node.to_string(),
            id: text("id"),
            limit_type: text("limit-type").unwrap_or_default().to_ascii_lowercase(),
            ..Self::default()
        }
    }
}

struct LimitReader<'f> {
    /// Traffic Control's form, in which a soft limit of 0 means none.
    wrapped: bool,
    findings: &'f mut Findings,
    limits: Vec<CapacityLimit>,
}

impl LimitReader<'_> {
    fn read_holder(&mut self, holder: &Node<'_>) {
        let (total, by_host) = (holder.get("total-limits"), holder.get("host-limits"));
        if holder.get("limits").is_some() || (total.is_none() && by_host.is_none()) {
            self.read_list(holder, "limits", None);
        }
        // The shape of the first capacity drafts.
        if total.is_some() {
            self.read_list(holder, "total-limits", None);
        }
        for entry in by_host.iter().flat_map(Node::each) {
            let host = self.findings.keep(entry.require("host").and_then(|host| endpoint(&host)));
            self.read_list(&entry, "limits", host.map(|host| vec![host.host().to_owned()]));
        }
    }

    fn read_list(&mut self, holder: &Node<'_>, name: &str, hosts: Option<Vec<String>>) {
        let Some(list) = self.findings.keep(holder.require(name).map_err(closes)) else {
            return self.limits.push(CapacityLimit::unreadable(holder));
        };
        for node in list.under("RFC 9808 §2.2.1").list(self.findings) {
            let hosts = hosts.clone().or_else(|| self.read_scope(&node.get("scope")?));
            let limit = self.read_limit(&node).map_err(closes);
            let limit =
                self.findings.keep(limit).unwrap_or_else(|| CapacityLimit::unreadable(&node));
            self.limits.push(CapacityLimit { hosts, ..limit });
        }
    }

    fn read_limit(&mut self, node: &Node<'_>) -> Result<CapacityLimit, Finding> {
        let limit_type = node.required_string("limit-type")?.to_ascii_lowercase();
        if !LIMIT_TYPES.contains(&limit_type.as_str()) {
            let cure = match nearest(&limit_type, LIMIT_TYPES.iter().copied()) {
                Some(known) => format!("did you mean \"{known}\"?"),
                None => format!("the registered types are {}", LIMIT_TYPES.join(", ")),
            };
            let message =
                format!("{} is not a registered type, but is enforced", quote(&limit_type));
            self.findings.push(node.under("RFC 9808 §2.2.1.1").warning(message, cure));
        }
        if let Some(id) = node.get("id") {
            self.findings.keep(id.string());
        }
        for (name, member) in node.members().filter(|(name, _)| !MEMBERS.contains(name)) {
            let is_close = |meant: &&str| strsim::osa_distance(name, meant) <= 2;
            let meant = nearest(name, MEMBERS).filter(is_close);
            if let Some(meant) = meant.filter(|meant| node.get(meant).is_none()) {
                let cure = format!("did you mean \"{meant}\"?");
                self.findings.push(member.warning("this member is passed over", cure));
            }
        }
        let hard = node.require("maximum-hard")?.unsigned(self.findings)?;
        let soft = self.read_soft(node, hard)?;
        let current = node.optional_unsigned("current", self.findings)?;
        let telemetry = match node.get("telemetry-source") {
            Some(source) => {
                let source = source.under("RFC 9808 §2.2.1.2");
                Some(MetricRef::new(
                    source.required_string("id")?,
                    source.required_string("metric")?,
                ))
            }
            None => None,
        };
        if telemetry.is_none() && current.is_none() && limit_type != "requests" {
            self.findings.push(node.under("RFC 9808 §2.2").warning(
                "nothing measures this limit, so its usage is unknown",
                "add \"telemetry-source\" or \"current\"",
            ));
        }
        let named = CapacityLimit::unreadable(node);
        Ok(CapacityLimit { hard: Some(hard), soft, current, telemetry, ..named })
    }

    fn read_soft(&mut self, limit: &Node<'_>, hard: u64) -> Result<Option<u64>, Finding> {
        let Some(node) = limit.get("maximum-soft") else { return Ok(None) };
        let message = match node.unsigned(self.findings)? {
            0 if self.wrapped => "0 is how Traffic Control says unset; it is read as absent".into(),
            soft if soft >= hard => {
                format!("{soft} must be less than maximum-hard, {hard}; it is read as absent")
            }
            soft => return Ok(Some(soft)),
        };
        self.findings.push(node.warning(message, "set it below maximum-hard, or leave it out"));
        Ok(None)
    }

    /// A scope that is not understood is dropped, so that the limit applies more widely.
    fn read_scope(&mut self, scope: &Node<'_>) -> Option<Vec<String>> {
        let kind = scope.required_string("type").unwrap_or_default();
        let values = scope.get("values").or_else(|| scope.get("value"));
        let hosts: Option<Vec<String>> = values.and_then(|list| {
            list.each().map(|host| Some(endpoint(&host).ok()?.host().to_owned())).collect()
        });
        let hosts =
            hosts.filter(|hosts| kind.eq_ignore_ascii_case("published-host") && !hosts.is_empty());
        if hosts.is_none() {
            self.findings.push(scope.warning(
                format!(
                    "the {} scope is ignored, so the limit applies to every host",
                    quote(&kind)
                ),
                "only \"published-host\" with a list of hosts narrows a limit",
            ));
        }
        hosts
    }
}

fn closes(finding: Finding) -> Finding {
    let cure = format!("{}: until then the limit closes its footprint", finding.cure);
    finding.with_cure(cure)
}
