//! Rows of text as vendors, people and spreadsheets save them.

use std::borrow::Cow;
use std::net::IpAddr;

use cdni_fci::text::decode_lossy;
use cdni_fci::{Finding, Findings};

use super::cells::network;

/// One line that is neither blank nor a comment.
#[derive(Clone)]
pub(super) struct TextRow<'a> {
    pub(super) line: usize,
    fields: Vec<&'a str>,
}

/// A text, and what separates its fields.
#[derive(Clone, Copy)]
pub(super) struct Sheet<'a> {
    text: &'a str,
    /// A space stands for any run of white space.
    pub(super) delimiter: char,
}

impl<'a> TextRow<'a> {
    /// A field without stray spaces or a comment; empty when the row is shorter.
    pub(super) fn field(&self, at: usize) -> &'a str {
        self.fields.get(at).map_or("", |field| uncommented(field))
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &'a str> {
        (0..self.len()).map(|at| self.field(at))
    }

    pub(super) fn len(&self) -> usize {
        self.fields.len()
    }

    pub(super) fn place(&self) -> String {
        format!("line {}", self.line)
    }

    pub(super) fn has_address(&self) -> bool {
        let is_large =
            |cell: &str| self.len() > 2 && cell.parse::<u128>().is_ok_and(|it| it >= (1 << 24) - 1);
        self.fields()
            .any(|cell| network(cell).is_ok() || cell.parse::<IpAddr>().is_ok() || is_large(cell))
    }

    /// In a geofeed, a comment runs to the end of the line wherever it begins.
    pub(super) fn before_comment(mut self) -> Self {
        let commented = self.fields.iter().position(|field| field.contains('#'));
        self.fields.truncate(commented.map_or(usize::MAX, |at| at + 1));
        self
    }
}

impl<'a> Sheet<'a> {
    /// The delimiter is the one that sets an address apart in the most rows.
    pub(super) fn of(text: &'a str) -> Self {
        let votes = |sheet: &Self| {
            sheet.rows().take(200).filter(|row| row.len() > 1 && row.has_address()).count()
        };
        let sheets = [' ', '|', '\t', ';', ','].map(|delimiter| Self { text, delimiter });
        sheets.into_iter().max_by_key(votes).unwrap_or(sheets[4])
    }

    /// Splits by line first, so that a stray quote costs one row and not all that follow.
    pub(super) fn rows(self) -> impl Iterator<Item = TextRow<'a>> {
        lines(self.text).filter_map(move |line| self.row(line))
    }

    /// The first rows, and others from all through the text.
    pub(super) fn sample(self) -> Vec<TextRow<'a>> {
        let stride = (self.text.len() / (64 << 10)) | 1;
        let taken = lines(self.text).enumerate().filter(|(at, _)| *at < 50 || at % stride == 0);
        taken.filter_map(|(_, line)| self.row(line)).collect()
    }

    fn row(self, (line, content): (usize, &'a str)) -> Option<TextRow<'a>> {
        let row = TextRow { line, fields: split(content, self.delimiter) };
        let has_content = row.fields().any(|field| !field.is_empty());
        has_content.then_some(row)
    }
}

pub(super) fn text(bytes: &[u8]) -> Result<Cow<'_, str>, Finding> {
    let text = decode_lossy(bytes);
    if text.contains('\0') {
        let cure = "a MaxMind database that is cut short looks like this; copy it again";
        return Err(Finding::error("$", "the file is binary, and not a whole MaxMind database")
            .with_cure(cure));
    }
    Ok(text)
}

/// The error for a file without one usable row, which must not replace a good one.
pub(super) fn nothing_usable(findings: &Findings) -> Finding {
    match findings.first() {
        Some(first) => {
            let message = format!("no row is usable; the first fault: {}", first.message);
            Finding::error(&first.path, message).citing(first.reference)
        }
        None => Finding::error("$", "the file has no rows"),
    }
    .with_cure(FORMS)
}

pub(super) const FORMS: &str = "give a MaxMind-format database, a geofeed, or rows of a prefix or range with a country, subdivision or AS number";

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let content = text.split(line_end).map(|line| line.trim_matches([' ', '\r', '\u{feff}']));
    let is_comment = |line: &str| line.trim_start_matches(['"', '\t']).starts_with('#');
    (1..).zip(content).filter(move |(_, line)| !line.is_empty() && !is_comment(line))
}

fn uncommented(text: &str) -> &str {
    text.bytes().position(|byte| byte == b'#').map_or(text, |at| &text[..at]).trim()
}

fn split(line: &str, delimiter: char) -> Vec<&str> {
    let is_delimiter = |c: char| c == delimiter || (delimiter == ' ' && c == '\t');
    let mut fields = Vec::with_capacity(5);
    let mut rest = Some(if delimiter == ' ' { uncommented(line) } else { line });
    while let Some(text) = rest.filter(|_| fields.len() < MOST_COLUMNS) {
        let text = text.trim_start_matches(|c| c == ' ' || (c == '\t' && delimiter != '\t'));
        let quoted = text.strip_prefix('"').and_then(until_closing_quote);
        let tail = quoted.map_or(text, |(_, tail)| tail);
        let (bare, next) =
            tail.split_once(is_delimiter).map_or((tail, None), |(a, b)| (a, Some(b)));
        fields.push(quoted.map_or(bare, |(inner, _)| inner));
        rest = next;
    }
    fields
}

/// Doubled quotes are left as they are, since no address or code has any.
fn until_closing_quote(text: &str) -> Option<(&str, &str)> {
    let mut from = 0;
    loop {
        let at = from + text[from..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some((&text[..at], &text[at + 1..]));
        }
        from = at + 2;
    }
}

const MOST_COLUMNS: usize = 100;
