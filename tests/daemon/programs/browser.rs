//! Headless Chromium, driven over WebDriver. Every name resolves to loopback.

use std::os::unix::fs::MetadataExt;

use super::*;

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

    /// Types into a field, and presses Enter.
    pub(super) fn enter(&self, selector: &str, text: &str) {
        let found = self.call("/element", json!({"using": "css selector", "value": selector}));
        let element = format!(
            "/element/{}",
            found.as_object().unwrap().values().next().unwrap().as_str().unwrap()
        );
        self.call(&format!("{element}/clear"), json!({}));
        self.call(&format!("{element}/value"), json!({"text": format!("{text}\u{e007}")}));
    }

    pub(super) fn devtools(&self, command: &str, parameters: Value) {
        self.call("/goog/cdp/execute", json!({"cmd": command, "params": parameters}));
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
