//! The viewer's token, and those that the CDNs get.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::manifests::{LIVE_MPD, PLAYLIST, between, follow};
use crate::redirect::visit;
use crate::steering::STEERING;
use crate::support::*;
use crate::surroundings::delegations;

const VERIFY: &str = "verify = { kind = 'akamai', key = 'c0ffee01' }\n";
const IN_PATH: &str = "{ kind = 'template', key = 'path-secret', message = '{directory}{expires}', token = '{expires}/{signature}', placement = 'path', lifetime = '1m' }";
const IN_QUERY: &str = "{ kind = 'google', key = 'cXVlcnktc2VjcmV0', key-id = 'k' }";
const FROM: &str = "X-Forwarded-For: 192.0.2.7";

fn start(site: &mut Site, service: &str) -> Daemon {
    site.service = service.into();
    site.serve(
        &(contracted("east", &format!("sign = {IN_PATH}"))
            + &contracted("west", &format!("priority = 2\nsign = {IN_QUERY}"))),
    )
}

/// The path and query of a viewer's URL.
fn signed(site: &Site, path: &str, options: &[&str]) -> String {
    site.sign(&format!("http://{HOST}{path}"), options).replace(&format!("http://{HOST}"), "")
}

/// What a dCDN would find that the token in a URL covers.
#[track_caller]
fn covered(site: &Site, dcdn: &str, url: &str) -> String {
    let (code, output) = site.run(&["token", "explain", url, "--dcdn", dcdn]);
    assert_eq!(code, 0, "{url}: {output}");
    between(&output, "covers   ", "\n")[0].clone()
}

#[test]
fn every_front_swaps_a_good_token_and_refuses_a_bad_one_without_admitting_or_logging_it() {
    let mut site = Site::new();
    site.top = "decision-log = { path = 'log', sample = 1.0 }".into();
    let daemon = start(&mut site, VERIFY);
    let answers = |path: &str| {
        let headers =
            format!("Host: {HOST}\n{FROM}\nX-Forwarded-Proto: http\nX-Original-URI: {path}");
        let by_api = |route: &str| get(daemon.api, route, &headers);
        let question = json!([{"client": CLIENT, "host": HOST, "scheme": "http", "path": path}]);
        let redirects = [
            visit(&daemon, path, FROM),
            by_api(&format!("/v1/forward{path}")),
            by_api(&format!("/v1/envoy{path}")),
            by_api("/v1/nginx"),
        ];
        let (json, all) = (daemon.post("/v1/decide", question).json()[0].take(), redirects.iter());
        let all = all.map(|it| {
            (it.status == 403, format!("{}{}", it.header("location"), it.header("x-ucdn-location")))
        });
        Vec::from_iter(
            all.chain([(
                json["status"] == 403,
                json["location"].as_str().unwrap_or_default().into(),
            )]),
        )
    };
    let good = signed(&site, "/live/a.ts?x=1", &[]);
    for (_, location) in answers(&good) {
        assert!(location.ends_with("/live/a.ts?x=1"), "{location}");
        assert_eq!(covered(&site, "east", &location), "everything under \"/live/\"");
    }
    let expired = signed(&site, "/live/a.ts", &["--at", "2020-01-01T00:00:00Z"]);
    let bad = [
        ("/live/a.ts", "missing"),
        (&expired, "expired"),
        (&good.replacen("/live", "/paid", 1), "path"),
        (&good.replace("exp=1", "exp=2"), "signature"),
    ];
    for (path, cause) in bad {
        assert_eq!(answers(path), vec![(true, String::new()); 5], "{cause}");
        assert_eq!(
            daemon.metric(&format!("ucdn_tokens_refused_total{{cause=\"{cause}\"}}")),
            Some(5.0)
        );
    }
    assert_eq!(visit(&daemon, STEERING, FROM).status, 403);
    settles(5, || std::fs::read_to_string(site.path("log")).unwrap().lines().count());
    settles(Some(5.0), || delegations(&daemon, "east"));
    let shown = daemon.process.output()
        + &daemon.get("/v1/status").body
        + &std::fs::read_to_string(site.path("log")).unwrap();
    assert!(
        ["c0ffee01", "path-secret", &good[good.len() - 20..]].iter().all(|it| !shown.contains(it)),
        "{shown}"
    );
}

#[test]
fn a_token_for_one_file_goes_to_a_dcdn_that_can_sign_one_file() {
    let mut site = Site::new();
    let daemon = start(&mut site, VERIFY);
    let response = visit(&daemon, &signed(&site, "/live/a.ts", &["--file"]), FROM);
    assert_has(covered(&site, "west", response.header("location")), "this file");
    assert_eq!(daemon.metric("ucdn_tokens_too_narrow_total"), Some(1.0));
}

