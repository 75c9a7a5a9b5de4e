//! Quality as metrics. Cohorts are counted and never named, so that labels stay bounded.

use metrics::{counter, describe_counter, describe_gauge, gauge};
use ucdn_core::QualityMode;

use super::status::QualityStatus;

pub(crate) fn describe() {
    describe_counter!("ucdn_quality_reports_total", "Players' reports, by result");
    describe_gauge!(
        "ucdn_quality_steering",
        "1 if some service steers by quality, 0 if all only observe"
    );
    describe_gauge!("ucdn_quality_cohorts", "Cohorts for which a dCDN is poor or degraded");
    describe_gauge!("ucdn_quality_viewers", "Viewers whose reports count for a dCDN");
    describe_gauge!("ucdn_quality_throughput", "Their typical throughput, in bits per second");
    describe_gauge!("ucdn_quality_stalled_ratio", "Part of them who have stalled in a minute");
    describe_gauge!(
        "ucdn_quality_starved",
        "Viewers being moved because their own throughput has collapsed"
    );
}

pub(crate) fn record(status: &QualityStatus) {
    gauge!("ucdn_quality_steering").set(f64::from(status.mode == QualityMode::Steer));
    gauge!("ucdn_quality_starved").set(status.starved as f64);
    for (&result, &count) in &status.reports {
        counter!("ucdn_quality_reports_total", "result" => result).absolute(count);
    }
    for dcdn in &status.dcdns {
        for (state, count) in [("poor", dcdn.poor), ("degraded", dcdn.degraded)] {
            gauge!("ucdn_quality_cohorts", "dcdn" => dcdn.name.clone(), "state" => state)
                .set(count as f64);
        }
        for (metric, value) in [
            ("ucdn_quality_viewers", Some(dcdn.world.viewers)),
            ("ucdn_quality_throughput", dcdn.world.throughput),
            ("ucdn_quality_stalled_ratio", dcdn.world.stalled),
        ] {
            value.into_iter().for_each(|it| gauge!(metric, "dcdn" => dcdn.name.clone()).set(it));
        }
    }
}
