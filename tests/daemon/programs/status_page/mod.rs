//! The status page in a real browser.

mod access;
mod at_scale;
mod billing;
mod explain;
mod foreign_text;
mod overrides;
mod quality;
mod refreshes;
mod viewers;

use super::browser::{Browser, ENTER, ESCAPE};
use super::*;

fn open(site: &Site, daemon: &Daemon) -> Browser {
    let browser = Browser::start(site);
    browser.set_width(1280);
    browser.open(&format!("http://{}/", daemon.api));
    browser
}

/// The contracted dCDNs `east` and `west`, which take everybody.
fn east_and_west() -> String {
    contracted("east", "") + &contracted("west", "")
}

/// Gives the page a token when it asks for one.
#[track_caller]
fn sign_in(browser: &Browser, token: &str) {
    browser.shows("#login", "Sign in");
    browser.enter("#token", token);
}

/// Opens the form, for one kind of override.
fn begin_override(browser: &Browser, kind: &str) {
    browser.shows("#new-override", "Set an override");
    if browser.count("#new-override[open]") == 0 {
        browser.click("#new-override summary");
    }
    browser.choose("#kind", kind);
}

/// Waits for the dry run, and sends the order.
#[track_caller]
fn confirm(browser: &Browser) {
    browser.shows("#dry-run", "Who would move");
    browser.click("#confirm");
    browser.shows("#order-result", " was ");
}

/// Sets an override through the API, with the operator's token.
#[track_caller]
fn set_override(daemon: &Daemon, name: &str, order: Value) {
    let body = order.to_string();
    let head = format!(
        "PUT /v1/overrides/{name} HTTP/1.1\r\nHost: ucdn\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {}",
        body.len()
    );
    let response = exchange(daemon.api, format!("{head}\r\nConnection: close\r\n\r\n{body}"));
    assert!(matches!(response.status, 200 | 202), "{response:?}");
}

fn overrides_of(daemon: &Daemon) -> Vec<Value> {
    let head = format!("Host: ucdn\nAuthorization: Bearer {TOKEN}");
    get(daemon.api, "/v1/overrides", &head).json().as_array().unwrap().clone()
}

/// Decides for so many clients of each /24, which is given by its first three bytes.
fn offer_from(daemon: &Daemon, host: &str, crowds: &[(&str, usize)]) {
    let questions = crowds.iter().flat_map(|&(block, clients)| {
        (0..clients).map(move |at| json!({"client": format!("{block}.{at}"), "host": host}))
    });
    assert_eq!(daemon.post("/v1/decide", Value::from_iter(questions)).status, 200);
}

/// Waits until the page has fetched the status twice more, and so has drawn a newer one.
fn await_refresh(browser: &Browser) {
    browser.evaluate("performance.clearResourceTimings()");
    browser.until("performance.getEntriesByName(`${location.origin}/v1/status`).length >= 2");
}

/// Nothing reaches past the screen, and no line breaks within a word.
#[track_caller]
fn assert_readable(browser: &Browser) {
    let broken_words = r"(() => {
        const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
        while (texts.nextNode()) {
            for (const word of texts.currentNode.data.matchAll(/[a-z0-9]{2,}/gi)) {
                const range = new Range();
                range.setStart(texts.currentNode, word.index);
                range.setEnd(texts.currentNode, word.index + word[0].length);
                if (new Set([...range.getClientRects()].map(it => it.top)).size > 1) broken.push(word[0]);
            }
        }
        return broken;
    })()";
    let too_wide = "[...document.querySelectorAll('html, section, dialog, summary')]
        .filter(it => it.scrollWidth > it.clientWidth).map(it => it.id || it.tagName)";
    for width in [320, 1280] {
        browser.set_width(width);
        assert!(browser.evaluate("document.documentElement.scrollWidth").as_u64() <= Some(width));
        assert_eq!(browser.evaluate(too_wide), json!([]), "at {width} px");
        assert_eq!(browser.evaluate(broken_words), json!([]), "at {width} px");
    }
}
