//! Signing in, TLS, and pages of other origins.

use super::*;

const TOKENS: &str = "api-tokens = [
    { name = 'monitor', token = 'monitor-secret', may = ['report'] },
    { name = 'wallboard', token = 'wallboard-secret', may = ['read'] },
    { name = 'on-call', token = 'on-call-secret', may = ['read', 'override'] },
]\n";

#[test]
#[ignore = "needs chromium and chromedriver"]
fn over_tls_it_asks_until_a_token_has_the_right_and_again_when_that_is_withdrawn() {
    let mut site = Site::new();
    let (certificate, key) = Authority::new().issue();
    let (certificate, key) = (site.write("c.pem", certificate), site.write("k.pem", key));
    site.listen = site.listen.replace("api = '127.0.0.1:0'", "api = '0.0.0.0:0'")
        + &format!("api-tls = {{ certificate = '{certificate}', key = '{key}' }}\n{TOKENS}");
    let daemon = site.start(&east_and_west());
    let browser = Browser::start(&site);
    browser.devtools("Security.setIgnoreCertificateErrors", json!({"ignore": true}));
    browser.open(&format!("https://{}/", daemon.api));

    sign_in(&browser, "“wallboard-secret”");
    browser.shows("#login-error", "curly quote");
    sign_in(&browser, "wrong");
    browser.shows("#login-error", "The token was not accepted");
    assert_eq!(browser.text("#readiness"), "token needed");
    sign_in(&browser, "monitor-secret");
    browser.shows("#login", "the right “read”. The token monitor lacks it.");
    sign_in(&browser, "wallboard-secret");
    browser.shows("#dcdns", "east");
    assert_has(browser.text("#identity"), "Signed in as wallboard");

    begin_override(&browser, "drain");
    browser.choose("#override-dcdn", "east");
    browser.click("#try");
    browser.shows("#login", "the right “override”. The token wallboard lacks it.");
    sign_in(&browser, "on-call-secret");
    confirm(&browser);
    browser.shows("#overrides", "By on-call");
    browser.shows("#events", "by on-call");

    site.listen = site.listen.replace("on-call-secret", "rotated-secret");
    site.configure(&east_and_west());
    daemon.process.signal("HUP");
    browser.shows("#identity", "Signed out");
    browser.shows("#notice", "These figures are");
    sign_in(&browser, "rotated-secret");
    browser.until("notice.hidden");

    browser.click("#sign-out");
    browser.shows("#login", "Reading the status needs a token");
    assert_eq!(browser.evaluate("[sessionStorage.length, dcdns.innerText]"), json!([0, ""]));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_page_of_another_origin_cannot_give_an_order_while_somebody_is_signed_in() {
    let (site, stranger) = (Site::new(), Partner::new());
    let daemon = site.serve(&east_and_west());
    set_override(&daemon, "repairs", json!({"drain": "west"}));
    let browser = open(&site, &daemon);
    browser.click("#sign-in");
    sign_in(&browser, TOKEN);
    browser.shows("#identity", "Signed in");

    let api = format!("http://{}", daemon.api);
    let html = format!("<form method=post action='{api}/v1/dcdns/east/drain'></form>");
    browser.open(&stranger.serve("/", Reply::ok(html).with("Content-Type: text/html")));
    let attempts = format!(
        "Promise.allSettled([
            fetch('{api}/v1/overrides/theirs', {{ method: 'PUT', body: '{{\"deny\": true}}', credentials: 'include' }}),
            fetch('{api}/v1/overrides/repairs', {{ method: 'DELETE', credentials: 'include' }}),
            fetch('{api}/v1/overrides'),
            fetch('{api}/v1/events'),
            fetch('{api}/v1/dcdns/east/drain', {{ method: 'POST', mode: 'no-cors', credentials: 'include' }}),
        ]).then(all => all.slice(0, 4).map(it => it.status))"
    );
    assert_eq!(browser.evaluate(&attempts), json!(vec!["rejected"; 4]));
    browser.evaluate("document.forms[0].submit()");
    browser.shows("body", "pages of other origins may not use this API");
    assert_eq!(Vec::from_iter(overrides_of(&daemon).iter().map(|it| &it["name"])), ["repairs"]);
    // So no page can put its own buttons over ours.
    assert_has(daemon.get("/").header("content-security-policy"), "frame-ancestors 'none'");
}
