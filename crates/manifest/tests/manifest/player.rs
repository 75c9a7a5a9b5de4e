//! The URLs that a player would fetch, found without any of the crate's code.

use roxmltree::{Document, Node};
use url::Url;

/// With a `pathway`, those on it; otherwise all, as a player without steering sees them.
pub(crate) fn urls(manifest: &str, url: &str, pathway: Option<&str>) -> Vec<String> {
    let url = Url::parse(url).unwrap();
    let mut found = Vec::new();
    match manifest.trim_start().starts_with('#') {
        true => found = of_playlist(manifest, &url, pathway),
        false => of_level(
            Document::parse(manifest).unwrap().root_element(),
            &url,
            pathway,
            &[],
            &mut found,
        ),
    }
    found
}

fn attribute<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    let starts = [':', ',', ' '].map(|before| format!("{before}{name}=\""));
    starts.iter().find_map(|start| line.split_once(start)?.1.split('"').next())
}

/// For each variant: its own, and those of the renditions in its groups.
fn of_playlist(playlist: &str, url: &Url, pathway: Option<&str>) -> Vec<String> {
    let lines = Vec::from_iter(playlist.lines().map(str::trim));
    let variables = lines.iter().filter(|it| it.starts_with("#EXT-X-DEFINE"));
    let variables = Vec::from_iter(
        variables.filter_map(|it| attribute(it, "NAME").zip(attribute(it, "VALUE"))),
    );
    let mut found = Vec::new();
    for (at, line) in lines.iter().enumerate() {
        let is_stream =
            line.starts_with("#EXT-X-STREAM-INF") || line.starts_with("#EXT-X-I-FRAME-STREAM-INF");
        if !is_stream || attribute(line, "PATHWAY-ID") != pathway {
            continue;
        }
        let next = || lines[at..].iter().copied().find(|it| !it.is_empty() && !it.starts_with('#'));
        found.push(attribute(line, "URI").or_else(next).unwrap());
        for kind in ["AUDIO", "VIDEO", "SUBTITLES"] {
            let is_member = |it: &&&str| {
                it.starts_with("#EXT-X-MEDIA:")
                    && it.contains(&format!("TYPE={kind}"))
                    && attribute(it, "GROUP-ID") == attribute(line, kind)
            };
            found.extend(lines.iter().filter(is_member).filter_map(|it| attribute(it, "URI")));
        }
    }
    let expand = |uri: &str| {
        variables
            .iter()
            .fold(uri.to_owned(), |uri, (name, value)| uri.replace(&format!("{{${name}}}"), value))
    };
    found.into_iter().map(|uri| url.join(&expand(uri)).unwrap().into()).collect()
}

fn of_level(
    level: Node<'_, '_>,
    above: &Url,
    pathway: Option<&str>,
    inherited: &[&str],
    found: &mut Vec<String>,
) {
    let is_selected = |it: &Node<'_, '_>| {
        !level.has_tag_name("MPD")
            || pathway.is_none_or(|id| it.attribute("serviceLocation") == Some(id))
    };
    let own = level.children().find(|it| it.has_tag_name("BaseURL") && is_selected(it));
    let base =
        own.map_or(above.clone(), |it| above.join(it.text().unwrap_or_default().trim()).unwrap());
    let segments = level
        .children()
        .filter(|it| it.tag_name().name().starts_with("Segment"))
        .flat_map(|it| it.descendants());
    let references = segments
        .flat_map(|it| ["media", "initialization", "sourceURL"].map(|name| it.attribute(name)));
    let references = Vec::from_iter(inherited.iter().copied().chain(references.flatten()));
    if level.has_tag_name("Representation") {
        found.extend(references.iter().map(|it| base.join(it).unwrap().into()));
        found.extend(references.is_empty().then(|| base.to_string()));
    }
    for below in level
        .children()
        .filter(|it| ["Period", "AdaptationSet", "Representation"].contains(&it.tag_name().name()))
    {
        of_level(below, &base, pathway, &references, found);
    }
}
