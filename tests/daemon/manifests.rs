//! Manifests from an origin, as viewers get them.

use std::io::Read;

use crate::redirect::visit;
use crate::steering::fill_east;
use crate::support::*;
use crate::surroundings::delegations;

pub(crate) const PLAYLIST: &str = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhigh.m3u8\n";
pub(crate) const LIVE_MPD: &str =
    "<MPD type='dynamic'><Period><AdaptationSet><Representation/></AdaptationSet></Period></MPD>";
const FROM: &str = "X-Forwarded-For: 192.0.2.7";

/// East, then west. `more` are further keys of `manifests`.
fn start(more: &str) -> (Site, Partner, Daemon) {
    let (mut site, origin) = (Site::new(), Partner::new());
    site.service = format!("manifests = {{ origin = '{}'{more} }}", origin.url("/out"));
    origin.serve("/out/live/a.m3u8", Reply::ok(PLAYLIST));
    origin.serve("/out/live/a.mpd", Reply::ok(LIVE_MPD));
    let daemon = crate::steering::east_then_west(&site);
    (site, origin, daemon)
}

/// Each text that stands between the two.
pub(crate) fn between(text: &str, start: &str, end: &str) -> Vec<String> {
    text.split(start)
        .skip(1)
        .map(|rest| rest.split(end).next().unwrap().replace("&amp;", "&"))
        .collect()
}

/// Fetches a URL of ours that stands in a manifest.
pub(crate) fn follow(daemon: &Daemon, manifest: &str, start: &str, more: &str) -> Response {
    let url = between(
        manifest,
        &format!("{start}http://{HOST}"),
        if start.ends_with('"') { "\"" } else { "<" },
    );
    visit(daemon, &format!("{}{more}", url[0]), FROM)
}

fn pathways(playlist: &Response) -> Vec<String> {
    between(&playlist.body, "\nhttp://", "/")
}

#[test]
fn a_viewer_is_one_admission_from_its_playlist_through_its_reloads() {
    let (site, _origin, daemon) = start("");
    let playlist = visit(&daemon, "/live/a.m3u8", FROM);
    assert_eq!(pathways(&playlist), ["cdn.east.example", "cdn.west.example", "edge.example.net"]);
    assert_eq!(playlist.header("content-type"), "application/vnd.apple.mpegurl");
    assert_eq!(
        (playlist.header("cache-control"), playlist.header("access-control-allow-origin")),
        ("private, no-store", "*")
    );
    fill_east(&site, &daemon);
    let steering = follow(&daemon, &playlist.body, "SERVER-URI=\"", "&_HLS_pathway=east").json();
    assert_eq!(steering["PATHWAY-PRIORITY"], json!(["east", "west", "fallback"]));
    let later = visit(&daemon, "/live/a.m3u8", FROM);
    assert_eq!(pathways(&later), ["cdn.west.example", "edge.example.net", "cdn.east.example"]);
    assert_eq!(
        visit(&daemon, "/live/1.ts", FROM).header("location"),
        "http://cdn.west.example/live/1.ts"
    );
    settles([Some(1.0), Some(2.0)], || ["east", "west"].map(|it| delegations(&daemon, it)));
}

#[test]
fn steering_sends_a_player_only_to_the_pathways_of_its_manifest() {
    let (site, _origin, daemon) = start("");
    let playlist = visit(&daemon, "/live/a.m3u8", FROM);
    let config = std::fs::read_to_string(site.path("ucdn.toml")).unwrap();
    site.write("ucdn.toml", config + &contracted("new", "priority = 0"));
    assert_eq!(daemon.post("/v1/reload", "").status, 204);
    settles("new", || daemon.route(CLIENT));
    daemon.post("/v1/dcdns/east/drain", "");
    assert_eq!(
        follow(&daemon, &playlist.body, "SERVER-URI=\"", "").json()["PATHWAY-PRIORITY"],
        json!(["west", "fallback"])
    );
}

#[test]
fn a_live_mpd_refreshes_as_the_same_viewer_who_moves_once_with_steering_or_without() {
    for steers in [false, true] {
        let (site, _origin, daemon) = start("");
        let mut mpd = visit(&daemon, "/live/a.mpd", FROM).body;
        let mut steering = follow(&daemon, &mpd, "defaultServiceLocation=\"east\">", "").json();
        let mut first_after_refresh = || {
            if steers {
                let reload =
                    steering["RELOAD-URI"].as_str().unwrap().replace(&format!("http://{HOST}"), "");
                steering = visit(&daemon, &reload, FROM).json();
            }
            mpd = follow(&daemon, &mpd, "<Location>", "").body;
            between(&mpd, "serviceLocation=\"", "\"")[0].clone()
        };
        fill_east(&site, &daemon);
        (0..3).for_each(|_| assert_eq!(first_after_refresh(), "east"));
        daemon.post("/v1/dcdns/east/drain", "");
        (0..3).for_each(|_| assert_eq!(first_after_refresh(), "west"));
        settles(Some(2.0), || daemon.metric("ucdn_stays_total{dcdn=\"west\"}"));
        assert_eq!(["east", "west"].map(|it| delegations(&daemon, it)), [Some(1.0); 2]);
    }
}

