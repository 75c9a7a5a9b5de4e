//! Any path and any player's state get an answer, and none passes a token's check or a denial.
#![no_main]

use std::sync::LazyLock;

use ucdn_server::fuzzing::Redirector;

static REDIRECTOR: LazyLock<Redirector> = LazyLock::new(|| {
    let config = r#"
        dcdn = [{ name = "a", advertises = false, target = "a.example" }, { name = "b", advertises = false, target = "b.example" }]
        service = [
            { hosts = ["open.example"], fallback = "f.example" },
            { hosts = ["open.example"], paths = ["/paid/"], fallback = "f.example", route = [{ deny = true }] },
            { hosts = ["paid.example"], fallback = "f.example", verify = { kind = "akamai", key = "aa" }, manifests = { origin = "http://127.0.0.1:1" } },
        ]
    "#;
    Redirector::start(config).unwrap()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let status = |host, target: String| REDIRECTOR.answer(host, &target, [192, 0, 2, 7].into());
    for target in [
        format!("/.well-known/ucdn/steering?{text}"),
        format!("/a.mpd?ucdn-state={text}"),
        format!("/{text}"),
    ] {
        assert!(matches!(status("open.example", target.clone()), None | Some(200 | 302 | 403)));
        assert!(matches!(status("paid.example", target), None | Some(403)));
    }
    assert!(matches!(status("open.example", format!("/paid/{text}")), None | Some(403)));
});
