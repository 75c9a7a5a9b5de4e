//! Pages of other origins are kept from the API, and nobody else is.

use crate::support::*;

#[test]
fn a_foreign_page_or_host_is_refused_and_every_other_client_is_served() {
    let _clock = SimulatedClock::start();
    let mut site = Site::new();
    site.listen += "api-hosts = ['ops.example.net']";
    let daemon = site.serve(&site.dcdn("east", &covering("192.0.2.0/24"), ""));
    let (own, decide) =
        (format!("Host: {}", daemon.api), &format!("/v1/decide?client={CLIENT}&host={HOST}")[..]);
    let ask = |path: &str, headers: &str| get(daemon.api, path, headers).status;
    let refused = [
        (decide, format!("{own}\nOrigin: https://stranger.example")),
        (decide, format!("{own}\nOrigin: null")),
        (decide, format!("{own}\nOrigin: http://127.0.0.1:1")),
        (decide, format!("{own}\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: image")),
        (decide, format!("{own}\nSec-Fetch-Site: same-site\nSec-Fetch-Dest: document")),
        (decide, "Host: stranger.example:8470\nAccept-Language: en".into()),
        ("/v1/status", "Host: stranger.example".into()),
        ("/v1/status", "Host: localhost.stranger.example.".into()),
        (
            "/v1/usage",
            "Host: stranger.example\nX-Forwarded-For: 192.0.2.1\nAccept-Language: en".into(),
        ),
        ("/v1/status", "Host: stranger.example\nAuthorization: Bearer guess".into()),
    ];
    refused.iter().for_each(|(path, headers)| assert_eq!(ask(path, headers), 403, "{headers}"));
    let batch = json!([{"client": CLIENT, "host": HOST}]).to_string();
    let head = format!(
        "POST /v1/decide HTTP/1.1\r\n{own}\r\nOrigin: https://stranger.example\r\nConnection: close"
    );
    assert_eq!(
        exchange(daemon.api, format!("{head}\r\nContent-Length: {}\r\n\r\n{batch}", batch.len()))
            .status,
        403
    );
    pause(0.3);
    assert_eq!(daemon.status()["dcdns"][0]["delegated"], 0);

    let viewer = "Origin: https://player.example\nSec-Fetch-Site: cross-site";
    let served = [
        (
            "/v1/status",
            format!("{own}\nOrigin: http://{}\nSec-Fetch-Site: same-origin", daemon.api),
        ),
        ("/", format!("{own}\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: document")),
        ("/v1/status", "Host: localhost:9000\nAccept-Language: en".into()),
        ("/v1/status", "Host: [::1]:8470".into()),
        ("/v1/status", "Host: ucdn.default.svc.cluster.local".into()),
        ("/v1/status", "Host: OPS.example.net:8470\nAccept-Language: en".into()),
        ("/v1/status", format!("Host: router.example.net\nAuthorization: Bearer {TOKEN}")),
        ("/v1/usage", "Host: router.example.net\nX-Forwarded-For: 192.0.2.1".into()),
        ("/metrics", "Host: router.example.net".into()),
        (decide, "Host: router.example.net".into()),
        (decide, format!("Host: {HOST}\n{viewer}")),
        (decide, format!("{own}\n{viewer}\nX-Real-IP: 192.0.2.1")),
    ];
    served.iter().for_each(|(path, headers)| assert_eq!(ask(path, headers), 200, "{headers}"));
    assert_eq!(
        ask("/v1/nginx", &format!("Host: {HOST}\n{viewer}\nX-Forwarded-For: {CLIENT}")),
        204
    );
}
