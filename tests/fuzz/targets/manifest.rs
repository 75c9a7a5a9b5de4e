//! A manifest that is rewritten is still one: well formed if it was, and now steered.
#![no_main]

use ucdn_manifest::{Format, Manifest, Pathway, Source, Steering, Unsteerable};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let source = Source {
        url: "https://o/out/live/a",
        path: "/live/a",
        bases: &["https://o/out", "https://v"],
    };
    let Ok(manifest) = Manifest::parse(bytes, &source) else { return };
    let urls =
        ["https://e/t", "https://w"].map(|base| format!("{base}{}?a&b", manifest.directory()));
    let pathways = &[
        Pathway { id: "e", directory_url: &urls[0] },
        Pathway { id: "w", directory_url: &urls[1] },
    ];
    let text = manifest.write(&Steering {
        pathways,
        url: "https://s/?a&b",
        refresh_url: "https://r/?a&b",
    });
    let is_xml = |text: &str| roxmltree::Document::parse(text).is_ok();
    if manifest.format() == Format::Dash && str::from_utf8(bytes).is_ok_and(is_xml) {
        assert!(is_xml(&text), "{text}");
    }
    let again = Manifest::parse(text.as_bytes(), &source).err();
    assert!(
        matches!(again, Some(Unsteerable::AlreadySteered | Unsteerable::TooLarge)),
        "{again:?}: {text}"
    );
});
