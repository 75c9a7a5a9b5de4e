//! On each pathway, every URL resolves to the same object as in the original.

use fastrand::Rng;
use ucdn_manifest::Manifest;

use crate::{CDNS, ORIGIN, PATH, dash, parse, player, write};

/// `bases` are the URLs under which the original's own objects are.
#[track_caller]
pub(crate) fn assert_same_objects(original: &str, url: &str, bases: &[&str], manifest: &Manifest) {
    let steered = write(manifest);
    for (id, cdn) in CDNS {
        let on_cdn = |url: String| match bases.iter().find_map(|base| url.strip_prefix(base)) {
            Some(path) => {
                assert!(
                    path.starts_with(manifest.directory()),
                    "{path} is outside {}",
                    manifest.directory()
                );
                format!("{cdn}{path}")
            }
            None => url,
        };
        let expected = Vec::from_iter(player::urls(original, url, None).into_iter().map(on_cdn));
        assert!(!expected.is_empty());
        let found = player::urls(&steered, "https://elsewhere.example/x/y", Some(id));
        assert_eq!(found, expected, "{original}\n{steered}");
    }
}

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn directory(rng: &mut Rng) -> String {
    let start = match rng.u8(..20) {
        0..10 => pick(rng, &["", "./", "a/", "a b/é/"]),
        10..14 => pick(rng, &["../", "../one/", "../../vod/", "a/../../two/"]),
        14..19 => pick(
            rng,
            &[
                "/out/live/",
                "https://packager.example.net/out/live/one/",
                "//video.example.com/live/two/",
            ],
        ),
        _ => pick(rng, &["https://ads.example/", "/elsewhere/", "../../../../"]),
    };
    format!("{start}{}", pick(rng, &["", "v/", "x.ism/"]))
}

fn file(rng: &mut Rng) -> String {
    format!(
        "{}{}{}",
        directory(rng),
        rng.u32(..),
        pick(rng, &[".m3u8", ".m3u8?a=1&b=../", "_$Number%05d$.m4s", ";p=1"])
    )
}

fn playlist(rng: &mut Rng) -> String {
    let mut lines = vec![
        "#EXTM3U".to_owned(),
        format!("#EXT-X-DEFINE:NAME=\"d\",VALUE=\"{}\"", directory(rng)),
    ];
    for number in 0..rng.usize(1..6) {
        let kind = pick(rng, &["AUDIO", "VIDEO", "SUBTITLES"]);
        let (group, comma) = (pick(rng, &["a", "a@east", "b,c"]), pick(rng, &[",", ", "]));
        let uri = if rng.bool() { file(rng) } else { format!("{{$d}}{number}.m3u8") };
        lines.extend([
            format!(
                "#EXT-X-MEDIA:TYPE={kind}{comma}GROUP-ID=\"{group}\",NAME=\"URI=x\",URI=\"{}\"",
                file(rng)
            ),
            format!("#EXT-X-STREAM-INF:BANDWIDTH={number}{comma}{kind}=\"{group}\",X-NEW=\"1,2\""),
            pick(rng, &["", "# a comment", "#EXT-X-UNKNOWN:A=1"]).into(),
            uri,
            format!("#EXT-X-I-FRAME-STREAM-INF:URI=\"{}\",BANDWIDTH={number}", file(rng)),
        ]);
    }
    lines.join(pick(rng, &["\n", "\r\n"]))
}

/// A `BaseURL` and segment information, or some of them.
fn urls_of_level(rng: &mut Rng, has_segments: bool) -> String {
    let [base, media, first] =
        [directory(rng), file(rng), file(rng)].map(|it| it.replace('&', "&amp;"));
    let segments = match rng.u8(..6) {
        0 => format!("<SegmentTemplate media='{media}' initialization = \"{first}\"/>"),
        1 => format!(
            "<SegmentList><Initialization sourceURL='{first}'/><SegmentURL media='{media}'/></SegmentList>"
        ),
        _ => String::new(),
    };
    let base =
        if rng.u8(..3) == 0 { format!("\n<BaseURL>\n{base}</BaseURL>") } else { String::new() };
    base + if has_segments { &segments } else { "" }
}

fn mpd(rng: &mut Rng) -> String {
    let mut periods = String::new();
    for _ in 0..rng.usize(1..3) {
        let [period, set, one, two] = [(); 4].map(|()| urls_of_level(rng, true));
        let last = "<SegmentTemplate media='$Time$'/></Representation>";
        periods += &format!(
            "<Period>{period}<AdaptationSet>{set}<Representation>{one}{last}<Representation>{two}{last}</AdaptationSet></Period>"
        );
    }
    dash::with_periods("", &urls_of_level(rng, false), &periods)
}

#[test]
fn every_url_on_each_pathway_is_the_same_object_as_in_the_original() {
    for generate in [playlist, mpd] {
        let (mut rng, mut steered) = (Rng::with_seed(1), 0);
        for _ in 0..1000 {
            let original = generate(&mut rng);
            if let Ok(manifest) = parse(&original) {
                steered += 1;
                let bases = [ORIGIN, "https://video.example.com"];
                assert_same_objects(&original, &format!("{ORIGIN}{PATH}"), &bases, &manifest);
            }
        }
        assert!(steered > 500, "{steered}");
    }
}
