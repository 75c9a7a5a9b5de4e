//! Manifests as packagers write them, and what players find in the rewritten ones.

mod dash;
mod hls;
mod player;
mod property;
mod published_data;

use ucdn_manifest::{Manifest, Pathway, Source, Steering, Unsteerable};

const ORIGIN: &str = "https://packager.example.net/out";
const PATH: &str = "/live/one/main";

fn parse(text: impl AsRef<[u8]>) -> Result<Manifest, Unsteerable> {
    let (url, bases) = (&format!("{ORIGIN}{PATH}"), &[ORIGIN, "https://video.example.com"]);
    Manifest::parse(text.as_ref(), &Source { url, path: PATH, bases })
}

/// East has a token in its path, and west a prefix.
const CDNS: [(&str, &str); 2] =
    [("east", "https://east.example/token"), ("west", "https://west.example/a/b")];

fn write(manifest: &Manifest) -> String {
    let urls = CDNS.map(|(_, base)| format!("{base}{}", manifest.directory()));
    let pathways = [0, 1].map(|at| Pathway { id: CDNS[at].0, directory_url: &urls[at] });
    manifest.write(&Steering {
        pathways: &pathways,
        url: "https://s/?a&b",
        refresh_url: "https://r/?a&b",
    })
}

fn rewritten(text: &str) -> String {
    write(&parse(text).unwrap())
}

fn cause(text: impl AsRef<[u8]>) -> String {
    parse(text).unwrap_err().to_string()
}

#[test]
fn what_is_no_manifest_or_too_large_has_a_cause() {
    assert_eq!(cause("<html></html>"), "it is neither an HLS playlist nor a DASH MPD");
    assert_eq!(cause(""), "it is neither an HLS playlist nor a DASH MPD");
    assert_eq!(cause(b"#EXTM3U\n#\xe9"), "it is not UTF-8");
    assert_eq!(cause(format!("#EXTM3U\n{}", "#".repeat(4 << 20))), "it is larger than 4 MiB");
}

#[test]
fn the_lowest_bitrate_is_that_of_the_video() {
    let playlist = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=900\na\n#EXT-X-STREAM-INF:BANDWIDTH=300\nb\n\
        #EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=20,URI=\"c\"\n";
    let set = |bandwidths: &[u32]| {
        let all =
            bandwidths.iter().map(|it| format!("<Representation id='{it}' bandwidth='{it}'/>"));
        format!(
            "<AdaptationSet><SegmentTemplate media='$Number$'/>{}</AdaptationSet>",
            String::from_iter(all)
        )
    };
    let mpd = format!("<MPD><Period>{}{}</Period></MPD>", set(&[900, 300]), set(&[64]));
    assert_eq!([playlist, &mpd].map(|it| parse(it).unwrap().lowest_bitrate()), [Some(300); 2]);
}

#[test]
fn outside_text_stays_within_its_line_and_its_element() {
    let evil = "https://east.example/\"\n#EXT-X-KEY:<a>&/";
    let pathways = &[Pathway { id: "east", directory_url: evil }];
    let steering = Steering { pathways, url: evil, refresh_url: evil };
    let playlist = parse("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na\n").unwrap().write(&steering);
    assert_eq!(playlist.lines().count(), 4);
    assert_eq!(playlist.matches("/%22%0A#EXT-X-KEY:%3Ca%3E&/").count(), 2);
    let mpd = parse(dash::mpd("type='dynamic'", "", "")).unwrap().write(&steering);
    assert!(
        roxmltree::Document::parse(&mpd).unwrap().descendants().all(|it| !it.has_tag_name("a"))
    );
}
