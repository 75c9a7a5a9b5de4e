//! `[[override]]`, which is also the body of `PUT /v1/overrides/NAME`.

mod check;
mod order;
mod summary;
mod time;

pub(crate) use check::{MOST_OVERRIDES, check_text};
pub use order::Override;
pub(crate) use time::{Span, Time, parse_time};
