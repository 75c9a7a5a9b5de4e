//! Where viewers are going, and what the page says of each dCDN.

use super::*;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn it_leads_with_the_fallback_and_tells_spill_from_the_plan() {
    let mut site = Site::new();
    site.service = "name = 'live'
        route = [
            { footprints = ['198.18.0.0/24'], prefer = ['metro'] },
            { footprints = ['198.18.1.0/24'], prefer = ['metro', 'east'] },
            { footprints = ['198.18.2.0/24'], prefer = ['west'] },
            { footprints = ['198.18.3.0/24'], prefer = ['fallback'] },
        ]"
    .into();
    let metro = site.dcdn("metro", &at_usage("198.18.0.0/15", 10), "");
    let daemon = site.serve(&(metro + &east_and_west()));
    let browser = open(&site, &daemon);
    browser.shows("#headline", "No new viewers");

    let planned = || offer_from(&daemon, HOST, &[("198.18.2", 1), ("198.18.3", 1)]);
    browser.shows_while("#headline", "50% go to the fallback by plan", planned);
    assert_eq!(browser.text("#concerns"), "Nothing.");

    site.write("metro.json", at_usage("198.18.0.0/15", 100));
    settles(0.0, || daemon.limit()["share"].take());
    let crowds = [("198.18.0", 120), ("198.18.1", 40), ("198.18.2", 20), ("198.18.3", 20)];
    let shows = |selector, part| {
        browser.shows_while(selector, part, || offer_from(&daemon, HOST, &crowds));
    };
    shows("#headline.bad", "60% of new viewers are going to the fallback");
    shows("#headline", "20% spill to a later choice");
    shows("#concerns .bad:first-child", "live: 60% of new viewers");
    shows("#concerns .bad:first-child", "because a dCDN is at its hard limit");
    shows("#flows [data-key='dcdn east']", "100% of these are spill from metro (limit closed)");
    shows("#flows [data-key='dcdn west']", "As planned");
    shows("[data-key='dcdn metro'] .note", "go to the fallback (75%) and east (25%)");
    shows("#dcdns [data-key='dcdn east'] [data-heading=Tier]", "2");
    shows("#traffic-legend", "fallback");
    assert!(!browser.text("main").contains("priority"));
    assert_has(browser.text(".column-headings.dcdn"), "Tightest limit");
    assert_readable(&browser);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_dcdn_that_is_out_wholly_or_in_part_is_shown_so_with_a_clock_time_and_on_the_charts() {
    let site = Site::new();
    let with_limit = |name| site.dcdn(name, &at_usage("198.18.0.0/15", 10), "");
    let daemon = site.serve(&["east", "west", "north"].map(with_limit).concat());
    let browser = Browser::start(&site);
    browser.devtools("Emulation.setTimezoneOverride", json!({"timezoneId": "Asia/Kolkata"}));
    browser.open(&format!("http://{}/", daemon.api));
    daemon.post("/v1/dcdns/east/drain?for=150m", "");
    daemon.post("/v1/dcdns/west/drain?footprints=198.18.0.0/24", "");
    daemon.post("/v1/dcdns/north/health", json!({"healthy": false, "cause": "it answers 503"}));

    let row = |name: &str, part: &str| format!("#dcdns [data-key='dcdn {name}'] {part}");
    for (name, state, admits) in [
        ("east", "drained", "nobody"),
        ("west", "partly drained", "100% of the rest"),
        ("north", "unhealthy", "nobody"),
    ] {
        browser.shows(&row(name, ".state"), state);
        browser.shows(&row(name, ".admits"), admits);
    }
    let east = overrides_of(&daemon).into_iter().find(|it| it["drain"] == "east").unwrap();
    let end = browser.evaluate(&format!("new Date({}).toTimeString().slice(0, 5)", east["until"]));
    let until = format!("{} GMT+5:30 (in 2 h ", end.as_str().unwrap());
    browser.shows(&row("east", ".note"), &until);
    browser.shows("#overrides", &until);
    browser.shows("#concerns", "west is drained in 198.18.0.0/24 until it is lifted");
    browser.shows("#concerns", "north is unhealthy: it answers 503");

    browser.click(&row("east", "summary"));
    browser.shows(&row("east", ".limit"), "usage");
    assert!(!browser.text("#dcdns .limit").contains("admits"));
    assert_eq!(browser.count("#dcdns .good"), 0);
    for range in ["600", "604800"] {
        browser.choose("#dcdn-range", range);
        await_refresh(&browser);
        settles(1, || browser.count(&row("east", ".mark.overridden")));
        settles(2, || browser.count("#traffic-chart .mark.overridden"));
        assert_eq!(browser.evaluate("range.value"), range);
        assert!(!browser.text("main").contains("not up to date"));
    }
    browser.shows("#events", "it answers 503");
    browser.choose("#event-kind", "override");
    settles(2, || browser.count("#events > li"));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn it_shows_a_suspect_source_and_what_each_service_costs() {
    let site = Site::new();
    let partner = Partner::new();
    let url = partner.serve("/t", Reply::ok(r#"{"m": 0}"#));
    let telemetry = format!("telemetry = [{{ source = 's', url = '{url}', interval = '250ms' }}]");
    let fci = advertisement([limit(measured("m"), Value::Null)]);
    let daemon = site.serve(&site.dcdn("east", &fci, &telemetry));
    let browser = open(&site, &daemon);
    let mut rng = fastrand::Rng::with_seed(1);
    browser.shows_while("#warnings", "east m: readings are suspect", || {
        daemon.offer(50, &mut rng);
    });
    assert_has(browser.text("#dcdns"), &format!("{HOST}: "));

    let formatted = browser.evaluate(
        "import('/page/format.js').then(({ quantity, percent, duration }) => [
            quantity(5.41e-7, 'requests'), quantity(999.7e6, 'egress'), percent(0.001), percent(0.999), duration(9000),
        ])",
    );
    assert_eq!(formatted, json!(["0/s", "1 Gbit/s", "<1%", ">99%", "2 h 30 min"]));
}
