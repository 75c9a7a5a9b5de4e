//! Real players on an nginx that is throttled, and their CMCD.

use std::path::Path;
use std::time::Instant;

use super::browser::Browser;
use super::*;
use crate::quality::address;
use crate::steering;

/// Its script plays `url` in `video`, and posts CMCD events to `reports` as the manual has it.
struct Player {
    library: &'static str,
    manifest: &'static str,
    script: &'static str,
    cmcd: &'static str,
}

const HLS_JS: Player = Player {
    library: "hls.js/dist/hls.min.js",
    manifest: "master.m3u8",
    script: "const hls = new Hls({maxBufferLength: 3, maxMaxBufferLength: 3, cmcd});
        hls.loadSource(url);
        hls.attachMedia(video);",
    cmcd: "{version: 2, eventTargets: [{url: reports, events: ['t', 'ps'], interval: 10, includeKeys: keys}]}",
};

const DASH_JS: Player = Player {
    library: "dashjs/dist/modern/umd/dash.all.min.js",
    manifest: "main.mpd",
    script: "const player = dashjs.MediaPlayer().create();
        player.updateSettings({streaming: {buffer: {bufferTimeDefault: 3, bufferTimeAtTopQuality: 3}, ...cmcd && {cmcd}}});
        player.initialize(video, url, true);",
    cmcd: "{enabled: true, version: 2, eventTargets: [{enabled: true, url: reports, events: ['t', 'ps'], interval: 10, enabledKeys: keys}]}",
};

const SHAKA: Player = Player {
    library: "shaka-player/dist/shaka-player.compiled.js",
    manifest: "main.mpd",
    script: "const player = new shaka.Player();
        player.configure({streaming: {bufferingGoal: 3, rebufferingGoal: 1}});
        player.attach(video).then(() => player.load(url));",
    // Its events have neither `sta` nor `mtp`.
    cmcd: "",
};

const KEYS: &str = "['sid', 'mtp', 'sta', 'bs']";

/// One nginx is the packager and two caches. East comes first, and west is the next tier.
struct Stage {
    daemon: Daemon,
    east: u16,
    west: u16,
    pages: Partner,
    _nginx: Process,
    /// Its folder goes last.
    site: Site,
}

impl Stage {
    fn start() -> Self {
        let (mut site, [origin, east, west]) = (Site::new(), [(); 3].map(|()| free_port()));
        let root = site.path("").display().to_string();
        let encode = format!(
            "-v error -f lavfi -i testsrc=duration=240:size=160x90:rate=10 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10 \
             -b:v 1M -maxrate 1M -bufsize 1M -x264-params nal-hrd=cbr -f dash -seg_duration 1 -hls_playlist 1 {root}/main.mpd"
        );
        output_of("ffmpeg", &Vec::from_iter(encode.split_whitespace()));
        let server = |port, name| {
            format!(
                "server {{ listen 127.0.0.1:{port}; root {root}; access_log {root}/{name}.log;
                   add_header Access-Control-Allow-Origin *; add_header Cache-Control no-store;
                   location ~ m4s$ {{ if (-f {root}/{name}.throttled) {{ limit_rate 32k; }} }} }}"
            )
        };
        let servers = server(origin, "origin") + &server(east, "east") + &server(west, "west");
        let _nginx = nginx(&site, &servers, west);
        site.service = format!(
            "quality = 'steer'\nsteering-ttl = '1s'\nmanifests = {{ origin = 'http://127.0.0.1:{origin}' }}"
        );
        let dcdn = |name, port, priority| {
            contracted(name, priority)
                .replace(&format!("cdn.{name}.example"), &format!("{name}.example:{port}"))
        };
        let daemon = site.serve(&(dcdn("east", east, "") + &dcdn("west", west, "priority = 2")));
        Self { daemon, east, west, pages: Partner::new(), _nginx, site }
    }

    fn throttle_east(&self, is_throttled: bool) {
        match is_throttled {
            true => _ = self.site.write("east.throttled", ""),
            false => std::fs::remove_file(self.site.path("east.throttled")).unwrap(),
        }
    }

    fn open(&self, browser: &Browser, player: &Player, cmcd: &str) {
        let library = Path::new(&std::env::var("UCDN_PLAYERS").expect("UCDN_PLAYERS is not set"))
            .join(player.library);
        self.pages
            .serve("/player.js", Reply::Whole(200, String::new(), std::fs::read(library).unwrap()));
        let front = format!("http://{HOST}:{}", self.daemon.http.port());
        let html = format!(
            "<meta charset=utf-8><video muted autoplay></video><script src=player.js></script><script>
             const video = document.querySelector('video'), url = '{front}/{}', reports = '{front}/.well-known/ucdn/cmcd';
             const keys = {KEYS}, cmcd = {cmcd}; {}</script>",
            player.manifest, player.script
        );
        browser.open(&self.pages.serve(
            "/",
            Reply::ok(html).with("Content-Type: text/html").with("Cache-Control: no-store"),
        ));
    }

    /// Those that Chromium has fetched from a cache.
    fn segments(&self, cache: &str) -> usize {
        let log = std::fs::read_to_string(self.site.path(&format!("{cache}.log"))).unwrap();
        log.lines().filter(|it| it.contains("chunk-") && it.contains("Chrome")).count()
    }

    /// Waits until so many more segments have come from a cache.
    #[track_caller]
    fn plays_on(&self, cache: &str, segments: usize) {
        let before = self.segments(cache);
        eventually(|| self.segments(cache) >= before + segments);
    }

    /// A scripted player fetches a segment from its pathway, and reports how fast that came.
    fn fetch_and_reload(&self, player: &mut steering::Player) {
        let (port, started) =
            (if player.on() == "east" { self.east } else { self.west }, Instant::now());
        let bytes = get(local(port), "/chunk-stream0-00005.m4s", "Host: cache").bytes.len();
        let throughput = 8.0 * bytes as f64 / started.elapsed().as_secs_f64();
        player.report(
            &self.daemon,
            &format!("_HLS_pathway={}&_HLS_throughput={throughput:.0}", player.on()),
        );
    }
}

