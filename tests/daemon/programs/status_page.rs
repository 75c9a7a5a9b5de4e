//! The status page in a real browser.

use super::browser::Browser;
use super::*;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_is_live_explains_an_address_and_shows_a_partners_text_as_text() {
    let mut site = Site::new();
    site.listen = site.listen.replace("api = '127.0.0.1:0'", "api = '0.0.0.0:0'");
    let markup = "<img src=x onerror=document.title='run'>";
    let at = |current: u64| {
        let egress = json!({"id": markup, "limit-type": "egress", "maximum-soft": 4e10, "maximum-hard": 5e10, "current": current});
        advertisement([
            limit(egress, cidr("198.18.0.0/15")),
            delivery(cidr("198.18.0.0/15")),
            delivery(footprint(markup, "x")),
        ])
    };
    let daemon = site.serve(&site.dcdn("east", &at(12_000_000_000), ""));
    let browser = Browser::start(&site);
    browser.open(&format!("http://{}/", daemon.api));
    settles("token needed", || browser.text("#readiness"));
    browser.enter("#login input", TOKEN);
    eventually(|| browser.text("#dcdns").contains("12 Gbit/s"));
    assert_has(browser.text("#dcdns"), markup);
    assert_has(browser.text("#warnings"), markup);
    eventually(|| {
        browser.evaluate("document.querySelector('svg path.usage')?.getAttribute('d').length > 0")
            == true
    });

    site.write("east.json", at(50_000_000_000));
    eventually(|| {
        daemon.offer(50, &mut fastrand::Rng::with_seed(1)) == 0
            && browser.text("#traffic").contains("fallback: hard-limit")
    });
    browser.enter("#explain input", "198.18.0.7");
    eventually(|| {
        browser
            .text("#explanation")
            .contains("198.18.0.7 goes to the fallback at edge.example.net (hard-limit)")
    });
    assert_has(browser.text("#explanation"), "50 Gbit/s of 50 Gbit/s, admits 0%");
    browser.enter("#explain input", markup);
    eventually(|| browser.text("#explanation").contains("is not an IP address"));
    assert_eq!(
        browser.evaluate("[document.title, document.images.length]"),
        json!(["ucdn status", 0])
    );

    browser.devtools(
        "Emulation.setDeviceMetricsOverride",
        json!({"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": true}),
    );
    browser.devtools(
        "Emulation.setEmulatedMedia",
        json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
    );
    let look = browser.evaluate(
        "[document.documentElement.scrollWidth, getComputedStyle(document.body).backgroundColor]",
    );
    assert_eq!(look, json!([360, "rgb(16, 19, 24)"]));
    assert_eq!(browser.evaluate("performance.getEntriesByType('resource').every(it => it.name.startsWith(location.origin))"), true);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_shows_a_suspect_source_and_what_each_service_costs() {
    let site = Site::new();
    let partner = Partner::new();
    let url = partner.serve("/t", Reply::ok(r#"{"m": 0}"#));
    let telemetry = format!("telemetry = [{{ source = 's', url = '{url}', interval = '250ms' }}]");
    let fci = advertisement([limit(measured("m"), Value::Null)]);
    let daemon = site.serve(&site.dcdn("east", &fci, &telemetry));
    let browser = Browser::start(&site);
    browser.open(&format!("http://{}/", daemon.api));
    let mut rng = fastrand::Rng::with_seed(1);
    eventually(|| {
        daemon.offer(50, &mut rng);
        browser.text("#warnings").contains("east m: readings are suspect")
    });
    assert_has(browser.text("#dcdns"), &format!("{HOST}: "));
}
