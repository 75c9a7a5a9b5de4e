//! The wildcards of Akamai's ACLs and CloudFront's policies.

use crate::target::directories;

/// `*` stands for any text, and `?` for one byte.
pub(crate) fn matches(pattern: &str, text: &str) -> bool {
    let (pattern, text) = (pattern.as_bytes(), text.as_bytes());
    let (mut in_pattern, mut in_text, mut last_star) = (0, 0, None);
    while in_text < text.len() {
        match (pattern.get(in_pattern), &mut last_star) {
            (Some(b'*'), _) => {
                in_pattern += 1;
                last_star = Some((in_pattern, in_text));
            }
            (Some(&byte), _) if byte == b'?' || byte == text[in_text] => {
                (in_pattern, in_text) = (in_pattern + 1, in_text + 1);
            }
            (_, Some((after_star, skipped_to))) => {
                *skipped_to += 1;
                (in_pattern, in_text) = (*after_star, *skipped_to);
            }
            (_, None) => return false,
        }
    }
    pattern[in_pattern..].iter().all(|&byte| byte == b'*')
}

/// The widest directory above `path` of which the pattern matches everything.
pub(crate) fn widest_directory<'a>(pattern: &str, path: &'a str) -> Option<&'a str> {
    directories(path).find(|directory| pattern.ends_with('*') && matches(pattern, directory))
}

/// Whether text can stand in a pattern and mean only itself.
pub(crate) fn is_literal(text: &str) -> bool {
    !text.contains(['*', '?'])
}
