//! HLS: the playlist as it is becomes the first pathway, and a copy of its variants and renditions
//! follows for each other pathway. A player without steering takes those for redundant streams.

mod tag;

use std::collections::{HashMap, HashSet};

use self::tag::{Line, Tag};
use crate::source::{Resolved, Resolver};
use crate::template::{Parsed, Piece, Template};
use crate::unsteerable::{MOST_BYTES, MOST_STREAMS, MOST_URL_BYTES, Unsteerable};

struct Rewriter<'a> {
    resolver: &'a mut Resolver,
    own: &'a Resolved,
    newline: &'static str,
    variables: HashMap<&'a str, &'a str>,
    reads_own_query: bool,
    /// The whole playlist, for the first pathway.
    playlist: Template,
    /// What each other pathway adds.
    copy: Template,
    streams: usize,
    url_bytes: usize,
    /// The tag of the variant whose URI comes next.
    open_variant: Option<Tag<'a>>,
    /// Each variant's attributes apart from its groups, and its target.
    variants: Vec<(Vec<(&'a str, &'a str)>, String)>,
    rendition_targets: HashSet<String>,
}

pub(crate) fn parse<'a>(
    text: &'a str,
    resolver: &'a mut Resolver,
    own: &'a Resolved,
) -> Result<Parsed, Unsteerable> {
    if Line::all(text).any(|line| ["#EXTINF", "#EXT-X-TARGETDURATION"].contains(&line.name())) {
        return Err(Unsteerable::MediaPlaylist);
    }
    let mut rewriter = Rewriter {
        resolver,
        own,
        newline: if text.contains("\r\n") { "\r\n" } else { "\n" },
        variables: HashMap::new(),
        reads_own_query: false,
        playlist: Template::default(),
        copy: Template::default(),
        streams: 0,
        url_bytes: 0,
        open_variant: None,
        variants: Vec::new(),
        rendition_targets: HashSet::new(),
    };
    Line::all(text).try_for_each(|line| rewriter.take(line))?;
    rewriter.finish()
}

impl<'a> Rewriter<'a> {
    fn take(&mut self, line: Line<'a>) -> Result<(), Unsteerable> {
        // Some players end a line there too, and would read what we took for a comment as a tag.
        if line.text.contains('\r') {
            return Err(Unsteerable::malformed(
                line.number,
                "a carriage return stands within the line",
            ));
        }
        match line.name() {
            "#EXT-X-CONTENT-STEERING" => return Err(Unsteerable::AlreadySteered),
            "#EXT-X-STREAM-INF" => self.begin_variant(Tag::parse(line)?)?,
            "#EXT-X-I-FRAME-STREAM-INF" => self.stream(&Tag::parse(line)?)?,
            "#EXT-X-MEDIA" => self.rendition(&Tag::parse(line)?)?,
            "#EXT-X-SESSION-KEY" | "#EXT-X-SESSION-DATA" | "#EXT-X-IMAGE-STREAM-INF" => {
                let tag = self.with_gaps(&Tag::parse(line)?, &[])?;
                self.playlist.append(tag).text(self.newline);
            }
            "#EXT-X-DEFINE" => self.define(&Tag::parse(line)?),
            _ if line.is_uri() => self.end_variant(line)?,
            _ => self.keep(line),
        }
        Ok(())
    }

    fn keep(&mut self, line: Line<'_>) {
        self.playlist.text(line.whole).text(if line.whole.ends_with('\n') {
            ""
        } else {
            self.newline
        });
    }

    /// The tag stays, since media playlists may import the variable.
    fn define(&mut self, tag: &Tag<'a>) {
        self.variables.extend(tag.get("NAME").zip(tag.get("VALUE")));
        self.reads_own_query |= tag.get("QUERYPARAM").is_some();
        self.keep(tag.line);
    }

    fn begin_variant(&mut self, tag: Tag<'a>) -> Result<(), Unsteerable> {
        self.stream(&tag)?;
        self.open_variant.replace(tag).map_or(Ok(()), |open| Err(no_uri(&open)))
    }

    fn end_variant(&mut self, line: Line<'_>) -> Result<(), Unsteerable> {
        let tag = self
            .open_variant
            .take()
            .ok_or(Unsteerable::malformed(line.number, "a URI follows no EXT-X-STREAM-INF"))?;
        let target = self
            .target(line.text, line.number)?
            .ok_or(Unsteerable::OtherHost { line: line.number })?;
        let mut attributes =
            Vec::from_iter(tag.values().filter(|(name, _)| !GROUPS.contains(name)));
        attributes.sort_unstable();
        self.variants.push((attributes, target.clone()));
        let mut uri = Template::default();
        uri.gap(Piece::Url(target));
        self.add_to_every_pathway(uri);
        Ok(())
    }

    /// The tag of a variant, or of an I-frame stream.
    fn stream(&mut self, tag: &Tag<'_>) -> Result<(), Unsteerable> {
        self.count_stream(tag)?;
        let mut line = self.with_gaps(tag, &GROUPS)?;
        self.add_stable_id(&mut line, tag, "STABLE-VARIANT-ID");
        add_pathway_id(&mut line);
        self.add_to_every_pathway(line);
        Ok(())
    }

