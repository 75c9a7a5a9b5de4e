//! What is kept for a post-mortem: events, and a coarse history of a week.

pub(crate) mod events;
pub(crate) mod history;
pub(crate) mod limit_watch;
