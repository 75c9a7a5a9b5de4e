//! Multivariant playlists.

use ucdn_manifest::{Pathway, Steering};

use crate::{cause, parse, rewritten};

const VARIANT: &str = "#EXT-X-STREAM-INF:BANDWIDTH=1\n";

#[test]
fn each_pathway_has_its_own_variants_and_groups_and_all_else_stays() {
    let original = r#"#EXTM3U
#EXT-X-SESSION-KEY:METHOD=SAMPLE-AES,URI="skd://key"
#EXT-X-SESSION-DATA:DATA-ID="d",URI="d.json"
#EXT-X-NEW:URI="kept"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="cc",NAME="c",INSTREAM-ID="CC1"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="muxed"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="en",URI="s.m3u8",STABLE-RENDITION-ID="own"

#EXT-X-STREAM-INF:BANDWIDTH=9, X-NEW=1,AUDIO="a",SUBTITLES="s",CLOSED-CAPTIONS="cc"
v/9.m3u8"#;
    let expected = r#"#EXTM3U
#EXT-X-SESSION-KEY:METHOD=SAMPLE-AES,URI="skd://key"
#EXT-X-SESSION-DATA:DATA-ID="d",URI="https://east.example/token/live/one/d.json"
#EXT-X-NEW:URI="kept"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="cc",NAME="c",INSTREAM-ID="CC1"
#EXT-X-CONTENT-STEERING:SERVER-URI="https://s/?a&b",PATHWAY-ID="east"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a@east",NAME="muxed",STABLE-RENDITION-ID="ucdn-1"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s@east",NAME="en",URI="https://east.example/token/live/one/s.m3u8",STABLE-RENDITION-ID="own",PATHWAY-ID="east"

#EXT-X-STREAM-INF:BANDWIDTH=9, X-NEW=1,AUDIO="a@east",SUBTITLES="s@east",CLOSED-CAPTIONS="cc",STABLE-VARIANT-ID="ucdn-3",PATHWAY-ID="east"
https://east.example/token/live/one/v/9.m3u8
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a@west",NAME="muxed",STABLE-RENDITION-ID="ucdn-1"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s@west",NAME="en",URI="https://west.example/a/b/live/one/s.m3u8",STABLE-RENDITION-ID="own",PATHWAY-ID="west"
#EXT-X-STREAM-INF:BANDWIDTH=9, X-NEW=1,AUDIO="a@west",SUBTITLES="s@west",CLOSED-CAPTIONS="cc",STABLE-VARIANT-ID="ucdn-3",PATHWAY-ID="west"
https://west.example/a/b/live/one/v/9.m3u8
"#;
    assert_eq!(rewritten(original), expected);
    assert_eq!(
        rewritten(&format!("\u{feff}{}", original.replace('\n', "\r\n"))),
        expected.replace('\n', "\r\n")
    );
}

#[test]
fn a_token_in_the_query_joins_that_of_each_uri() {
    let manifest = parse(format!("#EXTM3U\n{VARIANT}../a.m3u8?id=1#t\n")).unwrap();
    assert_eq!(manifest.directory(), "/live/");
    let pathways = &[Pathway { id: "east", directory_url: "https://east.example/live/?token=t" }];
    let text = manifest.write(&Steering { pathways, url: "", refresh_url: "" });
    assert_eq!(text.lines().last(), Some("https://east.example/live/a.m3u8?id=1&token=t#t"));
}

#[test]
fn the_languages_that_ffmpeg_lists_as_variants_are_not_redundant_streams() {
    let language = |name| {
        format!(
            "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"{name}\",URI=\"{name}\"\n{VARIANT}{name}\n"
        )
    };
    assert!(parse(format!("#EXTM3U\n{}{}", language("en"), language("fr"))).is_ok());
}

#[test]
fn what_cannot_be_steered_has_a_cause() {
    let long = format!(
        "#EXT-X-DEFINE:NAME=\"v\",VALUE=\"{}\"\n{VARIANT}{}",
        "a".repeat(8000),
        "{$v}".repeat(9999)
    );
    for (body, part) in [
        ("#EXTINF:4,\na.ts", "media playlist"),
        ("", "no variant"),
        ("#EXT-X-CONTENT-STEERING:SERVER-URI=\"s\"", "steering already"),
        ("#EXT-X-STREAM-INF:PATHWAY-ID=\"a\"\na", "steering already"),
        (&format!("{VARIANT}a\n{VARIANT}b"), "redundant"),
        (&format!("{VARIANT}https://other.example/a"), "line 3: its media is on a host"),
        (&format!("{VARIANT}/a"), "line 3: a URL leads outside"),
        (
            &format!("#EXT-X-DEFINE:QUERYPARAM=\"t\"\n{VARIANT}a?t={{$t}}"),
            "line 4: a URL has a variable",
        ),
        (VARIANT, "line 2: an EXT-X-STREAM-INF has no URI"),
        ("a.m3u8", "line 2: a URI follows no"),
        ("#EXT-X-MEDIA:URI=\"a", "line 2: a quote is not closed"),
        ("#EXT-X-MEDIA:URI=\"a\",URI=\"b\"", "an attribute twice"),
        (&format!("{VARIANT}a\n").repeat(1001), "more than 1,000"),
        (&long, "longer than 8192"),
    ] {
        let cause = cause(format!("#EXTM3U\n{body}"));
        assert!(cause.contains(part), "{part:?} is not in: {cause}");
    }
}
