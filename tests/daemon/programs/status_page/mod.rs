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

#[test]
#[ignore = "needs chromium and chromedriver"]
fn at_thirty_dcdns_the_page_leads_with_what_is_wrong_and_filters_sorts_and_opens() {
    let mut site = Site::new();
    site.service =
        "route = [{ footprints = ['198.18.0.0/16'], prefer = ['d17', { d1 = 70, d2 = 30 }] }]"
            .into();
    let daemon = site.serve(&thirty_dcdns(&site));
    let browser = Browser::start(&site);
    browser.open(&format!("http://{}/", daemon.api));
    let count = |selector: &str| {
        browser.evaluate(&format!("document.querySelectorAll('{selector}').length"))
    };
    let mut rng = fastrand::Rng::with_seed(1);
    eventually(|| {
        daemon.offer(2000, &mut rng) > 0 && browser.text("#traffic").contains("asked 70%")
    });
    assert_has(browser.text("#warnings"), "d17 l3 is closed: 100 Gbit/s of 100 Gbit/s");
    assert_has(browser.text(".dcdn"), "d17");
    assert_eq!([count(".dcdn"), count("svg")], [30, 0]);
    for (width, is_phone) in [(1280, false), (360, true)] {
        let screen =
            json!({"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": is_phone});
        browser.devtools("Emulation.setDeviceMetricsOverride", screen);
        assert!(browser.evaluate("document.documentElement.scrollWidth").as_u64() <= Some(width));
    }
    browser.evaluate("document.querySelector('.dcdn summary').click()");
    settles(20, || count("svg"));
    browser.enter("#filter", "d2");
    settles(11, || count(".dcdn"));
    browser.evaluate(
        "(order.value = 'traffic', order.dispatchEvent(new Event('input', {bubbles: true})))",
    );
    assert_eq!(browser.text(".dcdn strong"), "d2");
}
