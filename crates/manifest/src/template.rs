//! A manifest with gaps for what differs from viewer to viewer.

use crate::source::path_of;

/// The kind of manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A multivariant playlist.
    Hls,
    /// An MPD.
    Dash,
}

/// What one viewer's manifest says.
#[derive(Clone, Copy, Debug)]
pub struct Steering<'a> {
    /// Best first. The player starts on the first, so there must be one.
    pub pathways: &'a [Pathway<'a>],
    /// The absolute URL of the steering manifest.
    pub url: &'a str,
    /// The absolute URL at which a live MPD is refreshed.
    pub refresh_url: &'a str,
}

/// One CDN.
#[derive(Clone, Copy, Debug)]
pub struct Pathway<'a> {
    /// Letters, digits and characters of `.-_`.
    pub id: &'a str,
    /// The CDN's URL for the manifest's [directory](crate::Manifest::directory), whose path ends in a
    /// slash. A query is added to every URL, but a DASH player does not pass it on to segments.
    pub directory_url: &'a str,
}

/// What the parser of either format finds.
#[derive(Debug)]
pub(crate) struct Parsed {
    pub(crate) template: Template,
    pub(crate) is_live: bool,
    pub(crate) reads_own_query: bool,
    pub(crate) lowest_bitrate: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Template(Vec<Piece>);

/// A piece is about the first pathway, unless it is within `ForEach`.
#[derive(Clone, Debug)]
pub(crate) enum Piece {
    Text(String),
    PathwayId,
    /// Its place, from 1.
    Priority,
    /// The pathway's URL for a target.
    Url(String),
    SteeringUrl,
    RefreshUrl,
    ForEach {
        skip: usize,
        template: Template,
    },
}

pub(crate) struct Writer<'a> {
    pub(crate) format: Format,
    pub(crate) directory: &'a str,
    pub(crate) steering: &'a Steering<'a>,
    pub(crate) out: String,
}

impl Format {
    /// Its `Content-Type`.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Hls => "application/vnd.apple.mpegurl",
            Self::Dash => "application/dash+xml",
        }
    }
}

impl Template {
    pub(crate) fn text(&mut self, text: &str) -> &mut Self {
        match self.0.last_mut() {
            Some(Piece::Text(last)) => last.push_str(text),
            _ => self.0.push(Piece::Text(text.into())),
        }
        self
    }

    pub(crate) fn gap(&mut self, piece: Piece) -> &mut Self {
        self.0.push(piece);
        self
    }

    pub(crate) fn append(&mut self, other: Self) -> &mut Self {
        for piece in other.0 {
            match piece {
                Piece::Text(text) => self.text(&text),
                piece => self.gap(piece),
            };
        }
        self
    }

    /// About how much memory it takes.
    pub(crate) fn bytes(&self) -> usize {
        let own = |piece: &Piece| match piece {
            Piece::Text(text) | Piece::Url(text) => text.len(),
            Piece::ForEach { template, .. } => template.bytes(),
            _ => 0,
        };
        self.0.iter().map(|piece| size_of::<Piece>() + own(piece)).sum()
    }
}

impl Writer<'_> {
    pub(crate) fn write(&mut self, template: &Template, at: usize) {
        let Steering { pathways, url, refresh_url } = *self.steering;
        let Some(pathway) = pathways.get(at) else { return };
        for piece in &template.0 {
            match piece {
                Piece::Text(text) => self.out.push_str(text),
                Piece::PathwayId => self.escape(pathway.id),
                Piece::Priority => self.out += &(at + 1).to_string(),
                Piece::Url(target) => self.write_url(pathway, target),
                Piece::SteeringUrl => self.escape(url),
                Piece::RefreshUrl => self.escape(refresh_url),
                Piece::ForEach { skip, template } => {
                    (*skip..pathways.len()).for_each(|it| self.write(template, it))
                }
            }
        }
    }

    fn write_url(&mut self, pathway: &Pathway<'_>, target: &str) {
        let (base, token) =
            pathway.directory_url.split_once('?').unwrap_or((pathway.directory_url, ""));
        let rest = &target[self.directory.len()..];
        let (rest, fragment) = rest.split_at(rest.find('#').unwrap_or(rest.len()));
        let separator = match token {
            "" => "",
            _ if path_of(rest) == rest => "?",
            _ => "&",
        };
        [base, rest, separator, token, fragment].into_iter().for_each(|text| self.escape(text));
    }

    /// Keeps outside text within its line, its quotes or its element.
    fn escape(&mut self, mut text: &str) {
        let is_xml = self.format == Format::Dash;
        let is_special =
            |byte: u8| byte < b' ' || b"\"<>\x7f".contains(&byte) || (is_xml && byte == b'&');
        while let Some(at) = text.bytes().position(is_special) {
            self.out.push_str(&text[..at]);
            match text.as_bytes()[at] {
                b'&' => self.out.push_str("&amp;"),
                byte => self.out += &format!("%{byte:02X}"),
            }
            text = &text[at + 1..];
        }
        self.out.push_str(text);
    }
}
