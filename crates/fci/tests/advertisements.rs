//! Reading advertisements: what the RFCs demand, and what real dCDNs send.

use cdni_fci::{Advertisement, Area, CapabilityValue, CapacityLimit, Finding, Parsed, Severity};
use serde_json::{Value, json};

fn parse(capabilities: Value) -> Parsed<Advertisement> {
    Advertisement::parse(json!({ "capabilities": capabilities }).to_string().as_bytes()).unwrap()
}

fn capability(kind: &str, value: Value) -> Value {
    json!({"capability-type": kind, "capability-value": value})
}

fn limits(limits: Value) -> Value {
    capability("FCI.CapacityLimits", json!({ "limits": limits }))
}

fn first_limit(parsed: &Parsed<Advertisement>) -> &CapacityLimit {
    parsed.value.limits().next().unwrap().1
}

#[track_caller]
fn only_finding(parsed: &Parsed<Advertisement>) -> &Finding {
    assert_eq!(parsed.findings.len(), 1, "{:#?}", parsed.findings);
    let finding = &parsed.findings[0];
    assert!(!finding.cure.is_empty() && !finding.reference.is_empty(), "{finding:?}");
    finding
}

fn everything() -> Value {
    let mut all = json!([
        capability("FCI.DeliveryProtocol", json!({"delivery-protocols": ["https/1.1"]})),
        capability("FCI.AcquisitionProtocol", json!({"acquisition-protocols": ["http/1.1"]})),
        capability("FCI.RedirectionMode", json!({"redirection-modes": ["DNS-I", "HTTP-R"]})),
        capability("FCI.Logging", json!({"record-type": "cdni_http_request_v1", "fields": []})),
        capability("FCI.Metadata", json!({"metadata": ["MI.SourceMetadata"]})),
        capability("FCI.RedirectTarget", json!({
            "redirecting-hosts": ["a.example.com"],
            "dns-target": {},
            "http-target": {
                "host": "[2001:db8::1]:8443", "scheme": "https", "path-prefix": "/c/",
                "include-redirecting-host": true,
            },
        })),
        capability("FCI.Telemetry", json!({"sources": [{
            "id": "s", "type": "generic", "configuration": {"url": "https://t.example/"},
            "metrics": [{"name": "m", "time-granularity": 300, "data-percentile": 50, "latency": 1500}],
        }]})),
        limits(Value::from_iter(cdni_fci::LIMIT_TYPES.iter().map(|kind| json!({
            "id": kind, "limit-type": kind, "maximum-hard": u64::MAX, "maximum-soft": 5, "current": 1,
            "telemetry-source": {"id": "s", "metric": "m"},
        })))),
    ]);
    for capability in all.as_array_mut().unwrap() {
        capability["footprints"] = json!([
            {"footprint-type": "asn", "footprint-value": ["as64496"]},
            {"footprint-type": "footprintunion", "footprint-value": [
                {"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24"]},
                {"footprint-type": "ipv6cidr", "footprint-value": ["2001:db8::/32"]},
                {"footprint-type": "subdivisioncode", "footprint-value": ["ca-on"]},
                {"footprint-type": "expr", "footprint-value": ["ep.country == 'us'"]},
            ]},
        ]);
    }
    all
}

#[test]
fn every_property_is_read_and_written_back_unchanged() {
    let parsed = parse(everything());
    assert_eq!(parsed.findings[..], []);
    assert_eq!(serde_json::to_value(&parsed.value).unwrap()["capabilities"], everything());
}

#[test]
fn what_cannot_be_read_is_still_in_doubt_when_written_back() {
    let mut broken = limits(json!([{"limit-type": "egress", "maximum-hard": -1}]));
    broken["footprints"] = json!([{"footprint-type": "ipv4cidr", "footprint-value": ["junk"]}]);
    let written = serde_json::to_vec(&parse(json!([broken])).value).unwrap();
    let again = Advertisement::parse(&written).unwrap();
    assert_eq!(first_limit(&again).hard, None);
    assert!(again.value.capabilities[0].footprints[0].incomplete);
}

