//! CSV rows as people and spreadsheets save them.

use std::borrow::Cow;

use cdni_fci::text::decode_lossy;
use cdni_fci::{Finding, Findings};

/// One line that is neither blank nor a comment.
pub(super) struct Row<'a> {
    pub(super) line: usize,
    fields: Vec<&'a str>,
}

impl Row<'_> {
    /// A field without stray spaces; empty when the row is shorter.
    pub(super) fn field(&self, at: usize) -> &str {
        self.fields.get(at).map_or("", |field| field.trim())
    }

    pub(super) fn len(&self) -> usize {
        self.fields.len()
    }

    pub(super) fn place(&self) -> String {
        format!("line {}", self.line)
    }
}

pub(super) fn text(bytes: &[u8]) -> Result<Cow<'_, str>, Finding> {
    let refuse = |message, cure| Err(Finding::error("line 1", message).with_cure(cure));
    if bytes.starts_with(&[0x1f, 0x8b]) || bytes.starts_with(b"PK\x03\x04") {
        return refuse("the file is compressed, or a workbook", "unpack it, or save it as CSV");
    }
    let text = decode_lossy(bytes);
    if text.contains('\0') {
        let cure = "a MaxMind database that is cut short looks like this; copy it again";
        return refuse("the file is binary, and not a whole MaxMind database", cure);
    }
    Ok(text)
}

/// Splits by line first, so that a stray quote costs one row and not all that follow.
pub(super) fn rows(text: &str) -> impl Iterator<Item = Row<'_>> {
    let delimiter = delimiter(text);
    lines(text).filter_map(move |(line, content)| {
        let row = Row { line, fields: split(content, delimiter) };
        (0..row.len()).any(|at| !row.field(at).is_empty()).then_some(row)
    })
}

/// The error for a file without one usable row, which must not replace a good one.
pub(super) fn nothing_usable(findings: &Findings) -> Finding {
    match findings.first() {
        Some(first) => {
            let message = format!("no row is usable; the first fault: {}", first.message);
            Finding::error(&first.path, message).citing(first.reference)
        }
        None => Finding::error("line 1", "the file has no rows"),
    }
    .with_cure("give a MaxMind database, an RFC 8805 geofeed, or start,end,value rows")
}

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let content = text.split(line_end).map(|line| line.split('#').next().unwrap_or("").trim());
    (1..).zip(content).filter(|(_, content)| !content.is_empty())
}

/// The separator that most of the first rows meet first. No address contains any of them.
fn delimiter(text: &str) -> char {
    let choices = ['|', '\t', ';', ','];
    let first_of = |(_, line): (usize, &str)| line.chars().find(|c| choices.contains(c));
    let firsts: Vec<char> = lines(text).take(200).filter_map(first_of).collect();
    let votes = |choice: &char| firsts.iter().filter(|first| *first == choice).count();
    choices.into_iter().max_by_key(votes).unwrap_or(',')
}

fn split(line: &str, delimiter: char) -> Vec<&str> {
    let mut fields = Vec::with_capacity(5);
    let mut rest = Some(line);
    while let Some(text) = rest {
        // Only addresses and codes are used, and none of them contains an escaped quote.
        let quoted = text.trim_start().strip_prefix('"').and_then(|inner| inner.split_once('"'));
        let tail = quoted.map_or(text, |(_, tail)| tail);
        let (bare, next) = tail.split_once(delimiter).map_or((tail, None), |(a, b)| (a, Some(b)));
        fields.push(quoted.map_or(bare, |(inner, _)| inner));
        rest = next;
    }
    fields
}
