//! Any CMCD, as events or on a request, gets an answer after which a player does not send it again.
#![no_main]

use std::sync::LazyLock;

use ucdn_server::fuzzing::Redirector;

static REDIRECTOR: LazyLock<Redirector> = LazyLock::new(|| {
    let config = r#"
        dcdn = [{ name = "a", advertises = false, target = "a.example" }, { name = "b", advertises = false, target = "{label}.b.example:8" }]
        service = [{ hosts = ["video.example"], fallback = "f.example", quality = "steer" }]
    "#;
    Redirector::start(config).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let client = [192, 0, bytes.len() as u8, 7].into();
    for body in [bytes, &[br#"sid="s","#, bytes].concat()] {
        assert!(matches!(
            REDIRECTOR.take_events("video.example", body, client),
            Some(204 | 400 | 413)
        ));
    }
    let query = String::from_iter(bytes.iter().map(|byte| format!("%{byte:02x}")));
    for (path, status) in [("/1.m4s", 302), ("/.well-known/ucdn/steering", 200)] {
        let answer = REDIRECTOR.answer("video.example", &format!("{path}?CMCD={query}"), client);
        assert!(answer.is_none_or(|it| it == status));
    }
});
