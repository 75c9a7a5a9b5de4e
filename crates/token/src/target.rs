//! A request's path and query, and the places in them where tokens stand.

use std::borrow::Cow;
use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::encoding::percent_decoded;
use crate::refusal::{MALFORMED, MISSING, TokenError};

/// The parameters keep their order and their spelling, since some signatures cover them.
#[derive(Clone, Debug)]
pub(crate) struct Target<'a> {
    pub(crate) path: &'a str,
    pub(crate) parameters: Vec<&'a str>,
}

impl<'a> Target<'a> {
    pub(crate) fn parse(text: &'a str) -> Self {
        let (path, query) = text.split_once('?').map_or((text, None), |it| (it.0, Some(it.1)));
        Self { path, parameters: query.into_iter().flat_map(|it| it.split('&')).collect() }
    }

    /// Removes every parameter of this name, and returns the first one's value as it is written.
    pub(crate) fn take(&mut self, name: &str) -> Option<&'a str> {
        let value = |pair: &'a str| pair.strip_prefix(name)?.strip_prefix('=');
        let first = self.parameters.iter().copied().find_map(value);
        self.parameters.retain(|pair| value(pair).is_none());
        first
    }

    /// Removes the path's first segments, and returns them without the slashes around them.
    pub(crate) fn take_segments(&mut self, count: usize) -> Result<&'a str, TokenError> {
        let (end, _) = self.path.match_indices('/').nth(count).ok_or(MISSING)?;
        let segments = self.path.get(1..end).ok_or(MALFORMED)?;
        self.path = &self.path[end..];
        Ok(segments)
    }

    /// Reads a first segment such as `a=1&b=2` as the first parameters.
    pub(crate) fn move_segment_to_query(&mut self) -> Result<(), TokenError> {
        let segment = self.take_segments(1)?;
        self.parameters.splice(..0, segment.split('&'));
        Ok(())
    }

    /// With its question mark, or else empty.
    pub(crate) fn query(&self) -> String {
        if self.parameters.is_empty() {
            String::new()
        } else {
            format!("?{}", self.parameters.join("&"))
        }
    }
}

impl fmt::Display for Target<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.path, self.query())
    }
}

/// The directories above the file of a path, the widest first, each with its last slash.
pub fn directories(target: &str) -> impl Iterator<Item = &str> {
    let path = target.split('?').next().unwrap_or_default();
    path.match_indices('/').map(move |(at, _)| &path[..=at]).take(MOST_DIRECTORIES)
}

/// Whether a server could resolve the path to something outside the directories that it names. Some
/// decode twice, take a backslash for a slash, or drop what follows a semicolon.
pub(crate) fn has_dot_segment(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or_default();
    let once = percent_decoded(path);
    let is_dots =
        |segment: &str| matches!(segment.split([';', '\0', '#', '?']).next(), Some("." | ".."));
    percent_decoded(&once).split(['/', '\\']).any(is_dots)
}

/// As a browser will send it, which is what the CDN verifies.
pub(crate) fn as_sent(target: &str) -> Cow<'_, str> {
    const UNSENT: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'\\');
    utf8_percent_encode(target, UNSENT).into()
}

/// A scheme and an authority in lower case, without a default port.
pub(crate) fn normal_origin(origin: &str) -> String {
    let origin = origin.to_ascii_lowercase();
    let default = if origin.starts_with("https:") { ":443" } else { ":80" };
    origin.strip_suffix(default).unwrap_or(&origin).to_owned()
}

/// Bounds the signatures that one request can have us compute.
const MOST_DIRECTORIES: usize = 32;
