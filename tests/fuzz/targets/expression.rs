//! An expression either parses or has a finding.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let list = serde_json::json!([{"footprint-type": "expr", "footprint-value": [text]}]);
    let parsed = cdni_fci::Footprint::parse_list(list.to_string().as_bytes()).unwrap();
    assert_eq!(parsed.value[0].incomplete, parsed.findings.count(cdni_fci::Severity::Error) > 0);
});