#[test]
fn each_requirement_of_rfc_9808_has_its_finding() {
    let limit = |extra: Value| {
        let mut limit = json!({"limit-type": "egress", "maximum-hard": 10, "current": 1});
        limit.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        limit
    };
    let sources = |sources: Value| capability("FCI.Telemetry", json!({ "sources": sources }));
    let source = |metrics: Value| json!({"id": "s", "type": "generic", "metrics": metrics});
    let (error, warning) = (Severity::Error, Severity::Warning);
    let reference = |id, metric| limit(json!({"telemetry-source": {"id": id, "metric": metric}}));
    let cases = [
        (json!([capability("FCI.CapacityLimits", json!({}))]), error, "capability-value", "§2.2"),
        (
            json!([limits(json!([limit(json!({"limit-type": null}))]))]),
            error,
            "limits[0]",
            "§2.2.1",
        ),
        (
            json!([limits(json!([limit(json!({"maximum-hard": null}))]))]),
            error,
            "limits[0]",
            "§2.2.1",
        ),
        (
            json!([limits(json!([limit(json!({"maximum-hard": -5}))]))]),
            error,
            "maximum-hard",
            "§2.2.1",
        ),
        (
            json!([limits(json!([limit(json!({"maximum-soft": 10}))]))]),
            warning,
            "maximum-soft",
            "§2.2.1",
        ),
        (
            json!([limits(json!([limit(json!({"maximum_soft": 5}))]))]),
            warning,
            "[\"maximum_soft\"]",
            "§2.2.1",
        ),
        (
            json!([limits(json!([limit(json!({"limit-type": "ingress"}))]))]),
            warning,
            "limits[0]",
            "§2.2.1.1",
        ),
        (
            json!([limits(json!([limit(json!({"id": "a"})), limit(json!({"id": "a"}))]))]),
            error,
            "limits[1]",
            "§2.2.1",
        ),
        (
            json!([limits(json!([limit(json!({"telemetry-source": {"id": "s"}}))]))]),
            error,
            "telemetry-source",
            "§2.2.1.2",
        ),
        (json!([limits(json!([reference("s", "m")]))]), error, "telemetry-source", "§2.2.1.2"),
        (
            json!([limits(json!([reference("s", "m")])), sources(json!([source(json!([]))]))]),
            error,
            "telemetry-source",
            "§2.2.1.2",
        ),
        (json!([capability("FCI.Telemetry", json!({}))]), error, "capability-value", "§2.1"),
        (
            json!([sources(json!([{"type": "generic", "metrics": []}]))]),
            error,
            "sources[0]",
            "§2.1.1",
        ),
        (json!([sources(json!([{"id": "s", "metrics": []}]))]), error, "sources[0]", "§2.1.1"),
        (json!([sources(json!([{"id": "s", "type": "generic"}]))]), error, "sources[0]", "§2.1.1"),
        (
            json!([sources(json!([source(json!([])), source(json!([]))]))]),
            error,
            "sources[1]",
            "§2.1.1",
        ),
        (json!([sources(json!([source(json!([{}]))]))]), error, "metrics[0]", "§2.1.1.2"),
        (
            json!([sources(json!([source(json!([{"name": "m"}, {"name": "m"}]))]))]),
            error,
            "metrics[1]",
            "§2.1.1.2",
        ),
        (
            json!([sources(json!([source(json!([{"name": "m", "data-percentile": 101}]))]))]),
            error,
            "metrics[0]",
            "§2.1.1.2",
        ),
    ];
    for (capabilities, severity, path_end, section) in cases {
        let parsed = parse(capabilities);
        let finding = only_finding(&parsed);
        assert!(finding.path.ends_with(path_end), "{finding}");
        assert_eq!(
            (finding.severity, finding.reference),
            (severity, &*format!("RFC 9808 {section}"))
        );
    }
}

#[test]
fn unknown_types_and_members_are_passed_over() {
    let mut known = capability("FCI.Metadata", json!({"metadata": [], "colour": "blue"}));
    known["comment"] = json!("hello");
    let parsed = parse(json!([known, capability("FCI.CapacityLimits.v2", json!(7))]));
    assert_eq!(parsed.value.capabilities.len(), 1);
    assert_eq!(only_finding(&parsed).severity, Severity::Note);
}

#[test]
fn a_misspelt_footprints_member_does_not_grant_the_world() {
    for name in ["footprint", "foot-prints", "Footprints"] {
        let mut grant = capability("FCI.Metadata", json!({"metadata": []}));
        grant[name] = json!([{"footprint-type": "countrycode", "footprint-value": ["us"]}]);
        assert_eq!(parse(json!([grant])).value.capabilities[0].footprints.len(), 1, "{name}");
    }
}

#[test]
fn the_forms_of_traffic_control_are_read() {
    let limit = |scope: Value, soft| json!({"id": "", "scope": scope, "limit-type": "requests", "maximum-hard": 20, "maximum-soft": soft});
    let list = json!([
        limit(json!({"type": "published-host", "value": ["Video.Example.com"]}), 0),
        limit(json!({"type": "testScope", "value": ["video.example.com"]}), 25),
        limit(json!({"type": "published-host", "value": null}), 15),
    ]);
    let mut wrapped = capability("FCI.CapacityLimits", json!([{ "limits": list }]));
    wrapped["footprints"] =
        json!([{"footprint-type": "ipv4cidr", "footprint-value": ["127.0.0.1"]}]);
    let parsed = parse(json!([wrapped]));
    let read: Vec<_> = parsed.value.limits().map(|(_, it)| (it.soft, it.hosts.clone())).collect();
    assert_eq!(
        read,
        [(None, Some(vec!["video.example.com".into()])), (None, None), (Some(15), None)]
    );
    assert_eq!(
        parsed.value.capabilities[0].footprints[0].area,
        Area::Ipv4(vec!["127.0.0.1/32".parse().unwrap()])
    );
    assert_eq!(parsed.findings.count(Severity::Error), 0);

    let unwrapped = parse(json!([limits(json!([limit(Value::Null, 0)]))]));
    assert_eq!(first_limit(&unwrapped).soft, Some(0));
}

