//! DASH: the MPD gets one `BaseURL` for each pathway, a `ContentSteering` element, and if it is live a
//! `Location` that brings the player back as the same viewer.

mod levels;
mod xml;

use std::ops::Range;

use self::levels::{Levels, selects_a_cdn};
use self::xml::Element;
use crate::source::{Resolved, Resolver, has_authority, path_of};
use crate::template::{Parsed, Piece, Template};
use crate::unsteerable::Unsteerable;

/// What replaces some of the text.
type Edit = (Range<usize>, Template);

pub(crate) fn parse(
    text: &str,
    resolver: &mut Resolver,
    own: &Resolved,
) -> Result<Parsed, Unsteerable> {
    let mpd = xml::parse(text)?;
    let is_live = mpd.get("type") == Some("dynamic");
    check(&mpd)?;
    mpd.all("Location").filter(|_| is_live).try_for_each(|it| check_location(it, resolver, own))?;

    let (base, target) = base_of(&mpd, resolver, own)?;
    resolver.include(&target);
    let mut levels = Levels::new(resolver);
    levels.take_mpd(&mpd, &base)?;
    if !levels.has_own_media {
        return Err(levels
            .other_host
            .map_or(Unsteerable::Empty, |line| Unsteerable::OtherHost { line }));
    }

    let mut edits = additions(text, &mpd, target, is_live)?;
    // A patch is made for the packager's own MPD, so players must refresh ours in full.
    let replaced = mpd
        .children
        .iter()
        .filter(|it| ["BaseURL", "Location", "PatchLocation"].contains(&it.name));
    edits.extend(
        replaced.map(|it| {
            (space_before(text, it.whole.start).start..it.whole.end, Template::default())
        }),
    );
    edits.extend(
        levels
            .edits
            .into_values()
            .map(|(range, new)| (range, Template::default().text(&new).clone())),
    );
    let uses_query = |it: &Element<'_>| matches!(it.get("useMPDUrlQuery"), Some("true" | "1"));
    Ok(Parsed {
        template: apply(text, edits),
        is_live,
        reads_own_query: mpd.find(&uses_query).is_some(),
        lowest_bitrate: mpd.all("Period").filter_map(lowest_bitrate).min(),
    })
}

/// That of the adaptation set that needs the most, which is the video.
fn lowest_bitrate(period: &Element<'_>) -> Option<u64> {
    let lowest = |set: &Element<'_>| {
        set.all("Representation").filter_map(|it| it.get("bandwidth")?.parse().ok()).min()
    };
    period.all("AdaptationSet").filter_map(lowest).max()
}

fn check(mpd: &Element<'_>) -> Result<(), Unsteerable> {
    if mpd.name != "MPD" {
        return Err(Unsteerable::NotAManifest);
    }
    if mpd.find(&|it| it.name == "ContentSteering").is_some() {
        return Err(Unsteerable::AlreadySteered);
    }
    let is_remote = |element: &Element<'_>| {
        let is_level =
            ["Period", "AdaptationSet", "SegmentList", "EventStream"].contains(&element.name);
        is_level
            && element
                .attributes
                .iter()
                .any(|it| it.name.ends_with(":href") && !has_authority(&it.value))
    };
    mpd.find(&is_remote).map_or(Ok(()), |it| Err(Unsteerable::RemoteElement { line: it.line }))
}

/// We refresh the MPD where we first fetched it, so a `Location` may only be another name for that.
fn check_location(
    location: &Element<'_>,
    resolver: &Resolver,
    own: &Resolved,
) -> Result<(), Unsteerable> {
    let line = location.line;
    let url = resolver.resolve(own, &location.text, line)?.url;
    let is_same_path = own.target.as_deref().is_some_and(|it| url.path().ends_with(path_of(it)));
    let is_same_query = url.query().is_none() || url.query() == resolver.url.query();
    if is_same_path && is_same_query { Ok(()) } else { Err(Unsteerable::Relocated { line }) }
}

/// What the URLs of every period resolve against, and its target.
fn base_of(
    mpd: &Element<'_>,
    resolver: &Resolver,
    own: &Resolved,
) -> Result<(Resolved, String), Unsteerable> {
    let (reference, line) = match Vec::from_iter(mpd.all("BaseURL"))[..] {
        [] => ("", mpd.line),
        [only] => (&*only.text, only.line),
        _ => return Err(Unsteerable::Redundant),
    };
    let base = resolver.resolve(own, if reference.is_empty() { "./" } else { reference }, line)?;
    let target = base.target.clone().ok_or(Unsteerable::OtherHost { line })?;
    Ok((base, target))
}

/// The new elements, in the places that the schema gives them.
fn additions(
    text: &str,
    mpd: &Element<'_>,
    target: String,
    is_live: bool,
) -> Result<Vec<Edit>, Unsteerable> {
    let first =
        mpd.children.iter().find(|it| it.name != "ProgramInformation").ok_or(Unsteerable::Empty)?;
    let (space, prefix) = (space_before(text, first.whole.start), mpd.prefix);
    let indent = &text[space.clone()];
    let indent = &indent[indent.rfind("\r\n").or(indent.rfind('\n')).unwrap_or(0)..];

    let mut base_url = Template::default();
    base_url.text(&format!("{indent}<{prefix}BaseURL serviceLocation=\"")).gap(Piece::PathwayId);
    // Players without steering fail over in this order.
    base_url.text("\" dvb:priority=\"").gap(Piece::Priority).text("\" dvb:weight=\"1\"");
    for kept in mpd.all("BaseURL").flat_map(|it| &it.attributes).filter(|it| !selects_a_cdn(it)) {
        base_url.text(&text[kept.whole.clone()]);
    }
    base_url.text(">").gap(Piece::Url(target)).text(&format!("</{prefix}BaseURL>"));
    let mut head = Template::default();
    head.gap(Piece::ForEach { skip: 0, template: base_url });
    if is_live {
        head.text(&format!("{indent}<{prefix}Location>"))
            .gap(Piece::RefreshUrl)
            .text(&format!("</{prefix}Location>"));
    }

    let mut steering = Template::default();
    steering
        .text(&format!("{indent}<{prefix}ContentSteering defaultServiceLocation=\""))
        .gap(Piece::PathwayId);
    steering.text("\">").gap(Piece::SteeringUrl).text(&format!("</{prefix}ContentSteering>"));

    let mut namespace = Template::default();
    match mpd.get("xmlns:dvb") {
        None => _ = namespace.text(&format!(" xmlns:dvb=\"{DVB}\"")),
        Some(known) if known.starts_with("urn:dvb:") => {}
        Some(_) => {
            return Err(Unsteerable::malformed(
                mpd.line,
                "the prefix dvb stands for another namespace",
            ));
        }
    }
    let end = space_before(text, mpd.content.end).start;
    let places = [(mpd.content.start - 1, namespace), (space.start, head), (end, steering)];
    Ok(places.into_iter().map(|(at, template)| (at..at, template)).collect())
}

fn space_before(text: &str, at: usize) -> Range<usize> {
    text[..at].trim_ascii_end().len()..at
}

fn apply(text: &str, mut edits: Vec<Edit>) -> Template {
    edits.sort_by_key(|(range, _)| (range.start, range.end));
    let (mut template, mut copied) = (Template::default(), 0);
    for (range, new) in edits {
        template.text(&text[copied..range.start]).append(new);
        copied = range.end;
    }
    template.text(&text[copied..]);
    template
}

const DVB: &str = "urn:dvb:dash:dash-extensions:2014-1";
