//! Writes an advertisement in the standard form. What could not be read is written so that it
//! cannot be read either: a doubtful footprint stays doubtful, and a closed one closed.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::{
    Advertisement, Area, CapabilityValue, CapacityLimit, Footprint, FootprintSource, HttpTarget,
    RedirectTarget, SourceKind,
};

impl Serialize for Advertisement {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let capabilities = self.capabilities.iter().map(|capability| {
            json!({
                "capability-type": capability.value.type_name(),
                "capability-value": capability_value(&capability.value),
                "footprints": list(&capability.footprints, footprint),
            })
        });
        json!({ "capabilities": Value::from_iter(capabilities) }).serialize(serializer)
    }
}

fn capability_value(value: &CapabilityValue) -> Value {
    match value {
        CapabilityValue::DeliveryProtocols(names) => json!({ "delivery-protocols": names }),
        CapabilityValue::AcquisitionProtocols(names) => json!({ "acquisition-protocols": names }),
        CapabilityValue::RedirectionModes(names) => json!({ "redirection-modes": names }),
        CapabilityValue::Logging { record_type, fields } => {
            present(json!({ "record-type": record_type, "fields": fields }))
        }
        CapabilityValue::Metadata(names) => json!({ "metadata": names }),
        CapabilityValue::RedirectTarget(target) => redirect_target(target),
        CapabilityValue::CapacityLimits(limits) => json!({ "limits": list(limits, limit) }),
        CapabilityValue::Telemetry(sources) => json!({ "sources": sources }),
    }
}

fn redirect_target(target: &RedirectTarget) -> Value {
    let http = |http: &HttpTarget| {
        present(json!({
            "host": http.host.to_string(),
            "scheme": http.scheme,
            "path-prefix": http.path_prefix,
            "include-redirecting-host": http.include_redirecting_host,
        }))
    };
    // An empty list would mean every host.
    let hosts = target.redirecting_hosts.as_ref().map(|hosts| match hosts.is_empty() {
        true => json!([null]),
        false => json!(hosts),
    });
    present(json!({
        "redirecting-hosts": hosts,
        "dns-target": target.dns.as_ref().map(|dns| {
            present(json!({ "host": dns.as_ref().map(|endpoint| endpoint.host()) }))
        }),
        "http-target": target.http.as_ref().map(|target| target.as_ref().map_or(json!({}), http)),
    }))
}

fn limit(limit: &CapacityLimit) -> Value {
    present(json!({
        "id": limit.id,
        "limit-type": limit.limit_type,
        "maximum-hard": limit.hard,
        "maximum-soft": limit.soft,
        "current": limit.current,
        "telemetry-source": limit.telemetry,
        "scope": limit.hosts.as_ref().map(|hosts| json!({"type": "published-host", "values": hosts})),
    }))
}

fn footprint(object: &Footprint) -> Value {
    fn text(value: &impl ToString) -> Value {
        value.to_string().into()
    }
    let mut values = match &object.area {
        Area::Ipv4(blocks) | Area::Ipv6(blocks) => list(blocks, text),
        Area::Asn(numbers) => list(numbers, |number| format!("as{number}").into()),
        Area::Country(codes) => list(codes, text),
        Area::Subdivision(codes) => list(codes, text),
        Area::Union(members) => list(members, footprint),
        Area::Expression(expressions) => list(expressions, |expression| text(&expression.text)),
        Area::Named(names) | Area::AltoPid(names) => list(names, text),
        Area::Unknown(_) => Vec::new(),
    };
    values.extend(object.incomplete.then_some(Value::Null));
    present(json!({
        "footprint-type": object.area.type_name(),
        "footprint-value": values,
        "footprint-source": (!object.sources.is_empty()).then(|| list(&object.sources, source)),
    }))
}

fn source(source: &FootprintSource) -> Value {
    json!({
        "footprint-source-type": match source.kind {
            SourceKind::Geofeed => "rfc8805",
            SourceKind::Private => "private",
        },
        "footprint-source-uri": source.uri,
        "footprint-source-footprint-type": list(&source.attributes, |a| a.to_string().into()),
    })
}

fn list<T>(items: &[T], write: impl Fn(&T) -> Value) -> Vec<Value> {
    items.iter().map(write).collect()
}

/// Drops the members that are `null`.
fn present(mut object: Value) -> Value {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    object
}
