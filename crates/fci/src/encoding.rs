//! Text as people save it.

use std::borrow::Cow;

use crate::Finding;

/// Decodes UTF-8 or UTF-16, with or without a byte order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Finding> {
    match Encoded::detect(bytes) {
        Encoded::Utf8(bytes) => std::str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
            let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
            Finding::error(format!("line {line}"), "the text is neither UTF-8 nor UTF-16")
                .with_cure("save the file as UTF-8")
        }),
        Encoded::Utf16(units) => String::from_utf16(&units).map(Cow::Owned).map_err(|_| {
            Finding::error("line 1", "the UTF-16 text is damaged").with_cure("save it as UTF-8")
        }),
    }
}

/// Like [`decode`], for formats whose meaningful fields are ASCII, so that a city name in a
/// legacy code page costs nothing.
pub fn decode_lossy(bytes: &[u8]) -> Cow<'_, str> {
    match Encoded::detect(bytes) {
        Encoded::Utf8(bytes) => String::from_utf8_lossy(bytes),
        Encoded::Utf16(units) => Cow::Owned(String::from_utf16_lossy(&units)),
    }
}

enum Encoded<'a> {
    Utf8(&'a [u8]),
    Utf16(Vec<u16>),
}

impl<'a> Encoded<'a> {
    fn detect(bytes: &'a [u8]) -> Self {
        let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
            Self::Utf16(bytes.as_chunks().0.iter().copied().map(unit).collect())
        };
        match bytes {
            [0xEF, 0xBB, 0xBF, rest @ ..] => Self::Utf8(rest),
            [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
            [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
            // Every format read here opens with ASCII, so a zero byte gives UTF-16 away.
            [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
            [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
            _ => Self::Utf8(bytes),
        }
    }
}
