//! What a refresh leaves alone, and what the page says when none comes.

use super::*;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn focus_selection_open_rows_forms_and_clicks_outlast_refreshes() {
    let site = Site::new();
    let dcdn = |name| site.dcdn(name, &at_usage("198.18.0.0/15", 10), "");
    let daemon = site.serve(&["east", "west", "north"].map(dcdn).concat());
    let browser = open(&site, &daemon);
    let row = |name: &str| format!("#dcdns [data-key=\"dcdn {name}\"]");
    let set_usage = |name: &str, usage: u32| {
        site.write(&format!("{name}.json"), at_usage("198.18.0.0/15", usage));
    };
    begin_override(&browser, "drain");
    browser.choose("#override-dcdn", "west");
    browser.fill("[name=reason]", "half a sent");

    // The selection is in text whose figure changes, in a row that moves to the top.
    browser.evaluate(&format!(
        "(text => getSelection().setBaseAndExtent(text, 12, text, 21))(document.querySelector('{} [data-heading=Usage]').firstChild)",
        row("north")
    ));
    set_usage("north", 100);
    browser.shows("#dcdns > :first-child", "100 bit/s of 100 bit/s");
    assert_eq!(browser.evaluate("getSelection().toString()"), "100 bit/s");

    browser.tab_to(&format!("{} > summary", row("west")));
    browser.press(ENTER);
    browser.evaluate("void (window.focused = document.activeElement)");
    set_usage("west", 100);
    browser.shows(&format!("{} .figures", row("west")), "usage\n100 bit/s");
    assert_eq!(browser.evaluate("document.activeElement === focused"), true);

    // While the button is down, a new concern would push the row from under it.
    let name = format!("document.querySelector('{} .name')", row("east"));
    let mouse = |kind: &str, [x, y]: [f64; 2]| {
        let event = json!({"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1});
        browser.devtools("Input.dispatchMouseEvent", event);
    };
    let mut place = [0.0; 2];
    eventually(|| {
        // A press that a refresh has made miss is released where it clicks nothing.
        mouse("mouseReleased", [0.0; 2]);
        let corner =
            browser.evaluate(&format!("({name}.scrollIntoView(), {name}.getBoundingClientRect())"));
        place = ["x", "y"].map(|axis| corner[axis].as_f64().unwrap() + 8.0);
        mouse("mousePressed", place);
        browser.evaluate(&format!("{name}.matches(':active')")) == true
    });
    daemon.post("/v1/dcdns/north/drain", "");
    await_refresh(&browser);
    mouse("mouseReleased", place);
    browser.shows(&format!("{}[open]", row("east")), "east");
    browser.shows("#concerns", "north is drained");

    browser.fill("#filter", "north");
    browser.fill("#filter", "st");
    settles(2, || browser.count("#dcdns > [open]"));
    let form =
        "['kind', 'dcdn', 'reason'].map(name => document.forms['override-form'][name].value)";
    assert_eq!(browser.evaluate(form), json!(["drain", "west", "half a sent"]));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn while_the_daemon_hangs_or_is_gone_a_notice_with_the_age_of_the_figures_stays_in_view() {
    let site = Site::new();
    let daemon = site.serve(&east_and_west());
    let browser = open(&site, &daemon);
    browser.set_width(320);
    browser.shows("#dcdns", "east");
    browser.evaluate("scrollTo(0, document.body.scrollHeight)");

    daemon.process.signal("STOP");
    browser.shows("#notice", "The daemon cannot be reached. These figures are ");
    daemon.process.signal("CONT");
    browser.until("notice.hidden");

    drop(daemon);
    browser.shows("#notice", " s old, from ");
    let first = browser.text("#notice");
    eventually(|| browser.text("#notice") != first);
    let place = browser.evaluate("[scrollY > 500, notice.getBoundingClientRect().top]");
    assert_eq!(place, json!([true, 0]));
    assert_eq!(browser.text("#readiness"), "unreachable");
}
