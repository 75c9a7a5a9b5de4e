//! hls.js under content steering.

use super::browser::Browser;
use super::*;

#[test]
#[ignore = "needs chromium, chromedriver, ffmpeg, and hls.js at UCDN_HLS_JS"]
fn hls_js_plays_and_changes_pathway_when_its_dcdn_fills() {
    let (mut site, origin) = (Site::new(), Partner::new());
    site.service = "steering-ttl = '1s'".into();
    let daemon = site.serve(
        &(site.dcdn("east", &at_usage("127.0.0.0/8", 0), "")
            + &site.dcdn("west", &at_usage("127.0.0.0/8", 0), "priority = 2")),
    );

    let encode = "-v error -f lavfi -i testsrc=duration=120:size=160x90:rate=10 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10 -hls_time 1 -hls_playlist_type vod";
    let playlist = site.path("media.m3u8").display().to_string();
    output_of("ffmpeg", &encode.split(' ').chain([&*playlist]).collect::<Vec<_>>());
    let file = |path: std::path::PathBuf| {
        Reply::Whole(200, String::new(), std::fs::read(path).unwrap())
            .with("Access-Control-Allow-Origin: *")
    };
    for name in (0..120).map(|n| format!("media{n}.ts")).chain(["media.m3u8".into()]) {
        origin.serve(&format!("/{name}"), file(site.path(&name)));
    }
    origin.serve(
        "/hls.js",
        file(std::env::var("UCDN_HLS_JS").expect("UCDN_HLS_JS is not set").into()),
    );
    let variants = ["fallback", "west", "east"].map(|name| {
        format!("#EXT-X-STREAM-INF:BANDWIDTH=100000,PATHWAY-ID=\"{name}\"\nhttp://{name}.example:{}/media.m3u8\n", origin.address.port())
    });
    let steering = format!(
        "#EXT-X-CONTENT-STEERING:SERVER-URI=\"http://{HOST}:{}/.well-known/ucdn/steering\",PATHWAY-ID=\"fallback\"",
        daemon.http.port()
    );
    origin.serve("/main.m3u8", Reply::ok(format!("#EXTM3U\n{steering}\n{}", variants.concat())));
    let page = "<video muted autoplay></video><script src=hls.js></script><script>
        const hls = new Hls({maxBufferLength: 2, maxMaxBufferLength: 2});
        hls.loadSource('main.m3u8');
        hls.attachMedia(document.querySelector('video'));</script>";

    let browser = Browser::start(&site);
    browser.open(&origin.serve("/", Reply::ok(page).with("Content-Type: text/html")));
    let position =
        || browser.evaluate("document.querySelector('video').currentTime").as_f64().unwrap();
    let last_segment_host = || {
        let last = (0..120).rev().find_map(|n| origin.seen(&format!("/media{n}.ts")).pop());
        last.map(|seen| seen.header("host").split('.').next().unwrap().to_owned())
            .unwrap_or_default()
    };
    eventually(|| position() > 1.0);
    settles("east", last_segment_host);
    site.write("east.json", at_usage("127.0.0.0/8", 100));
    settles("west", last_segment_host);
    let at_the_change = position();
    eventually(|| position() > at_the_change + 3.0);
    assert_eq!(last_segment_host(), "west");
}
