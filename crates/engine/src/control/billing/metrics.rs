//! The bills as metrics. Every router of a fleet has the same values, so they must not be summed.

use metrics::{describe_gauge, gauge};
use ucdn_billing::{BillingStatus, CostSteering, MeterState};

pub(crate) fn describe() {
    describe_gauge!("ucdn_billing_steering", "1 while weights follow a plan for cost");
    describe_gauge!(
        "ucdn_billing_saved",
        "What steering has saved so far against the configured weights"
    );
    describe_gauge!(
        "ucdn_billing_forecast_saved",
        "What steering is forecast to have saved by the end of the billing periods"
    );
    describe_gauge!("ucdn_billing_bytes", "The period's volume so far");
    describe_gauge!(
        "ucdn_billing_estimated_bytes",
        "The volume that is estimated for gaps in the readings"
    );
    describe_gauge!("ucdn_billing_forecast_bytes", "The volume at the end of the period");
    describe_gauge!("ucdn_billing_commit_bytes", "The committed volume; 0 without a commit");
    describe_gauge!(
        "ucdn_billing_unused_commit_bytes",
        "The committed volume that is forecast to go unused"
    );
    describe_gauge!(
        "ucdn_billing_commit_at_risk",
        "1 if over 1% of the commit is forecast to go unused"
    );
    describe_gauge!("ucdn_billing_cost", "The bill if the period ended now");
    describe_gauge!("ucdn_billing_forecast_cost", "The bill at the end of the period");
    describe_gauge!(
        "ucdn_billing_meter_incomplete",
        "1 if the meter has no reading now, or lacks the period's start"
    );
}

pub(crate) fn record(status: &BillingStatus) {
    gauge!("ucdn_billing_steering").set(f64::from(status.steering == CostSteering::Steering));
    gauge!("ucdn_billing_saved").set(status.saved);
    gauge!("ucdn_billing_forecast_saved").set(status.forecast_saved);
    for bill in &status.dcdns {
        let is_incomplete =
            bill.readings_overdue || matches!(bill.meter, MeterState::Partial | MeterState::Empty);
        for (metric, value) in [
            ("ucdn_billing_bytes", bill.bytes),
            ("ucdn_billing_estimated_bytes", bill.estimated_bytes),
            ("ucdn_billing_forecast_bytes", bill.forecast_bytes),
            ("ucdn_billing_commit_bytes", bill.commit_bytes.unwrap_or(0.0)),
            ("ucdn_billing_unused_commit_bytes", bill.unused_commit_bytes),
            ("ucdn_billing_commit_at_risk", f64::from(bill.commit_at_risk)),
            ("ucdn_billing_cost", bill.cost),
            ("ucdn_billing_forecast_cost", bill.forecast_cost),
            ("ucdn_billing_meter_incomplete", f64::from(is_incomplete)),
        ] {
            gauge!(metric, "dcdn" => bill.name.clone()).set(value);
        }
    }
}