fn leaves_a_throttled_cache_on_its_own_word(player: &Player) {
    let stage = Stage::start();
    let browser = Browser::start(&stage.site);
    stage.open(&browser, player, "undefined");
    stage.plays_on("east", 8);
    assert_eq!(stage.segments("west"), 0);

    stage.throttle_east(true);
    stage.plays_on("west", 6);
    let (before, from) = (stage.segments("east"), browser.evaluate("video.currentTime"));
    stage.plays_on("west", 5);
    browser.until(&format!("video.currentTime > {from} + 3"));
    assert_eq!(stage.segments("east"), before);
    // One viewer speaks for nobody else.
    assert_eq!(stage.daemon.route("127.0.0.1"), "east");
}

/// Its steering requests say nothing here, since it makes only the first.
fn reports_its_stalls_as_cmcd_events(player: &Player) {
    let stage = Stage::start();
    let config = std::fs::read_to_string(stage.site.path("ucdn.toml")).unwrap();
    stage.site.write("ucdn.toml", config.replace("steering-ttl = '1s'", "steering-ttl = '1h'"));
    assert_eq!(stage.daemon.post("/v1/reload", "").status, 204);
    let browser = Browser::start(&stage.site);
    stage.open(&browser, player, player.cmcd);
    stage.plays_on("east", 5);
    let quality = || stage.daemon.status()["quality"].take();
    let stalled = || quality()["dcdns"][0]["world"]["stalled"].take();
    // Filling the first buffer is no stall.
    settles(json!(0.0), stalled);
    stage.throttle_east(true);
    settles(json!(1.0), stalled);
    assert_eq!((&quality()["viewers"], &quality()["reports"]["malformed"]), (&json!(1), &json!(0)));
}

macro_rules! players {
    ($($name:ident: $check:ident, $player:expr;)*) => {$(
        #[test]
        #[ignore = "needs chromium, chromedriver, ffmpeg, nginx, and the npm packages at UCDN_PLAYERS"]
        fn $name() {
            $check(&$player);
        }
    )*};
}

players! {
    hls_js_leaves: leaves_a_throttled_cache_on_its_own_word, HLS_JS;
    dash_js_leaves: leaves_a_throttled_cache_on_its_own_word, DASH_JS;
    shaka_leaves: leaves_a_throttled_cache_on_its_own_word, SHAKA;
    hls_js_reports_stalls: reports_its_stalls_as_cmcd_events, HLS_JS;
    dash_js_reports_stalls: reports_its_stalls_as_cmcd_events, DASH_JS;
}

/// One address is one vote, so the evidence comes from scripted players behind a trusted proxy.
#[test]
#[ignore = "needs chromium, chromedriver, ffmpeg, nginx, and the npm packages at UCDN_PLAYERS"]
fn newcomers_avoid_a_throttled_cache_and_return_when_it_recovers() {
    let stage = Stage::start();
    let (browser, is_over) =
        (Browser::start(&stage.site), std::sync::atomic::AtomicBool::new(false));
    let state = || stage.daemon.status()["quality"]["dcdns"][0]["world"]["state"].take();
    let scripted_viewer = |at: usize| {
        // Each stays for a few segments, so that there are always newcomers to test east with.
        for session in (0..).take_while(|_| !is_over.load(std::sync::atomic::Ordering::Relaxed)) {
            let mut player =
                steering::Player::start(&stage.daemon, &address(0, at + 30 * (session % 8)));
            for _ in 0..2 {
                stage.fetch_and_reload(&mut player);
                pause(1.0);
            }
        }
    };
    let check = || {
        settles("good", state);
        stage.throttle_east(true);
        settles(json!(0.05), || stage.daemon.status()["quality"]["demoted"][0]["keeps"].clone());
        assert_eq!(state(), "degraded");
        for player in [HLS_JS, DASH_JS, SHAKA] {
            stage.open(&browser, &player, "undefined");
            stage.plays_on("west", 4);
        }
        browser.open("about:blank");
        stage.throttle_east(false);
        eventually(|| stage.daemon.status()["quality"]["demoted"][0]["keeps"].as_f64() > Some(0.3));
        settles("good", state);
        for player in [HLS_JS, DASH_JS, SHAKA] {
            stage.open(&browser, &player, "undefined");
            stage.plays_on("east", 4);
        }
    };
    std::thread::scope(|scope| {
        (0..30).for_each(|at| _ = scope.spawn(move || scripted_viewer(at)));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(check));
        is_over.store(true, std::sync::atomic::Ordering::Relaxed);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
}

#[test]
fn the_manual_has_each_players_settings() {
    let page = std::fs::read_to_string(repository("docs/quality.md")).unwrap();
    [HLS_JS.cmcd, DASH_JS.cmcd, KEYS].iter().for_each(|it| assert_has(&page, it));
}