#[test]
fn a_token_of_an_open_service_does_not_cover_the_paths_of_a_protected_one() {
    let mut site = Site::new();
    site.service = "verify = 'none'".into();
    let paid = format!(
        "[[service]]\nhosts = ['{HOST}']\npaths = ['/vod/paid/']\nfallback = 'edge.example.net'\n{}",
        IN_PATH.replace("{ kind", "verify = { kind")
    );
    let daemon =
        site.serve(&format!("{paid}\n{}", contracted("west", &format!("sign = {IN_QUERY}"))));
    let covered =
        |path: &str| covered(&site, "west", visit(&daemon, path, FROM).header("location"));
    for path in ["/a.ts", "/vod/a.ts", "//a.ts", "/%76od/a.ts", "/vod//a.ts", "/vod/;x/a.ts"] {
        assert_has(covered(path), "this file");
    }
    assert_eq!(covered("/vod/free/a.ts"), "everything under \"/vod/free/\"");
    assert_eq!(covered(&signed(&site, "/vod/paid/a.ts", &[])), "everything under \"/vod/paid/\"");
    for path in ["/vod/paid/a.ts", "/vod/free/../paid/a.ts", "/vod//paid/a.ts", "/vod/p%61id/a.ts"]
    {
        assert_eq!(visit(&daemon, path, FROM).status, 403, "{path}");
    }
}

#[test]
fn each_pathway_has_its_own_token_and_none_has_the_viewers() {
    let (mut site, origin) = (Site::new(), Partner::new());
    origin.serve("/live/a.m3u8", Reply::ok(PLAYLIST));
    origin.serve("/live/up.m3u8", Reply::ok(PLAYLIST.replace("high", "../paid/high")));
    origin.serve("/live/a.mpd", Reply::ok(LIVE_MPD));
    let daemon =
        start(&mut site, &format!("{VERIFY}manifests = {{ origin = '{}' }}", origin.url("")));
    assert_eq!(
        (visit(&daemon, "/live/a.m3u8", FROM).status, origin.hits("/live/a.m3u8")),
        (403, 0)
    );
    let get = |path| visit(&daemon, &signed(&site, path, &[]), FROM);

    let playlist = get("/live/a.m3u8").body;
    for (url, dcdn) in playlist.lines().filter(|it| it.starts_with("http")).zip(["east", "west"]) {
        assert_eq!(covered(&site, dcdn, url), "everything under \"/live/\"");
    }
    assert!(!playlist.contains("hmac") && origin.seen("/live/a.m3u8")[0].target == "/live/a.m3u8");
    assert_eq!(
        follow(&daemon, &playlist, "SERVER-URI=\"", "").json()["PATHWAY-PRIORITY"][0],
        "east"
    );
    assert_eq!(get("/live/up.m3u8").status, 302);
    daemon.complains("does not cover the directory of the segments");

    assert_eq!(between(&get("/live/a.mpd").body, "serviceLocation=\"", "\""), ["east", "fallback"]);
    daemon.post("/v1/dcdns/east/drain", "");
    assert_has(
        get("/live/a.mpd").header("location"),
        "http://cdn.west.example/live/a.mpd?URLPrefix=",
    );
    daemon.complains("the token of west is in the query");
    assert_has(site.run(&["check"]).1, "west is no pathway of an MPD");
}

#[test]
fn a_live_mpd_refreshes_without_the_viewers_token_but_no_longer_than_the_lifetime() {
    let (_clock, mut site, origin) = (SimulatedClock::start(), Site::new(), Partner::new());
    origin.serve("/live/a.mpd", Reply::ok(LIVE_MPD));
    site.service = format!("{VERIFY}manifests = {{ origin = '{}' }}", origin.url(""));
    let daemon = site.serve(&contracted("east", &format!("sign = {IN_PATH}")));
    let path = signed(&site, "/live/a.mpd", &["--lifetime", "10s"]);
    let first = visit(&daemon, &path, FROM).body;
    pause(30.0);
    assert_eq!(visit(&daemon, &path, FROM).status, 403);
    assert_eq!(follow(&daemon, &first, "<Location>", "").body, first);
    assert_eq!(
        follow(&daemon, &first.replace("/live/a.mpd", "/live/b.mpd"), "<Location>", "").status,
        403
    );
    pause(31.0);
    assert_eq!(follow(&daemon, &first, "<Location>", "").status, 403);
}

#[test]
fn steering_does_not_list_a_fallback_that_the_mpd_lacks() {
    let (mut site, origin) = (Site::new(), Partner::new());
    origin.serve("/live/a.mpd", Reply::ok(LIVE_MPD));
    let manifests = format!("manifests = {{ origin = '{}' }}", origin.url(""));
    let daemon = start(&mut site, &format!("{VERIFY}{manifests}\nfallback-sign = {IN_QUERY}"));
    let mpd = visit(&daemon, &signed(&site, "/live/a.mpd", &[]), FROM).body;
    let steering = follow(&daemon, &mpd, "defaultServiceLocation=\"east\">", "").json();
    assert_eq!(steering["PATHWAY-PRIORITY"], json!(["east"]));
}

