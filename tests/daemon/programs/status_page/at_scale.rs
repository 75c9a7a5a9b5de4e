//! Thirty dCDNs and two hundred services.

use super::*;

const LONG_NAME: &str = "championship-final-multi-camera-experience-for-connected-televisions";
const LONG_HOST: &str = "multi_camera.championship.finals.broadcasting.international.example.net";

fn services() -> String {
    let numbered = (1..199).map(|at| {
        format!(
            "[[service]]\nname = 's{at}'\nhosts = ['s{at}.example.net', '*.s{at}.example.org']\nfallback = 'edge.example.net'\n"
        )
    });
    let route = "route = [{ prefer = [{ d17 = 70, d3 = 30 }] }]";
    numbered.collect::<String>()
        + &format!(
            "[[service]]\nname = '{LONG_NAME}'\nhosts = ['final.example.net', '{LONG_HOST}']\nfallback = 'edge.example.net'\n{route}\n"
        )
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn it_leads_with_what_is_wrong_and_searches_sorts_and_opens() {
    let mut site = Site::new();
    site.service =
        "route = [{ footprints = ['198.18.0.0/16'], prefer = ['d17', { d1 = 70, d2 = 30 }] }]"
            .into();
    let daemon = site.serve(&(services() + &thirty_dcdns(&site)));
    let browser = open(&site, &daemon);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut offer = || {
        daemon.offer(2000, &mut rng);
        offer_from(&daemon, "final.example.net", &[("198.18.7", 200)]);
    };
    let names = || {
        browser
            .evaluate("[...document.querySelectorAll('#services .name')].map(it => it.innerText)")
    };
    browser.shows("#service-summary", "0 of 200 with traffic");
    let idle = names();
    assert_eq!(browser.count("#services .row"), 10);
    assert_has(browser.text("#warnings"), "d17 l3 is closed: 100 Gbit/s of 100 Gbit/s");
    assert_has(browser.text("#dcdns .dcdn"), "d17");
    assert_eq!([browser.count("#dcdns .dcdn"), browser.count("#dcdns svg")], [30, 0]);

    browser.click("#services summary");
    browser.shows_while("#services", "Tier 2: asked 70%", &mut offer);
    browser.shows_while("#services .row:first-child > summary", "split met", &mut offer);
    browser.shows_while("#concerns", "d17 gets 0% of its tier instead of 70%", &mut offer);
    assert_eq!(names(), idle, "traffic moves no row");
    assert!(browser.evaluate("document.documentElement.scrollHeight").as_u64() < Some(4000));

    browser.click(&format!("#concerns a[data-service={LONG_NAME}]"));
    settles(json!([LONG_NAME]), names);
    browser.shows_while("#services .row > summary", "split missed", &mut offer);
    assert_readable(&browser);
    for (query, found) in [
        ("s150", "s150"),
        ("S77.example.net", "s77"),
        ("a.b.s42.example.org", "s42"),
        ("*.s43.example.org", "s43"),
        ("https://tv.s44.example.org:8443/live/main.m3u8", "s44"),
    ] {
        browser.fill("#service-search", query);
        settles(json!([found]), names);
    }
    browser.fill("#service-search", "example");
    browser.click("#all-services input");
    settles(200, || browser.count("#services .row"));

    browser.click("#dcdns summary");
    settles(20, || browser.count("#dcdns svg"));
    browser.fill("#filter", "d2");
    settles(11, || browser.count("#dcdns .dcdn"));
    browser.choose("#order", "traffic");
    assert_eq!(browser.text("#dcdns strong"), "d2");

    browser.enter("#explain [name=client]", "198.18.0.7");
    browser.shows("#explanation", "27 other dCDNs");
    assert_eq!(browser.count("#explanation .verdict"), 3);
    for part in ["tier 1, weight 100%", "tier 2, weight 70%", "tier 2, weight 30%"] {
        assert_has(browser.text("#explanation"), part);
    }
}
