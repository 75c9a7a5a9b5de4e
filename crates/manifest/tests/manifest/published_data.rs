//! The manifests of public projects, in the folder `manifests` of `UCDN_TEST_DATA`.

use std::path::Path;

use ucdn_manifest::{Manifest, Source};

use crate::property::assert_same_objects;

#[test]
#[ignore = "needs UCDN_TEST_DATA"]
fn each_is_rewritten_rightly_or_has_a_cause() {
    let folder = Path::new(&std::env::var("UCDN_TEST_DATA").unwrap()).join("manifests");
    let files = ["hls", "dash"].into_iter().flat_map(|it| folder.join(it).read_dir().unwrap());
    let (url, bases) =
        ("https://packager.example.net/live/main", &["https://packager.example.net"]);
    let mut steered = 0;
    for path in files.map(|it| it.unwrap().path()) {
        let (name, text) =
            (path.file_stem().unwrap().to_str().unwrap(), std::fs::read_to_string(&path).unwrap());
        let expected = match name {
            "already-steered" | "session-key-data" | "service-description" => {
                Some("steering already")
            }
            "redundant" | "multiple-baseurls" => Some("redundant streams or several BaseURLs"),
            "media-playlist" => Some("a media playlist"),
            "locations" => Some("its Location"),
            "brightcove-absolute"
            | "annex-i"
            | "baseurl-attributes"
            | "event-stream"
            | "live-timeline"
            | "relative-baseurls-dvb" => Some("neither the origin nor the service"),
            _ => None,
        };
        match (
            Manifest::parse(text.as_bytes(), &Source { url, path: "/live/main", bases }),
            expected,
        ) {
            (Ok(manifest), None) => {
                steered += 1;
                assert_same_objects(&text, url, bases, &manifest);
            }
            (Err(cause), Some(part)) if cause.to_string().contains(part) => {}
            (outcome, _) => panic!("{name}: {:?}", outcome.err()),
        }
    }
    assert!(steered >= 12, "{steered}");
}
