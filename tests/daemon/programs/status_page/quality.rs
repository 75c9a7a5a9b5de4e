//! The section on quality.

use super::*;
use crate::quality::configuration;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn it_says_which_dcdn_is_degraded_for_whom_and_what_would_be_done() {
    let mut site = Site::new();
    let config = configuration(&mut site, "observe");
    let daemon = site.serve(&config);
    let browser = open(&site, &daemon);
    browser.shows("#quality-section", "No dCDN is clearly worse");

    daemon
        .post("/v1/quality", json!({"dcdn": "east", "score": 0.3, "country": "de", "asn": 64500}));
    browser.shows("#quality", "east for as64500 in de");
    browser.shows("#quality", "Its score of 0.3 is 30% of a perfect one");
    browser.shows(
        "#quality",
        "With steering it would be ranked behind the next tier for 95% of newcomers",
    );
    browser.shows("#concerns", "east is degraded for as64500 in de, and nobody is steered away");
    browser.shows("#dcdns .badge", "degraded");
    browser.shows("#events", "east is degraded for as64500 in de");
    assert_readable(&browser);
}
