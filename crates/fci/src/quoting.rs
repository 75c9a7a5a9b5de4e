//! Outside text as messages may show it.

/// Quotes outside text for a message: shortened, with control characters escaped, and without
/// what may be a key in any URL.
pub fn quote(text: &str) -> String {
    let end = text.char_indices().nth(4 * LONGEST_QUOTE).map_or(text.len(), |(end, _)| end);
    // A URL that stands alone may have anything in its query, spaces too.
    let is_url = text.split(['?', ' ', '"']).next().is_some_and(|start| start.contains('/'));
    let end =
        text[..end].find('?').filter(|_| is_url).map_or(end, |at| text.ceil_char_boundary(at + 2));
    let text: String = text[..end].split_inclusive([' ', '"', '\n']).map(without_keys).collect();
    match text.char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Whether a character could move a terminal's cursor, or turn the text around it.
pub fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// JSON with every unprintable character escaped, so that it can be shown on a terminal.
pub fn printable_json(json: String) -> String {
    if !json.contains(is_unprintable) {
        return json;
    }
    let escaped =
        |c: char| if is_unprintable(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    json.chars().map(escaped).collect()
}

/// A word without its query and its credentials, if it looks like a URL.
fn without_keys(word: &str) -> String {
    let (word, gap) = word.split_at(word.trim_end_matches([' ', '"', '\n']).len());
    let word = match word.split_once('?') {
        Some((path, query))
            if !query.is_empty() && (path.contains(['/', ':']) || query.contains('=')) =>
        {
            &format!("{path}?…")
        }
        _ => word,
    };
    let with_credentials = word.split_once("://").and_then(|(scheme, rest)| {
        let at = rest[..rest.find('/').unwrap_or(rest.len())].rfind('@')?;
        Some(format!("{scheme}://…{}{gap}", &rest[at..]))
    });
    with_credentials.unwrap_or_else(|| format!("{word}{gap}"))
}

/// The candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.len() > LONGEST_QUOTE {
        return None;
    }
    let word = word.to_ascii_lowercase();
    candidates
        .into_iter()
        .map(|known| (strsim::jaro_winkler(&word, &known.to_ascii_lowercase()), known))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, known)| known)
}

const LONGEST_QUOTE: usize = 160;
