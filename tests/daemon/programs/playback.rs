//! A packager's protected stream, through the daemon and four caches, in real players.

use std::path::Path;

use super::browser::Browser;
use super::packager::Stream::*;
use super::packager::{Cache, Packager, Stream};
use super::*;
use crate::surroundings::delegations;

/// Its script plays `url` in `video`, and adds what is fatal to `errors`. The buffers are short so that a
/// move shows soon.
struct Player {
    library: &'static str,
    script: &'static str,
    /// What the manual says to set, for a fault of the player's.
    workaround: &'static str,
    /// It leaves a dead cache only when a health check has found it.
    needs_probes: bool,
}

const HLS_JS: Player = Player {
    library: "hls.js/dist/hls.min.js",
    script: "const hls = new Hls({maxBufferLength: 3, maxMaxBufferLength: 3});
        hls.on(Hls.Events.ERROR, (_, it) => it.fatal && errors.push(it.details));
        hls.loadSource(url);
        hls.attachMedia(video);",
    workaround: "",
    needs_probes: false,
};

const DASH_JS: Player = Player {
    library: "dashjs/dist/modern/umd/dash.all.min.js",
    script: "const player = dashjs.MediaPlayer().create();
        player.updateSettings({streaming: {
            buffer: {bufferTimeDefault: 3, bufferTimeAtTopQuality: 3},
            delay: {liveDelay: 4},
            utcSynchronization: {enabled: false},
        }});
        // It reports a segment that it has given up on, and then tries the next pathway.
        player.on('error', it => it.error.code == dashjs.MediaPlayer.errors.DOWNLOAD_ERROR_ID_CONTENT_CODE || errors.push(it.error.message));
        player.initialize(video, url, true);",
    workaround: "",
    needs_probes: false,
};

const SHAKA: Player = Player {
    library: "shaka-player/dist/shaka-player.compiled.js",
    script: "const player = new shaka.Player();
        player.configure({streaming: {bufferingGoal: 3, rebufferingGoal: 1}, manifest: {defaultPresentationDelay: 4}});
        const fail = it => it.severity == shaka.util.Error.Severity.CRITICAL && errors.push(it.code);
        player.addEventListener('error', it => fail(it.detail));
        player.attach(video).then(() => player.load(url)).catch(fail);",
    workaround: "",
    needs_probes: false,
};

const VIDEO_JS: Player = Player {
    library: "video.js/dist/video.min.js",
    script: "videojs.Vhs.GOAL_BUFFER_LENGTH = videojs.Vhs.MAX_GOAL_BUFFER_LENGTH = 3;
        const player = videojs(video, {html5: {vhs: {overrideNative: true}}});
        player.on('error', () => errors.push(player.error().message));
        player.on('xhr-hooks-ready', () => queueMicrotask(() => {
            const vhs = player.tech(true).vhs.playlistController_;
            WORKAROUND
        }));
        player.src(url);",
    workaround: "",
    needs_probes: false,
};

/// It gives steering up after its first move.
const VIDEO_JS_FOR_DASH: Player =
    Player { workaround: "vhs.resetContentSteeringController_ = () => {};", ..VIDEO_JS };

/// It stalls if it fails over by itself.
const VIDEO_JS_FOR_LIVE_DASH: Player = Player {
    workaround: "vhs.excludePlaylist = () => setTimeout(() => vhs.load(), 1000);",
    needs_probes: true,
    ..VIDEO_JS
};

/// A viewer with a token, on east. West, north and the fallback stand by in that order.
struct Viewing {
    daemon: Daemon,
    caches: [Cache; 4],
    browser: Browser,
    _origins: (Packager, Partner),
    /// Its folder goes last.
    site: Site,
}

