//! How much demand there will be, and from whom.

pub(crate) mod forecast;
pub(crate) mod history;
pub(crate) mod mix;