    fn rendition(&mut self, tag: &Tag<'_>) -> Result<(), Unsteerable> {
        // Closed captions are within the video, so all pathways share their groups.
        if tag.get("TYPE") == Some("CLOSED-CAPTIONS") {
            self.keep(tag.line);
            return Ok(());
        }
        self.count_stream(tag)?;
        let target = tag.get("URI").map(|uri| self.target(uri, tag.line.number)).transpose()?;
        self.rendition_targets.extend(target.flatten());
        let mut line = self.with_gaps(tag, &["GROUP-ID"])?;
        self.add_stable_id(&mut line, tag, "STABLE-RENDITION-ID");
        // This is not standard, but without it Shaka fails on the copies of a subtitle group.
        if tag.get("TYPE") == Some("SUBTITLES") {
            add_pathway_id(&mut line);
        }
        self.add_to_every_pathway(line);
        Ok(())
    }

    /// The steering tag goes before the first.
    fn count_stream(&mut self, tag: &Tag<'_>) -> Result<(), Unsteerable> {
        if tag.get("PATHWAY-ID").is_some() {
            return Err(Unsteerable::AlreadySteered);
        }
        if self.streams == 0 {
            self.playlist
                .text("#EXT-X-CONTENT-STEERING:SERVER-URI=\"")
                .gap(Piece::SteeringUrl)
                .text("\"");
            add_pathway_id(&mut self.playlist);
            self.playlist.text(self.newline);
        }
        self.streams += 1;
        if self.streams > MOST_STREAMS { Err(Unsteerable::TooManyStreams) } else { Ok(()) }
    }

    /// It tells a player which copies are the same stream.
    fn add_stable_id(&self, line: &mut Template, tag: &Tag<'_>, name: &str) {
        if tag.get(name).is_none() {
            line.text(&format!(",{name}=\"ucdn-{}\"", self.streams));
        }
    }

    fn add_to_every_pathway(&mut self, mut line: Template) {
        line.text(self.newline);
        self.playlist.append(line.clone());
        self.copy.append(line);
    }

    /// A tag with its URI on the pathway, and with the pathway's id after the names of some `groups`.
    fn with_gaps(&mut self, tag: &Tag<'_>, groups: &[&str]) -> Result<Template, Unsteerable> {
        let (text, mut line, mut copied) = (tag.line.text, Template::default(), 0);
        for (name, value) in &tag.attributes {
            if groups.contains(name) {
                // No pathway's id has an at sign, so no two groups get the same name.
                line.text(&text[copied..value.end]).text("@").gap(Piece::PathwayId);
                copied = value.end;
            } else if *name == "URI"
                && let Some(target) = self.target(&text[value.clone()], tag.line.number)?
            {
                line.text(&text[copied..value.start]).gap(Piece::Url(target));
                copied = value.end;
            }
        }
        line.text(text[copied..].trim_end_matches([',', ' ']));
        Ok(line)
    }

    /// What the CDNs serve a URI as; `None` when it is on another host, and stays as it is.
    fn target(&mut self, uri: &str, line: usize) -> Result<Option<String>, Unsteerable> {
        let target = self.resolver.resolve(self.own, &self.expand(uri, line)?, line)?.target;
        if let Some(target) = &target {
            self.resolver.include(target);
            self.url_bytes += target.len();
        }
        if self.url_bytes > MOST_BYTES { Err(Unsteerable::TooManyStreams) } else { Ok(target) }
    }

    /// Shaka does not expand variables in a steered URI.
    fn expand(&self, uri: &str, line: usize) -> Result<String, Unsteerable> {
        let mut parts = uri.split("{$");
        let mut expanded = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let known = part
                .split_once('}')
                .and_then(|(name, rest)| Some([*self.variables.get(name)?, rest]));
            expanded.extend(known.ok_or(Unsteerable::Variable { line })?);
            if expanded.len() > MOST_URL_BYTES {
                break;
            }
        }
        Ok(expanded)
    }

    fn finish(mut self) -> Result<Parsed, Unsteerable> {
        self.open_variant.as_ref().map_or(Ok(()), |open| Err(no_uri(open)))?;
        if self.variants.is_empty() {
            return Err(Unsteerable::Empty);
        }
        // ffmpeg lists each language of an audio group as a variant too, and those look alike.
        let (mut seen, renditions) = (HashMap::new(), &self.rendition_targets);
        let mut variants = self.variants.iter().filter(|(_, target)| !renditions.contains(target));
        if variants.any(|(attributes, target)| {
            seen.insert(attributes, target).is_some_and(|other| other != target)
        }) {
            return Err(Unsteerable::Redundant);
        }
        self.playlist.gap(Piece::ForEach { skip: 1, template: self.copy });
        let bandwidths = self.variants.iter().flat_map(|it| &it.0).filter(|it| it.0 == "BANDWIDTH");
        Ok(Parsed {
            lowest_bitrate: bandwidths.filter_map(|it| it.1.parse().ok()).min(),
            template: self.playlist,
            is_live: false,
            reads_own_query: self.reads_own_query,
        })
    }
}

fn add_pathway_id(line: &mut Template) {
    line.text(",PATHWAY-ID=\"").gap(Piece::PathwayId).text("\"");
}

fn no_uri(variant: &Tag<'_>) -> Unsteerable {
    Unsteerable::malformed(variant.line.number, "an EXT-X-STREAM-INF has no URI")
}

/// The attributes by which a variant names groups of renditions that each pathway has a copy of.
const GROUPS: [&str; 3] = ["AUDIO", "VIDEO", "SUBTITLES"];
