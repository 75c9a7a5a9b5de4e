//! The elements of an MPD that bear on its URLs, each with its place in the text.

use std::ops::Range;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use crate::unsteerable::{DEEPEST_ELEMENT, Unsteerable};

pub(super) struct Element<'a> {
    /// Such as `mpd:`, or empty.
    pub(super) prefix: &'a str,
    pub(super) name: &'a str,
    pub(super) line: usize,
    /// From the start tag through the end tag.
    pub(super) whole: Range<usize>,
    /// Between them.
    pub(super) content: Range<usize>,
    pub(super) attributes: Vec<Attribute<'a>>,
    /// Without escapes, and without white space around it.
    pub(super) text: String,
    pub(super) children: Vec<Self>,
}

pub(super) struct Attribute<'a> {
    /// With its prefix.
    pub(super) name: &'a str,
    /// Without escapes.
    pub(super) value: String,
    /// Between the quotes.
    pub(super) value_at: Range<usize>,
    /// With the white space before it.
    pub(super) whole: Range<usize>,
}

impl Element<'_> {
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|it| it.name == name).map(|it| &*it.value)
    }

    pub(super) fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |it| it.name == name)
    }

    /// This element, or one within it.
    pub(super) fn find(&self, is_wanted: &impl Fn(&Self) -> bool) -> Option<&Self> {
        Some(self)
            .filter(|it| is_wanted(it))
            .or_else(|| self.children.iter().find_map(|it| it.find(is_wanted)))
    }
}

/// Returns the root. The contents of timelines and events are checked but not kept.
pub(super) fn parse(text: &str) -> Result<Element<'_>, Unsteerable> {
    let (mut reader, mut open, mut root) =
        (Reader::from_str(text), Vec::<Element<'_>>::new(), None);
    let mut line = 1;
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|_| Unsteerable::malformed(line, NOT_XML))?;
        let span = start..reader.buffer_position() as usize;
        let malformed = move |fault| Unsteerable::malformed(line, fault);
        let written = text.get(span.clone()).ok_or(malformed(NOT_XML))?;
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                if open.len() == DEEPEST_ELEMENT || root.is_some() {
                    return Err(malformed("it has a second root, or elements more than 64 deep"));
                }
                open.push(element(text, span.clone(), tag, line).ok_or(malformed(NOT_XML))?);
            }
            Event::Text(_) | Event::GeneralRef(_) => {
                let unescaped = unescape(written).map_err(|_| malformed(NOT_XML))?;
                open.last_mut().into_iter().for_each(|it| it.text += &unescaped);
            }
            Event::CData(_) => {
                let data =
                    written.get("<![CDATA[".len()..written.len() - "]]>".len()).unwrap_or_default();
                open.last_mut().into_iter().for_each(|it| it.text += data);
            }
            Event::DocType(_) => {
                return Err(malformed("it has a DOCTYPE, whose entities could hide URLs"));
            }
            Event::Eof => return root.ok_or(malformed("the XML ends early")),
            _ => {}
        }
        if let Event::End(_) | Event::Empty(_) = event {
            let mut closed = open.pop().ok_or(malformed(NOT_XML))?;
            (closed.content.end, closed.whole.end) =
                (span.start.max(closed.content.start), span.end);
            closed.text = closed.text.trim_ascii().to_owned();
            match open.last_mut() {
                Some(parent) if ["SegmentTimeline", "Event"].contains(&parent.name) => {}
                Some(parent) => parent.children.push(closed),
                None => root = Some(closed),
            }
        }
        line += written.bytes().filter(|&byte| byte == b'\n').count();
    }
}

/// An element whose end is not known yet.
fn element<'a>(
    text: &'a str,
    span: Range<usize>,
    tag: &BytesStart<'_>,
    line: usize,
) -> Option<Element<'a>> {
    let mut at = span.start + 1 + tag.name().as_ref().len();
    let name = text.get(span.start + 1..at)?;
    let (prefix, name) = name.split_at(name.find(':').map_or(0, |colon| colon + 1));
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        let (attribute, rest) = (attribute.ok()?, text.get(at..span.end)?);
        // quick-xml takes attributes without white space between them, and quotes in their names.
        // XML forbids both, and the value would be looked for in the wrong place.
        let name = rest
            .strip_prefix([' ', '\t', '\r', '\n'])?
            .trim_ascii_start()
            .get(..attribute.key.as_ref().len())
            .filter(|name| !name.contains(['"', '\'']))?;
        let value_start = at + rest.find(['"', '\''])? + 1;
        let value_at = value_start..value_start + attribute.value.len();
        let (value, end) = (unescape(text.get(value_at.clone())?).ok()?.into(), value_at.end + 1);
        attributes.push(Attribute { name, value, value_at, whole: at..end });
        at = end;
        (attributes.len() <= MOST_ATTRIBUTES && at < span.end).then_some(())?;
    }
    let content = span.end..span.end;
    Some(Element {
        prefix,
        name,
        line,
        whole: span,
        content,
        attributes,
        text: String::new(),
        children: Vec::new(),
    })
}

const NOT_XML: &str = "the XML is not well formed, or an element has more than 100 attributes";
const MOST_ATTRIBUTES: usize = 100;