#[test]
fn the_forms_of_the_svta_are_read() {
    let bare = json!([
        capability("FCI.RedirectionMode", json!("HTTP-I")),
        capability("FCI.DeliveryProtocol", json!(["http1.1", "HTTP/2"])),
        capability("FCI.RedirecTarget", json!({"http-target": {"host": "cdn.example"}})),
        limits(json!([{"Id": "a", "limit-type": "requests", "maximum-hard": 1}])),
    ]);
    let parsed = Advertisement::parse(bare.to_string().as_bytes()).unwrap();
    let values: Vec<_> = parsed.value.capabilities.iter().map(|it| &it.value).collect();
    assert_eq!(values[0], &CapabilityValue::RedirectionModes(vec!["HTTP-I".into()]));
    assert_eq!(
        values[1],
        &CapabilityValue::DeliveryProtocols(vec!["http/1.1".into(), "http/2".into()])
    );
    assert_eq!(values[2].type_name(), "FCI.RedirectTarget");
    assert_eq!(first_limit(&parsed).id.as_deref(), Some("a"));
    assert_eq!(parsed.findings.count(Severity::Error), 0);
    assert_eq!(Advertisement::parse(b"{}").unwrap().value, Advertisement::default());
}

#[test]
fn numbers_are_read_as_people_write_them_unless_ambiguous() {
    let hard = |number: &str| {
        let text = limits(json!([{"limit-type": "requests", "maximum-hard": "N"}])).to_string();
        let parsed =
            Advertisement::parse(format!("[{}]", text.replace("\"N\"", number)).as_bytes());
        first_limit(&parsed.unwrap()).hard
    };
    for number in ["5e10", "50000000000.0", "\"50000000000\"", "\" 5E10 \""] {
        assert_eq!(hard(number), Some(50_000_000_000), "{number}");
    }
    for number in ["\"50,000\"", "\"50.000\"", "\"50G\"", "\"NaN\"", "\"\"", "1e30", "true"] {
        assert_eq!(hard(number), None, "{number}");
    }
}

#[test]
fn a_file_reads_alike_in_every_encoding() {
    let text = serde_json::to_string_pretty(&json!({"capabilities": everything()})).unwrap();
    let clean = Advertisement::parse(text.as_bytes()).unwrap().value;
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let shouted = text.replace("as64496", " AS64496").replace("ca-on", "CA-ON ").into_bytes();
    for bytes in [marked.into_bytes(), little, big, shouted] {
        assert_eq!(Advertisement::parse(&bytes).unwrap().value, clean);
    }
}

#[test]
fn what_is_no_advertisement_is_refused_with_the_cause() {
    let deep = "[".repeat(10_000);
    let cases = [
        ("", "empty"),
        ("<html>Log in</html>", "HTML"),
        ("{\"capabilities\": [{", "cut short"),
        ("{\"capabilities\": [],\n \"capabilities\": []}", "twice"),
        ("{\"error\": \"try later\"}", "not an advertisement"),
        ("{\"capabilities\": \"none\"}", "array of capabilities"),
        ("[1, 2]", "an object"),
        ("{\"meta\": {\"code\": \"E_MISSING_FIELD\", \"field\": \"x\"}}", "E_MISSING_FIELD"),
        (&deep, "recursion"),
    ];
    for (text, cause) in cases {
        let error = Advertisement::parse(text.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_target_cannot_smuggle_anything_into_a_url() {
    let hosts = [
        "a.example/x",
        "user@a.example",
        "a.example\r\nX: y",
        "a.example#",
        "a.example:99999",
        "é.example",
    ];
    let targets = hosts.map(|host| json!({ "host": host })).into_iter();
    let prefixes = ["/a?b/", "/a#/", "/a\nb/", "/a\\b/"]
        .map(|it| json!({"host": "a.example", "path-prefix": it}));
    for target in targets.chain(prefixes) {
        let parsed =
            parse(json!([capability("FCI.RedirectTarget", json!({ "http-target": target }))]));
        let CapabilityValue::RedirectTarget(read) = &parsed.value.capabilities[0].value else {
            panic!()
        };
        assert_eq!(read.http, Some(None), "{target}");
        assert!(!only_finding(&parsed).to_string().contains(['\r', '\n']));
    }
}

#[test]
fn findings_stay_few_however_many_values_are_bad() {
    let mut grant = capability("FCI.Metadata", json!({"metadata": []}));
    grant["footprints"] =
        json!([{"footprint-type": "ipv4cidr", "footprint-value": vec!["x"; 5000]}]);
    let findings = parse(json!([grant])).findings;
    assert_eq!(
        (findings.len(), findings.count(Severity::Error), findings.omitted()),
        (200, 5000, 4800)
    );
}
