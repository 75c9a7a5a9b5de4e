//! Periods, adaptation sets and representations: every URL in them that the CDNs serve must be relative
//! to the MPD's `BaseURL`, or it would escape steering.

use std::collections::BTreeMap;
use std::ops::Range;

use quick_xml::escape::escape;

use super::xml::{Attribute, Element};
use crate::source::{Resolved, Resolver, has_authority, relative, stays_below};
use crate::unsteerable::Unsteerable;

pub(super) struct Levels<'a> {
    resolver: &'a mut Resolver,
    /// What replaces some of the text, by where that begins.
    pub(super) edits: BTreeMap<usize, (Range<usize>, String)>,
    /// Whether any representation is on the CDNs.
    pub(super) has_own_media: bool,
    /// The line of the first representation on another host.
    pub(super) other_host: Option<usize>,
    resolutions: usize,
}

/// A URL or a template of URLs, which resolves against the base of each representation below it.
#[derive(Clone)]
struct Reference<'a> {
    text: &'a str,
    at: Range<usize>,
    line: usize,
}

impl<'a> Reference<'a> {
    fn of(element: &Element<'_>, attribute: &'a Attribute<'_>) -> Self {
        Self {
            text: attribute.value.trim_ascii(),
            at: attribute.value_at.clone(),
            line: element.line,
        }
    }
}

impl<'a> Levels<'a> {
    pub(super) fn new(resolver: &'a mut Resolver) -> Self {
        Self {
            resolver,
            edits: BTreeMap::new(),
            has_own_media: false,
            other_host: None,
            resolutions: 0,
        }
    }

    /// `base` is the MPD's own `BaseURL`.
    pub(super) fn take_mpd(
        &mut self,
        mpd: &Element<'_>,
        base: &Resolved,
    ) -> Result<(), Unsteerable> {
        other_references(mpd).try_for_each(|it| self.make_relative(&it, base).map(drop))?;
        mpd.all("Period").try_for_each(|period| self.take(period, base, &mut Vec::new()))
    }

    fn take<'e>(
        &mut self,
        level: &'e Element<'_>,
        above: &Resolved,
        inherited: &mut Vec<Reference<'e>>,
    ) -> Result<(), Unsteerable> {
        let (base, before) = (self.base_of(level, above)?, inherited.len());
        let references = segment_references(level).chain(other_references(level));
        inherited.extend(references.filter(|it| !stays_below(it.text)));
        if level.name == "Representation" {
            inherited.iter().try_for_each(|it| self.make_relative(it, &base).map(drop))?;
            match base.target {
                Some(_) => self.has_own_media = true,
                None => _ = self.other_host.get_or_insert(level.line),
            }
            // A template may put the id anywhere in a path.
            if !stays_below(&level.get("id").unwrap_or_default().replace(':', "")) {
                return Err(Unsteerable::NotRelative { line: level.line });
            }
        }
        for below in level
            .children
            .iter()
            .filter(|it| ["AdaptationSet", "Representation"].contains(&it.name))
        {
            self.take(below, &base, inherited)?;
        }
        inherited.truncate(before);
        Ok(())
    }

    /// Several `BaseURL`s are left alone if all are on other hosts, as an advertiser's are.
    fn base_of(&mut self, level: &Element<'_>, above: &Resolved) -> Result<Resolved, Unsteerable> {
        let mut bases = Vec::new();
        for element in level.all("BaseURL") {
            let reference =
                Reference { text: &element.text, at: element.content.clone(), line: element.line };
            let base = self.make_relative(&reference, above)?;
            if base.target.is_some() {
                // Players would take it for a pathway of its own.
                let selecting = element.attributes.iter().filter(|it| selects_a_cdn(it));
                self.edits.extend(
                    selecting.map(|it| (it.whole.start, (it.whole.clone(), String::new()))),
                );
            }
            bases.push(base);
        }
        if bases.len() > 1 && bases.iter().any(|it| it.target.is_some()) {
            return Err(Unsteerable::Redundant);
        }
        Ok(bases.into_iter().next().unwrap_or_else(|| above.clone()))
    }

    fn make_relative(
        &mut self,
        reference: &Reference<'_>,
        base: &Resolved,
    ) -> Result<Resolved, Unsteerable> {
        let Reference { text, ref at, line } = *reference;
        self.resolutions += text.len() + base.url.as_str().len();
        if self.resolutions > MOST_RESOLVED_BYTES {
            return Err(Unsteerable::TooManyStreams);
        }
        // A query alone may stand for the MPD's own URL, which is no longer the base.
        if text.starts_with('?') && base.url.path().ends_with('/') {
            return Err(Unsteerable::NotRelative { line });
        }
        let resolved = self.resolver.resolve(base, text, line)?;
        let new = match (&base.target, &resolved.target) {
            (Some(base), Some(target)) => {
                self.resolver.include(target);
                if stays_below(text) { text.into() } else { relative(base, target) }
            }
            (None, Some(_)) => return Err(Unsteerable::NotRelative { line }),
            (_, None) => text.into(),
        };
        let new = escape(new).into_owned();
        // Representations that share a template must agree on it.
        match self.edits.get(&at.start) {
            Some((_, known)) if *known != new => return Err(Unsteerable::NotRelative { line }),
            _ if stays_below(text) => {}
            _ => _ = self.edits.insert(at.start, (at.clone(), new)),
        }
        Ok(resolved)
    }
}

/// Whether players choose among `BaseURL`s by this attribute.
pub(super) fn selects_a_cdn(attribute: &Attribute<'_>) -> bool {
    attribute.name == "serviceLocation"
        || attribute.name.ends_with(":priority")
        || attribute.name.ends_with(":weight")
}

/// Those in a level's own segment information.
fn segment_references<'e>(level: &'e Element<'_>) -> impl Iterator<Item = Reference<'e>> {
    let segments = level
        .children
        .iter()
        .filter(|it| ["SegmentBase", "SegmentList", "SegmentTemplate"].contains(&it.name));
    segments.flat_map(|it| [it].into_iter().chain(&it.children)).flat_map(|element| {
        let urls = element.attributes.iter().filter(|it| URL_ATTRIBUTES.contains(&it.name));
        urls.map(|it| Reference::of(element, it))
    })
}

/// Shared initialisation segments, DVB's fonts, and a time source that is relative.
fn other_references<'e>(level: &'e Element<'_>) -> impl Iterator<Item = Reference<'e>> {
    level.children.iter().flat_map(|element| {
        let is_http = || element.get("schemeIdUri").is_some_and(|it| it.contains(":utc:http-"));
        let urls = element.attributes.iter().filter(move |it| match (element.name, it.name) {
            ("InitializationSet", "initialization") => true,
            ("EssentialProperty" | "SupplementalProperty", "dvb:url") => true,
            ("UTCTiming", "value") => is_http() && !has_authority(&it.value),
            _ => false,
        });
        urls.map(|it| Reference::of(element, it))
    })
}

const URL_ATTRIBUTES: [&str; 5] =
    ["media", "initialization", "index", "bitstreamSwitching", "sourceURL"];
/// A template is resolved once for each representation below it.
const MOST_RESOLVED_BYTES: usize = 8 << 20;