#[test]
fn the_state_of_a_live_mpd_opens_no_other_host_of_its_service() {
    let (mut site, origin) = (Site::new(), Partner::new());
    origin.serve("/live/a.mpd", Reply::ok(LIVE_MPD));
    site.service = VERIFY.into();
    let service = format!(
        "[[service]]\nhosts = ['*.tv.example']\nfallback = 'edge.example.net'\n{VERIFY}manifests = {{ origin = '{}' }}",
        origin.url("")
    );
    let daemon = site.serve(&(contracted("east", &format!("sign = {IN_PATH}")) + &service));
    let get_at = |host: &str, url: &str| {
        let path = url.strip_prefix("http://free.tv.example").unwrap();
        get(daemon.http, path, &format!("Host: {host}\n{FROM}"))
    };
    let mpd = get_at("free.tv.example", &site.sign("http://free.tv.example/live/a.mpd", &[])).body;
    let refresh = &between(&mpd, "<Location>", "<")[0];
    let hosts = ["free.tv.example", "FREE.tv.example:80", "gold.tv.example"];
    assert_eq!(hosts.map(|host| get_at(host, refresh).status), [200, 200, 403]);
}

#[test]
fn a_single_use_token_is_not_taken_again_for_another_spelling_of_its_path() {
    let mut site = Site::new();
    let daemon =
        start(&mut site, r#"verify = { kind = 'uri-signing', key = '{"kty":"oct","k":"a2V5"}' }"#);
    let signed = [r#"{"alg":"HS256"}"#, r#"{"jti":"1","cdniuc":"regex:.*"}"#]
        .map(|it| URL_SAFE_NO_PAD.encode(it))
        .join(".");
    let signature = URL_SAFE_NO_PAD
        .encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"key"), signed.as_bytes()));
    let status = |path| {
        visit(&daemon, &format!("{path}?URISigningPackage={signed}.{signature}"), FROM).status
    };
    assert_eq!(
        ["/live/a", "/live/a", "/live/%61", "/live//a", "/live/b"].map(status),
        [302, 403, 403, 403, 302]
    );
}

#[test]
fn a_key_in_a_file_rotates_without_a_reload_and_a_bad_one_leaves_the_old() {
    let mut site = Site::new();
    site.write("key", "aa");
    let daemon = start(&mut site, "verify = { kind = 'akamai', key = { file = 'key' } }");
    let old = signed(&site, "/a", &[]);
    site.write("key", "no hex");
    daemon.complains("the old one stays in use");
    assert_eq!(visit(&daemon, &old, FROM).status, 302);
    site.write("key", "bb");
    let new = signed(&site, "/a", &[]);
    settles([403, 302], || [&old, &new].map(|it| visit(&daemon, it, FROM).status));
    assert!(!daemon.process.output().contains("no hex"));
}

#[test]
fn check_says_what_is_left_unverified_or_unsigned() {
    let second = format!("{VERIFY}[[service]]\nfallback = 'edge.example.net'\n");
    let beside_an_open_host = format!("{second}hosts = ['free.example']\nverify = 'none'");
    let denied_paths =
        format!("{second}hosts = ['{HOST}']\npaths = ['/paid/']\nroute = [{{ deny = true }}]");
    for (service, sign, code, part) in [
        ("", IN_PATH, 1, "east is signed for, so anybody who asks would get a token"),
        (
            "verify = 'none'",
            IN_PATH,
            0,
            "warning: service 1: in DNS mode no token is verified or signed",
        ),
        (VERIFY, IN_PATH, 0, "the fallback gets none"),
        (VERIFY, "{ kind = 'akamai', key = 'aa', lifetme = '1h' }", 1, "did you mean \"lifetime\""),
        (VERIFY, "{ kind = 'akami', key = 'aa' }", 1, "did you mean \"akamai\""),
        (VERIFY, "{ kind = 'uri-signing', keys = '{secret}' }", 1, "keys names a file"),
        (&*beside_an_open_host, IN_PATH, 0, "service 2 gives its tokens to anybody"),
        (
            &*denied_paths,
            "{ kind = 'akamai', key = 'aa' }",
            0,
            "service 2: in DNS mode no path is denied",
        ),
        (VERIFY, "{ kind = 'akamai' }", 1, "dcdn \"east\": sign: there is no key"),
    ] {
        let mut site = Site::new();
        site.service = service.into();
        site.configure(&contracted("east", &format!("sign = {sign}")));
        let (exit_code, output) = site.run(&["check"]);
        assert_has(&output, part);
        assert_eq!(exit_code, code, "{output}");
    }
}
