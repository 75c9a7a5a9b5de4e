//! Headless Chromium, driven over WebDriver. Every name resolves to loopback.

use std::os::unix::fs::MetadataExt;

use super::*;

pub(super) const ENTER: &str = "\u{e007}";
pub(super) const ESCAPE: &str = "\u{e00c}";
const TAB: &str = "\u{e004}";

pub(super) struct Browser {
    client: reqwest::blocking::Client,
    session: String,
    _driver: Process,
}

impl Browser {
    pub(super) fn start(site: &Site) -> Self {
        let port = free_port();
        let _driver = server("chromedriver", &[&format!("--port={port}")], port);
        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let client = reqwest::blocking::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .timeout(None)
            .build()
            .unwrap();
        let mut browser =
            Self { client, session: format!("http://127.0.0.1:{port}/session"), _driver };
        let profile = format!("--user-data-dir={}", site.path("profile").display());
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
            "--no-proxy-server",
            "--disable-background-networking",
            "--disable-component-update",
            "--mute-audio",
            "--autoplay-policy=no-user-gesture-required",
            "--host-resolver-rules=MAP *.example 127.0.0.1, MAP *.example.com 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            &profile,
        ];
        // Chromium refuses to run as root with its sandbox.
        flags.extend((site.path("").metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
        let started = browser.call(
            "",
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}}),
        );
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    pub(super) fn open(&self, url: &str) {
        self.call("/url", json!({ "url": url }));
    }

    pub(super) fn evaluate(&self, expression: &str) -> Value {
        self.call("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    pub(super) fn text(&self, selector: &str) -> String {
        self.evaluate(&format!("document.querySelector('{selector}').innerText"))
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// Waits until a visible element has this in its text.
    #[track_caller]
    pub(super) fn shows(&self, selector: &str, part: &str) {
        self.shows_while(selector, part, || ());
    }

    /// The same, doing something before each look.
    #[track_caller]
    pub(super) fn shows_while(&self, selector: &str, part: &str, mut action: impl FnMut()) {
        let texts = format!(
            "[...document.querySelectorAll({})].filter(it => it.checkVisibility()).map(it => it.innerText).join()",
            json!(selector)
        );
        settles(part, || {
            action();
            let text = self.evaluate(&texts).as_str().unwrap().to_owned();
            if text.contains(part) { part.to_owned() } else { text }
        });
    }

    /// Waits until an expression is true.
    #[track_caller]
    pub(super) fn until(&self, expression: &str) {
        settles(true, || self.evaluate(&format!("Boolean({expression})")));
    }

    pub(super) fn count(&self, selector: &str) -> u64 {
        let length = format!("document.querySelectorAll({}).length", json!(selector));
        self.evaluate(&length).as_u64().unwrap()
    }

    /// Types into a field, and presses Enter.
    pub(super) fn enter(&self, selector: &str, text: &str) {
        self.fill(selector, &format!("{text}{ENTER}"));
    }

    /// Types over what a field holds.
    pub(super) fn fill(&self, selector: &str, text: &str) {
        let element = self.element(selector);
        self.call(&format!("{element}/clear"), json!({}));
        self.call(&format!("{element}/value"), json!({ "text": text }));
    }

    /// Clicks an element once it is visible and enabled. WebDriver's own click aims at a place,
    /// from which a live page may have moved the element by then.
    #[track_caller]
    pub(super) fn click(&self, selector: &str) {
        self.use_when_ready(selector, "true", "it.focus(), it.click()");
    }

    /// Picks an option of a `select`, once it has that option.
    #[track_caller]
    pub(super) fn choose(&self, selector: &str, value: &str) {
        let value = json!(value);
        self.use_when_ready(
            selector,
            &format!("[...it.options].some(option => option.value === {value})"),
            &format!("it.value = {value}, it.dispatchEvent(new Event('input', {{bubbles: true}}))"),
        );
    }

    /// Presses keys, wherever the focus is.
    pub(super) fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        let keyboard = json!({"type": "key", "id": "keys", "actions": Value::from_iter(strokes)});
        self.call("/actions", json!({ "actions": [keyboard] }));
    }

    /// Presses Tab until the focus is on an element.
    #[track_caller]
    pub(super) fn tab_to(&self, selector: &str) {
        let is_there = format!("document.activeElement.matches({})", json!(selector));
        let arrives = (0..100).any(|_| {
            self.press(TAB);
            self.evaluate(&is_there) == true
        });
        assert!(arrives, "Tab does not reach {selector}");
    }

    /// Below 500 pixels it is a phone's.
    pub(super) fn set_width(&self, width: u64) {
        let screen =
            json!({"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": width < 500});
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
    }

    pub(super) fn devtools(&self, command: &str, parameters: Value) {
        self.call("/goog/cdp/execute", json!({"cmd": command, "params": parameters}));
    }

    /// Both expressions know the element as `it`.
    #[track_caller]
    fn use_when_ready(&self, selector: &str, condition: &str, action: &str) {
        self.until(&format!(
            "(it => it?.checkVisibility() && !it.matches(':disabled') && {condition} && ({action}, true))(document.querySelector({}))",
            json!(selector)
        ));
    }

    /// The path of an element, once it exists.
    fn element(&self, selector: &str) -> String {
        eventually(|| self.count(selector) > 0);
        let found = self.call("/element", json!({"using": "css selector", "value": selector}));
        let id = found.as_object().unwrap().values().next().unwrap();
        format!("/element/{}", id.as_str().unwrap())
    }

    fn call(&self, path: &str, body: Value) -> Value {
        let response = self
            .client
            .post(format!("{}{path}", self.session))
            .body(body.to_string())
            .send()
            .unwrap();
        let (status, text) = (response.status(), response.text().unwrap());
        assert!(status.is_success(), "{path}: {text}");
        text.parse::<Value>().unwrap()["value"].take()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = self.client.delete(&self.session).send();
    }
}
