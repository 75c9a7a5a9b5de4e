//! Text as people save it, and outside text as messages may show it.

pub use crate::encoding::{decode, decode_lossy};
pub use crate::json::parse_json;
pub use crate::quoting::{is_unprintable, nearest, printable_json, quote};