impl Viewing {
    fn start(player: &Player, stream: Stream) -> Self {
        let (mut site, page) = (Site::new(), Partner::new());
        let packager = Packager::start(&site, stream);
        let caches = ["east", "west", "north", "fallback"]
            .map(|name| Cache::start(&site, name, packager.port));
        site.fallback = caches[3].target();
        site.service = format!(
            "steering-ttl = '1s'\nmanifests = {{ origin = 'http://127.0.0.1:{}', ttl = '250ms' }}\n\
             verify = {{ kind = 'akamai', key = 'c0ffee' }}\nfallback-sign = {}",
            packager.port,
            caches[3].scheme()
        );
        let dcdns = ["east", "west", "north"].into_iter().zip(&caches).zip(1..).map(
            |((name, cache), priority)| {
                let health = format!("health = {{ url = 'http://127.0.0.1:{}/health', interval = '500ms', timeout = '5s' }}", cache.port);
let keys = format!("priority = {priority}\nsign = {}\n{}", cache.scheme(), if player.needs_probes { &health } else { "" });
let dcdn = site.dcdn(name, &at_usage("127.0.0.0/8", 0), &keys);
                dcdn.replace(&format!("cdn.{name}.example"), &cache.target())
            },
        );
        let daemon = site.serve(&String::from_iter(dcdns));
        // It expires during the viewing, as a portal's token does.
        let url = site.sign(
            &format!("http://{HOST}:{}{}", daemon.http.port(), stream.path()),
            &["--lifetime", "1m"],
        );

        let library = Path::new(&std::env::var("UCDN_PLAYERS").expect("UCDN_PLAYERS is not set"))
            .join(player.library);
        page.serve("/player.js", Reply::Whole(200, String::new(), std::fs::read(library).unwrap()));
        let html = format!(
            "<meta charset=utf-8><video muted autoplay></video><script src=player.js></script>
             <script>const video = document.querySelector('video'), errors = [], url = '{url}'; {}</script>",
            player.script.replace("WORKAROUND", player.workaround)
        );
        let browser = Browser::start(&site);
        browser.open(&page.serve("/", Reply::ok(html).with("Content-Type: text/html")));
        Self { site, daemon, caches, browser, _origins: (packager, page) }
    }

    fn position(&self) -> f64 {
        assert_eq!(self.browser.evaluate("errors"), json!([]));
        self.browser.evaluate("video.currentTime").as_f64().unwrap()
    }

    /// Waits until segments come from one cache, and then sees them come from that alone for a while.
    #[track_caller]
    fn plays_on(&self, cache: usize) {
        let segments = || self.caches.each_ref().map(|it| it.answers(200, ".m4s"));
        let plays = |seconds: f64| {
            let (before, from) = (segments(), self.position());
            settles((true, true), || {
                (self.position() > from + seconds, segments()[cache] > before[cache] + 3)
            });
        };
        plays(3.0);
        let mut before = segments();
        plays(3.0);
        let now = segments();
        before[cache] = now[cache];
        assert_eq!(now, before, "another cache than number {cache} has served segments");
        assert_eq!(self.caches.each_ref().map(|it| it.answers(403, "")), [0; 4]);
    }

    fn admissions(&self) -> [Option<f64>; 3] {
        ["east", "west", "north"].map(|name| delegations(&self.daemon, name))
    }
}

fn stays_in_a_crowd_and_moves_on_a_drain_and_a_dead_cache(player: &Player, stream: Stream) {
    let mut viewing = Viewing::start(player, stream);
    eventually(|| viewing.position() > 0.0);
    viewing.site.write("east.json", at_usage("127.0.0.0/8", 99));
    settles("west", || viewing.daemon.route("127.0.0.1"));
    viewing.plays_on(0);
    assert_eq!(viewing.admissions(), [1.0, 0.0, 0.0].map(Some));

    viewing.daemon.post("/v1/dcdns/east/drain", "");
    viewing.plays_on(1);
    viewing.caches[1].kill();
    viewing.plays_on(2);
    settles([Some(1.0); 3], || viewing.admissions());
    assert_eq!(viewing.caches[3].answers(200, ".m4s"), 0, "the fallback has served segments");
}

macro_rules! playback {
    ($($name:ident: $player:expr, $stream:expr;)*) => {$(
        #[test]
        #[ignore = "needs chromium, chromedriver, ffmpeg, nginx, and the npm packages at UCDN_PLAYERS"]
        fn $name() {
            stays_in_a_crowd_and_moves_on_a_drain_and_a_dead_cache(&$player, $stream);
        }
    )*};
}

playback! {
    hls_js_on_demand: HLS_JS, HlsOnDemand;
    hls_js_live: HLS_JS, HlsLive;
    dash_js_on_demand: DASH_JS, DashOnDemand;
    dash_js_live: DASH_JS, DashLive;
    shaka_hls_on_demand: SHAKA, HlsOnDemand;
    shaka_hls_live: SHAKA, HlsLive;
    shaka_dash_on_demand: SHAKA, DashOnDemand;
    shaka_dash_live: SHAKA, DashLive;
    video_js_hls_on_demand: VIDEO_JS, HlsOnDemand;
    video_js_hls_live: VIDEO_JS, HlsLive;
    video_js_dash_on_demand: VIDEO_JS_FOR_DASH, DashOnDemand;
    video_js_dash_live: VIDEO_JS_FOR_LIVE_DASH, DashLive;
}

#[test]
fn the_manual_has_each_workaround() {
    let page = std::fs::read_to_string(repository("docs/manifests.md")).unwrap();
    [VIDEO_JS_FOR_DASH, VIDEO_JS_FOR_LIVE_DASH]
        .iter()
        .for_each(|it| assert_has(&page, it.workaround));
}
