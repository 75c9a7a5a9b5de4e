//! The section on billing.

use super::*;
use crate::billing::{priced, push_history};

#[test]
#[ignore = "needs chromium and chromedriver"]
fn it_shows_the_volume_the_forecast_and_a_commit_at_risk() {
    let site = Site::new();
    let daemon = site.serve(&priced("east", 0.01, ", commit = '30 PB'"));
    let browser = open(&site, &daemon);
    browser.shows("#bills", "not metered");

    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    push_history(&daemon, "east", now - 2 * 86_400, now);
    daemon.send("PUT", "/v1/billing/east", json!({"volume": "3 PB"}));
    browser.shows("#billing-section", "300,000.00 EUR so far");
    browser.shows("#bills", "3 PB, 10% of its commit");
    browser.shows("#bills .badge", "commit at risk");
    browser.shows("#concerns", "of its commit of 30 PB is forecast to go unused");
    browser.shows("#events", "is set to 3 PB");
    assert_readable(&browser);
}