#[test]
fn a_player_that_lists_another_dcdn_of_our_manifest_has_failed_over_unless_its_own_is_measured() {
    let (_site, _origin, daemon) = start("");
    for (pathways, throughputs, on) in
        [("east,west", ",", "west"), ("east,west", "5000,", "east"), ("east,fallback", ",", "east")]
    {
        let mpd = visit(&daemon, "/live/a.mpd", FROM).body;
        let report = format!("&_DASH_pathway=%22{pathways}%22&_DASH_throughput={throughputs}");
        let steering = follow(&daemon, &mpd, "defaultServiceLocation=\"east\">", &report).json();
        assert_eq!(steering["PATHWAY-PRIORITY"][0], on, "{report}");
    }
}

#[test]
fn a_crowd_causes_one_fetch() {
    let (_site, origin, daemon) = start(", timeout = '10s'");
    origin.handle("/out/live/a.m3u8", |_| {
        pause(0.3);
        Reply::ok(PLAYLIST).with("Cache-Control: max-age=3600")
    });
    std::thread::scope(|scope| {
        for viewer in 0..50 {
            let daemon = &daemon;
            scope.spawn(move || {
                assert_eq!(
                    visit(daemon, &format!("/live/a.m3u8?viewer={viewer}"), FROM).status,
                    200
                )
            });
        }
    });
    assert_eq!(origin.hits("/out/live/a.m3u8"), 1);
}

#[test]
fn the_cache_follows_the_origins_freshness_and_serves_a_stale_copy_while_it_fails() {
    let _clock = SimulatedClock::start();
    let (_site, origin, daemon) = start(", grace = '20s'");
    let (path, status) = ("/out/live/a.m3u8", || visit(&daemon, "/live/a.m3u8", FROM).status);
    origin.serve(
        path,
        Reply::ok(PLAYLIST).with("Cache-Control: max-age=1, s-maxage=5\r\nETag: \"1\""),
    );
    for (seconds, hits) in [(0.0, 1), (4.0, 1), (2.0, 2)] {
        pause(seconds);
        assert_eq!((status(), origin.hits(path)), (200, hits));
        origin.serve(path, Reply::status(304, ""));
    }
    assert_eq!(origin.seen(path)[1].header("if-none-match"), "\"1\"");

    origin.serve(path, Reply::status(503, ""));
    for (seconds, expected, hits) in [(6.0, 200, 3), (0.0, 200, 3), (15.0, 200, 4), (5.0, 302, 5)] {
        pause(seconds);
        assert_eq!((status(), origin.hits(path)), (expected, hits));
    }
    daemon.complains("HTTP status 503");
    origin.serve(path, Reply::ok(PLAYLIST));
    settles(200, status);
    assert_eq!(daemon.complaints(), "");
    origin.serve(path, Reply::status(404, ""));
    pause(2.0);
    assert_eq!(status(), 302);
}

#[test]
fn a_manifest_that_is_cut_short_leaves_the_last_good_copy_in_use() {
    let _clock = SimulatedClock::start();
    let (_site, origin, daemon) = start(", grace = '20s'");
    let status_after = |seconds, text: &str| {
        origin.serve("/out/live/a.mpd", Reply::ok(text));
        pause(seconds);
        visit(&daemon, "/live/a.mpd", FROM).status
    };
    for text in [LIVE_MPD, "", "<html>", &LIVE_MPD[..40]] {
        assert_eq!(status_after(2.0, text), 200, "{text}");
    }
    daemon.complains("the last good copy is used");
    assert_eq!((status_after(2.0, LIVE_MPD), daemon.complaints()), (200, String::new()));
    assert_eq!(status_after(22.0, ""), 302);
}

#[test]
fn a_path_that_the_origin_refuses_is_no_failure_of_the_origin_and_shows_no_token() {
    let (_site, origin, daemon) = start("");
    origin.serve("/out/token=secret/a.m3u8", Reply::status(403, ""));
    assert_eq!(visit(&daemon, "/token=secret/a.m3u8", FROM).status, 302);
    assert_eq!(visit(&daemon, "/live/a.m3u8", FROM).status, 200);
    daemon.complains("the origin answers 403");
    let shown = daemon.process.output() + &daemon.complaints();
    assert!(!shown.contains("secret") && !shown.contains("works again"), "{shown}");
}

#[test]
fn a_fetch_outlasts_the_front_that_opened_its_connection() {
    let (mut site, origin) = (Site::new(), Partner::new());
    site.service = format!("manifests = {{ origin = '{}', timeout = '10s' }}", origin.url(""));
    origin.serve("/a.m3u8", Reply::ok(PLAYLIST));
    origin.handle("/slow.m3u8", |_| {
        pause(0.5);
        Reply::ok(PLAYLIST)
    });
    let daemon = crate::steering::east_then_west(&site);
    let headers = format!("Host: {HOST}\n{FROM}\nX-Forwarded-Proto: http");
    assert_eq!(get(daemon.api, "/v1/forward/a.m3u8", &headers).status, 200);
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| visit(&daemon, "/slow.m3u8", FROM).status);
        eventually(|| origin.hits("/slow.m3u8") == 1);
        daemon.process.signal("TERM");
        assert_eq!(slow.join().unwrap(), 200);
    });
}

