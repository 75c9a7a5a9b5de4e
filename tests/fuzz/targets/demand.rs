//! A demand curve that is read has rates from 0 up, in the order of time.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let points = ucdn_sim::read_curve(text).unwrap_or_default();
    assert!(points.iter().all(|(_, rate)| rate.is_finite() && *rate >= 0.0));
    assert!(points.is_sorted_by(|a, b| a.0 <= b.0));
});
