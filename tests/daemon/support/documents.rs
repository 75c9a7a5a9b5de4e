//! Advertisements in few words.

use serde_json::{Value, json};

pub(crate) fn advertisement(capabilities: impl IntoIterator<Item = Value>) -> String {
    json!({ "capabilities": Value::from_iter(capabilities) }).to_string()
}

pub(crate) fn capability(kind: &str, value: Value, footprint: Value) -> Value {
    json!({"capability-type": kind, "capability-value": value, "footprints": Value::from_iter(footprint.as_object().map(|_| footprint.clone()))})
}

pub(crate) fn footprint(kind: &str, value: &str) -> Value {
    json!({"footprint-type": kind, "footprint-value": [value]})
}

pub(crate) fn cidr(block: &str) -> Value {
    footprint(if block.contains(':') { "ipv6cidr" } else { "ipv4cidr" }, block)
}

/// `Value::Null` is everywhere.
pub(crate) fn delivery(footprint: Value) -> Value {
    capability(
        "FCI.DeliveryProtocol",
        json!({"delivery-protocols": ["http/1.1", "https/1.1"]}),
        footprint,
    )
}

pub(crate) fn redirect_target(host: impl ToString, footprint: Value) -> Value {
    capability("FCI.RedirectTarget", json!({"http-target": {"host": host.to_string()}}), footprint)
}

pub(crate) fn covering(block: &str) -> String {
    advertisement([delivery(cidr(block))])
}

pub(crate) fn limit(limit: Value, footprint: Value) -> Value {
    capability("FCI.CapacityLimits", json!({"limits": [limit]}), footprint)
}

/// Egress from 80 to 100, measured by a metric of the source `s`.
pub(crate) fn measured(metric: &str) -> Value {
    json!({"id": metric, "limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "telemetry-source": {"id": "s", "metric": metric}})
}

/// Covers a block, with its egress from 80 to 100 stated inline.
pub(crate) fn at_usage(block: &str, current: u32) -> String {
    let inline = json!({"limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "current": current});
    advertisement([limit(inline, cidr(block))])
}

/// A `[[dcdn]]` whose target is `cdn.NAME.example`.
pub(crate) fn dcdn(name: &str, advertisement: &str, more: &str) -> String {
    format!(
        "[[dcdn]]\nname = '{name}'\nadvertisement = '{advertisement}'\ntarget = 'cdn.{name}.example'\n{more}\n"
    )
}

/// A `[[dcdn]]` that advertises nothing, and takes everybody at `cdn.NAME.example`.
pub(crate) fn contracted(name: &str, more: &str) -> String {
    format!(
        "[[dcdn]]\nname = '{name}'\nadvertises = false\ntarget = 'cdn.{name}.example'\n{more}\n"
    )
}

/// Thirty dCDNs of twenty limits each. `l3` of `d17` is at its hard limit, and `l3` of `d8` sheds.
pub(crate) fn thirty_dcdns(site: &super::Site) -> String {
    let one = |dcdn: u64| {
        let limits = (0..20).map(|at| {
            let usage = match (dcdn, at) {
                (17, 3) => 100,
                (8, 3) => 90,
                _ => (7 * dcdn + 3 * at) % (20 + 2 * dcdn),
            };
            let levels = json!({"id": format!("l{at}"), "limit-type": "egress", "maximum-soft": 8e10, "maximum-hard": 1e11, "current": usage * 1_000_000_000});
            limit(levels, Value::Null)
        });
        site.dcdn(&format!("d{dcdn}"), &advertisement(limits), "")
    };
    (0..30).map(one).collect()
}