#[test]
fn what_cannot_be_steered_is_redirected_with_the_cause_in_status() {
    let (_site, origin, daemon) = start(", timeout = '10s'");
    for (name, reply, cause) in [
        ("media.m3u8", Reply::ok("#EXTM3U\n#EXTINF:4,\n1.ts"), "it is a media playlist"),
        (
            "own.m3u8",
            Reply::ok(PLAYLIST).with("Cache-Control: private"),
            "the origin marks it private",
        ),
        ("large.mpd", Reply::ok(" ".repeat(5 << 20)), "too large: more than 4 MiB"),
        ("bomb.mpd", Reply::gzipped(&vec![b' '; 5 << 20]), "after decompression"),
        (
            "query.mpd",
            Reply::ok(LIVE_MPD.replace("<Period>", "<Period><a useMPDUrlQuery='true'/>")),
            "pass the query",
        ),
        ("gone.mpd", Reply::status(404, ""), "the origin answers 404"),
        (
            "away.mpd",
            Reply::status(302, "").with("Location: http://127.0.0.1:1/"),
            "a redirect is refused",
        ),
        ("session.mpd", Reply::status(302, "").with("Location: live/a.mpd?id=7"), "to a session"),
        (
            "unshared.mpd",
            Reply::status(302, "").with("Location: live/a.mpd").with("Cache-Control: no-store"),
            "to a session",
        ),
    ] {
        origin.serve(&format!("/out/{name}"), reply);
        assert_eq!(
            visit(&daemon, &format!("/{name}?a=1"), FROM).header("location"),
            format!("http://cdn.east.example/{name}?a=1")
        );
        assert_has(daemon.complaints(), cause);
    }
    settles(Some(9.0), || delegations(&daemon, "east"));
    assert_eq!(daemon.metric("ucdn_manifests_total{result=\"redirected\"}"), Some(9.0));
}

#[test]
fn the_origin_gets_only_the_path_and_the_listed_parameters_under_its_own_prefix() {
    let (_site, origin, daemon) = start(", query = ['start'], headers = { X-Key = 'k' }");
    visit(&daemon, "/live/a.m3u8?user=7&start=5", &format!("{FROM}\nCookie: a=1"));
    let seen = &origin.seen("/out/live/a.m3u8")[0];
    assert_eq!(
        (&*seen.target, seen.header("x-key"), seen.header("cookie")),
        ("/out/live/a.m3u8?start=5", "k", "")
    );
    for path in [
        "/../secret.m3u8",
        "/%2e%2e/secret.m3u8",
        "/..\\secret.m3u8",
        "//other.example/a.m3u8",
        "/@other.example/a.m3u8",
    ] {
        assert_eq!(visit(&daemon, path, FROM).status, 302, "{path}");
    }
    assert_eq!((origin.hits("/secret.m3u8"), origin.hits("/out//other.example/a.m3u8")), (0, 1));

    let mut site = Site::new();
    site.service = "manifests = { origin = 'https://{label}.packager.example' }".into();
    site.configure(&contracted("east", ""));
    assert_has(site.run(&["check"]).1, "no viewer chooses the host");
}

#[test]
fn the_answer_is_compressed_for_those_who_accept_that() {
    let (_site, _origin, daemon) = start("");
    // Each thread keeps its encoder.
    for _ in 0..10 {
        let response = visit(&daemon, "/live/a.m3u8", "Accept-Encoding: br, GZIP;q=0.5");
        let mut text = String::new();
        flate2::read::GzDecoder::new(&response.bytes[..]).read_to_string(&mut text).unwrap();
        assert!(text.starts_with("#EXTM3U"));
        assert_eq!(
            (response.header("content-encoding"), response.header("vary")),
            ("gzip", "Accept-Encoding")
        );
    }
    assert!(
        visit(&daemon, "/live/a.m3u8", "Accept-Encoding: gzip;q=0").body.starts_with("#EXTM3U")
    );
}

#[test]
fn the_command_shows_the_result_or_the_cause() {
    let (code, out, _) = ucdn(&["manifest", "-", "--path", "/live/a.m3u8"], PLAYLIST);
    assert_eq!(code, 0);
    assert_eq!(
        between(&out, "\nhttps://", "\n"),
        ["cdn.east.example", "cdn.west.example", "edge.example.net"]
            .map(|it| format!("{it}/live/high.m3u8"))
    );
    let absolute = PLAYLIST.replace("high", "https://old.example/a/high");
    let (code, _, errors) = ucdn(&["manifest", "-"], &absolute);
    assert_eq!(code, 1);
    assert_has(errors, "would be redirected, not steered: line 3: its media is on a host");
    assert_has(
        ucdn(&["manifest", "-", "--url", "https://old.example/a/m.m3u8"], &absolute).1,
        "https://cdn.east.example/a/high.m3u8",
    );
}
