//! Setting and lifting overrides.

use super::*;
use crate::programs::fleet::redis;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn by_keyboard_alone_an_override_is_set_after_its_dry_run_and_lifted() {
    let mut site = Site::new();
    site.service = "route = [{ prefer = ['east', 'west'] }]".into();
    let daemon = site.serve(&east_and_west());
    let browser = open(&site, &daemon);
    browser.set_width(320);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut offer = || _ = daemon.offer(500, &mut rng);
    browser.shows_while("#headline", "All new viewers are going to dCDNs, as planned", &mut offer);

    for (selector, keys) in [
        ("#new-override summary", ENTER),
        ("#kind", "Dr"),
        ("#override-dcdn", "e"),
        ("[name=for]", "2h"),
        ("[name=name]", "repairs"),
        ("[name=reason]", "a fibre is cut"),
    ] {
        browser.tab_to(selector);
        browser.press(keys);
    }
    browser.press(ENTER);
    browser.shows_while("#login", "needs a token with the right “override”", &mut offer);
    browser.press(&format!("{TOKEN}{ENTER}"));
    browser.shows("#dry-run", "100% from east to west");
    assert_has(browser.text("#dry-run"), "all services, everywhere");
    // Neither a second Enter nor Escape sends it.
    browser.press(&format!("{ENTER}{ESCAPE}"));
    browser.until("!review.open && document.activeElement.name === 'reason'");
    await_refresh(&browser);
    assert_eq!(daemon.route(CLIENT), "east");

    browser.press(ENTER);
    browser.shows("#dry-run", "Who would move");
    browser.tab_to("#confirm");
    browser.press(ENTER);
    browser.shows("#order-result", "Override repairs was set");
    settles("west", || daemon.route(CLIENT));
    browser.shows("#overrides", "a fibre is cut");

    browser.tab_to("[data-lift=repairs]");
    browser.press(ENTER);
    browser.shows("#review", "Lift override repairs?");
    browser.shows("#dry-run", "Who would move");
    assert_eq!(overrides_of(&daemon).len(), 1);
    assert_readable(&browser);
    browser.tab_to("#lift-reason");
    browser.press(&format!("mended & tested{ENTER}"));
    browser.shows("#override-summary", "None.");
    browser.shows("#events", "mended & tested");
    settles("east", || daemon.route(CLIENT));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_form_gives_each_kind_of_order_with_only_its_own_members() {
    let mut site = Site::new();
    site.service = "name = 'live'".into();
    let big = contracted("big", "limit = [{ type = 'requests', hard = 1000 }]");
    let written = "[[override]]\nname = 'written'\ndrain = 'west'\nfootprints = ['10.0.0.0/8']\n";
    let daemon = site.serve(&(east_and_west() + &big + written));
    let browser = Browser::start(&site);
    browser.devtools("Emulation.setTimezoneOverride", json!({"timezoneId": "Europe/Berlin"}));
    browser.open(&format!("http://{}/", daemon.api));
    browser.shows("#overrides", "Lift it in the configuration file");
    browser.click("#sign-in");
    sign_in(&browser, TOKEN);
    browser.shows("#identity", "Signed in");
    let set = |name: &str| {
        browser.enter("[name=name]", name);
        confirm(&browser);
        overrides_of(&daemon).into_iter().find(|it| it["name"] == name).unwrap()
    };
    let set_time = |name: &str, time: &str| {
        browser.evaluate(&format!("document.querySelector('[name={name}]').value = '{time}'"));
    };

    begin_override(&browser, "prefer");
    browser.click("#add-split-row");
    assert_readable(&browser);
    for (row, name, tier, weight) in [(1, "west", 2, 1), (2, "big", 1, 80), (3, "east", 1, 20)] {
        let part = |name| format!("#split-rows > :nth-child({row}) [name={name}]");
        browser.choose(&part("member"), name);
        browser.fill(&part("tier"), &tier.to_string());
        browser.fill(&part("weight"), &weight.to_string());
    }
    browser.fill("[name=ramp]", "1h");
    browser.click("[name=move-viewers]");
    browser.fill("[name=services]", "live");
    browser.fill("[name=footprints]", "192.0.2.0/24, 198.18.0.0/15");
    let split = set("split");
    let weights = ["big", "east"].map(|name| split["prefer"][0][name].as_f64().unwrap());
    assert_eq!((weights, &split["move-viewers"]), ([80.0, 20.0], &json!(true)));
    assert_has(split["prefer"][1].to_string(), "west");
    browser.shows("#overrides [data-key=split]", "live, in 192.0.2.0/24 and 198.18.0.0/15");
    browser.shows("#overrides [data-key=split]", "ramping");

    // What was typed for another kind stays out of the order, which would be refused with it.
    begin_override(&browser, "deny");
    browser.fill("[name=footprints]", "203.0.113.0/24");
    begin_override(&browser, "limit");
    browser.choose("#override-dcdn", "big");
    browser.choose("#override-limit", "contract-requests");
    browser.shows("#present-levels", "Now hard 1k/s");
    browser.fill("[name=hard]", "5k/s");
    set("raised");
    browser.shows("#dcdns", "Override raised sets these levels");
    browser.shows("#dcdns", "of 5k/s");

    begin_override(&browser, "pin");
    browser.choose("#override-dcdn", "east");
    browser.fill("[name=session-keys]", "qa-1, qa-2");
    assert_eq!(set("pinned")["pin"], json!({"dcdn": "east", "session-keys": ["qa-1", "qa-2"]}));

    begin_override(&browser, "audience");
    browser.fill("[name=cost]", "8 Mbit/s");
    set_time("from", "2037-03-29T01:00");
    set_time("until", "2037-03-29T02:30");
    browser.click("#try");
    browser.shows("#form-error", "There is no 02:30 on 2037-03-29 in Europe/Berlin");
    set_time("until", "2037-03-29T06:00");
    let audience = set("final");
    assert_has(audience["from"].to_string(), "2037-03-29T00:00:00");
    assert_has(audience["until"].to_string(), "2037-03-29T04:00:00");
    for part in ["scheduled", "29 Mar 2037 01:00 CET", "29 Mar 2037 06:00 CEST"] {
        browser.shows("#overrides [data-key=final]", part);
    }

    begin_override(&browser, "deny");
    browser.enter("[name=footprints]", "nowhere-at-all");
    browser.shows("#review-error", "nowhere-at-all");
    assert_eq!(browser.count("#confirm:disabled"), 1);
    browser.click("#review-cancel");
    browser.fill("[name=footprints]", "203.0.113.0/24");
    assert_eq!(set("blocked")["deny"], true);
    assert_readable(&browser);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn an_order_is_not_sent_on_a_dry_run_that_no_longer_holds() {
    let site = Site::new();
    let daemon = site.serve(&east_and_west());
    set_override(&daemon, "repairs", json!({"drain": "east"}));
    let browser = open(&site, &daemon);
    browser.click("[data-lift=repairs]");
    sign_in(&browser, TOKEN);
    browser.shows("#dry-run", "Who would move");

    set_override(&daemon, "repairs", json!({"drain": "west"}));
    browser.click("#confirm");
    browser.shows("#review-error", "Somebody has changed repairs");
    browser.shows("#dry-run", "Who would move");

    browser.evaluate("((now) => Date.now = () => now() + 61000)(Date.now) && 0");
    browser.click("#confirm");
    browser.shows("#review-error", "over a minute old");
    assert_eq!(overrides_of(&daemon).len(), 1);
    confirm(&browser);
    assert_eq!(overrides_of(&daemon).len(), 0);

    set_override(&daemon, "repairs", json!({"drain": "west"}));
    begin_override(&browser, "deny");
    browser.enter("[name=name]", "repairs");
    browser.shows("#dry-run", "This replaces the override of the same name");
}

#[test]
#[ignore = "needs chromium, chromedriver and redis-server"]
fn in_a_fleet_an_order_from_any_routers_page_reaches_the_others_or_says_that_it_has_not() {
    let (site, port) = (Site::new(), free_port());
    let store = redis(port, &[]);
    let fleet = format!("[fleet]\nredis = 'redis://:redis-secret@127.0.0.1:{port}'\nrouters = 2\n");
    let [one, other] = [(); 2].map(|()| site.serve(&(east_and_west() + &fleet)));
    let browser = open(&site, &one);
    browser.shows("#about", "fleet of 2");
    let drain = |name: &str| {
        begin_override(&browser, "drain");
        browser.choose("#override-dcdn", name);
        browser.click("#try");
    };
    drain("east");
    sign_in(&browser, TOKEN);
    confirm(&browser);
    // The drain routes give an override a name that has to be encoded in a URL.
    one.post("/v1/dcdns/west/drain?footprints=198.18.0.0/24", "");

    browser.open(&format!("http://{}/", other.api));
    browser.shows("#overrides", "drain-east-");
    browser.shows("#concerns", "east is drained");
    browser.click("[data-lift*='/24']");
    sign_in(&browser, TOKEN);
    confirm(&browser);
    settles(1, || overrides_of(&one).len());

    drop(store);
    browser.shows("#concerns", "This router cannot reach Redis");
    drain("west");
    confirm(&browser);
    browser.shows("#order-result.warn", "has yet to reach the other routers");
    browser.shows("#overrides", "has yet to reach the other routers");
}
