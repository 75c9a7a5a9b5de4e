//! HTTP/2, as curl and nghttp2 speak it.

use super::*;
use crate::https::certificate;
use crate::replace::{exit_code, successor};

fn start(site: &mut Site) -> Daemon {
    let (authority, origin) = (Authority::new(), site.path("ca.pem"));
    std::fs::write(origin, authority.pem()).unwrap();
    site.listen += &format!(
        "https = '127.0.0.1:0'\ncertificates = [{}]",
        certificate(site, &authority, "a", HOST, 4096)
    );
    site.serve(&contracted("east", ""))
}

/// The protocol, the status and the location.
fn curl(site: &Site, daemon: &Daemon, more: &[&str]) -> String {
    let (port, ca) = (daemon.https.port(), site.path("ca.pem").display().to_string());
    let (address, url) = (format!("{HOST}:{port}:127.0.0.1"), format!("https://{HOST}:{port}/a"));
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--noproxy", "*", "--cacert", &ca, "--resolve", &address, &url]);
    let output = curl
        .args(["--write-out", "%{http_version} %{http_code} %{redirect_url}"])
        .args(more)
        .output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

#[test]
#[ignore = "needs curl and nghttp"]
fn streams_and_headers_are_bounded() {
    let mut site = Site::new();
    let daemon = start(&mut site);
    assert_eq!(curl(&site, &daemon, &[]), "2 302 https://cdn.east.example/a");
    assert_eq!(curl(&site, &daemon, &["--http1.1"]), "1.1 302 https://cdn.east.example/a");
    assert_eq!(
        curl(&site, &daemon, &["--header", &format!("a: {}", "a".repeat(40_000))]),
        "2 431 "
    );
    let frames = output_of(
        "nghttp",
        &["--verbose", "--null-out", "--no-verify-peer", &format!("https://{}/", daemon.https)],
    );
    assert_has(
        frames.split("recv SETTINGS").nth(1).unwrap(),
        "SETTINGS_MAX_CONCURRENT_STREAMS(0x03):100",
    );
}

#[test]
#[ignore = "needs curl"]
fn replacements_lose_no_request_of_a_client_that_keeps_its_connections() {
    let mut site = Site::new();
    let mut daemon = start(&mut site);
    let (port, ca) = (daemon.https.port(), site.path("ca.pem").display().to_string());
    let answered = |daemon: &Daemon| {
        daemon.metric("ucdn_requests_total{front=\"https\",outcome=\"answered\"}")
    };
    let mut curl = Command::new("curl");
    curl.args([
        "--silent",
        "--noproxy",
        "*",
        "--cacert",
        &ca,
        "--resolve",
        &format!("{HOST}:{port}:127.0.0.1"),
    ]);
    curl.args([
        "--parallel",
        "--parallel-max",
        "20",
        "--write-out",
        "%{stderr}%{http_version} %{http_code} %{errormsg}\n",
    ]);
    let client = Process::start(curl.arg(format!("https://{HOST}:{port}/[1-100000000]")));
    for _ in 0..5 {
        eventually(|| answered(&daemon) > Some(200.0));
        let new = Daemon::of(successor(&site));
        assert_eq!(exit_code(&mut daemon.process), Some(0));
        daemon = new;
    }
    eventually(|| answered(&daemon) > Some(200.0));
    let output = client.output();
    let lines = output
        .split_inclusive('\n')
        .filter(|it| it.ends_with('\n') && it.starts_with(char::is_numeric));
    assert_eq!(Vec::from_iter(lines.filter(|it| *it != "2 302 \n").take(5)), [""; 0]);
    assert!(output.lines().count() > 1000);
}

#[test]
#[ignore = "needs curl"]
fn a_replaced_daemon_still_answers_a_request_that_waits_for_the_origin() {
    let (mut site, origin) = (Site::new(), Partner::new());
    origin.handle("/a.m3u8", |_| {
        pause(5.0);
        Reply::ok(crate::manifests::PLAYLIST)
    });
    site.service = format!("manifests = {{ origin = '{}', timeout = '10s' }}", origin.url(""));
    let daemon = start(&mut site);
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| curl(&site, &daemon, &["--request-target", "/a.m3u8"]));
        eventually(|| origin.hits("/a.m3u8") == 1);
        let _new = Daemon::of(successor(&site));
        assert_has(waiting.join().unwrap(), "high.m3u8\n2 200");
    });
}
