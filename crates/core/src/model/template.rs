//! Targets that take in the host that was asked for: `{label}.cdn.example/{host}/`.

use std::fmt::{self, Write};

use cdni_fci::text::quote;

/// The authority and the path of a target.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Template {
    pub(crate) host: Pattern,
    pub(crate) path: Pattern,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pattern(Vec<PatternPart>);

#[derive(Debug, PartialEq, Eq, Hash)]
enum PatternPart {
    Text(String),
    Host,
    Label,
}

/// A service's host, in two parts. Both have been found to be plain labels, but may be in any case.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RequestedHost<'a> {
    /// What `*` stood for; of an exact host, its first label.
    pub(crate) label: &'a str,
    pub(crate) rest: &'a str,
}

/// A host name and perhaps a port, on the stack.
pub struct NameBuffer {
    bytes: [u8; 262],
    length: usize,
}

impl Template {
    /// Whether a host makes a valid name of it.
    pub(crate) fn fits(&self, requested: RequestedHost<'_>) -> bool {
        let is_valid =
            |name: NameBuffer| name.as_str().len() <= 253 && is_plain(name.as_str().as_bytes());
        self.host.is_fixed() || self.host.name_for(requested).is_some_and(is_valid)
    }

    /// A length up to which every host [`fits`](Self::fits).
    pub(crate) fn safe_length(&self) -> usize {
        let texts = self
            .host
            .0
            .iter()
            .map(|it| if let PatternPart::Text(text) = it { text.len() } else { 0 });
        let gaps = texts.clone().filter(|&length| length == 0).count();
        63usize.saturating_sub(texts.sum()).checked_div(gaps).unwrap_or(usize::MAX)
    }
}

impl Pattern {
    pub(crate) fn parse(mut text: &str) -> Result<Self, String> {
        let mut parts = Vec::new();
        while !text.is_empty() {
            let length = match text.find(['{', '}']) {
                Some(0) => text.find('}').map_or(text.len(), |end| end + 1),
                next => next.unwrap_or(text.len()),
            };
            let piece;
            (piece, text) = text.split_at(length);
            parts.push(match piece {
                "{host}" => PatternPart::Host,
                "{label}" => PatternPart::Label,
                _ if piece.contains(['{', '}']) => {
                    return Err(format!("{} is neither {{host}} nor {{label}}", quote(piece)));
                }
                _ => PatternPart::Text(piece.to_owned()),
            });
        }
        Ok(Self(parts))
    }

    #[inline]
    pub(crate) fn is_fixed(&self) -> bool {
        self.0.iter().all(|part| matches!(part, PatternPart::Text(_)))
    }

    /// Whether a name has its fixed beginning and end.
    pub(crate) fn may_give(&self, name: &str) -> bool {
        let [first, last] = [self.0.first(), self.0.last()].map(|part| match part {
            Some(PatternPart::Text(text)) => &**text,
            _ => "",
        });
        name.starts_with(first) && name.ends_with(last)
    }

    /// Whether it ends in a domain that no viewer has a say in.
    pub(crate) fn ends_in_domain(&self) -> bool {
        let Some(PatternPart::Text(end)) = self.0.last() else { return false };
        match end.split('.').skip(1).collect::<Vec<_>>()[..] {
            [] => false,
            [only] => ["example", "internal", "local", "localhost", "test"].contains(&only),
            [.., last] => last.starts_with(|c: char| c.is_ascii_alphabetic()),
        }
    }

    #[inline]
    pub(crate) fn write(&self, requested: RequestedHost<'_>, out: &mut impl Write) -> fmt::Result {
        self.0.iter().try_for_each(|part| match part {
            PatternPart::Text(text) => out.write_str(text),
            PatternPart::Host => requested.write(out),
            PatternPart::Label => write_lower(requested.label, out),
        })
    }

    /// `None` when it would be too long.
    #[inline]
    pub(crate) fn name_for(&self, requested: RequestedHost<'_>) -> Option<NameBuffer> {
        let mut name = NameBuffer::default();
        self.write(requested, &mut name).ok().map(|()| name)
    }
}

impl<'a> RequestedHost<'a> {
    pub(crate) fn exactly(host: &'a str) -> Self {
        let (label, rest) = host.split_at(host.find('.').unwrap_or(host.len()));
        Self { label, rest }
    }

    /// A host that a listed one stands for, where one must serve for all.
    pub(crate) fn example_of(listed: &'a str) -> Self {
        listed
            .strip_prefix('*')
            .map_or(Self::exactly(listed), |rest| Self { label: "health", rest })
    }

    #[inline]
    pub(crate) fn write(self, out: &mut impl Write) -> fmt::Result {
        write_lower(self.label, out)?;
        out.write_str(self.rest)
    }
}

impl NameBuffer {
    /// What has been written.
    #[inline]
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }
}

impl Default for NameBuffer {
    #[inline]
    fn default() -> Self {
        Self { bytes: [0; _], length: 0 }
    }
}

impl Write for NameBuffer {
    #[inline]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.bytes.get_mut(self.length..self.length + text.len()).ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        self.length += text.len();
        Ok(())
    }
}

#[inline]
fn write_lower(text: &str, out: &mut impl Write) -> fmt::Result {
    match text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        true => text.chars().try_for_each(|c| out.write_char(c.to_ascii_lowercase())),
        false => out.write_str(text),
    }
}

/// Whether it is one or more DNS labels, in lower case.
#[inline]
pub(crate) fn is_plain(labels: &[u8]) -> bool {
    let mut length = 0;
    let are_whole = labels.iter().all(|&byte| match byte {
        b'.' => std::mem::take(&mut length) > 0,
        _ => {
            length += 1;
            IS_IN_LABEL[usize::from(byte)] & (length <= 63)
        }
    });
    are_whole && length > 0
}

const IS_IN_LABEL: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] = matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_');
        byte += 1;
    }
    table
};
