//! One line of a playlist, and the attributes of a tag (RFC 8216 §4.2).

use std::ops::Range;

use crate::unsteerable::Unsteerable;

#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    /// From 1.
    pub(super) number: usize,
    /// Without white space around it.
    pub(super) text: &'a str,
    /// With its line end.
    pub(super) whole: &'a str,
}

pub(super) struct Tag<'a> {
    pub(super) line: Line<'a>,
    /// Each name, and where its value stands in the line, without any quotes.
    pub(super) attributes: Vec<(&'a str, Range<usize>)>,
}

impl<'a> Line<'a> {
    pub(super) fn all(playlist: &'a str) -> impl Iterator<Item = Self> {
        playlist.split_inclusive('\n').zip(1..).map(|(whole, number)| Self {
            number,
            text: whole.trim_ascii(),
            whole,
        })
    }

    /// Such as `#EXT-X-MEDIA`.
    pub(super) fn name(self) -> &'a str {
        self.text.split(':').next().unwrap_or_default()
    }

    pub(super) fn is_uri(self) -> bool {
        !self.text.is_empty() && !self.text.starts_with('#')
    }
}

impl<'a> Tag<'a> {
    /// Packagers leave spaces and stray commas between attributes, and players accept them.
    pub(super) fn parse(line: Line<'a>) -> Result<Self, Unsteerable> {
        let malformed = |fault| Unsteerable::malformed(line.number, fault);
        let (text, mut attributes) = (line.text, Vec::new());
        let mut rest = text.get(line.name().len() + 1..).unwrap_or_default();
        loop {
            rest = rest.trim_start_matches([',', ' ', '\t']);
            if rest.is_empty() {
                return Ok(Self { line, attributes });
            }
            let named = rest.split_once('=').filter(|(name, _)| !name.contains([',', '"']));
            let (name, value) = named.ok_or(malformed("an attribute has no value"))?;
            let value = value.trim_ascii_start();
            let (content, after) = match value.strip_prefix('"') {
                Some(quoted) => quoted.split_once('"').ok_or(malformed("a quote is not closed"))?,
                None => value.split_at(value.find(',').unwrap_or(value.len())),
            };
            let (name, start) =
                (name.trim_ascii(), text.len() - value.len() + usize::from(value.starts_with('"')));
            if attributes.len() == MOST_ATTRIBUTES
                || attributes.iter().any(|(known, _)| *known == name)
            {
                return Err(malformed("a tag has an attribute twice, or more than 100"));
            }
            attributes.push((name, start..start + content.trim_ascii_end().len()));
            rest = after;
        }
    }

    pub(super) fn get(&self, wanted: &str) -> Option<&'a str> {
        self.values().find(|(name, _)| *name == wanted).map(|(_, value)| value)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.attributes.iter().map(|(name, range)| (*name, &self.line.text[range.clone()]))
    }
}

const MOST_ATTRIBUTES: usize = 100;
