//! A path as the most lenient CDN or origin resolves it.
//!
//! Such a server decodes escapes, twice if need be, takes a backslash for a slash, merges slashes, and
//! drops what follows a semicolon in a segment.

/// A path as the most lenient server resolves it, without its first slash. Dot segments stay.
pub fn resolved_path(path: &str) -> Vec<u8> {
    resolved(path).collect()
}

/// Both are given without their first slash.
pub(super) fn starts_with(path: &str, prefix: &str) -> bool {
    let mut path = resolved(path);
    resolved(prefix).all(|byte| path.next() == Some(byte))
}

pub(super) fn has_dot_segment(path: &str) -> bool {
    // How many dots the segment has, while it has nothing else.
    let mut dots = Some(0);
    resolved(path).chain([b'/']).any(|byte| {
        let is_one = byte == b'/' && matches!(dots, Some(1 | 2));
        dots = match byte {
            b'/' => Some(0),
            b'.' => dots.map(|count: usize| count + 1),
            _ => None,
        };
        is_one
    })
}

fn resolved(path: &str) -> impl Iterator<Item = u8> {
    let (mut rest, mut last, mut is_in_parameter) = (path.as_bytes(), b'/', false);
    std::iter::from_fn(move || {
        loop {
            let mut byte = *rest.split_off_first().filter(|&&it| it != b'?')?;
            while let Some(decoded) = rest.first_chunk().filter(|_| byte == b'%').and_then(hex) {
                (byte, rest) = (decoded, &rest[2..]);
            }
            let byte = if byte == b'\\' { b'/' } else { byte };
            is_in_parameter = byte == b';' || (is_in_parameter && byte != b'/');
            if !is_in_parameter && [last, byte] != *b"//" {
                last = byte;
                return Some(byte);
            }
        }
    })
}

fn hex(digits: &[u8; 2]) -> Option<u8> {
    let [high, low] = digits.map(|it| char::from(it).to_digit(16));
    Some((high? << 4 | low?) as u8)
}
