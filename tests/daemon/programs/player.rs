//! hls.js, dash.js and Shaka under content steering, and a player on another origin.

use std::path::Path;

use super::browser::Browser;
use super::*;

const PATHWAYS: [&str; 3] = ["fallback", "west", "east"];
const SECONDS: u32 = 180;

fn file(path: impl AsRef<Path>) -> Reply {
    Reply::Whole(200, String::new(), std::fs::read(path).unwrap())
        .with("Access-Control-Allow-Origin: *")
}

fn page(origin: &Partner, html: &str) -> String {
    origin.serve("/", Reply::ok(html).with("Content-Type: text/html"))
}

/// Segments of a second each, as `main.m3u8` and as `main.mpd`.
fn publish(site: &Site, origin: &Partner, steering: &str) {
    let encode = format!(
        "-v error -f lavfi -i testsrc=duration={SECONDS}:size=160x90:rate=10 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10 -hls_time 1 -hls_playlist_type vod -hls_segment_type fmp4"
    );
    let playlist = site.path("media.m3u8").display().to_string();
    output_of("ffmpeg", &encode.split(' ').chain([&*playlist]).collect::<Vec<_>>());
    for name in (0..SECONDS)
        .map(|n| format!("media{n}.m4s"))
        .chain(["media.m3u8".into(), "init.mp4".into()])
    {
        origin.serve(&format!("/{name}"), file(site.path(&name)));
    }
    let base = |name| format!("http://{name}.example:{}/", origin.address.port());
    let variants = PATHWAYS.map(|name| format!("#EXT-X-STREAM-INF:BANDWIDTH=100000,CODECS=\"avc1.42c00b\",PATHWAY-ID=\"{name}\"\n{}media.m3u8\n", base(name))).concat();
    origin.serve("/main.m3u8", Reply::ok(format!("#EXTM3U\n#EXT-X-CONTENT-STEERING:SERVER-URI=\"{steering}\",PATHWAY-ID=\"fallback\"\n{variants}")));
    let bases = PATHWAYS
        .map(|name| format!(r#"<BaseURL serviceLocation="{name}">{}</BaseURL>"#, base(name)))
        .concat();
    let presentation = format!(
        r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="static"
            minBufferTime="PT1S" mediaPresentationDuration="PT{SECONDS}S">{bases}
        <Period><AdaptationSet mimeType="video/mp4">
            <SegmentTemplate initialization="init.mp4" media="media$Number$.m4s" startNumber="0" duration="1" timescale="1"/>
            <Representation id="1" bandwidth="100000" codecs="avc1.42c00b" width="160" height="90"/>
        </AdaptationSet></Period>
        <ContentSteering defaultServiceLocation="fallback" queryBeforeStart="true">{steering}</ContentSteering></MPD>"#
    );
    origin.serve("/main.mpd", Reply::ok(presentation));
}

/// `script` plays in `video`.
fn stays_in_a_crowd_and_leaves_a_dead_dcdn(library: &str, script: &str) {
    let (mut site, origin) = (Site::new(), Partner::new());
    site.service = "steering-ttl = '1s'".into();
    let health = format!(
        "health = {{ url = '{}', interval = '500ms', timeout = '5s' }}",
        origin.serve("/health", Reply::ok(""))
    );
    let empty = at_usage("127.0.0.0/8", 0);
    let daemon = site
        .serve(&(site.dcdn("east", &empty, &health) + &site.dcdn("west", &empty, "priority = 2")));
    publish(
        &site,
        &origin,
        &format!("http://{HOST}:{}/.well-known/ucdn/steering", daemon.http.port()),
    );
    origin.serve(
        "/player.js",
        file(
            Path::new(&std::env::var("UCDN_PLAYERS").expect("UCDN_PLAYERS is not set"))
                .join(library),
        ),
    );

    let browser = Browser::start(&site);
    browser.open(&page(&origin, &format!("<meta charset=utf-8><video id=video muted autoplay></video><script src=player.js></script><script>{script}</script>")));
    let position = || browser.evaluate("video.currentTime").as_f64().unwrap();
    let hosts = || {
        let fetched = (0..SECONDS).flat_map(|n| origin.seen(&format!("/media{n}.m4s")));
        Vec::from_iter(
            fetched.map(|seen| seen.header("host").split('.').next().unwrap().to_owned()),
        )
    };
    let plays_on = |pathway: &str| {
        settles(pathway, || hosts().pop().unwrap_or_default());
        let (before, from) = (hosts().len(), position());
        eventually(|| position() > from + 4.0 && hosts().len() > before + 2);
        assert!(hosts()[before..].iter().all(|host| host == pathway), "{:?}", hosts());
    };
    plays_on("east");
    site.write("east.json", at_usage("127.0.0.0/8", 99));
    settles("west", || daemon.route("127.0.0.1"));
    plays_on("east");

    origin.serve("/health", Reply::status(503, ""));
    plays_on("west");
    site.write("east.json", empty);
    origin.serve("/health", Reply::ok(""));
    settles("east", || daemon.route("127.0.0.1"));
    plays_on("west");
}

#[test]
#[ignore = "needs chromium, chromedriver, ffmpeg, and the npm packages at UCDN_PLAYERS"]
fn hls_js() {
    let script = "const hls = new Hls({maxBufferLength: 2, maxMaxBufferLength: 2});
        hls.loadSource('main.m3u8');
        hls.attachMedia(video);";
    stays_in_a_crowd_and_leaves_a_dead_dcdn("hls.js/dist/hls.min.js", script);
}

#[test]
#[ignore = "needs chromium, chromedriver, ffmpeg, and the npm packages at UCDN_PLAYERS"]
fn dash_js() {
    let script = "const player = dashjs.MediaPlayer().create();
        player.updateSettings({streaming: {buffer: {bufferTimeDefault: 2, bufferTimeAtTopQuality: 2}}});
        player.initialize(video, 'main.mpd', true);";
    stays_in_a_crowd_and_leaves_a_dead_dcdn("dashjs/dist/modern/umd/dash.all.min.js", script);
}

#[test]
#[ignore = "needs chromium, chromedriver, ffmpeg, and the npm packages at UCDN_PLAYERS"]
fn shaka() {
    let script = "const player = new shaka.Player();
        player.configure({streaming: {bufferingGoal: 2, rebufferingGoal: 1}});
        player.attach(video).then(() => player.load('main.mpd'));";
    stays_in_a_crowd_and_leaves_a_dead_dcdn("shaka-player/dist/shaka-player.compiled.js", script);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_page_of_a_listed_origin_is_steered_and_redirected_by_its_cookie() {
    let (mut site, origin) = (Site::new(), Partner::new());
    let [listed, other, cache] = ["www.example.com", "other.example.com", "east.example"]
        .map(|host| format!("{host}:{}", origin.address.port()));
    site.service =
        format!("session-key = {{ cookie = 'sid' }}\ncors-origins = ['http://{listed}']");
    let daemon =
        site.serve(&site.dcdn("east", &advertisement([redirect_target(cache, Value::Null)]), ""));
    // After a redirect to a third origin, a browser gives its own as null.
    origin.handle("/main.m3u8", |seen| {
        Reply::ok("#EXTM3U")
            .with(&format!("Access-Control-Allow-Origin: {}", seen.header("origin")))
            .with("Access-Control-Allow-Credentials: true")
    });
    page(&origin, "<script>document.cookie = 'sid=viewer-7; domain=example.com'</script>");

    let browser = Browser::start(&site);
    let fetched = |from: &str, path: &str| {
        browser.open(&format!("http://{from}/"));
        let url = format!("http://{HOST}:{}{path}", daemon.http.port());
        browser.evaluate(&format!(
            "fetch('{url}', {{credentials: 'include'}}).then(it => it.text(), () => 'blocked')"
        ))
    };
    assert_has(fetched(&listed, "/.well-known/ucdn/steering").to_string(), "session=viewer-7");
    assert_eq!(fetched(&listed, "/main.m3u8"), "#EXTM3U");
    assert_eq!(fetched(&other, "/.well-known/ucdn/steering"), "blocked");
}
