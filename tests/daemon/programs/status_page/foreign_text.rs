//! What partners, monitors and operators write stays text.

use super::*;

fn markup(word: &str) -> String {
    format!("<img src=x alt={word} onerror=document.title='run'>")
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_is_live_and_shows_names_reasons_and_causes_as_text() {
    let mut site = Site::new();
    site.listen = site.listen.replace("api = '127.0.0.1:0'", "api = '0.0.0.0:0'");
    let [id, reason, cause] = ["id", "reason", "cause"].map(markup);
    let at = |current: u64| {
        let egress = json!({"id": id, "limit-type": "egress", "maximum-soft": 4e10, "maximum-hard": 5e10, "current": current});
        advertisement([
            limit(egress, cidr("198.18.0.0/15")),
            delivery(cidr("198.18.0.0/15")),
            delivery(footprint(&id, "x")),
        ])
    };
    let west = contracted("west", "footprints = ['192.0.2.0/24']");
    let daemon = site.serve(&(site.dcdn("east", &at(12_000_000_000), "") + &west));
    let browser = open(&site, &daemon);
    browser.shows("#readiness", "token needed");
    sign_in(&browser, TOKEN);
    browser.shows("#dcdns", "12 Gbit/s");
    assert_has(browser.text("#dcdns"), &id);
    assert_has(browser.text("#warnings"), &id);
    browser.until("document.querySelector('svg path.usage')?.getAttribute('d').length > 0");

    site.write("east.json", at(50_000_000_000));
    let mut rng = fastrand::Rng::with_seed(1);
    browser.shows_while("#flows", "A dCDN is at its hard limit", || {
        daemon.offer(50, &mut rng);
    });
    browser.enter("#explain input", "198.18.0.7");
    browser
        .shows("#explanation", "198.18.0.7 goes to the fallback at edge.example.net (hard-limit)");
    assert_has(browser.text("#explanation"), "50 Gbit/s of 50 Gbit/s, admits 0%");
    browser.enter("#explain input", &id);
    browser.shows("#explanation", "is not an IP address");

    daemon.post("/v1/dcdns/west/health", json!({"healthy": false, "cause": cause}));
    begin_override(&browser, "deny");
    browser.fill("[name=footprints]", "203.0.113.0/24");
    browser.enter("[name=reason]", &reason);
    browser.shows("#dry-run", &reason);
    confirm(&browser);
    browser.click("#traffic-chart summary");
    for (selector, text) in [
        ("#overrides", &reason),
        ("#events", &reason),
        ("#traffic-chart", &reason),
        ("#concerns", &cause),
        ("#dcdns", &cause),
        ("#events", &cause),
    ] {
        browser.shows(selector, text);
    }
    assert_eq!(
        browser.evaluate("[document.title, document.images.length]"),
        json!(["ucdn status", 0])
    );

    assert_readable(&browser);
    browser.devtools(
        "Emulation.setEmulatedMedia",
        json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
    );
    assert_eq!(
        browser.evaluate("getComputedStyle(document.body).backgroundColor"),
        "rgb(16, 19, 24)"
    );
    assert_eq!(browser.evaluate("performance.getEntriesByType('resource').every(it => it.name.startsWith(location.origin))"), true);
}
