//! Whatever a source returns, a value is never negative or NaN.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for kind in ["json", "prometheus", "promql"] {
        if let Ok(value) = ucdn::internal::read_telemetry(bytes, kind, "m") {
            assert!(value >= 0.0 && value.is_finite());
        }
    }
});
