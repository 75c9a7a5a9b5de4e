//! Geofeeds, tables and databases; no message may carry a control character.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(parsed) = ucdn_core::GeoTable::parse("geo", bytes) else { return };
    parsed.value.summary();
    assert!(parsed.findings.iter().all(|finding| !finding.message.contains(char::is_control)));
});
